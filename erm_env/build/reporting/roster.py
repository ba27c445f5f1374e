"""A roster in the form that `--roster` reads."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from erm_env.files import inert
from erm_env.scenario.operations import WEEKDAYS, Shift

COLUMNS = ["start", "hours", "count", "station"]


def roster_table(shifts: Iterable[Shift]) -> pd.DataFrame:
    """Shifts that are alike share a row. A column that no shift needs is left out."""
    counts = Counter[Shift]()
    for shift in shifts:
        counts[replace(shift, count=1)] += shift.count
    rows = [
        {
            "start": _clock(shift.start % 24),
            "hours": _clock(shift.hours) if shift.hours % 0.5 else shift.hours,
            "count": count,
            "station": shift.station,
            "days": " ".join(WEEKDAYS[day].title() for day in shift.days),
            "kind": shift.kind,
        }
        for shift, count in counts.items()
    ]
    has_days = any(len(shift.days) < len(WEEKDAYS) for shift in counts)
    has_kinds = len({shift.kind for shift in counts}) > 1
    return pd.DataFrame(rows, columns=COLUMNS + ["days"] * has_days + ["kind"] * has_kinds)


def roster_csv(shifts: Iterable[Shift]) -> str:
    table = roster_table(shifts).map(inert)
    return table.to_csv(index=False, float_format="%g", lineterminator="\n")


def _clock(hours: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(60 * hours), 60))
