"""A file's calls, for an environment to play."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from erm_env.build.cleaning.as_built import PERIOD, read_as_built
from erm_env.build.cleaning.records import (
    ASKED_FOR,
    Records,
    make_records,
    positions_of,
    replayable,
)
from erm_env.build.geography.grid import Grid
from erm_env.build.opening.files import FilePath
from erm_env.build.options import ReadOptions
from erm_env.build.reading.calls import read_log
from erm_env.scenario import Scenario, load_scenario


def recorded_calls(
    path: FilePath, scenario: Scenario | FilePath, timezone: str | None = None, **options: Any
) -> tuple[np.ndarray, np.ndarray]:
    """A file's calls as `(times_s, cells)`, for `reset(options={"calls": ...})`.

    Times are sorted, in seconds from the Monday 00:00 at or before the first call. Repeats are
    merged, and calls off the map or on stray dates are left out. An unknown hour or position is
    drawn from the scenario's rates. A warning gives the counts. `options` are those of
    `read_incidents`, and `start` and `end`. A city that keeps the flags that it was built with is
    read with those by default, but for its period. Where calls keep their own positions, those
    (calls, 2) take the place of cells.
    """
    return labelled_calls(path, scenario, timezone, **options)[:2]


def labelled_calls(
    path: FilePath, scenario: Scenario | FilePath, timezone: str | None = None, **options: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`recorded_calls`, and each call's priority as the file spells it, or '' if it has none."""
    scenario = load_scenario(scenario)
    records = _read(path, scenario, options | {"timezone": timezone})
    account = records.account()
    changed = {**account["set_aside"], **account["partly_known"]}
    for asked_for in ASKED_FOR:
        changed.pop(asked_for, None)
    counts = "; ".join(f"{reason}: {count:,}" for reason, count in changed.items())
    notes = records.notes + ([f"{Path(path).name}: {counts}."] if changed else [])
    if (missing := account["days_without_records"]) >= 0.5:
        notes.append(
            f"{Path(path).name} has no records for {missing:,.1f} days between its first and last "
            "calls. An episode's own summary() counts those as idle; evaluate leaves them out."
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    time_s, cells = replayable(records.history, scenario)
    order = np.argsort(time_s, kind="stable")
    if scenario.ground is not None:
        cells = positions_of(records, scenario, cells)
    labels = np.full(len(order), "") if records.priority is None else records.priority
    return time_s[order], cells[order], labels[order]


def _read(path: FilePath, scenario: Scenario, options: dict[str, Any]) -> Records:
    if "reading" in scenario.card:
        stored = {key: each for key, each in scenario.card["reading"].items() if key not in PERIOD}
        return read_as_built(path, scenario, stored, options, needs_times=False)
    # Replays in the cities of earlier releases must stay as they were.
    start, end = options.pop("start", None), options.pop("end", None)
    log = read_log(path, ReadOptions(**options), False, scenario.cell_lonlat)
    return make_records(log, Grid.of(scenario), start, end)
