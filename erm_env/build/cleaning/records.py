"""From a file's rows to one history of calls on a map, with an account of every row."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build.cleaning.booked import booked_types
from erm_env.build.cleaning.history import (
    History,
    call_of_row,
    coverage,
    date_text,
    hourly_level,
    quietest_hour,
    seconds,
    without_outages,
)
from erm_env.build.cleaning.placeholders import clock_text, without_placeholders
from erm_env.build.geography.grid import Grid
from erm_env.build.reading.calls import (
    DRIVE_STAGES,
    LONLAT,
    OTHER_PRIORITY,
    OTHER_TYPE,
    Log,
)
from erm_env.build.reading.origins import ORIGIN_LONLAT
from erm_env.moved import old_names
from erm_env.scenario import Scenario
from erm_env.scenario.model import DAY_S, HOUR_S, WEEK_HOURS

WEEK_S = WEEK_HOURS * HOUR_S
OUTSIDE_PERIOD = "before --start or after --end"
ASKED_FOR = (OTHER_TYPE, OTHER_PRIORITY, OUTSIDE_PERIOD)


@dataclass(frozen=True, eq=False)
class Records:
    history: History
    # A row for each call of the history: seconds from the call to each stage of its first unit
    unit_times: pd.DataFrame
    undated: int  # calls in the city with no readable time, which count only in the total
    set_aside: dict[str, int]
    notes: list[str]
    remarks: list[str] = field(default_factory=list)  # choices made in reading, for the summary
    priority: np.ndarray | None = None  # (calls,) text, '' where unknown
    placeholders: tuple[int, ...] = ()  # clock times that stand for an unknown one
    log: Log | None = field(default=None, repr=False)
    call_of_row: np.ndarray | None = None  # for each row of the log, its call in the history, or -1
    lonlat: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # (calls, 2), or NaN
    booked: tuple[str, ...] = ()  # the types whose times are not fitted

    def drives(self) -> pd.DataFrame | None:
        """A row for each unit that arrived from a known start; None if the log gives no starts.

        `call` is the index in the history, and `longitude` and `latitude` are the start's.
        `station` is the depot's name, or ''. `fitted` says whether the unit is one of --units.
        `on_scene_s`, and `dispatch_s` and `en_route_s` if the log has them, count from the call.
        """
        if self.log is None or self.call_of_row is None or ORIGIN_LONLAT[0] not in self.log.rows:
            return None
        rows = self.log.rows.assign(call=self.call_of_row)
        rows = rows[(rows["call"] >= 0) & rows[ORIGIN_LONLAT[0]].notna()]
        if self.booked:
            rows = rows[~rows["type"].isin(self.booked)]
        drives = rows[["call", *ORIGIN_LONLAT]].set_axis(["call", *LONLAT], axis=1)
        drives["station"] = rows["origin"].astype(str) if "origin" in rows else ""
        drives["fitted"] = rows["fitted"]
        time_s = seconds(rows["time"])
        later_s = np.where(
            self.history.timed[rows["call"]], time_s - self.history.time_s[rows["call"]], 0
        )
        for stage in (each for each in DRIVE_STAGES if f"{each}_s" in rows):
            drives[f"{stage}_s"] = rows.get(f"other_{stage}", rows[f"{stage}_s"]) + later_s
        drives = drives[drives["on_scene_s"] > 0] if "on_scene_s" in drives else drives[:0]
        return drives.drop_duplicates().sort_values(
            ["call", *drives.columns[:0:-1]], ignore_index=True
        )

    def responses(self) -> pd.DataFrame | None:
        """A row for each time that a unit with a call sign was sent; None if there are no signs.

        `call` is the index in the history, or -1 for work that is not in it, such as calls of
        other types. `time_s` is the call's time, and each `<stage>_s` counts from it.
        """
        if self.log is None or "call_sign" not in self.log.rows:
            return None
        rows = self.log.rows
        stages = [name for name in rows if name.endswith("_s")]
        work = [rows[["time", "call_sign", *stages]].assign(call=self.call_of_row)]
        work += [] if self.log.other_work is None else [self.log.other_work.assign(call=-1)]
        sent = pd.concat(work, ignore_index=True)
        sent["time_s"] = seconds(sent["time"])
        is_recorded = np.isin(sent["time_s"] // HOUR_S, self.history.hours)
        sent = sent.loc[
            is_recorded & (sent["call_sign"] != ""), ["call", "call_sign", "time_s", *stages]
        ]
        own_s = sent["time_s"].to_numpy()
        call_s = np.where(sent["call"] >= 0, self.history.time_s[sent["call"]], own_s)
        sent[stages] = sent[stages].add((own_s - call_s).astype(np.float32), axis=0)
        sent["time_s"] = call_s
        sent["call_sign"] = sent["call_sign"].cat.remove_unused_categories()
        return sent.drop_duplicates().sort_values("time_s", kind="stable", ignore_index=True)

    def account(self) -> dict[str, Any]:
        """The rows used and set aside, for the scenario's card."""
        history = self.history
        breaks = np.flatnonzero(np.diff(history.hours) > 1)
        edges = zip(
            history.hours[np.r_[0, breaks + 1]], history.hours[np.r_[breaks, -1]], strict=True
        )
        clocks = " or ".join(clock_text(each) if each else "midnight" for each in self.placeholders)
        partly = {
            "position unknown (spread like the others)": int((history.cell < 0).sum()),
            f"{clocks} for an unknown time (spread over the day)": int((~history.timed).sum()),
            "no readable time (counted in the total)": self.undated,
        }
        used = len(history.time_s) + self.undated
        return {
            "rows": used + sum(self.set_aside.values()),
            "calls": used,
            "partly_known": {reason: count for reason, count in partly.items() if count},
            "set_aside": self.set_aside,
            "days": round(history.days, 2),
            "days_without_records": round((np.ptp(history.hours) + 1) / 24 - history.days, 2),
            "stretches": [[date_text(hour * HOUR_S) for hour in edge] for edge in edges],
            "remarks": self.remarks,
        }


