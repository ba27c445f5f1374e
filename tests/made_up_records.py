"""A made-up city's records, drawn from known rates, for the builder's tests."""

import numpy as np
import pandas as pd
import shapely

from erm_env.build.cleaning.records import make_records
from erm_env.build.geography.grid import grid_over_boundary
from erm_env.build.options import ReadOptions
from erm_env.build.reading.calls import read_log

CENTRE = np.array([-86.78, 36.16])
HOURLY = np.array([1.0] * 6 + [4.0] * 12 + [2.0] * 6)  # calls an hour; 66 a day
DEPOTS = "name,latitude,longitude\nWest,36.16,-86.81\nEast,36.16,-86.75\nNorth,36.19,-86.78\n"


def draw_calls(days=84, scale=1.0, seed=0, start="2023-01-02"):
    rng = np.random.default_rng(seed)
    hours = np.repeat(np.arange(24 * days), rng.poisson(np.tile(scale * HOURLY, days)))
    seconds = np.sort(hours * 3600 + rng.integers(3600, size=len(hours)))
    longitude, latitude = (CENTRE + rng.normal(0, 0.02, (len(hours), 2))).round(5).T
    time = np.datetime64(start, "us") + seconds.astype("timedelta64[s]")
    return pd.DataFrame({"time": time, "latitude": latitude, "longitude": longitude})


def write_city(folder, calls, depots=DEPOTS):
    calls.to_csv(folder / "calls.csv", index=False)
    (folder / "depots.csv").write_text(depots, encoding="utf-8")
    return {"incidents": folder / "calls.csv", "depots": folder / "depots.csv"}


def draw_responses(seed=0, days=14, scale=0.4, second_units=0.5):
    """A row for each unit sent, never to two jobs at once. `first` marks the first to arrive."""
    rng = np.random.default_rng(seed)
    calls = draw_calls(days, scale, seed).drop_duplicates("time").reset_index(drop=True)
    calls["number"] = [f"23-{1000 + each}" for each in calls.index]
    calls["type"] = rng.choice(["Fall", "Long lie", "Chest pain", "Crash"], len(calls))
    calls["priority"] = rng.choice(["1", "2", "3"], len(calls))
    calls["district"] = np.where(calls["longitude"] < CENTRE[0], "West", "East")
    seconds = calls[rng.random(len(calls)) < second_units]
    rows = pd.concat([calls.assign(first=True), seconds.assign(first=False)])
    rows = rows.sort_index(kind="stable").reset_index(names="call")

    def step(median_s):
        return pd.to_timedelta(np.ceil(median_s * rng.lognormal(0, 0.3, len(rows))), "s")

    rows["dispatch"] = rows["time"] + step(50)
    rows["en_route"] = rows["dispatch"] + step(60)
    rows["on_scene"] = rows["en_route"] + step(280)
    rows["on_scene"] = rows["on_scene"].where(rows["first"], rows["on_scene"].shift() + step(200))
    leaves = rows["on_scene"] + step(1100)
    rows["transport"] = leaves.where(rng.random(len(rows)) < 0.6)
    rows["available"] = (rows["transport"] + step(1800)).fillna(leaves)
    free, units = {}, []
    for start, end in zip(rows["time"], rows["available"], strict=True):
        units.append(next(each for each in range(99) if free.get(each, start) <= start))
        free[units[-1]] = end
    return rows.assign(unit=[f"M{each + 1}" for each in units])


def read_records(path, with_unit_times=True, **options):
    """The log and its records, as the builder has them before it fits anything."""
    log = read_log(path, ReadOptions(**options), with_unit_times, near=CENTRE[None])
    return log, make_records(log, grid_over_boundary(shapely.Point(CENTRE).buffer(0.15), 3000))
