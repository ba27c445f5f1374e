"""Reads a file of calls as the builder read those that a city was built from."""

import shlex
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build.cleaning.attended import attended
from erm_env.build.cleaning.by_kind import kinds_of
from erm_env.build.cleaning.records import OUTSIDE_PERIOD, Records, make_records
from erm_env.build.geography.grid import Grid
from erm_env.build.opening.files import FilePath
from erm_env.build.opening.tables import open_table
from erm_env.build.options import ModelOptions, ReadOptions, flag
from erm_env.build.reading.calls import Log, open_calls, read_log
from erm_env.build.reading.columns import matches, name_recogniser
from erm_env.build.reading.names import words
from erm_env.scenario import Scenario

PERIOD = ("start", "end")
OTHER_FILES = ("unit_times", "addresses")  # the card has only their names, among its sources
FILTERS = {"types": "type", "exclude_types": "type", "priorities": "priority"}
FILTERS |= {"units": "unit", "kinds": "unit"}
NAMES = (*(each.name for each in fields(ReadOptions)), *PERIOD)


def flags_to_store(reading: ReadOptions, model: ModelOptions) -> dict[str, Any]:
    """Those that were given, for `card["reading"]`."""
    given = vars(reading) | {name: vars(model)[name] for name in PERIOD}
    return {
        name: str(value) if np.ndim(value) == 0 else np.array(value).tolist()
        for name, value in given.items()
        if name not in OTHER_FILES and value is not None and np.size(value)
    }


def read_as_built(
    path: FilePath,
    scenario: Scenario,
    stored: dict[str, Any],
    given: dict[str, Any],
    needs_times: bool = True,
) -> Records:
    """`stored` are the flags that the city was built with, and `given` replace them.

    The stored period holds only for the file that it was built from, and only if none is given.
    """
    for name in given.keys() - set(NAMES):
        raise ValueError(f"Unknown option {name!r}. They are: {', '.join(NAMES)}.")
    given = {name: value for name, value in given.items() if value is not None}
    period = {name: given.pop(name) for name in PERIOD if name in given}
    own = _files_beside(Path(path), scenario) | stored
    own = {name: value for name, value in own.items() if name not in (*given, *PERIOD)}
    for name in ("units", "kinds") if given.keys() & {"units", "kinds"} else ():
        own.pop(name, None)
    notes: list[str] = []
    try:
        notes += _drop_absent_columns(Path(path), own, given)
        try:
            log = _read(path, scenario, own | given, needs_times)
        except ValueError:
            if not (dropped := _drop_idle_filters(Path(path), scenario, own, given)):
                raise
            log, notes = _read(path, scenario, own | given, needs_times), notes + dropped
    except ValueError as error:
        if not own:
            raise
        raise ValueError(
            f"{error} The city was built with {_typed(own)}, which hold here too. Give a flag "
            "again to replace it, or with '' to drop its list."
        ) from error
    if needs_times:  # so that the rows' order changes no figure
        log.sort()
    log.notes += notes
    log.remarks += [f"Read with the city's own flags: {_typed(own)}."] if own else []

    rows = len(log.rows) + sum(log.set_aside.values())
    built_period = {name: stored[name] for name in PERIOD if name in stored}
    is_cut_as_built = not period and rows == scenario.card.get("records", {}).get("rows")
    records = make_records(log, _served(scenario), **(built_period if is_cut_as_built else period))
    if is_cut_as_built and (hidden := records.set_aside.get(OUTSIDE_PERIOD)):
        records.notes.append(
            f"The city was built from this file with {_typed(built_period)}, which leaves out "
            f"{hidden:,} calls here too. To use those, give --start or --end."
        )
    if not _is_by_unit(scenario, own | given):
        return records
    assert scenario.operations is not None
    kinds = {kind.name: kind for kind in scenario.operations.fleet_kinds}
    if strange := [name for name in kinds_of(records) if name not in kinds]:
        raise ValueError(f"--kinds names {strange}, but the city's kinds are {list(kinds)}.")
    return attended(records, [name for name in kinds if kinds[name].transports])