def make_records(
    log: Log,
    grid: Grid,
    start: str | None = None,
    end: str | None = None,
    finds_outages: bool = True,
) -> Records:
    set_aside, notes = log.set_aside.copy(), list(log.notes)
    time_s, lonlat = seconds(log.rows["time"]), log.rows[LONLAT].to_numpy()
    call = call_of_row(log.rows)
    _check_ids(log, call, lonlat)
    cell, located = grid.cells(lonlat), np.isfinite(lonlat[:, 0])
    start_s, end_s = _moment("--start", start, -np.inf), _moment("--end", end, np.inf)

    timed = np.ones(len(call), bool)
    first = np.flatnonzero((call == np.arange(len(call))) & np.isfinite(time_s))
    shift_s = log.rows["shift"].to_numpy() if "shift" in log.rows else None
    unit_times = _first_unit_times(log.rows, call, time_s)
    time_s[first], timed[first], clocks = without_placeholders(
        time_s[first], None if shift_s is None else shift_s[first]
    )
    del first

    kept = np.ones(len(call), bool)
    for reason, drop in (
        ("neither time nor position", np.isnan(time_s) & ~located),
        ("repeats a call, or is another unit sent to it", call != np.arange(len(call))),
        (OUTSIDE_PERIOD, (time_s < start_s) | (time_s >= end_s)),
        ("outside the map", located & (cell < 0)),
    ):
        set_aside[reason] += int((kept & drop).sum())
        kept &= ~drop
    rows = np.flatnonzero(kept & np.isfinite(time_s))
    if not located[rows].any():
        raise ValueError(
            f"{log.path} has no dated call on the map (rows set aside: {dict(+set_aside)}). Check "
            "the coordinates, --crs, --boundary, --start and --end."
        )
    undated = int(kept.sum()) - len(rows)
    if start or end:  # nothing says which side of the limit they fall on
        set_aside["no readable time"], undated = undated, 0

    rows = rows[np.argsort(time_s[rows], kind="stable")]
    recorded, hours = coverage(time_s[rows])
    set_aside["a stray date, far from the recorded periods"] = int((~recorded).sum())
    rows = rows[recorded]
    hours = without_outages(time_s[rows], timed[rows], hours) if finds_outages else hours
    history = History(time_s[rows], cell[rows], timed[rows], hours)
    history = history.between(start_s, end_s)

    remarks = list(log.remarks)
    if shift_s is not None and (shifts := np.unique(shift_s[rows][history.timed])).any():
        remarks.append(_conversion(shifts, history))
    notes += _doubts(log, history, clocks, set_aside["outside the map"])
    unit_times = unit_times.reindex(rows).reset_index(drop=True)
    booked: list[str] = []
    if "type" in log.rows and "on_scene_s" in unit_times:
        types, response_s = log.rows["type"].iloc[rows], unit_times["on_scene_s"].to_numpy()
        if booked := booked_types(types, response_s, lonlat[rows]):
            is_booked = types.isin(booked).to_numpy()
            notes.append(_booked_note(log, booked, response_s, is_booked))
            unit_times.loc[is_booked] = np.nan

    in_history = None
    if {"call_sign", "kind", "destination"} & set(log.rows) or "origin" in log.columns:
        in_history = np.full(len(call), -1, np.int32)
        in_history[rows] = np.arange(len(rows))
        in_history = in_history[call]
    return Records(
        history,
        unit_times,
        undated,
        dict(+set_aside),
        notes,
        remarks,
        _priorities(log.rows, call, rows),
        tuple(clocks),
        log,
        in_history,
        lonlat[rows],
        tuple(booked),
    )


