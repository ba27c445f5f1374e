"""Reading a file of calls, row by row."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build.opening.files import FilePath
from erm_env.build.opening.tables import Table, open_table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import columns
from erm_env.build.reading.numbers import parse_numbers
from erm_env.build.reading.positions import in_degrees, read_positions
from erm_env.build.reading.times import TimeParser, parse_clocks, to_datetimes
from erm_env.scenario.model import DAY_S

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
    lonlat = in_degrees(table, rows[["longitude", "latitude"]].to_numpy(), options.crs)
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
        xy = read_positions(self.table, chunk, self.position, self.options)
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
