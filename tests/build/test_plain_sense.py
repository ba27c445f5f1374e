"""A misreading that no reader knows of still shows, in the terminal and on the page."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up_records import CENTRE, draw_responses, write_city
from street_files import osm, street_grid
from street_town import build, tables

import erm_env
from erm_env.build.__main__ import main
from erm_env.build.reporting.checks import doubts

ROWS = draw_responses(days=14, second_units=0).drop(columns=["call", "first", "unit", "priority"])
CROWD = ROWS.index % 8 == 0


def run(folder, calls, *flags):
    files = [f"--{name}={path}" for name, path in write_city(folder, calls).items()]
    assert main([*files, "--depot-capacity=3", f"--out={folder / 'city.npz'}", *flags]) == 0
    return (folder / "city.html").read_text(encoding="utf-8")


def crowded(**more):
    rows = ROWS.assign(**more)
    rows.loc[CROWD, ["longitude", "latitude"]] = CENTRE
    return rows


def later(stage, by):
    return ROWS.assign(**{stage: ROWS[stage] + pd.Timedelta(by)})


def test_a_warning_is_in_the_terminal_and_on_the_page(tmp_path, capsys):
    page = html.unescape(run(tmp_path, crowded()))
    [warning] = capsys.readouterr().err.splitlines()[-1:]
    assert "lie on one point, 36.16000, -86.78000" in warning
    assert f'<p class="warning">{warning.removeprefix("warning: ")}</p>' in page


FAULTS = {
    "nothing": (ROWS, {}, None),
    "a care home": (
        crowded(address=np.where(CROWD, "1 Home Lane", ROWS["number"] + " High St")),
        {},
        None,
    ),
    "a copied stage": (ROWS.assign(en_route=ROWS["dispatch"]), {}, "'en_route'.* always 0 s"),
    "swapped stages": (
        ROWS,
        {"dispatch_column": "en_route", "en_route_column": "dispatch"},
        "below zero in 100%",
    ),
    "another zone": (
        later("on_scene", "2h")[["time", "latitude", "longitude", "on_scene"]],
        {},
        "over an hour",
    ),
    "too much work": (ROWS, {"calls_per_day": 400}, "units busy"),
    "too few crews": (ROWS, {"responders": 1}, "against .* s in the log"),
    "another epoch": (
        later("time", "36500D")[["time", "latitude", "longitude"]],
        {},
        "not come yet",
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FAULTS)
def test_each_doubt_is_raised_only_by_its_fault(tmp_path, name):
    calls, options, told = FAULTS[name]
    city = erm_env.build.build_scenario(**write_city(tmp_path, calls), depot_capacity=3, **options)
    warnings = " ".join(city.card["warnings"])
    assert re.search(told, warnings) if told else not warnings


def test_a_short_job_beside_hospitals(tmp_path):
    calls = ROWS.assign(available=ROWS["transport"].fillna(ROWS["available"]), transport=None)
    (tmp_path / "wards.csv").write_text("name,lat,lon\nGeneral,36.15,-86.79\n")
    files = write_city(tmp_path, calls) | {"hospitals": tmp_path / "wards.csv"}
    with pytest.warns(UserWarning, match="too soon for a trip to hospital.*--transport-column"):
        erm_env.build.build_scenario(**files, depot_capacity=3)


def test_drives_far_from_their_straight_lines(tmp_path):
    files = {name: tables()[name] for name in ("demand_points", "depots")}
    comb = street_grid()[:14]  # the snake joins these only at their ends
    snake = [
        ([(250 * x, 3250 * (x % 2)), (250 * x + 250, 3250 * (x % 2))], comb[0][1])
        for x in range(13)
    ]
    for ways, is_told in ((street_grid(), False), (comb + snake, True)):
        city = build(tmp_path, files, roads=osm(tmp_path, ways), rules="service")
        assert ("fail to meet" in " ".join(city.card["warnings"])) == is_told
    city = build(tmp_path, files)
    slow = replace(city, travel_factor=np.full(168, 8.0))
    assert not doubts(city, None, {}) and "6 km/h in a straight line" in doubts(slow, None, {})[0]


def test_the_page_shows_one_call_beside_its_row(tmp_path):
    calls = ROWS.assign(patient=[f"<b>Patient {n}" for n in ROWS.index])
    page = run(tmp_path, calls)
    row = calls.loc[int(re.search(r"Row (\d+) of calls.csv", page)[1]) - 2]
    read, raw = page.split('id="call"')[1].split("</section>")[:2]
    for stage in ("time", "dispatch", "en_route", "on_scene", "transport", "available"):
        assert re.search(rf"{row[stage]:%H:%M:%S}</td>.*\n.*<code>{stage}</code>", read)
        assert f"<code>{row[stage]}</code>" in raw
    minutes, rest = divmod((row["on_scene"] - row["en_route"]).seconds, 60)
    assert f"+{minutes} min {rest:02} s" in read and f"{row['latitude']:.5f}° N" in read
    assert html.escape(row["patient"]) in raw
    assert row["patient"] not in str(erm_env.load_scenario(tmp_path / "city.npz").card)