def _doubts(log: Log, history: History, clocks: list[int], outside: int) -> list[str]:
    """Warnings on the history as a whole."""
    notes = []
    untimed = 1 - history.timed.mean()
    is_told = any("dates without times" in note for note in log.notes)
    if untimed and (any(clocks) or untimed > 0.25) and not is_told:
        notes.append(
            f"{untimed:.0%} of the calls are stamped {' or '.join(map(clock_text, clocks))}, far "
            "more than chance allows. They are read as dates without times, and spread over "
            "the day."
        )
    if (hour := quietest_hour(history)) is not None:
        notes.append(
            f"Calls are fewest around {hour:02}:00, not at night. If the times are local but "
            "labelled UTC, give --timezone UTC; if they are UTC but unlabelled, give "
            "--source-timezone UTC with the city's --timezone."
        )
    if outside > 0.05 * len(history.time_s):
        notes.append(f"{outside:,} calls lie outside the map and are left out (see --boundary).")
    if (unplaced := np.mean(history.cell < 0)) > 0.25:
        notes.append(
            f"{unplaced:.0%} of the calls have no position. They are spread like the others, which "
            "is wrong if positions are withheld in some districts more than in others."
        )
    if "id" not in log.rows and (history.time_s % HOUR_S == 0).mean() > 0.5:
        notes.append(
            "Most times are whole hours or dates, so separate calls at one position may have "
            "been merged. Name the call's number with --id-column."
        )
    return notes


def _priorities(rows: pd.DataFrame, call: np.ndarray, kept: np.ndarray) -> np.ndarray | None:
    """Each call's label: its own row's or, if that is blank, another of its rows'."""
    if "priority" not in rows:
        return None
    labels = rows["priority"].cat
    codes = labels.codes.to_numpy()
    of_any_row = np.zeros_like(codes)  # the blank label has the code 0
    of_any_row[call[codes > 0]] = codes[codes > 0]
    return labels.categories.to_numpy(object)[np.where(codes > 0, codes, of_any_row)[kept]]


def _conversion(shifts_s: np.ndarray, history: History) -> str:
    hours = " or ".join(f"{shift / HOUR_S:+g}" for shift in shifts_s[:4])
    remark = f"The change of zone moved times by {hours} hours."
    if (level := hourly_level(history)) is not None:
        remark += (
            f" Calls are now most frequent in the hour from {level.argmax():02}:00 and fewest in "
            f"that from {level.argmin():02}:00."
        )
    return remark + " If the file's clock was local already, give --timezone UTC."


