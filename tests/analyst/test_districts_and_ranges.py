"""Who loses and how sure that is, in a town so quiet that the nearest station always answers.

The truth is then a sum over the town's demand points.
"""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import shapely
from analyst_helpers import AWKWARD, ask, erlang_c, one_spot, town
from made_up_records import draw_calls, write_city
from open_town import KM_PER_DEGREE, PACE, SIDE_KM, STATIONS_KM, apart_km, lonlat_of, open_town

from erm_agents.analyst.questions.stations.opening import SITES_FILE
from erm_agents.analyst.service.plan import today
from erm_agents.analyst.simulating.ranges import doubts_of
from erm_agents.analyst.simulating.study import Study
from erm_agents.analyst.wording import duration
from erm_env.build import build_scenario
from erm_env.build.fitting.slope import s_per_km
from erm_env.scenario import Operations, Service

NAMES = ("Dock, North", "East", "Hill", "Far")
FIXED_S = 100
SLOPE = {"slope": {"s_per_km": PACE, "low": 40, "high": 120, "source": "assumed"}}


def quiet(cell_km=1.5, **fields):
    service = Service(scene_s=1, transport_share=0, drive_fixed_s=FIXED_S)
    return open_town(cell_km, 4, 0.04, service=service, depot_names=NAMES, **fields)


def demand():
    points = quiet(SIDE_KM).positions
    return points.point_lonlat * KM_PER_DEGREE + SIDE_KM / 2, points.point_weight


def true_mean_s(stations_km, where=slice(None), pace=PACE):
    km, weight = demand()
    drives_s = pace * apart_km(np.array(stations_km), km).min(axis=0)
    return FIXED_S + np.average(drives_s[where], weights=weight[where])


