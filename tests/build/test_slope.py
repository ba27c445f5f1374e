"""The slope and the fixed part, from logs that plain geometry wrote."""

import warnings

import numpy as np
import pandas as pd
import pytest
from made_up_records import draw_calls

from erm_env.build import build_scenario
from erm_env.scenario import Service

SITES = np.array([(36.16 + y, -86.78 + x) for y in (-0.025, 0.025) for x in (-0.04, 0, 0.04)])
FIXED_S, S_PER_KM, AWAY = 150, 120, 0.2


def km_between(first, second):
    apart = (first[:, None] - second) * (111.195, 111.195 * np.cos(np.radians(36.16)))
    return np.linalg.norm(apart, axis=2)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The nearest station that is not away sends its unit. A seventh never sends any."""
    folder, rng = tmp_path_factory.mktemp("slope"), np.random.default_rng(0)
    calls = draw_calls(days=400, scale=0.15)
    km = km_between(calls[["latitude", "longitude"]].to_numpy(), SITES)
    sent = (km + 100 * (rng.random(km.shape) < AWAY)).argmin(axis=1)
    seconds = FIXED_S * rng.lognormal(-0.08, 0.4, len(km)) + S_PER_KM * km[np.arange(len(km)), sent]
    calls = calls.assign(response_s=60 + seconds.round(), came_from=[f"S{n}" for n in sent])
    calls.to_csv(folder / "calls.csv", index=False)
    sites = pd.DataFrame([*SITES, (36.16, -86.85)], columns=["latitude", "longitude"])
    sites.assign(name=[f"S{n}" for n in range(7)]).to_csv(folder / "depots.csv", index=False)
    return {"incidents": folder / "calls.csv", "depots": folder / "depots.csv"}


def build(files, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return build_scenario(**files, rules="service", **options)


@pytest.mark.parametrize("cell_size", [800, 2400])
def test_known_starts_give_the_slope_the_fixed_part_and_the_fleet(files, cell_size):
    never_busy = Service(scene_s=1)  # as in the log
    city = build(files, origin_column="came_from", cell_size=cell_size, service=never_busy)
    slope = city.card["slope"]
    assert slope["source"] == "measured"
    assert slope["s_per_km"] == pytest.approx(S_PER_KM, rel=0.03)
    assert slope["low"] < S_PER_KM < slope["high"]
    assert city.service.drive_fixed_s == pytest.approx(FIXED_S, abs=20)
    assert [city.depot_names[place] for place in city.home_places] == [f"S{n}" for n in range(6)]
    assert city.operations.away_share == pytest.approx(AWAY, abs=0.04)
    assert any("further straight kilometre" in line for line in city.card["measured"])
    stations = city.cell_lonlat[city.depot_cells[:6], ::-1]
    assert np.abs(stations - SITES).max() < 1e-9


def test_without_them_the_slope_is_assumed_and_the_mean_holds(files):
    recorded_s = pd.read_csv(files["incidents"])["response_s"].mean()
    stated, guessed = (
        build(files, responders=7, every_station=True, **own) for own in ({"s_per_km": 60}, {})
    )
    assert stated.card["slope"]["s_per_km"] == pytest.approx(60, rel=0.03)
    assert guessed.card["slope"]["low"] < S_PER_KM < guessed.card["slope"]["high"]
    assert stated.service.drive_fixed_s > guessed.service.drive_fixed_s + 40
    for city in (stated, guessed):
        assert city.card["slope"]["source"] == "assumed"
        assert any("further straight kilometre" in line for line in city.card["assumed"])
        assert city.card["validation"]["rows"][0]["simulated"] == pytest.approx(
            recorded_s, rel=0.03
        )


def test_a_log_without_times_gets_the_usual_drives(files):
    city = build(files, assume_times=True)
    assert (city.card["slope"]["s_per_km"], city.service.drive_fixed_s) == (84, 114)


def test_the_older_format_has_neither_part(files):
    city = build(files, format_version=2, assume_times=True)
    assert (city.positions, city.service.drive_fixed_s) == (None, 0)
    with pytest.raises(ValueError, match="--s-per-km needs"):
        build(files, format_version=2, s_per_km=80)


def test_every_station_needs_a_vehicle_for_each(files):
    with pytest.raises(ValueError, match="needs 7 vehicles"):
        build(files, every_station=True, responders=5, assume_times=True)
