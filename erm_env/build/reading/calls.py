"""Reading a file of calls, row by row."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build.cleaning.fallbacks import unplace_fallbacks
from erm_env.build.cleaning.history import seconds
from erm_env.build.opening.cells import NOT_VALUES
from erm_env.build.opening.files import FilePath
from erm_env.build.opening.tables import Table, open_table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import call_numbers
from erm_env.build.reading.addresses import buildings, place_by_address
from erm_env.build.reading.columns import filled, matches, name_recogniser, quoted
from erm_env.build.reading.durations import read_durations
from erm_env.build.reading.faults import Faults, row_list
from erm_env.build.reading.labels import Labels
from erm_env.build.reading.layout import Layout, find_layout
from erm_env.build.reading.origins import ORIGIN_LONLAT, origins_in_degrees
from erm_env.build.reading.position_columns import position_columns
from erm_env.build.reading.positions import in_degrees, is_blank, read_positions, spare_degrees
from erm_env.build.reading.times import to_datetimes
from erm_env.build.reading.zones import Times
from erm_env.scenario.model import DAY_S

LONLAT = ["longitude", "latitude"]
OTHER_TYPE, OTHER_PRIORITY = "another type of call", "another priority"
DRIVE_STAGES = ("dispatch", "en_route", "on_scene")


@dataclass(frozen=True)
class Example:
    """One row of the file, and what was read from it."""

    row: int
    names: list[str]
    raw: dict[int, str]  # by column
    roles: dict[str, tuple[int, ...]]  # the columns that each thing came from
    read: dict[str, Any]  # as a row of the log


@dataclass
class Log:
    """A file's rows, before repeats are merged."""

    path: Path
    # time, latitude, longitude; perhaps id, address, type, priority, call_sign, `shift` (the
    # seconds that a change of zone added to `time`), and `<stage>_s`, a unit's seconds since it.
    # With --origin-column: `origin` (a name) or ORIGIN_LONLAT, `fitted` (whether the unit is one of
    # --units), and `other_<stage>`, as `<stage>_s` but for units of every kind.
    # With their flags: `kind` (a name, or ''), `destination`, and `second_s`, a second arrival.
    rows: pd.DataFrame
    columns: dict[str, str]  # the file's name for each thing that was read
    set_aside: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    # Rows with a call sign that a filter set aside: the same units' other work
    other_work: pd.DataFrame | None = None
    example: Example | None = None
    possible_origins: dict[str, pd.Series] = field(default_factory=dict)  # a sample, by column

    def sort(self) -> None:
        """By time, and rows of one time in an order that does not depend on the file's."""
        rows = self.rows
        telling = rows.drop(columns=["id", "district"], errors="ignore")
        content = pd.util.hash_pandas_object(telling, index=False)
        order = np.lexsort((content, seconds(rows["time"])))
        for name in rows:  # one at a time, to spare the memory
            rows[name] = rows[name].array.take(order)


def read_incidents(path: FilePath, timezone: str | None = None, **options: Any) -> pd.DataFrame:
    """Read a file of calls as `time` (local, naive), `latitude` and `longitude`, in file order.

    A blank or 0,0 position is NaN. Rows without a readable time are left out, with a warning.
    Repeated rows stay: the builder merges them. `options` are the command's flags for reading
    calls, as keywords. An ambiguous file raises a ValueError that names the flag to give.
    """
    unmerged: dict[str, Any] = {"id_column": options.get("id_column") or "", "unit_times": None}
    log = read_log(path, ReadOptions(timezone=timezone, **options | unmerged), False)
    for note in log.notes:
        warnings.warn(note, stacklevel=2)
    calls = log.rows.loc[log.rows["time"].notna(), ["time", "latitude", "longitude"]]
    return calls.reset_index(drop=True)


