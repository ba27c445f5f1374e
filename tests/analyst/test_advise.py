"""`erm advise` on a street of seven cells, two minutes apart, whose calls all come from cell 5."""

import subprocess
import sys

import numpy as np
import pytest
from analyst_helpers import where
from toy import grid_city

from erm_agents.cli import main
from erm_env.scenario import Operations, save_scenario

CITY = grid_city(
    7, 1, (0, 3, 6), (1,), 2, 0.5, weights=np.eye(7)[5], depot_names=("West", "Mid", "Éast"),
    operations=Operations(ordinary_factor=1.0),
)  # fmt: skip
HEADER = "unit,status,latitude,longitude,station,minutes\n"


@pytest.fixture
def advise(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_scenario(CITY, "city.npz")

    def run(text, encoding="utf-8", flags=()):
        (tmp_path / "now.csv").write_text(text, encoding)
        main(["advise", "city.npz", "--state", "now.csv", "--time", "Tue 09:30", *flags])
        return "".join(capsys.readouterr())

    return run


def test_a_far_unit_is_sent_to_the_calls_and_the_gain_is_its_drive(advise):
    said = advise(HEADER + "M1,free,,,West,\nM2,off duty,,,,\n")

    assert "Tue 09:30: 1 of 1 unit free" in said and "research tool" in said
    assert "M1: go to Éast, 12 min away, instead of West" in said
    # At the six moments it is 450, 150 and then 120 s from the calls, which average 180.
    assert "from 10 min to 3 min: 7 min quicker" in said


def test_nobody_is_sent_to_a_station_that_is_closed(advise):
    said = advise(HEADER + "M1,free,,,West,\n", flags=["--close-station", "Éast"])
    assert "with Éast closed" in said and "M1: go to Mid, 6 min away" in said


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_nobody_moves_if_the_calls_are_covered(advise, encoding):
    scene = where(CITY, 2).replace(",", ";").replace(".", ",")
    text = f"Call sign;Status;Lat;Lon;Post\r\nM1;Available;;;éast\r\nM2;On-Scene;{scene};\r\n;;\r\n"
    said = advise(text, encoding)
    assert "1 of 2 units free" in said and "No move is worth making" in said


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("M1,asleep,,,West,", "line 2: The status 'asleep'"),
        ("M1,free,,,Wset,", "The nearest names are 'West'"),
        ("M1,on scene,,,West,", "needs a latitude"),
        ("M1,free,-86.8,36.1,,", "Latitude comes first"),
        ("M1,free,,,West,\nm1,free,,,Mid,", "listed twice"),
        ("M1,free,36,1,-86,8,West,", "more fields"),
        ("", "0 units on duty"),
    ],
)
def test_bad_rows_are_named(advise, rows, said):
    assert said in advise(HEADER + rows)


def test_it_imports_nothing_slow():
    code = "import sys, erm_agents.analyst.questions.advice; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert {"numba", "pandas", "ortools", "shapely", "torch"} & set(loaded.split()) == {"numba"}
