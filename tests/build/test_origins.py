"""Where units started: --origin-column, and the vehicles that a depots' file lists."""

import numpy as np
import pandas as pd
import pytest

from erm_env.build.cleaning.records import make_records
from erm_env.build.geography.survey import survey
from erm_env.build.options import ModelOptions, ReadOptions
from erm_env.build.reading.station_names import depots_named
from tests.made_up_records import draw_responses, write_city

SITES = {"Station 7": (-86.81, 36.16), "Station 12": (-86.75, 36.16), "Old Mill": (-86.78, 36.19)}
DEPOTS = "name,longitude,latitude\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in SITES.items())
SPELT = {"07": "Station 7", "STN12": "Station 12", "old  mill fire station": "Old Mill", "HQ": ""}
OF_CALL, OF_UNIT = ["time", "latitude", "longitude"], ["kind", "dispatch", "en_route", "on_scene"]


@pytest.fixture(scope="module")
def rows():
    rows = draw_responses(days=7)
    rows["came_from"] = np.random.default_rng(1).choice(list(SPELT), len(rows))
    rows["station"] = rows["came_from"].map(SPELT)
    rows[["x", "y"]] = pd.DataFrame(SITES).T.reindex(rows["station"]).to_numpy()
    return rows.assign(kind=np.where(rows["first"], "ENGINE", "MEDIC"))


def read(folder, calls, depots=DEPOTS, **options):
    files = write_city(folder, calls, depots)
    city = survey(*files.values(), None, None, ReadOptions(**options), ModelOptions())
    return make_records(city.log, city.served)


def check(drives, rows):
    true = rows[rows["station"] != ""]
    assert drives["call"].tolist() == true["call"].tolist()
    assert drives["fitted"].tolist() == (true["kind"] == "MEDIC").tolist()
    assert drives[["longitude", "latitude"]].to_numpy() == pytest.approx(true[["x", "y"]])
    for stage in OF_UNIT[1:]:
        assert drives[f"{stage}_s"].tolist() == list((true[stage] - true["time"]).dt.seconds)


def test_named_stations_in_one_file_or_two(tmp_path, rows):
    options = {"origin_column": "came_from", "units": ["MEDIC"]}
    records = read(tmp_path, rows[[*OF_CALL, *OF_UNIT, "came_from"]], **options)
    check(records.drives(), rows)
    assert records.drives()["station"].tolist() == [each for each in rows["station"] if each]
    assert f"'HQ' ({(rows['station'] == '').sum()})" in " ".join(records.remarks)
    assert records.unit_times["on_scene_s"].count() == (rows["kind"] == "MEDIC").sum()

    rows[["number", *OF_UNIT, "came_from"]].to_csv(tmp_path / "units.csv", index=False)
    calls = rows.loc[rows["first"], ["number", *OF_CALL]].assign(came_from="Station 7")
    check(read(tmp_path, calls, unit_times=tmp_path / "units.csv", **options).drives(), rows)


@pytest.mark.parametrize("flag", ["unit_lat+unit_lon", "unit_lon+unit_lat", "start"])
def test_positions(tmp_path, rows, flag):
    start = "POINT (" + rows["x"].astype(str) + " " + rows["y"].astype(str) + ")"
    calls = rows[[*OF_CALL, *OF_UNIT]].assign(unit_lat=rows["y"], unit_lon=rows["x"], start=start)
    drives = read(tmp_path, calls, origin_column=flag, units=["MEDIC"]).drives()
    check(drives, rows)
    assert set(drives["station"]) == {""}


def test_an_origin_is_proposed_and_never_guessed(tmp_path, rows):
    calls = rows[[*OF_CALL, *OF_UNIT, "came_from"]].assign(station_area=rows["station"])
    records = read(tmp_path, calls)
    proposals = [each for each in records.remarks if "--origin-column" in each]
    assert records.drives() is None and len(proposals) == 1 and "'came_from'" in proposals[0]


def test_wrong_columns(tmp_path, rows):
    calls = rows[[*OF_CALL, *OF_UNIT]].assign(base="Olde Mil")
    with pytest.raises(ValueError, match=r"0% .* 'Olde Mil' \(nearest: 'Old Mill'"):
        read(tmp_path, calls, origin_column="base")
    with pytest.raises(ValueError, match="also read as the call's position"):
        read(tmp_path, calls, origin_column="latitude+longitude")


def test_doubtful_names_are_not_matched(tmp_path, rows):
    assert depots_named("7", ["Station 7", "Post 7", "Station 17"]) == ["Station 7", "Post 7"]
    assert not depots_named("RB02", ["R02"]) and not depots_named("2", ["row 2"])
    depots = "name,longitude,latitude\n2,-86.81,36.16\n3,-86.75,36.16\n3,-86.78,36.19\n"
    squad = np.resize(["R02", "R02", "RB02", "R03"], len(rows))
    calls = rows[[*OF_CALL, *OF_UNIT]].assign(squad=squad)
    assert len(read(tmp_path, calls, depots, origin_column="squad").drives()) == sum(squad == "R02")


@pytest.mark.parametrize(
    ("column", "counts", "options", "homes"),
    [
        ("Engines", (2, "", 1), {}, ["Station 7", "Station 7", "Old Mill"]),
        ("No. of pumps", (0, 1, 0), {}, ["Station 12"]),
        ("engines", (2, 0, 1), {"responders": 2}, []),
        ("engines", (7, 12, 31), {}, []),
    ],
)
def test_a_stations_engines(tmp_path, rows, column, counts, options, homes):
    lines = zip(DEPOTS.splitlines(), (column, *counts), strict=True)
    files = write_city(tmp_path, rows[OF_CALL], "".join(f"{a},{b}\n" for a, b in lines))
    model = ModelOptions(rules="service", **options)
    city = survey(*files.values(), None, None, ReadOptions(), model)
    assert [city.depot_names[place] for place in city.home_places] == homes