def read_log(
    path: FilePath,
    options: ReadOptions,
    with_unit_times: bool,
    near: np.ndarray | None = None,
    has_hospitals: bool = False,
) -> Log:
    """`near` are (n, 2) longitudes and latitudes known to be in the city, as its depots are."""
    layout = find_layout(open_calls(path, options), options, with_unit_times, near, has_hospitals)
    table = layout.table
    said = len(table.notes), len(table.remarks)
    reader = _CallReader(replace(layout, stages=dict(layout.stages)), options)
    log = reader.log()
    if reader.layout.id is None or not len(ids := reader.calls_with_blank_rows):
        return log
    # Only now is it known which rows are one call, so the file is read again.
    del log, table.notes[said[0] :], table.remarks[said[1] :]
    labels = [layout.labels[kind] for kind in ("type", "priority") if kind in layout.labels]
    call_numbers.lend_values(table, reader.layout.id, [*layout.time, *labels], ids)
    table.remarks.append("Rows with a call's number but no time take that of its other rows.")
    return _CallReader(layout, options).log()


def first_positions(path: FilePath, options: ReadOptions) -> np.ndarray:
    """(n, 2) longitudes and latitudes of the first calls, which say where the city is."""
    table = open_calls(path, options)
    used = position_columns(table, options, True)
    lonlat = in_degrees(table, read_positions(table, table.sample, used, options), options.crs)
    return lonlat[np.isfinite(lonlat).all(axis=1)]


def open_calls(path: FilePath, options: ReadOptions) -> Table:
    known = name_recogniser(options)
    table = open_table(Path(path), known, options.encoding, options.sheet, "call|incident")
    table.codes_for_nothing = NOT_VALUES
    if options.addresses:
        place_by_address(table, options)
    return table


