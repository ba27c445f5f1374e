"""Readers for files of calls, depots and hospitals."""

import os
import re
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build import columns
from erm_env.build.numbers import parse_numbers, parse_points, to_degrees
from erm_env.build.options import ReadOptions
from erm_env.build.tables import Table, open_table
from erm_env.build.times import TimeParser, parse_clocks, to_datetimes
from erm_env.scenario.model import DAY_S, MAX_DEPOTS

FilePath = str | os.PathLike[str]
MAX_UNREADABLE_SHARE = 0.05  # beyond it the spelling is one that we do not know, not a slip


@dataclass
class Log:
    """A file's rows, before repeats are merged."""

    path: Path
    # time, latitude, longitude; perhaps id, and `<stage>_s`, a unit's seconds since `time`
    rows: pd.DataFrame
    columns: dict[str, str]  # the file's name for each thing that was read
    set_aside: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Sites:
    path: Path
    lonlat: np.ndarray  # (sites, 2)
    names: list[str]
    capacity: np.ndarray  # (sites,) float64, NaN where the file gives none
    rows: np.ndarray  # (sites,) row numbers in the file


def read_incidents(path: FilePath, timezone: str | None = None, **options: Any) -> pd.DataFrame:
    """Read a file of calls as `time` (local, naive), `latitude` and `longitude`, in file order.

    A blank or 0,0 position is NaN. Rows without a readable time are left out, with a warning.
    Repeated rows stay: the builder merges them. `options` are the command's flags for reading
    calls, as keywords. An ambiguous file raises a ValueError that names the flag to give.
    """
    log = read_log(path, ReadOptions(timezone=timezone, **options), with_unit_times=False)
    for note in log.notes:
        warnings.warn(note, stacklevel=2)
    calls = log.rows.loc[log.rows["time"].notna(), ["time", "latitude", "longitude"]]
    return calls.reset_index(drop=True)


def read_log(path: FilePath, options: ReadOptions, with_unit_times: bool) -> Log:
    table = open_table(
        Path(path), columns.name_recogniser(options), options.encoding, options.sheet
    )
    reader = _CallReader(table, options, with_unit_times)
    rows = pd.concat(map(reader.read, table.chunks(reader.needed)), ignore_index=True)
    reader.check_filters()
    reader.check_unreadable(len(rows))
    if not rows["time"].notna().any():
        raise ValueError(f"{path} has no row with a readable time. Check --time-column.")
    lonlat = _degrees(table, rows[["longitude", "latitude"]].to_numpy(), options.crs)
    rows["longitude"], rows["latitude"] = lonlat.T
    names = {
        role: " + ".join(table.names[i] for i in used) for role, used in reader.roles().items()
    }
    return Log(table.path, rows, names, +reader.set_aside, table.notes)


