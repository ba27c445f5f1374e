"""Street graphs and demand points, from files whose right reading can be worked out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from street_files import A, B, C, D, drive_s, geojson, km_s, osm, pbf, street_grid, through_gdal
from street_town import METRES, STATIONS, build, lonlat, positions, tables, town, write

import erm_env
from erm_env.build import recorded_calls
from erm_env.build.__main__ import main
from erm_env.build.options import ModelOptions
from erm_env.build.streets.lines import GIVE_WAY_S, THROUGH_S, read_lines


@pytest.mark.parametrize("save", [osm, pbf, geojson, through_gdal])
@pytest.mark.parametrize(
    ("tags", "onward_kmh", "back_kmh"),
    [
        ({}, 65, 65),
        ({"highway": "residential"}, 25, 25),
        ({"oneway": "yes"}, 65, 0),
        ({"oneway": "-1"}, 0, 65),
        ({"oneway": "yes", "oneway:emergency": "no"}, 65, 65),
        ({"junction": "roundabout"}, 65, 0),
        ({"highway": "motorway"}, 90, 0),
        ({"highway": "motorway", "oneway": "no"}, 90, 90),
        ({"maxspeed": "40"}, 32, 32),
        ({"maxspeed": "40 mph"}, 51.5, 51.5),
        ({"maxspeed": "DE:urban"}, 40, 40),
        ({"maxspeed": "none"}, 65, 65),
        ({"maxspeed": "60", "maxspeed:backward": "20"}, 48, 16),
        ({"highway": "residential", "maxspeed": "50"}, 40, 40),
        ({"highway": "pedestrian", "emergency": "designated"}, 10, 10),
        ({"highway": "service", "access": "no", "emergency": "designated"}, 15, 15),
        ({"highway": "steps", "emergency": "yes"}, 0, 0),
        ({"access": "private"}, 0, 0),
        ({"motor_vehicle": "no"}, 0, 0),
        ({"access": "no", "emergency": "yes"}, 65, 65),
        ({"highway": "footway"}, 0, 0),
        ({"highway": "construction"}, 0, 0),
        ({"highway": "service", "service": "parking_aisle"}, 0, 0),
    ],
)
def test_a_kilometre_of_road(tmp_path, save, tags, onward_kmh, back_kmh):
    street = {"highway": "tertiary"}
    path = save(
        tmp_path, [([D, A], street), ([A, B], {"highway": "primary"} | tags), ([B, C], street)]
    )
    assert (drive_s(path, A, B), drive_s(path, B, A)) == (km_s(onward_kmh), km_s(back_kmh))


def test_junctions_delay_and_motorways_have_no_access(tmp_path):
    middle, side = (500, 0), (500, 500)
    ways = [([A, middle, B], {"highway": "primary"}), ([side, middle], {"highway": "tertiary"})]
    path = osm(tmp_path, [*ways, ([B, C], {"highway": "motorway"})])
    assert drive_s(path, A, (800, 0)) == pytest.approx(750 * 3.6 / 65 + THROUGH_S, rel=1e-3)
    assert drive_s(path, side, middle) == pytest.approx(500 * 3.6 / 40 + GIVE_WAY_S, rel=1e-3)
    network = read_lines(path, None, ModelOptions(), [])
    east, north = ((network.lonlat - lonlat(A)) * METRES).T
    assert (network.access == ~((east > 990) & (north > 10))).all()
    assert network.metres.max() <= 150


@pytest.mark.parametrize(
    ("save", "start", "tags", "meet"),
    [
        (geojson, -500, {}, True),
        (geojson, -500, {"bridge": "yes"}, False),
        (geojson, -500, {"layer": -1}, False),
        (geojson, -500, {"highway": "motorway"}, False),
        (geojson, 0, {}, True),
        (geojson, 1, {}, True),
        (geojson, 20, {}, False),
        (osm, -500, {}, False),
    ],
)
def test_lines_that_cross_or_touch_without_a_vertex(tmp_path, save, start, tags, meet):
    main_road = {"highway": "primary"}
    path = save(tmp_path, [([A, B], main_road), ([(500, start), (500, 500)], main_road | tags)])
    seconds = drive_s(path, A, (500, 500))
    assert (55 < seconds < 61) if meet else seconds == np.inf


def test_a_citys_own_fields(tmp_path):
    def road(**fields):
        return geojson(tmp_path, [([A, B], fields)])

    assert drive_s(road(), B, A) == km_s(50)
    assert drive_s(road(ONE_WAY="TF", SpeedMPH=30), B, A) == km_s(0.8 * 48.28)
    assert drive_s(road(ONE_WAY="FT"), B, A) == np.inf
    notes = []
    assert drive_s(road(SPEED_LIMIT=35, OneWay="NB"), B, A, notes) == km_s(0.8 * 56.33)
    assert "read as mph" in notes[0] and "'nb' (1)" in notes[1]
    assert drive_s(road(SPEED_LIMIT=35), A, B, speed_unit="kmh") == km_s(0.8 * 35)
    with pytest.raises(ValueError, match="true and false, or to and from"):
        drive_s(road(oneway="T"), A, B)


def on_roads(folder, ways, **changes):
    files = {name: table for name, table in tables().items() if name not in ("nodes", "arcs")}
    return build(folder, files | changes, roads=osm(folder, ways), rules="service")


def warned(city):
    return " ".join(city.card["warnings"])


def test_roads_give_a_graph_only_under_the_service_rules(tmp_path):
    city = on_roads(tmp_path, street_grid())
    assert city.streets.off_road_kmh == 30 and not warned(city)
    files = {name: tables()[name] for name in ("demand_points", "depots")}
    for options in ({}, {"rules": "service", "no_streets": True}):
        assert build(tmp_path, files, roads=tmp_path / "roads.osm", **options).streets is None


def test_an_island_is_named_and_joined(tmp_path):
    city = on_roads(tmp_path, street_grid(range(9)) + street_grid(range(11, 14)))
    assert "islands" in warned(city) and "'Far', 'East', 'Royal'" in warned(city)
    assert "around 50.01" in warned(city)
    east, far = (city.depot_cells[city.depot_names.index(name)] for name in ("East", "Far"))
    assert city.travel_tables[0, east, far] < 300  # on its own streets


def test_roads_that_cover_a_corner(tmp_path):
    city = on_roads(tmp_path, street_grid(range(3), range(3)))
    assert "cover only part of the map" in warned(city) and "'Far'" in warned(city)
    north, far = (city.depot_cells[city.depot_names.index(name)] for name in ("North", "Far"))
    assert city.travel_tables[0, north, far] < 300  # by way of the corner it would be over 600


def test_points_and_sites_far_from_any_road_are_named(tmp_path):
    people = pd.concat([tables()["demand_points"], positions([(6250, 0)], population=50)])
    wards = positions([(1000, 1000), (1000, -2000)], name=["Near", "Remote"])
    city = on_roads(tmp_path, street_grid(), demand_points=people, hospitals=wards)
    assert "'Remote' (2.0 km)" in warned(city) and "Near" not in warned(city)
    assert "50.0000, 10.0875 (3.0 km)" in warned(city)


def test_the_command_with_and_without_a_graph(tmp_path, capsys):
    flags = [f"--{k.replace('_', '-')}={v}" for k, v in write(tmp_path, tables()).items()]
    out = ["--calls-per-day", "48", "--out", str(tmp_path / "city.npz")]
    for given in (flags, flags[2:]):
        assert main(given + out) == 0
        city = erm_env.load_scenario(tmp_path / "city.npz")
        assert city.rules == ("service" if city.streets else "papers")
        assert (city.streets is not None) == (given is flags)
        assert (city.mean_rates.sum(), city.responders) == (pytest.approx(2), 4)
        assert "400 demand points" in capsys.readouterr().out
        assert "Used as demand points" in (tmp_path / "city.html").read_text()
    people = tables()["demand_points"]
    middle = np.average(people[["longitude", "latitude"]], axis=0, weights=people["population"])
    assert np.average(city.cell_lonlat, 0, city.mean_rates) == pytest.approx(middle, abs=2e-3)
    assert town().operations.ordinary_factor == 1.5
    assert main(flags + out[2:]) == 1
    assert "--calls-per-day" in capsys.readouterr().err


def test_a_graph_under_recorded_calls(tmp_path):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(rng.integers(2e6, size=900)), "s")
    calls = positions(rng.uniform(0, 3250, (900, 2)), time=times)
    files = {name: table for name, table in tables().items() if name != "demand_points"}
    first = build(tmp_path, files | {"incidents": calls})
    recorded = recorded_calls(tmp_path / "incidents.csv", first)
    assert recorded[1] == pytest.approx(calls[["longitude", "latitude"]].to_numpy())
    assert not np.isin(first.streets.point_lonlat @ (1, 1j), recorded[1] @ (1, 1j)).any()

    slow = replace(first, travel_factor=np.full(168, 2.0))
    env = erm_env.parallel_env(slow, call_handling_s=90, turnout_s=60, drive_cv=0.1)
    seen, _ = env.reset(seed=0, options={"calls": recorded})
    while env.agents:
        seen = env.step(erm_env.views.parallel.stay(env, seen))[0]
    calls["response_s"] = env.calls()["response_s"]
    in_proportion = build(tmp_path, files | {"incidents": calls}, format_version=2)
    assert in_proportion.travel_factor.mean() == pytest.approx(2, rel=0.15)
    # So few calls cannot tell a slope from a fixed part, and the card says so.
    fitted = build(tmp_path, files | {"incidents": calls})
    assert fitted.card["slope"]["source"] == "assumed"
    simulated_s = fitted.card["validation"]["rows"][0]["simulated"]
    assert simulated_s == pytest.approx(calls["response_s"].mean(), rel=0.05)
    erm_env.parallel_env(fitted).reset()


def changed(name, change):
    files = tables()
    files[name] = change(files[name])
    return files


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("arcs", lambda t: t.set_axis(["Source", "Target", "Siren (s)", "Normal (s)"], axis=1)),
        ("arcs", lambda t: t.assign(siren_min=t.pop("siren_s") / 60)),
        ("arcs", lambda t: t.assign(from_node=t["from_node"].astype(float))),
        ("nodes", lambda t: t.assign(access=t["access"] == 1)),
        ("arcs", lambda t: t.assign(length_m="")),
        ("demand_points", lambda t: t.assign(population=(t["population"] * 64).map("{:,}".format))),
        ("demand_points", lambda t: t.assign(id=t.index, share=t.pop("population") * 4)),
    ],
)
def test_other_spellings_build_the_same(tmp_path, name, change):
    assert build(tmp_path, changed(name, change)).fingerprint == town().fingerprint


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("arcs", lambda t: t.replace({"to_node": {15: 999}}), "row 2: '999' in 'to_node' is not a"),
        ("arcs", lambda t: t.assign(siren_s=-t["siren_s"]), "row 2: .* at least 0"),
        ("arcs", lambda t: t.assign(siren_s=t["siren_s"] / 60).iloc[:, :3], "Name the times' unit"),
        ("arcs", lambda t: t.assign(length=0.25), "name the lengths' unit"),
        ("arcs", lambda t: t.iloc[:, :2], "no column of times"),
        ("arcs", lambda t: t[t["from_node"] < t["to_node"]], "a two-way street is two rows"),
        ("nodes", lambda t: pd.concat([t, t[:1]]), "row 210: '1' in 'node' .* a second node"),
        ("nodes", lambda t: t.assign(latitude=t["latitude"] + 1), "no street on the map"),
        ("nodes", lambda t: t.assign(access="maybe"), "neither 1 nor 0"),
        ("demand_points", lambda t: t.assign(population=0), "every weight is 0"),
        ("demand_points", lambda t: t.assign(adults=t.pop("population")), "--weight-column"),
        ("depots", lambda t: t.assign(ambulances=3), f"{next(iter(STATIONS))}' has more ambul"),
    ],
)
def test_faults_are_named(tmp_path, name, change, message):
    with pytest.raises(ValueError, match=message):
        build(tmp_path, changed(name, change))