class _CallReader:
    """Turns chunks of text into calls, and keeps count of what it cannot use."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self.layout, self.table, self.options = layout, layout.table, options
        self.labels = {
            kind: Labels(options.priorities if kind == "priority" else ())
            for kind in layout.labels
            if kind != "unit"
        }
        self.faults = Faults(self.table)
        self.set_aside: Counter[str] = Counter()
        self.matched: dict[tuple[str, str, str], bool] = {}  # by kind, flag and pattern
        self.other_units: Counter[str] = Counter()  # rows whose unit is of none of --kinds
        self.untimed: list[np.ndarray] = []  # row numbers
        self.other_work: list[pd.DataFrame] = []
        self.unplaced: Counter[tuple[int, ...]] = Counter()
        self.has_clock = False
        self.blank_rows: dict[int, list[np.ndarray]] = defaultdict(list)  # ids, by their column
        self.calls_with_blank_rows = np.empty(0, np.uint64)

    def log(self) -> Log:
        table, layout = self.table, self.layout
        chunks = table.chunks([*layout.used(), *layout.possible_ids])
        rows = pd.concat(map(self._named_read, chunks), ignore_index=True)
        self._check_filters()
        self.faults.report(len(rows))
        self.set_aside["more fields than the header"] = len(table.misshapen)
        if not rows["time"].notna().any():
            cause = (
                "that the filters keep"
                if len(rows) < self.set_aside[OTHER_TYPE]
                else "with a readable time"
            )
            raise ValueError(
                f"{table.path} has no row {cause}. Check --time-column and the filters."
            )
        if len(untimed := np.concatenate(self.untimed)):
            table.notes.append(
                f"{table.path.name}: {len(untimed):,} rows have no time: {row_list(untimed)}."
            )
        if not self.has_clock:
            table.notes.append(f"{table.path.name} gives dates without times (see --time-column).")
        self._place(rows)
        if "address" in rows:
            unplace_fallbacks(rows, table.notes)
        self._number(rows)
        for stage, moment in list(layout.stages.items()):
            if not len(filled(table, moment.column)) and rows[f"{stage}_s"].isna().all():
                del rows[f"{stage}_s"], layout.stages[stage]

        if layout.stages and "on_scene_s" not in rows:
            idle = quoted(table, [each.column for each in layout.stages.values()])
            table.notes.append(
                f"No column gives the arrival, so {idle} "
                "cannot be fitted (see --on-scene-column and --response-column)."
            )

        other_work = pd.concat(self.other_work, ignore_index=True) if self.other_work else None
        for kind, labels in self.labels.items():
            for each in (each for each in (rows, other_work) if each is not None and kind in each):
                each[kind] = labels.decode(each[kind])
        for each in (each for each in (rows, other_work) if each is not None and "kind" in each):
            kinds = ["", *self.options.patterns_of_kind]
            each["kind"] = pd.Categorical.from_codes(each["kind"], kinds)
        if self.other_units:
            told = (f"{name[:40]!r} ({count:,})" for name, count in self.other_units.most_common(8))
            table.remarks.append(
                f"The units of {self.other_units.total():,} rows are of none of --kinds, and are "
                f"left out: {', '.join(told)}."
            )
        names = {
            role: " + ".join(table.names[i] for i in used) for role, used in layout.roles().items()
        }
        notes = list(dict.fromkeys(table.notes))  # a joined file says its own at each pass
        log = Log(table.path, rows, names, +self.set_aside, notes, table.remarks, other_work)
        example = _CallReader(layout, self.options).example()
        return replace(log, example=example, possible_origins=layout.possible_origins)

    def example(self) -> Example | None:
        """Of the first rows that have the most stages, that with the middle response."""
        table, layout = self.table, self.layout
        read = self._read(table.sample)
        read[LONLAT] = layout.lonlat[read.index]
        read = read.dropna(subset=["time", *LONLAT])
        if not len(read):
            return None
        read = read[read.count(axis=1) == read.count(axis=1).max()]
        read = read.sort_values("on_scene_s" if "on_scene_s" in read else "time", kind="stable")
        at = read.index[len(read) // 2]
        values = read.loc[at].to_dict()
        values |= {kind: list(each.numbers)[values[kind]] for kind, each in self.labels.items()}
        columns = (i for i in table.sample if i not in table.derived)
        raw = {i: table.written.get(i, table.sample[i]).iloc[at] for i in columns}
        roles = {role: table.origins(used) for role, used in layout.roles().items()}
        return Example(int(table.sample.index[at]), table.names, raw, roles, values)

    def _named_read(self, chunk: pd.DataFrame) -> pd.DataFrame:
        try:
            return self._read(chunk)
        except ValueError as error:
            raise ValueError(f"{self.table.path}: {error}") from error

    def _read(self, chunk: pd.DataFrame) -> pd.DataFrame:
        layout, options = self.layout, self.options
        wanted = self._wanted(chunk)
        call = layout.parser.read(*(chunk[i] for i in layout.time))
        xy = read_positions(self.table, chunk, layout.positions.main, options)
        rows = {"time": to_datetimes(call.local_s), "longitude": xy[:, 0], "latitude": xy[:, 1]}
        no_time, no_position = np.isnan(call.local_s), np.isnan(xy).any(axis=1)
        blank = is_blank(xy)
        if layout.positions.spare:
            spare = np.full(xy.shape, np.nan)
            spare[blank] = spare_degrees(self.table, chunk[blank], layout.positions.spare, options)
            rows["spare_longitude"], rows["spare_latitude"] = spare.T
            no_position &= np.isnan(spare[:, 0])
            blank &= np.isnan(spare[:, 0])
        keep = wanted & ~(no_time & no_position)
        self._count_faults(chunk, keep & no_time, keep & no_position)
        for used in layout.positions.unplaced:
            self.unplaced[used] += int(chunk[used[0]][keep & blank].str.contains("[2-9]").sum())
        self.has_clock |= bool((call.local_s % DAY_S > 0).any())

        if options.timezone:
            rows["shift"] = np.nan_to_num(call.local_s - call.shown_s).astype(np.float32)
        is_blank_time = (chunk[list(layout.time)] == "").any(axis=1).to_numpy()
        for name, column in {
            "id": layout.id,
            **{f"id {i}": i for i in layout.possible_ids},
        }.items():
            if column is not None:
                rows[name] = call_numbers.hashes(chunk[column])
                self.blank_rows[column].append(rows[name][is_blank_time])
        if layout.address is not None:
            rows["address"] = call_numbers.hashes(buildings(chunk[layout.address])).astype(
                np.uint32
            )
        rows |= {
            kind: each.encode(chunk[layout.labels[kind]]) for kind, each in self.labels.items()
        }
        is_timed_unit = self._fits(chunk, "unit", "--units", options.units, True)
        if options.kinds:
            rows["kind"] = self._kinds(chunk, keep)
            is_timed_unit = rows["kind"] > 0
        stages = self._unit_times(chunk, call, keep & is_timed_unit)
        rows |= {
            f"{stage}_s": np.where(is_timed_unit, after_s, np.nan).astype(np.float32)
            for stage, after_s in stages.items()
        }
        if layout.origin_position:
            xy = read_positions(self.table, chunk, layout.origin_position, options)
            rows |= dict(zip(ORIGIN_LONLAT, xy.T, strict=True))
        if "origin" in layout.roles():
            rows["fitted"] = is_timed_unit
            for stage in (
                each for each in DRIVE_STAGES if each in stages and options.unit_patterns
            ):
                rows[f"other_{stage}"] = stages[stage].astype(np.float32)
        if "call_sign" in rows:
            rows["call_sign"] *= is_timed_unit
        read = pd.DataFrame(rows)
        if "call_sign" in rows and not wanted.all():
            held = ["time", "call_sign", *rows.keys() & {"kind"}]
            held += [f"{stage}_s" for stage in stages]
            self.other_work.append(read.loc[~wanted & ~no_time & (rows["call_sign"] > 0), held])
        return read[wanted]

    def _kinds(self, chunk: pd.DataFrame, counted: np.ndarray) -> np.ndarray:
        """Each row's first kind that fits, counted from 1, or 0."""
        kinds = np.zeros(len(chunk), np.int16)
        for number, patterns in enumerate(self.options.patterns_of_kind.values(), 1):
            kinds[self._fits(chunk, "unit", "--kinds", patterns, False) & (kinds == 0)] = number
        others = chunk[self.layout.labels["unit"]][counted & (kinds == 0)]
        self.other_units.update(others[others != ""].value_counts().to_dict())
        return kinds

    def _wanted(self, chunk: pd.DataFrame) -> np.ndarray:
        options = self.options
        wanted = self._fits(chunk, "type", "--types", options.types, True)
        wanted &= ~self._fits(chunk, "type", "--exclude-types", options.exclude_types, False)
        urgent = self._fits(chunk, "priority", "--priorities", options.priorities, True)
        self.set_aside[OTHER_TYPE] += int((~wanted).sum())
        self.set_aside[OTHER_PRIORITY] += int((wanted & ~urgent).sum())
        return wanted & urgent

    def _fits(
        self, chunk: pd.DataFrame, kind: str, flag: str, patterns: Sequence[str], default: bool
    ) -> np.ndarray:
        fits = np.full(len(chunk), default and not patterns)
        for pattern in patterns:
            found = matches(chunk[self.layout.labels[kind]], pattern)
            key = (kind, flag, pattern)
            self.matched[key] = self.matched.get(key, False) or bool(found.any())
            fits |= found
        return fits

    def _unit_times(
        self, chunk: pd.DataFrame, call: Times, counted: np.ndarray
    ) -> dict[str, np.ndarray]:
        layout, read = self.layout, {}
        for stage, moment in layout.stages.items():
            read[stage] = moment.column, moment.after(call, chunk[moment.column], layout.parser)
        for stage, column in (("on_scene", layout.response), ("second", layout.second_response)):
            if column is not None:
                spans = read_durations(chunk[column], layout.response_unit_s, self.options.decimal)
                read[stage] = column, spans
        for column, after_s in read.values():
            text = chunk[column][counted & np.isnan(after_s) & np.isfinite(call.local_s)]
            self.faults.add(
                repr(self.table.names[column]), text[text.str.contains("[1-9]")].to_frame()
            )
        return {stage: after_s for stage, (_, after_s) in read.items()}

    def _count_faults(
        self, chunk: pd.DataFrame, no_time: np.ndarray, no_position: np.ndarray
    ) -> None:
        times = chunk.loc[no_time, list(self.layout.time)]
        is_blank_time = (times.iloc[:, 0] == "").to_numpy()
        self.untimed.append(times.index[is_blank_time].to_numpy())
        self.faults.add("time", times[~is_blank_time])
        places = chunk.loc[no_position, list(self.layout.positions.main)]
        # Words such as "withheld" are blanks, not a spelling of degrees.
        is_spelt = (places != "").all(axis=1) & places.iloc[:, 0].str.contains(r"\d")
        self.faults.add("position", places[is_spelt.to_numpy()])

    def _check_filters(self) -> None:
        problems = []
        for (kind, flag, pattern), found in self.matched.items():
            if not found:
                column = self.layout.labels[kind]
                common = list(self.table.sample[column].value_counts().index[:8])
                problems.append(
                    f"no row has {pattern!r} ({flag}) in {self.table.names[column]!r}. Common "
                    f"values are {common}."
                )
        if problems:
            raise ValueError(f"{self.table.path}: {' Also, '.join(problems)}")

    def _place(self, rows: pd.DataFrame) -> None:
        """Turn the positions into degrees, and fill blanks from the spare ones."""
        table = self.table
        lonlat = in_degrees(table, rows[LONLAT].to_numpy(), self.options.crs)
        if others := self.layout.positions.spare:
            spare = np.column_stack([rows.pop(f"spare_{axis}") for axis in LONLAT])
            blank = np.isnan(lonlat[:, 0])
            lonlat[blank] = spare[blank]
            if count := int(np.isfinite(spare[blank, 0]).sum()):
                table.remarks.append(
                    f"{count:,} rows take their position from {_pairs(table, others)}."
                )
        rows["longitude"], rows["latitude"] = lonlat.T
        share = float(np.isnan(lonlat[:, 0]).mean())
        if self.layout.origin_position and share < 1:
            xy = rows[ORIGIN_LONLAT].to_numpy()
            rows[ORIGIN_LONLAT] = origins_in_degrees(table, xy, lonlat, self.options)
        unplaced = [used for used, count in self.unplaced.most_common() if count > len(rows) / 200]
        problem = f"{share:.0%} of the rows have no position in degrees"
        if unplaced:
            problem += f", but many have {_pairs(table, unplaced[:1])}. "
            problem += "Name that grid's projection with --crs to use it."
            if share == 1:
                raise ValueError(f"{table.path}: {problem}")
            table.notes.append(f"{table.path.name}: {problem}")

    def _number(self, rows: pd.DataFrame) -> None:
        """Give `id` to rows that their values show to be one call."""
        table, layout = self.table, self.layout
        found = {i: rows.pop(f"id {i}").to_numpy() for i in layout.possible_ids}
        time_s, lonlat = seconds(rows["time"]), rows[LONLAT].to_numpy()
        named_id = rows["id"].to_numpy() if "id" in rows else None
        numbers = named_id
        if (best := call_numbers.best_id(named_id, found, time_s, lonlat)) is not None:
            layout.id, numbers = best, found[best]
            rows["id"] = call_numbers.split_far_repeats(numbers, time_s, lonlat)
            table.remarks.append(
                f"Rows that share a value of {table.names[best]!r} share a time and a place, so it "
                "is read as the call's number (see --id-column)."
            )
        if layout.id is not None and numbers is not None:
            blank = np.setdiff1d(np.concatenate(self.blank_rows[layout.id]), np.zeros(1, np.uint64))
            if len(blank) and pd.Series(numbers[time_s % DAY_S > 0]).isin(blank).any():
                self.calls_with_blank_rows = blank
        elif (
            self.options.id_column is None
            and (ids := call_numbers.echoes(time_s, lonlat)) is not None
        ):
            rows["id"] = ids
            table.notes.append(
                f"{table.path.name} has no call number, but far more rows than by chance follow "
                f"another within {call_numbers.ECHO_S} s and {call_numbers.ECHO_M} m. They are "
                "read as further units sent to one call. Name the number with --id-column, or give "
                "--id-column '' to count them as calls."
            )


def _pairs(table: Table, pairs: Sequence[tuple[int, ...]]) -> str:
    return ", or ".join(quoted(table, used, " and ") for used in pairs)
