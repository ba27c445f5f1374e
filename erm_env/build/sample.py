"""Write the records of a made-up ambulance service, to try the builder on.

calls.csv holds 13 weeks as a dispatch system might export them, with the usual flaws, and
later_calls.csv the eight weeks after. stations.csv, hospitals.csv and roster.csv describe the
service. The times come from a toy that shares no code with erm's simulator. It has one thing that
the files do not show: every drive to the district Eastbank is held up at a bridge.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from erm_env.command import exit_status
from erm_env.files import write_files

# Positions are km east and north of the town's centre. Each district has its share of the calls.
DISTRICTS = {
    "Old Town": ((0.0, 0.0), 0.30),
    "Harbour": ((-1.0, -3.5), 0.18),
    "Northgate": ((0.5, 4.0), 0.17),
    "Westfield": ((-4.5, 1.0), 0.14),
    "Mill Park": ((3.5, -2.5), 0.12),
    "Eastbank": ((4.5, 2.0), 0.09),
}
# A station's position, and its crews by day and by night
STATIONS = {
    "Central": ((0.3, 0.2), 2, 2),
    "Quay": ((-1.2, -3.0), 2, 1),
    "North": ((0.2, 3.6), 2, 1),
    "West": ((-4.0, 0.6), 1, 1),
    "Mill": ((3.0, -2.0), 1, 1),
    "Bridge": ((3.0, 1.8), 1, 1),
}
HOSPITALS = {"General": (-0.8, 1.2), "St Anne": (1.5, -3.0)}
TYPES = ("Breathing", "Chest pain", "Fall", "Sick person", "Traffic")
START, DAYS, LATER_DAYS, CALLS_A_DAY = pd.Timestamp("2024-01-01"), 91, 56, 42
DAY_SHIFT_HOUR, BRIDGE_S = 7, 130
STAGES = ("Received", "Assigned", "En Route", "At Scene", "Left Scene", "At Hospital", "Cleared")


@dataclass
class Crew:
    sign: str
    station: np.ndarray
    by_day: bool
    free_s: float = 0.0


def sample_files() -> dict[str, str]:
    """Each file's text, which is the same every time."""
    rng = np.random.default_rng(0)
    calls = _with_flaws(_calls(rng), rng)
    is_later = calls["Received"] >= DAYS * 86_400
    for stage in STAGES:
        times = START + pd.to_timedelta(calls[stage].round(), unit="s")
        calls[stage] = times.dt.strftime("%m/%d/%Y %I:%M:%S %p")
    stations = [(name, *_degrees(at), 3) for name, (at, _, _) in STATIONS.items()]
    hospitals = [(name, *_degrees(at)) for name, at in HOSPITALS.items()]
    roster = [
        (f"{start:02}:00", 12, count, name)
        for name, (_, day, night) in STATIONS.items()
        for start, count in ((DAY_SHIFT_HOUR, day), (DAY_SHIFT_HOUR + 12, night))
    ]
    tables = {
        "calls.csv": calls[~is_later],
        "later_calls.csv": calls[is_later],
        "stations.csv": pd.DataFrame(stations, columns=["name", "lat", "lon", "capacity"]),
        "hospitals.csv": pd.DataFrame(hospitals, columns=["name", "lat", "lon"]),
        "roster.csv": pd.DataFrame(roster, columns=["start", "hours", "count", "station"]),
    }
    return {name: rows.to_csv(index=False, lineterminator="\n") for name, rows in tables.items()}


def _calls(rng: np.random.Generator) -> pd.DataFrame:
    """Most come in the afternoon. Each goes to the crew that can be there first."""
    days = DAYS + LATER_DAYS
    times_s = np.sort(rng.uniform(0, days * 86_400, 2 * days * CALLS_A_DAY))
    busyness = 0.5 + 0.22 * np.cos(2 * np.pi * (times_s / 3600 - 15) / 24)
    crews = [
        Crew(f"{'D' if by_day else 'N'}{number}{unit}", np.array(at), by_day)
        for number, (at, day, night) in enumerate(STATIONS.values(), 1)
        for by_day, count in ((True, day), (False, night))
        for unit in range(1, count + 1)
    ]
    centres, shares = map(np.array, zip(*DISTRICTS.values(), strict=True))
    rows = []
    for number, time_s in enumerate(times_s[rng.random(len(times_s)) < busyness], 240_001):
        door = centres[rng.choice(len(shares), p=shares)] + rng.normal(0, 1.1, 2).clip(-2.5, 2.5)
        district = list(DISTRICTS)[np.linalg.norm(centres - door, axis=1).argmin()]
        is_urgent, is_day = rng.random() < 0.55, (time_s / 3600 - DAY_SHIFT_HOUR) % 24 < 12
        crew = min(
            (each for each in crews if each.by_day == is_day),
            key=lambda each: max(each.free_s - time_s, 0) + _drive_s(each.station, door),
        )
        assigned_s = max(time_s + _about(rng, 70, 0.4), crew.free_s)
        drive_s = _drive_s(crew.station, door) * (1 if is_urgent else 1.35)
        drive_s += BRIDGE_S * (district == "Eastbank")
        steps_s = [_about(rng, 50, 0.4), _about(rng, drive_s, 0.2), _about(rng, 1000, 0.5)]
        to_hospital_s = 1.35 * min(_drive_s(door, np.array(at)) for at in HOSPITALS.values())
        steps_s += [_about(rng, to_hospital_s, 0.2), _about(rng, 1500, 0.4)]
        stages_s = assigned_s + np.cumsum([0, *steps_s])
        if rng.random() > 0.7:  # the patient stays at home
            stages_s[3:] = np.nan, np.nan, stages_s[3]
        crew.free_s = stages_s[-1] + 120
        about = number, rng.choice(TYPES), "P1" if is_urgent else "P2", district
        rows.append((*about, *_degrees(door), crew.sign, time_s, *stages_s))
    columns = ["Incident No", "Call Type", "Priority", "District", "Lat", "Lon", "Unit", *STAGES]
    return pd.DataFrame(rows, columns=columns)


def _with_flaws(calls: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Positions that were never found, arrivals that were not logged, and rows exported twice."""
    calls.loc[rng.random(len(calls)) < 0.02, ["Lat", "Lon"]] = 0
    calls.loc[rng.random(len(calls)) < 0.03, "At Scene"] = np.nan
    return calls.loc[calls.index.repeat(1 + (rng.random(len(calls)) < 0.01))]


def _drive_s(start: np.ndarray, goal: np.ndarray) -> float:
    """With a siren, along streets that run east and north."""
    return 80 + 65 * float(np.abs(goal - start).sum())


def _about(rng: np.random.Generator, mean: float, sigma: float) -> float:
    return mean * rng.lognormal(-(sigma**2) / 2, sigma)


def _degrees(km: np.ndarray | tuple[float, float]) -> tuple[float, float]:
    return round(40 + km[1] / 111.0, 5), round(-100 + km[0] / 85.4, 5)


def write_sample(folder: Path) -> None:
    files = {folder / name: text for name, text in sample_files().items()}
    for path, text in files.items():
        if path.exists() and path.read_bytes() != text.encode():
            raise ValueError(f"{path} would be replaced. Move it, or choose another folder.")
    write_files(files)
    print(f"Wrote {', '.join(map(str, files))}. All of it is made up.")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m erm_env.build.sample", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="default: this one")
    return parser


def main(argv: list[str] | None = None) -> int:
    folder = make_parser().parse_args(argv).folder
    return exit_status(lambda: write_sample(folder))


if __name__ == "__main__":
    sys.exit(main())
