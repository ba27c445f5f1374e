"""On a street graph, stations stand where they are put. The truth is a door-to-door table."""

from dataclasses import replace

import numpy as np
import pytest
from analyst_helpers import ask
from street_town import STATIONS, lonlat, tables, town, true_drives_s

from erm_env.scenario import Service

PLOTS = {"Quay": (1400, 520), "Park": (1900, 1800), "Moor": (200, 3000)}


def quiet_town():
    """Every station has a crew, and it is all but always there."""
    city = town()
    return replace(
        city,
        rate_tables=city.rate_tables / 100,
        service=Service(scene_s=1),
        responders=4,
        home_places=(0, 2, 4, 6),
    )


def mean_drive_s(sites):
    people = tables()["demand_points"]
    drives_s = true_drives_s(lonlat(list(sites)), people[["longitude", "latitude"]].to_numpy())
    return np.average(drives_s.min(axis=0), weights=people["population"])


def typed(xy):
    return "{1},{0}".format(*lonlat(xy))


def test_a_moved_station_and_a_closed_hospital(tmp_path):
    flags = "--move-station", f"Far={typed(PLOTS['Park'])}", "--close-hospital", "royal"
    figures = ask(tmp_path, "what-if", quiet_town(), *flags, calls=20_000)("what_if.csv")
    truth = [mean_drive_s(each.values()) for each in (STATIONS, STATIONS | {"Far": PLOTS["Park"]})]
    assert figures["mean_response_s"].tolist() == pytest.approx(truth, rel=0.02)
    assert figures["utilisation"][1] > 1.1 * figures["utilisation"][0]
    assert '<path class="roads" d="M' in (tmp_path / "out/report.html").read_text()


def test_the_best_plot(tmp_path):
    rows = "".join(f"{name},{typed(xy)}\n" for name, xy in PLOTS.items())
    (tmp_path / "plots.csv").write_text("name,latitude,longitude\n" + rows)
    read = ask(tmp_path, "stations", quiet_town(), "--sites", tmp_path / "plots.csv", calls=20_000)
    truth = {name: mean_drive_s([*STATIONS.values(), xy]) for name, xy in PLOTS.items()}
    assert read("new_stations.csv")["name"].tolist() == [min(truth, key=truth.get)]
    assert read("comparison.csv")["mean_response_s"][1] == pytest.approx(min(truth.values()), 0.02)