def _booked_note(log: Log, booked: list[str], response_s: np.ndarray, is_booked: np.ndarray) -> str:
    slow_s, rest_s = (pd.Series(response_s[rows]).median() for rows in (is_booked, ~is_booked))
    return (
        f"The {is_booked.sum():,} calls whose {log.columns['type']!r} is "
        f"{' or '.join(map(repr, booked[:20]))} usually wait {slow_s:,.0f} s, against "
        f"{rest_s:,.0f} s for the rest, so they look booked. They count as calls, but their times "
        "are not fitted. To leave them out, give --exclude-types."
    )


def _moment(flag: str, text: str | None, default: float) -> float:
    if text is None:
        return default
    try:
        return float(seconds(pd.Series([np.datetime64(str(text), "D")]))[0])
    except ValueError as error:
        raise ValueError(f"{flag} is {text!r}, but it must be a date like 2019-01-31.") from error


def _check_ids(log: Log, call: np.ndarray, lonlat: np.ndarray) -> None:
    if "call id" not in log.columns:
        return
    merged = np.flatnonzero(call != np.arange(len(call)))
    apart = (np.abs(lonlat[merged] - lonlat[call[merged]]) > 0.01).any(axis=1)
    if apart.sum() > max(0.2 * len(merged), 0.01 * len(call)):
        raise ValueError(
            f"{log.path}: rows that share a value of {log.columns['call id']!r} lie far apart, so "
            "it does not identify a call. Give another --id-column, or --id-column ''."
        )


def _first_unit_times(rows: pd.DataFrame, call: np.ndarray, time_s: np.ndarray) -> pd.DataFrame:
    """The stages of the unit that reached each call first, indexed by the call's row."""
    if "on_scene_s" not in rows:
        return pd.DataFrame()
    stages = rows[[name for name in rows if name.endswith("_s")]]
    stages = stages.add((time_s - time_s[call]).astype(np.float32), axis=0).set_axis(call)
    stages = stages[stages["on_scene_s"] > 0].sort_values("on_scene_s", kind="stable")
    return stages[~stages.index.duplicated()]


def replayable(history: History, scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Each call's seconds from the first Monday, and its cell, in the history's order.

    An unknown hour or position is drawn from the scenario's own rates, always the same way.
    """
    rng = np.random.default_rng(0)
    time_s = history.time_s - history.time_s[0] // WEEK_S * WEEK_S
    cells = history.cell.copy()
    by_hour = scenario.rate_tables.sum(axis=1)[scenario.period_of_hour].reshape(7, 24) + 1e-12
    for day, weights in enumerate(by_hour):
        calls = np.flatnonzero(~history.timed & (time_s // DAY_S % 7 == day))
        hours = rng.choice(24, len(calls), p=weights / weights.sum())
        time_s[calls] += np.floor((hours + rng.random(len(calls))) * HOUR_S)
    period = scenario.period_of_hour[(time_s // HOUR_S).astype(np.int64) % WEEK_HOURS]
    for each in np.unique(period[cells < 0]):
        calls = np.flatnonzero((cells < 0) & (period == each))
        weights = scenario.rate_tables[each] + 1e-12
        cells[calls] = rng.choice(len(weights), len(calls), p=weights / weights.sum())
    return time_s, cells


def positions_of(records: Records, scenario: Scenario, cells: np.ndarray) -> np.ndarray:
    """(calls, 2) each call's own or, if that is unknown, one in the cell from `replayable`."""
    lonlat = scenario.cell_lonlat[cells]
    if (ground := scenario.ground) is not None:
        point = np.minimum(np.searchsorted(ground.point_cell, cells), len(ground.point_cell) - 1)
        lonlat = ground.point_lonlat[point]
    return np.where(np.isnan(records.lonlat), lonlat, records.lonlat)


__getattr__ = old_names("erm_env.build.cleaning.replays", "recorded_calls", "labelled_calls")


def columns_read(columns: Mapping[str, str]) -> str:
    """A line that names the file's column for each role."""
    return "Columns read: " + "; ".join(
        f"{role.replace('_', ' ')}: {name}" for role, name in columns.items()
    )