def write_districts(path):
    """The border runs through the middle of cells, and the north is in neither."""
    boxes = {"West": (0, 0, 2.25, 5), AWKWARD: (2.25, 0, 6, 5)}
    features = [
        {"type": "Feature", "properties": {"ward": name}}
        | {"geometry": shapely.box(*lonlat_of(box)).__geo_interface__}
        for name, box in boxes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_each_district_has_the_calls_and_the_loss_of_its_own_points(tmp_path, capsys):
    flags = "--close-station", "dock, north,Far", "--withdraw"
    flags += "--districts", write_districts(tmp_path / "d.geojson")
    read = ask(tmp_path, "what-if", quiet(), *flags, calls=20_000)

    rows = read("by_district.csv").set_index(["variant", "district"])
    (east, north), weight = demand()[0].T, demand()[1]
    inside = {"West": (east < 2.25) & (north < 5), f"'{AWKWARD}": (east > 2.25) & (north < 5)}
    inside["Outside the districts"] = north > 5
    assert set(rows["priority"]) == {"all"} and len(rows) == 2 * len(inside)
    for name, where in inside.items():
        before_s, after_s = (true_mean_s(own, where) for own in (STATIONS_KM, STATIONS_KM[1:3]))
        row, share = rows.loc["changed", name], weight[where].sum() / weight.sum()
        assert row["calls"] / rows.loc["changed", "calls"].sum() == pytest.approx(share, abs=0.015)
        assert row["mean_response_s"] == pytest.approx(after_s, rel=0.02)
        within_s = 2 * row["mean_response_s_change_margin"]
        assert row["mean_response_s_change"] == pytest.approx(after_s - before_s, abs=within_s)
        assert 0 < within_s < 0.06 * after_s
    worst = duration(rows.loc[("changed", "West"), "mean_response_s"])
    for text in (capsys.readouterr().out, (tmp_path / "out/report.html").read_text()):
        assert re.search(f"loses most is West, .* to {worst} ", text)
    features = json.loads((tmp_path / "out/districts.geojson").read_text())["features"]
    west = next(each for each in features if each["properties"]["name"] == "West")
    assert west["properties"]["changed_calls"] == rows.loc[("changed", "West"), "calls"]
    area_km2 = shapely.geometry.shape(west["geometry"]).area * KM_PER_DEGREE**2
    assert area_km2 == pytest.approx(2.25 * 5, rel=1e-3)


def test_a_closed_station_keeps_its_ground_and_nobody_else_moves(tmp_path):
    read = ask(tmp_path, "what-if", town(), "--close-station", "Harbour,Zoo", "--withdraw")

    vehicles = read("by_station.csv").pivot(index="station", columns="variant", values="vehicles")
    assert vehicles["today"]["Harbour"] > 0
    assert dict(vehicles["changed"].dropna()) == dict(vehicles["today"].drop(["Harbour", "Zoo"]))
    calls = read("by_district.csv").pivot(
        index=["priority", "district"], columns="variant", values="calls"
    )
    assert calls["changed"].equals(calls["today"]) and calls["today"]["all", "Harbour"] > 0
    assert calls.loc["all"].equals(calls.loc["urgent"] + calls.loc["routine"])


def test_a_slope_scales_the_loss_and_keeps_today_s_mean(tmp_path, capsys):
    flags = "--close-station", "East", "--withdraw"
    read = ask(tmp_path, "what-if", quiet(card=SLOPE), *flags, calls=20_000)

    rows = read("ranges.csv").fillna({"value": PACE}).set_index(["variant", "value"])
    for pace in (40, PACE, 120):
        loss_s = true_mean_s(STATIONS_KM[[0, 2, 3]], pace=pace) - true_mean_s(
            STATIONS_KM, pace=pace
        )
        assert rows["mean_response_s_change"]["changed", pace] == pytest.approx(loss_s, rel=0.05)
        mean_s = rows["mean_response_s"]["today", pace]
        assert mean_s == pytest.approx(true_mean_s(STATIONS_KM), rel=0.01)
    ends = read("what_if.csv")[["mean_response_s_change_low", "mean_response_s_change_high"]]
    low, high = ends.iloc[1]
    assert [low, high] == pytest.approx(rows["mean_response_s_change"]["changed"][[40, 120]], 1e-4)
    said = f"runs from {duration(low)} slower to {duration(high)} slower"
    assert said in capsys.readouterr().out and said in (tmp_path / "out/report.html").read_text()
    assert s_per_km(quiet()) == pytest.approx(PACE, rel=0.06)


def test_the_fleet_and_the_length_of_jobs_follow_erlang(tmp_path):
    card = {"assumed": ["A fleet of 4, on duty at all hours", "Time on scene: 3,600 s"]}
    city = replace(one_spot(1.5, 4), card=card)
    rows = ask(tmp_path, "what-if", city, "--demand", 1.2, calls=60_000)("ranges.csv")

    ends = {3: (3, 1), 5: (5, 1), 2700: (4, 0.75), 4500: (4, 1.25)}
    found = rows[rows["variant"] == "changed"].set_index("value")["mean_response_s_change"]
    assert set(found.index.dropna()) == set(ends)
    for value, (crews, hours) in ends.items():
        waits_s = [
            3600 * hours * erlang_c(crews, rate * hours) / (crews - rate * hours)
            for rate in (1.5, 1.8)
        ]
        assert found[value] == pytest.approx(np.diff(waits_s)[0], rel=0.2)


@pytest.mark.parametrize(
    ("source", "varied"), [("measured", "time on scene"), ("assumed", "handover")]
)
def test_a_measured_handover_is_not_varied_though_it_is_assumed_alike_everywhere(source, varied):
    assumed = ["Handover takes equally long at every hospital", "Time on scene: 1,200 s"]
    card = {"measured": [], "assumed": assumed}
    card[source].append("Handover: 900 s")
    plan = today(replace(town(), card=card))
    [doubt] = doubts_of(Study(plan, calls=1_000), [plan])
    assert (doubt.name, doubt.source) == (varied, "assumed")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_only_what_the_builder_calls_assumed_is_varied(tmp_path):
    files = write_city(tmp_path, draw_calls(days=14, scale=0.2))
    city = build_scenario(**files, hospitals=files["depots"], rules="service", handover_s=900)
    known = city.card | {"assumed": [], "measured": city.card["assumed"]}

    def varied(city):
        plan = today(city)
        return [doubt.name for doubt in doubts_of(Study(plan, calls=1_000), [plan])]

    assert varied(city) == ["slope", "fleet", "handover"]
    assert varied(replace(city, card=known)) == ["slope"]


def test_size_replays_its_roster_and_warns_of_the_level(tmp_path, capsys):
    fit = {"priority": "all", "calls": 900, "recorded_mean_s": 150, "simulated_mean_s": 200}
    card = SLOPE | {"fit": [fit | {"recorded_p90_s": 200, "simulated_p90_s": 290}]}
    read = ask(tmp_path, "size", quiet(card=card), "--within-s", 400, "--shift-hours", 24)

    printed, (before, after) = capsys.readouterr().out, read("comparison.csv").to_dict("records")
    assert after["on_target_share_low"] < after["on_target_share"] <= after["on_target_share_high"]
    assert f"runs from {after['on_target_share_low']:.1%}" in printed
    assert f"{duration(before['p90_response_s'])} in the model, and within 3 min 20 s in" in printed
    assert "asks for more hours" in printed and "misses its records" in printed


@pytest.mark.parametrize(("district", "is_named"), [("East", True), ("Hill", False)])
def test_a_badly_fitted_district_is_named_if_the_answer_touches_it(
    tmp_path, capsys, district, is_named
):
    row = {"by": "district", "group": district, "priority": "all", "figure": "mean_response_s"}
    row |= {"recorded": 400, "simulated": 200, "calls": 300, "within_tolerance": False}
    city = quiet(card={"validation": {"rows": [row]}})
    ask(tmp_path, "what-if", city, "--close-station", "East", "--withdraw")
    printed = capsys.readouterr().out
    assert (f"fits badly: {district} (3 min 20 s simulated" in printed) == is_named
    assert "never checked" not in printed


@pytest.mark.parametrize("cell_km", [1, 6])
def test_the_best_plot_does_not_depend_on_the_cells(tmp_path, cell_km):
    plots = {"Edge": (0.1, 2.9), "Mill": (0.9, 2.1), "Yard": (2.4, 1.9), "Moor": (5.9, 3.5)}
    rows = "".join("{0},{2},{1}\n".format(name, *lonlat_of(km)) for name, km in plots.items())
    (tmp_path / "plots.csv").write_text("name,latitude,longitude\n" + rows)
    read = ask(
        tmp_path, "stations", quiet(cell_km), "--sites", tmp_path / "plots.csv", calls=20_000
    )

    truth = {name: true_mean_s([*STATIONS_KM, km]) for name, km in plots.items()}
    assert read(SITES_FILE)["name"].tolist() == [min(truth, key=truth.get)]
    assert read("comparison.csv")["mean_response_s"][1] == pytest.approx(min(truth.values()), 0.01)


def test_the_fixed_part_puts_a_call_out_of_reach(tmp_path, capsys):
    city = quiet(operations=Operations(ordinary_factor=1.0))
    late = ask(tmp_path, "what-if", city, "--target-s", FIXED_S + PACE)("late_calls.csv")

    km = late[["longitude", "latitude"]].to_numpy() * KM_PER_DEGREE + SIDE_KM / 2
    too_far = (late["cause"] == "too far from any station").to_numpy()
    assert too_far.mean() > 0.95 and not late["usually_in_reach"][too_far].any()
    assert apart_km(STATIONS_KM, km[too_far]).min() > 0.99
    assert "never checked" in capsys.readouterr().out
