"""A known city, written in a layout drawn at random, must be read back as that city."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from made_up_records import draw_responses, read_records

from erm_env.build.cleaning.history import seconds

STAGES = ["dispatch", "en_route", "on_scene", "transport", "available"]
ROLES = ["number", "time", "latitude", "longitude", "unit", *STAGES]
HEADERS = {
    "english": "CAD Ref,Call Received,Lat,Long,Unit,Assigned,Enroute,Arrived,Transporting,Closed",
    "german": "Einsatz,Eingang,Breite,Länge,Mittel,Alarmierung,Status 3,Status 4,Status 7,Frei",
    "finnish": "Tehtävä,Soitto,Leveys,Pituus,Yksikkö,Hälytetty,Matkalla,Kohteessa,Kuljettaa,Vapaa",
    "greek": "Αριθμός,Κλήση,Πλάτος,Μήκος,Όχημα,Διαβίβαση,Εκκίνηση,Άφιξη,Διακομιδή,Λήξη",
    "nemsis": "eResponse.03,eTimes.01,eScene.11 Lat,eScene.11 Long,eResponse.14,eTimes.03,"
    "eTimes.05,eTimes.06,eTimes.09,eTimes.13",
}
STAMPS = ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y,%H:%M:%S", "%d %b %Y %H:%M:%S"]
ZONE = "America/Chicago"


def write_at_random(folder, rows, rng):
    """The file, the flags that no reader could do without, and what was drawn."""
    drawn = {
        "names": rng.choice([*HEADERS, "meaningless", "none"]),
        "time": rng.choice(["stamps", "utc", "apart", "clocks"]),
        "place": rng.choice(["degrees", "point", "grid", "withheld"]),
        "order": rng.choice(["time", "unit", "random"]),
        "format": rng.choice(["csv", "semicolons", "tabs", "parquet", "json"]),
        "second file": rng.random() < 0.25,
    }
    flags, style = {}, str(rng.choice(STAMPS))
    table = rows[["number", "unit", "type", "district"]].copy()
    table["age"] = rng.integers(1, 95, len(rows))
    table["row"] = np.arange(len(rows)) + 1

    # Each unit's row has the place a few metres off, as a vehicle's GPS would give it.
    lonlat = rows[["longitude", "latitude"]] + ~rows[["first"]].to_numpy() * 1e-4
    x, y = pyproj.Transformer.from_crs(4326, 2274, always_xy=True).transform(*lonlat.to_numpy().T)
    if drawn["place"] == "point":
        table["place"] = [f"POINT ({x:.5f} {y:.5f})" for x, y in lonlat.to_numpy()]
    elif drawn["place"] == "grid":
        table["X"], table["Y"], flags["crs"] = x.round(1), y.round(1), "EPSG:2274"
    else:
        table["latitude"], table["longitude"] = lonlat["latitude"], lonlat["longitude"]
    if drawn["place"] == "withheld":
        table.loc[rows["call"] % 3 == 0, ["latitude", "longitude"]] = np.nan
        table["X"], table["Y"], flags["crs"] = x.round(), y.round(), "EPSG:2274"

    for name in ["time", *STAGES]:
        times = rows[name].dt
        if drawn["time"] == "utc":
            utc = times.tz_localize(ZONE).dt.tz_convert("UTC")
            table[name], flags["timezone"] = utc.dt.strftime("%Y-%m-%dT%H:%M:%SZ"), ZONE
        elif drawn["time"] == "clocks" or (drawn["time"], name) == ("apart", "time"):
            table[name], table["day"] = times.strftime("%H:%M:%S"), rows["time"].dt.strftime("%F")
        else:
            table[name] = times.strftime(style)

    if drawn["order"] != "time":
        by_unit = rows["unit"].argsort(kind="stable")
        table = table.iloc[by_unit if drawn["order"] == "unit" else rng.permutation(len(rows))]
    tables = {"calls": table}
    if drawn["second file"]:
        calls = table[rows["first"].loc[table.index]].drop(columns=["unit", *STAGES])
        tables = {"calls": calls, "units": table[["number", "row", "unit", *STAGES]]}
        calls["row"] = np.arange(len(calls)) + 1
        flags["unit_times"] = folder / "units"
    for name, each in tables.items():
        save(folder / name, each, drawn, rng)
    return folder / "calls", flags, drawn


def save(path, table, drawn, rng):
    table = table[rng.permutation(table.columns)].round(5)
    if drawn["names"] in HEADERS:
        names = dict(zip(ROLES, HEADERS[drawn["names"]].split(","), strict=True))
        table = table.rename(columns=names)
    else:
        table.columns = [f"F{number}" for number in range(table.shape[1])]
    if drawn["format"] == "parquet":
        table.to_parquet(path, index=False)
    elif drawn["format"] == "json":
        table.to_json(path, orient="records")
    else:
        marks = {"csv": ",.", "semicolons": ";,", "tabs": "\t."}[drawn["format"]]
        header = drawn["names"] != "none"
        text = table.to_csv(index=False, sep=marks[0], decimal=marks[1], header=header)
        title = rng.choice(["", "Report date\n\n"])
        path.write_text(title + text, encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 100))]
)
def test_a_city_comes_back_from_any_layout(tmp_path, seed):
    rows = draw_responses(seed)
    path, flags, drawn = write_at_random(tmp_path, rows, np.random.default_rng(seed))
    print(drawn)  # shown if the test fails

    log, records = read_records(path, **flags)

    calls = rows[rows["first"]]
    assert list(records.history.time_s) == list(seconds(calls["time"]))
    read = log.rows.sort_values("time").drop_duplicates("time")[["longitude", "latitude"]]
    np.testing.assert_allclose(read, calls[["longitude", "latitude"]], rtol=0, atol=2e-4)
    for stage in STAGES:
        true_s = (calls[stage] - calls["time"]) / pd.Timedelta("1s")
        np.testing.assert_array_equal(records.unit_times[f"{stage}_s"], true_s)
    sent = records.responses()
    assert sorted(zip(sent["call"], sent["call_sign"], strict=True)) == sorted(
        zip(rows["call"], rows["unit"], strict=True)
    )
