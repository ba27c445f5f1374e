import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from made_up_records import draw_calls, write_city

import erm_env
from erm_env.build import build_scenario
from erm_env.build.cleaning.history import History
from erm_env.build.fitting.demand import PERIOD_OF_HOUR, smoothed_rates
from erm_env.build.fitting.survival import survival_rates
from erm_env.build.fitting.timing import replay
from erm_env.build.fitting.travel import HIGHWAY, MAIN, Roads, modelled_travel, routed_travel
from erm_env.build.geography.grid import Grid, grid_over_boundary
from erm_env.build.geography.roads import read_roads
from erm_env.build.geography.router import read_travel_times
from erm_env.build.options import ReadOptions
from erm_env.build.reading.calls import read_log
from erm_env.scenario import Service, shipped_scenarios

KM = 1000 / 111_195  # degrees, at the equator
SQUARE = shapely.box(0, 0, 8.9 * KM, 8.9 * KM)
GRID = grid_over_boundary(SQUARE, 1000)


def cell(grid, column, row):
    return grid.squares.tolist().index([column, row])


def assert_closed(table):
    table = table * ~np.eye(len(table), dtype=bool)
    for via in range(0, len(table), max(1, len(table) // 100)):
        assert (table <= table[:, via, None] + table[via]).all()


def test_without_roads_a_trip_is_its_grid_distance_at_48_kmh():
    table = modelled_travel(GRID, SQUARE, None).tables[0]
    assert table[cell(GRID, 0, 0), cell(GRID, 8, 3)] == 5 * 75 + 3 * 106
    assert table[0, 0] == round(0.5214 * 75)


def test_a_highway_is_worth_a_detour():
    line = shapely.LineString([(0, 1.5 * KM), (8.9 * KM, 1.5 * KM)])
    table = modelled_travel(GRID, SQUARE, Roads(np.array([line]), np.array([HIGHWAY]))).tables[0]
    assert table[cell(GRID, 0, 1), cell(GRID, 8, 1)] == 8 * 50
    assert table[cell(GRID, 0, 0), cell(GRID, 8, 0)] == 6 * 50 + 2 * 127  # not 8 * 90
    assert_closed(table)


def test_water_is_crossed_only_by_a_road():
    land = SQUARE - shapely.box(3.7 * KM, -1, 4.3 * KM, 7.5 * KM)
    bridge = shapely.LineString([(3.5 * KM, 0.5 * KM), (4.5 * KM, 0.5 * KM)])
    trip = cell(GRID, 3, 0), cell(GRID, 4, 0)
    assert modelled_travel(GRID, land, None).tables[0][trip] > 13 * 75
    roads = Roads(np.array([bridge]), np.array([MAIN]))
    assert modelled_travel(GRID, land, roads).tables[0][trip] == 64


def test_islands_are_reached():
    land = shapely.union_all([shapely.box(x * KM, 0, (x + 1.5) * KM, KM / 2) for x in (0, 5, 9)])
    grid = grid_over_boundary(land, 1000)
    assert modelled_travel(grid, land, None).tables[0][0, -1] == 10 * 75


def test_a_routers_table_is_closed_and_keeps_one_way_streets():
    seconds = np.array([[0, 100, 900], [150, 0, 100], [np.nan, 100, 0]])
    table = routed_travel(seconds).tables[0]
    assert (table[0, 2], table[2, 0], table[1, 0]) == (200, 250, 150)
    assert (table.diagonal() > 0).all()
    with pytest.raises(ValueError, match="from cell 1 to cell 0"):
        routed_travel(np.array([[0, 60], [np.nan, 0]]))


def test_router_files(tmp_path):
    path = tmp_path / "table"
    for text in ('{"durations": [[0, 1200.5], [90, 0]]}', "0,1200.5\n90,0\n", "0;1.200,5;\n90;0;"):
        path.write_text(text)
        assert read_travel_times(path, 2).tolist() == [[0, 1200.5], [90, 0]]
    for text, cause in (("0;1.200\n90;0", "--decimal"), ("0,2\n3,0", "seconds"), ("0,60", "shape")):
        path.write_text(text)
        with pytest.raises(ValueError, match=cause):
            read_travel_times(path, 2)


def test_openstreetmap_roads(tmp_path):
    nodes = "".join(f'<node id="{i}" lat="36.{i}" lon="-86.{i}"/>' for i in (1, 2, 3, 4))
    ways = "".join(
        f'<way id="{i}"><nd ref="{i}"/><nd ref="{i + 1}"/><tag k="highway" v="{kind}"/></way>'
        for i, kind in enumerate(("motorway", "footway", "primary_link"), 1)
    )
    (tmp_path / "a.osm").write_text(f'<osm version="0.6">{nodes}{ways}</osm>')
    roads = read_roads(tmp_path / "a.osm", None)
    assert roads.kind.tolist() == [HIGHWAY, MAIN]
    assert shapely.get_coordinates(roads.lines[1]).tolist() == [[-86.3, 36.3], [-86.4, 36.4]]


def test_too_many_cells_are_refused(tmp_path):
    (tmp_path / "b.json").write_text(json.dumps(shapely.box(-90, 33, -83, 39).__geo_interface__))
    with pytest.raises(ValueError, match="--cell-size"):
        build_scenario(**write_city(tmp_path, draw_calls(days=2)), boundary=tmp_path / "b.json")


@pytest.mark.parametrize("model", [smoothed_rates, survival_rates])
def test_models_are_nearer_the_true_map_than_raw_counts(model):
    rng = np.random.default_rng(0)
    truth = np.exp(-((GRID.squares - 3) ** 2).sum(axis=1) / 12)
    truth /= truth.sum()
    cells = rng.choice(len(GRID), 400, p=truth)
    times = np.sort(rng.uniform(0, 28 * 86400, 400))
    rates, _ = model(History(times, cells, np.ones(400, bool), np.arange(28 * 24)), GRID)
    week = rates[PERIOD_OF_HOUR].sum(axis=0)
    assert week.sum() == pytest.approx(100)
    raw = np.bincount(cells, minlength=len(GRID)) / 400
    assert np.abs(week / 100 - truth).sum() < 0.7 * np.abs(raw - truth).sum()


def test_a_map_that_moves_with_the_hour_is_followed():
    times = np.arange(0, 28 * 86400, 300.0)
    cells = np.where(times % 86400 < 43200, 0, 80)
    rates, _ = smoothed_rates(History(times, cells, times >= 0, np.arange(28 * 24)), GRID)
    assert (rates[0, 0], rates[7, 80]) == pytest.approx((12, 12), rel=0.1)


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("response_s", ["90", "1,200.0"], {}),
        ("Response Time (min)", ["1,5", "20"], {}),
        ("ResponseTime", ["0:01:30", "0:20:00"], {}),
        ("wait", ["01:30", "20:00"], {"response_column": "wait"}),
        ("response time", ["90", "1.200"], {"response_unit": "seconds", "decimal": ","}),
        ("Arrival Time", ["23:51:30", "00:10:00"], {}),
    ],
)
def test_spellings_of_response_time(tmp_path, name, values, options):
    table = pd.DataFrame({"time": "2023-01-02 23:50", "lat": 36.1, "lon": -86.7, name: values})
    table.to_csv(tmp_path / "a.csv", index=False)
    rows = read_log(tmp_path / "a.csv", ReadOptions(**options), True).rows
    assert rows["on_scene_s"].tolist() == [90, 1200]
    for flag in set(options) - {"response_column"}:
        with pytest.raises(ValueError, match=flag.replace("_", "-")):
            read_log(tmp_path / "a.csv", ReadOptions(**(options | {flag: None})), True)


