"""A made-up city's records, drawn from known rates, for the builder's tests."""

import numpy as np
import pandas as pd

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
