"""Cuts a recorded history into week-long chains, so that comparisons on it have intervals."""

import sys
import warnings
from dataclasses import fields
from typing import Any

import numpy as np

from erm_env.scenario.model import DAY_S, Scenario

WEEK_DAYS = 7
WEEK_S = WEEK_DAYS * DAY_S
Calls = tuple[np.ndarray, np.ndarray]  # seconds from Monday 00:00, and cells


def read_weeks(path: str, scenario: Scenario, reader: dict[str, Any]) -> list[Calls]:
    # The readers are slow to import, and only replays need them.
    from erm_env.build import recorded_calls
    from erm_env.build.options import ReadOptions

    names = ["start", "end", *(field.name for field in fields(ReadOptions))]
    for name in reader:
        if name not in names:
            raise ValueError(f"Unknown option reader.{name}. The options are: {', '.join(names)}.")
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", UserWarning)
        weeks = cut_into_weeks(*recorded_calls(path, scenario, **reader))
    for note in notes:  # what the reader merged or left out
        print(f"Note: {note.message}", file=sys.stderr)
    if not weeks:
        raise ValueError(f"replay={path!r} holds no calls inside scenario {scenario.name!r}.")
    return weeks


def cut_into_weeks(times_s: np.ndarray, cells: np.ndarray) -> list[Calls]:
    """The weeks, Monday to Sunday, that have calls, in order.

    Each chain weighs the same in a mean, so a first or last week with under half the median
    number of calls, which the history covers only in part, is left out.
    """
    order = np.argsort(times_s, kind="stable")
    week, within_s = np.divmod(np.asarray(times_s, float)[order], WEEK_S)
    if not len(week):
        return []
    cuts = np.flatnonzero(np.diff(week)) + 1
    weeks = list(zip(np.split(within_s, cuts), np.split(cells[order], cuts), strict=True))
    enough = np.median([len(times) for times, _ in weeks]) / 2
    return [
        calls
        for index, calls in enumerate(weeks)
        if 0 < index < len(weeks) - 1 or len(calls[0]) >= enough
    ]