@pytest.mark.parametrize("has_unit_times", [True, False])
def test_the_fit_recovers_the_times_of_a_simulated_log(tmp_path, has_unit_times):
    calls = draw_calls(days=900, scale=0.3)
    files = write_city(tmp_path, calls) | {"hospitals": tmp_path / "depots.csv", "responders": 3}
    plain = build_scenario(**files)
    service = Service(150, 0.5, 0.3, 1200, "lognormal", 0.6, 0.7, 300, 0.4)
    factor = np.where(np.arange(168) % 24 < 6, 1.5, 2.0)
    truth = replace(plain, service=service, travel_factor=factor, table_of_hour=np.zeros(168, int))
    times_s, cells = erm_env.build.recorded_calls(files["incidents"], plain)
    log = replay(truth, np.arange(3), times_s, cells)
    stages = {
        "en_route": log["dispatch_s"] + log["turnout_s"],
        "on_scene": log["arrive_s"],
        "transport": np.where(log["transported"], log["arrive_s"] + log["scene_s"], np.nan),
        "available": log["free_s"],
    }
    for stage, time_s in stages.items():
        if has_unit_times or stage == "on_scene":
            calls[stage] = pd.Timestamp("2023-01-02") + pd.to_timedelta(time_s.round(), "s")
    write_city(tmp_path, calls)

    fitted = build_scenario(**files)

    assert fitted.service.turnout_s == pytest.approx(150, rel=0.2)
    assert fitted.service.drive_cv == pytest.approx(0.3, abs=0.15)  # only weakly determined
    for hour in (2, 13):
        ratio = fitted.travel(hour * 3600) / truth.travel(hour * 3600)
        assert 0.88 <= round(ratio.mean(), 6) <= 1.12  # the factors come in hundredths
    assert_closed(fitted.travel_tables[0])
    if has_unit_times:
        for name in ("scene_s", "scene_cv", "transport_share", "handover_s"):
            assert getattr(fitted.service, name) == pytest.approx(getattr(service, name), rel=0.2)
    assert any("on scene" in line for line in fitted.card["measured"]) == has_unit_times