class _CallReader:
    """Turns chunks of text into calls, and keeps count of what it cannot use."""

    def __init__(self, table: Table, options: ReadOptions, with_unit_times: bool) -> None:
        self.table, self.options = table, options
        self.time = columns.time_columns(table, options)
        self.position = columns.position_columns(table, options, of_calls=True)
        self.id = columns.id_column(table, options)
        self.filters = {
            kind: (columns.filter_column(table, kind, name, wanted), wanted)
            for kind, name, wanted in (
                ("type", options.type_column, options.types),
                ("unit", options.unit_column, options.units),
            )
            if wanted
        }
        self.stages: dict[str, int] = {}
        self.response = None
        if with_unit_times:
            self.stages = columns.unit_time_columns(table, options, self.time)
            if options.response_column or "on_scene" not in self.stages:
                self.response = columns.response_column(table, options, self.time)
        self.clock_only = {i for i in self.stages.values() if columns.holds_clock_times(table, i)}
        self.needed = [i for used in self.roles().values() for i in used]
        self.parser = TimeParser(
            options.timezone,
            options.source_timezone,
            options.date_order,
            lambda: (chunk[self.time[0]] for chunk in table.chunks(self.time[:1])),
        )
        self.set_aside: Counter[str] = Counter()
        self.unreadable: Counter[str] = Counter()
        self.example: dict[str, str] = {}
        self.matched: set[tuple[str, str]] = set()
        self.has_clock = False

    def roles(self) -> dict[str, tuple[int, ...]]:
        single = {"call id": self.id, "response": self.response, **self.stages}
        single |= {kind: column for kind, (column, _) in self.filters.items()}
        roles = {role: (column,) for role, column in single.items() if column is not None}
        return {"time": self.time, "position": self.position, **roles}

    def read(self, chunk: pd.DataFrame) -> pd.DataFrame:
        try:
            return self._read(chunk)
        except ValueError as error:
            raise ValueError(f"{self.table.path}: {error}") from error

    def _read(self, chunk: pd.DataFrame) -> pd.DataFrame:
        wanted = self._passes("type", chunk)
        self.set_aside["another type of call"] += int((~wanted).sum())
        time_s = self.parser.parse(*(chunk[i] for i in self.time))
        xy = _positions(self.table, chunk, self.position, self.options)
        no_time, no_position = np.isnan(time_s), np.isnan(xy).any(axis=1)
        is_record = ~(no_time & no_position)
        self.set_aside["neither time nor position"] += int((wanted & ~is_record).sum())
        keep = wanted & is_record
        self._count_unreadable("time", chunk[keep & no_time], self.time)
        self._count_unreadable("position", chunk[keep & no_position], self.position)
        self.unreadable["blank time"] += int((keep & no_time & (chunk[self.time[0]] == "")).sum())
        self.has_clock |= bool((time_s % DAY_S > 0).any())

        rows = pd.DataFrame({"time": to_datetimes(time_s), "longitude": xy[:, 0]})
        rows["latitude"] = xy[:, 1]
        if self.id is not None:
            ids = chunk[self.id]
            rows["id"] = pd.util.hash_array(ids.to_numpy(object)) * (ids != "").to_numpy()
        is_timed_unit = self._passes("unit", chunk)
        for stage, after_s in self._unit_times(chunk, time_s).items():
            rows[f"{stage}_s"] = np.where(is_timed_unit, after_s, np.nan).astype(np.float32)
        return rows[keep]

    def _unit_times(self, chunk: pd.DataFrame, time_s: np.ndarray) -> dict[str, np.ndarray]:
        after_s = {}
        for stage, column in self.stages.items():
            if column in self.clock_only:
                after_s[stage] = (parse_clocks(chunk[column])[0] - time_s) % DAY_S
            else:
                after_s[stage] = self.parser.parse(chunk[column]) - time_s
        if self.response is not None:
            after_s["on_scene"] = self._durations(chunk[self.response], self.response)
        return after_s

    def _durations(self, text: pd.Series, column: int) -> np.ndarray:
        if text.str.contains(":").any():
            clock = text.str.replace(r"^(\d+:\d\d)$", r"0:\1", regex=True)  # minutes and seconds
            return parse_clocks(clock.str.replace(r":(\d):", r":0\1:", regex=True))[0]
        name = self.table.names[column]
        stated = re.search(r"\b(s|secs?|seconds|mins?|minutes)\b", columns.words(name))
        unit = self.options.response_unit or (stated and stated[0])
        if not unit:
            raise ValueError(
                f"{name!r} may be in seconds or minutes. Give --response-unit, or --assume-times "
                "to ignore it."
            )
        return parse_numbers(text, self.options.decimal, True) * (60 if unit[0] == "m" else 1)

    def _passes(self, kind: str, chunk: pd.DataFrame) -> np.ndarray:
        if kind not in self.filters:
            return np.ones(len(chunk), bool)
        column, wanted = self.filters[kind]
        found = {pattern: columns.matches(chunk[column], pattern) for pattern in wanted}
        self.matched |= {(kind, pattern) for pattern in wanted if found[pattern].any()}
        return np.logical_or.reduce(list(found.values()))

    def _count_unreadable(self, what: str, failed: pd.DataFrame, used: tuple[int, ...]) -> None:
        text = failed[list(used)]
        text = text[(text != "").all(axis=1) if what == "position" else text[used[0]] != ""]
        if what == "position":  # words such as "withheld" are blanks, not a spelling of degrees
            text = text[text[used[0]].str.contains(r"\d")]
        if len(text):
            self.unreadable[what] += len(text)
            self.example.setdefault(what, f"row {text.index[0]}: {' '.join(text.iloc[0])[:80]!r}")

    def check_filters(self) -> None:
        for kind, (column, wanted) in self.filters.items():
            for pattern in wanted:
                if (kind, pattern) not in self.matched:
                    common = list(self.table.sample[column].value_counts().index[:8])
                    raise ValueError(
                        f"{self.table.path}: no row has {pattern!r} (--{kind}s) in "
                        f"{self.table.names[column]!r}. Common values are {common}."
                    )

    def check_unreadable(self, count: int) -> None:
        table = self.table
        if table.misshapen:
            self.unreadable["number of fields"] = len(table.misshapen)
            self.example["number of fields"] = f"row {min(table.misshapen)}"
            self.set_aside["more fields than the header"] = len(table.misshapen)
        advice = {
            "time": "Check --time-column and --date-order, or write times as 2024-01-31 13:45.",
            "position": "Check --latitude-column, --longitude-column and --crs.",
            "number of fields": "Quote the values that contain the separator.",
        }
        for what, example in self.example.items():
            problem = f"{self.unreadable[what]:,} rows have an unusable {what}, first {example}."
            if self.unreadable[what] > max(2, MAX_UNREADABLE_SHARE * count):
                raise ValueError(f"{table.path}: {problem} {advice[what]}")
            table.notes.append(f"{table.path.name}: {problem}")
        if blank := self.unreadable["blank time"]:
            table.notes.append(f"{table.path.name}: {blank:,} rows have no time.")
        if not self.has_clock:
            table.notes.append(f"{table.path.name} gives dates without times (see --time-column).")