def _read(path: FilePath, scenario: Scenario, flags: dict[str, Any], needs_times: bool) -> Log:
    stations = scenario.cell_lonlat[np.unique(scenario.depot_cells)]
    with_times = needs_times or _is_by_unit(scenario, flags)
    has_hospitals = len(scenario.hospital_cells) > 0
    return read_log(path, ReadOptions(**flags), with_times, stations, has_hospitals)


def _is_by_unit(scenario: Scenario, flags: dict[str, Any]) -> bool:
    return scenario.rules == "service" and bool(ReadOptions(**flags).unit_patterns)


def _files_beside(path: Path, scenario: Scenario) -> dict[str, str]:
    """Addresses serve any period's calls. Units' times belong to one file of them."""
    sources = scenario.card.get("sources", {})
    roles = OTHER_FILES if path.name == sources.get("incidents") else ("addresses",)
    beside = {role: path.parent / sources[role] for role in roles if role in sources}
    return {role: str(file) for role, file in beside.items() if file.exists()}


def _drop_absent_columns(path: Path, own: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """Another export may name its columns otherwise. The reader then looks for them itself."""
    columns = {name: value for name, value in own.items() if name.endswith("_column") and value}
    if not columns:
        return []
    options = ReadOptions(**own | given)
    known = name_recogniser(options)
    names = open_table(path, known, options.encoding, options.sheet, "call|incident").names
    if options.unit_times:
        units = Path(options.unit_times)
        more = open_table(units, known, options.encoding, None, "unit").names
        names = [*names, *more, *(f"{name} ({units.name})" for name in more)]
    there = set(map(words, names))
    absent = {
        name: value
        for name, value in columns.items()
        if words(value) not in there and not there.issuperset(map(words, value.split("+")))
    }
    for name in (*absent, *["response_unit"] * ("response_column" in absent)):
        own.pop(name, None)
    lack = f"The city was built with {_typed(absent)}, but {path.name} has no such column."
    return [f"{lack} Check the columns that were read instead."] if absent else []


def _drop_idle_filters(
    path: Path, scenario: Scenario, own: dict[str, Any], given: dict[str, Any]
) -> list[str]:
    """A short period may lack a rare type, and an export that was filtered may lack the column."""
    if not (filters := [name for name in FILTERS if name in own]):
        return []
    options = ReadOptions(**own | given)
    table, idle = open_calls(path, options), {}
    for name in filters:
        role = FILTERS[name]
        column = vars(options)[f"{role}_column"] or scenario.card.get("columns", {}).get(role, "")
        found = [i for i, each in enumerate(table.names) if words(each) == words(column)][:1]
        if not found and options.unit_times:
            continue
        chunks = table.chunks(found) if found else ()
        values = pd.Series(list({text for each in chunks for text in each[found[0]].unique()}))
        if name == "kinds":  # an entry for each value, which means the same
            own[name] = [f"{k}={v}" for k, each in options.patterns_of_kind.items() for v in each]
        patterns = {each: each.partition("=")[2] if name == "kinds" else each for each in own[name]}
        kept = [each for each, pattern in patterns.items() if matches(values, pattern).any()]
        if len(kept) < len(own[name]) and (kept or not found or name == "exclude_types"):
            idle[name] = [pattern for pattern in own.pop(name) if pattern not in kept]
            own |= {name: kept} if kept else {}
    lack = f"The city was built with {_typed(idle)}, but {path.name} has no such value or column."
    return [f"{lack} Check that its calls are of the same kinds."] if idle else []


def _served(scenario: Scenario) -> Grid:
    """The builder takes no calls from the last cells, which are those of hospitals out of town."""
    grid = Grid.of(scenario)
    last = np.flatnonzero(scenario.mean_rates)[-1] if "records" in scenario.card else len(grid)
    return grid.first(last + 1)


def _typed(flags: dict[str, Any]) -> str:
    return " ".join(
        shlex.join([flag(name), *map(str, np.ravel(value))]) for name, value in flags.items()
    )