@pytest.mark.parametrize("name", shipped_scenarios())
def test_shipped_cities(name):
    city = erm_env.load_scenario(name)
    for table in () if city.ground else city.travel_tables:  # with own positions they hold means
        assert_closed(table)
    assert (Grid.of(city).cells(city.cell_lonlat[: city.squares]) == np.arange(city.squares)).all()
    assert city.movers <= (0.85 if city.operations else 0.75) * len(city.depot_cells)
    assert set(city.card["publishers"]) == set(city.card["sources"])


def test_a_log_longer_than_any_episode_is_fitted(tmp_path):
    calls = draw_calls(days=4000, scale=0.01)
    drive_s = 8000 * np.hypot(calls["latitude"] - 36.16, abs(calls["longitude"] + 86.78) - 0.03)
    calls["response_s"] = drive_s + np.random.default_rng(0).lognormal(5, 0.3, len(calls))
    city = build_scenario(**write_city(tmp_path, calls))
    times_s, cells = erm_env.build.recorded_calls(tmp_path / "calls.csv", city, end="2030-01-01")
    played = replay(city, np.arange(2), times_s, cells)
    assert np.median(played["arrive_s"] - played["time_s"]) == pytest.approx(
        calls["response_s"].median(), rel=0.1
    )
    assert any(re.fullmatch(r"0\.6\d calls a day", line) for line in city.card["measured"])


def test_a_fit_that_ends_at_a_limit_says_so(tmp_path):
    calls = draw_calls(days=14)
    calls["response_s"] = np.random.default_rng(0).choice([40, 50, 60, 70, 3500], len(calls))
    with pytest.warns(UserWarning) as caught:
        build_scenario(**write_city(tmp_path, calls), responders=3)
    assert any("ended at a limit" in str(warning.message) for warning in caught)