def _positions(
    table: Table, chunk: pd.DataFrame, used: tuple[int, ...], options: ReadOptions
) -> np.ndarray:
    if len(used) == 1:
        return parse_points(chunk[used[0]])
    projected = bool(options.crs or table.crs) and not re.search(
        columns.LONGITUDE, columns.words(table.names[used[0]])
    )
    # A value with two marks, as 1,234,567.8, is never in degrees.
    projected |= chunk[used[0]].str.fullmatch(r"-?\d+[., ]\d{3}[., ]\d+([.,]\d+)?").mean() > 0.5
    return np.column_stack([parse_numbers(chunk[i], options.decimal, projected) for i in used])


def _degrees(table: Table, xy: np.ndarray, crs: str | None) -> np.ndarray:
    """Longitude and latitude; NaN for blanks and the stand-ins for them, such as 0,0."""
    unknown = np.isnan(xy).any(axis=1) | (xy == 0).all(axis=1) | (xy == -1).all(axis=1)
    lonlat = to_degrees(table.path, np.where(unknown[:, None], np.nan, xy), table.crs or crs)
    if unknown.all():
        return lonlat
    longitude, latitude = np.median(lonlat[~unknown], axis=0)
    if not -60 < latitude < 80:  # no city lies beyond
        raise ValueError(
            f"{table.path} has latitudes near {latitude:.1f} and longitudes near {longitude:.1f}, "
            "which look swapped or wrongly projected. Check the header, --latitude-column, "
            "--longitude-column and --crs."
        )
    unknown |= ~(np.abs(lonlat) <= (180, 90)).all(axis=1)
    unknown |= ((lonlat == 0) & (np.abs([longitude, latitude]) > 2)).any(axis=1)
    lonlat[unknown] = np.nan
    return lonlat


def read_sites(path: FilePath, crs: str | None = None, decimal: str | None = None) -> Sites:
    """Depots or hospitals: a position each, and perhaps a name and a capacity."""
    options = ReadOptions(crs=crs, decimal=decimal)
    table = open_table(Path(path), columns.name_recogniser(options), None, None)
    used = columns.position_columns(table, options, of_calls=False)
    text = table.sample
    if table.misshapen:
        raise ValueError(
            f"{path}, row {min(table.misshapen)}: more fields than the header has. Quote the "
            "values that contain the separator."
        )
    if len(text) > MAX_DEPOTS:
        raise ValueError(f"{path} has over {MAX_DEPOTS:,} rows, the limit. Is it the right file?")
    text = text[(text[used[0]].str.strip("# ") != table.names[used[0]]) & (text != "").any(axis=1)]
    try:
        xy = _positions(table, text, used, options)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    lonlat = _degrees(table, xy, crs)
    for row in text.index[np.isnan(lonlat).any(axis=1)][:1]:
        raise ValueError(
            f"{path}, row {row}: {', '.join(text.loc[row])[:80]!r} has no usable position. "
            "Give it one, or delete the row."
        )
    if not len(text):
        raise ValueError(f"{path} has no rows of data. Export it again.")

    names = [f"row {row}" for row in text.index]
    labels = columns.named(table, r"\bname\b") + columns.named(table, columns.NAME)
    for column in [i for i in labels if i not in used][:1]:
        names = [name or default for name, default in zip(text[column], names, strict=True)]
    capacity = np.full(len(text), np.nan)
    for column in columns.named(table, columns.CAPACITY)[:1]:
        capacity = parse_numbers(text[column], None, False)
        capacity[np.isnan(capacity) & (text[column] != "").to_numpy()] = -1
    return Sites(table.path, lonlat, names, capacity, text.index.to_numpy())
