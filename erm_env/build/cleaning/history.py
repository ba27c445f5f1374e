"""A history of calls, and the tests that tell real calls and recorded time from artefacts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from erm_env.scenario.model import DAY_S, HOUR_S, WEEK_HOURS

A_MONDAY = np.datetime64("1970-01-05T00:00:00")
THIN_SHARE = 0.15  # days with less than this share of the usual calls were not being recorded
ID_REUSED_AFTER_S = DAY_S
QUIET_SPELL = 0.5  # of the usual calls, as in snow or on a holiday; a silence must be odd even then
NEARBY_HOURS = 7 * 24  # either side, over which the season's level is taken


@dataclass(frozen=True, eq=False)
class History:
    """Calls in order of time. Seconds and hours count from `A_MONDAY`."""

    time_s: np.ndarray  # (calls,) float64
    cell: np.ndarray  # (calls,) int64, -1 where the position is unknown
    timed: np.ndarray  # (calls,) bool, False where only the date is known
    hours: np.ndarray  # (hours,) int64, every hour that the records cover

    @property
    def hour_of_week(self) -> np.ndarray:
        return (self.time_s // HOUR_S).astype(np.int64) % WEEK_HOURS

    @property
    def days(self) -> float:
        return len(self.hours) / 24

    def between(self, start_s: float, end_s: float) -> "History":
        calls = (self.time_s >= start_s) & (self.time_s < end_s)
        hours = (self.hours * HOUR_S >= start_s) & (self.hours * HOUR_S < end_s)
        return History(self.time_s[calls], self.cell[calls], self.timed[calls], self.hours[hours])


def seconds(times: pd.Series) -> np.ndarray:
    """Seconds since `A_MONDAY`; NaN where the time is missing."""
    return (times.to_numpy() - A_MONDAY) / np.timedelta64(1, "s")


def date_text(time_s: float) -> str:
    return str((A_MONDAY + np.timedelta64(int(time_s), "s")).astype("datetime64[D]"))


def call_of_row(rows: pd.DataFrame) -> np.ndarray:
    """(rows,) the row that stands for each row's call: the earliest, with a position if any has.

    Rows are one call if they share an id within a day of each other, or, having no id, if they
    share time and position.
    """
    time_s = np.nan_to_num(seconds(rows["time"]), nan=-1e12)
    longitude, latitude = (rows[name].fillna(999).to_numpy() for name in ("longitude", "latitude"))
    has_id = rows["id"].to_numpy() != 0 if "id" in rows else np.zeros(len(rows), bool)
    key = pd.util.hash_array(time_s)
    for column in (longitude, latitude):
        key = pd.util.hash_array(key ^ column.view(np.uint64))
    if has_id.any():
        key[has_id] = rows["id"].to_numpy()[has_id]
    order = np.argsort(time_s, kind="stable")
    order = order[np.argsort(pd.factorize(key[order])[0], kind="stable")]
    starts = np.ones(len(rows), bool)
    starts[1:] = (np.diff(key[order]) != 0) | (np.diff(time_s[order]) >= ID_REUSED_AFTER_S)
    first = np.flatnonzero(starts)
    rank = np.arange(len(rows)) + len(rows) * (latitude[order] == 999)
    leader = order[np.minimum.reduceat(rank, first) % len(rows)]
    call = np.empty(len(rows), np.int64)
    call[order] = leader[np.cumsum(starts) - 1]
    return call


def coverage(time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of these sorted calls fall in recorded stretches, and the hours of those stretches.

    A mistyped year leaves a few calls on nearly empty days, and an outage leaves a silence too
    long to be chance. Neither may count as time in which calls were being recorded.
    """
    day = (time_s // DAY_S).astype(np.int64)
    day -= day[0]
    so_far = np.concatenate([[0], np.cumsum(np.bincount(day))])
    stride = min(30, len(day) // 4)
    first, last = day[: len(day) - stride], day[stride:]
    per_day = np.median((so_far[last + 1] - so_far[first]) / (last - first + 1))

    reach = int(15 / per_day)  # days either side, so that a window usually holds about 30 calls
    nearby = so_far[np.minimum(day + reach + 1, day[-1] + 1)] - so_far[np.maximum(day - reach, 0)]
    kept = nearby >= THIN_SHARE * min(per_day * (2 * reach + 1), len(day))
    kept |= np.isin(day - 1, day[kept]) | np.isin(day + 1, day[kept])  # days recorded in part

    times = time_s[kept]
    silence_s = DAY_S * max(1.0, (np.log(len(times)) + 7) / per_day)
    breaks = np.flatnonzero(np.diff(times) > silence_s)
    slack_s = 8 * DAY_S / per_day  # a stretch this near midnight is taken to reach it
    hours = []
    for start, end in zip(times[np.r_[0, breaks + 1]], times[np.r_[breaks, -1]], strict=True):
        if start % DAY_S < slack_s:
            start -= start % DAY_S
        if end % DAY_S == 0 or -end % DAY_S < slack_s:
            end += DAY_S - end % DAY_S - 1
        hours.append(np.arange(start // HOUR_S, end // HOUR_S + 1, dtype=np.int64))
    return kept, np.unique(np.concatenate(hours))


def without_outages(time_s: np.ndarray, timed: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """`coverage`'s hours, less shorter silences that are too long for their time of the week."""
    at = np.searchsorted(hours, time_s // HOUR_S)
    calls, of_week = np.bincount(at, minlength=len(hours)), hours % WEEK_HOURS
    usual = (np.bincount(of_week, calls) / np.bincount(of_week).clip(1))[of_week]

    def nearby(values: np.ndarray) -> np.ndarray:
        return np.convolve(values, np.ones(2 * NEARBY_HOURS + 1))[NEARBY_HOURS:-NEARBY_HOURS]

    day = np.unique(hours // 24, return_inverse=True)[1]
    expected = usual * np.minimum(nearby(calls) / nearby(usual).clip(1e-9), 1)
    expected[np.isin(day, day[at[~timed]])] = 0  # a call with only a date may fill any hour
    silence = np.cumsum(calls > 0)
    missed = np.bincount(silence, expected * (calls == 0))[silence]
    is_out = (calls == 0) & (QUIET_SPELL * missed > np.log(len(time_s)) + 7)

    # In a small town one empty day may be chance, but not several times as many as chance gives.
    chance = np.exp(-np.bincount(day, expected))
    is_empty = (np.bincount(day, calls) == 0) & (chance < 0.05)
    if is_empty.sum() > 3 + 5 * chance[chance < 0.05].sum():
        is_out |= is_empty[day]
    return hours[~is_out]


def hourly_level(history: History) -> np.ndarray | None:
    """(24,) the calls in each hour of the day, had all hours been recorded equally often."""
    counts = np.bincount(history.hour_of_week[history.timed] % 24, minlength=24)
    exposure = np.bincount(history.hours % 24, minlength=24)
    return counts / exposure * exposure.mean() if exposure.all() else None


def quietest_hour(history: History) -> int | None:
    """The middle of the five quietest hours of the day, if it is clearly not at night."""
    if (level := hourly_level(history)) is None:
        return None
    window = sum(np.roll(level, shift) for shift in range(-2, 3))
    hour, night = int(np.argmin(window)), np.min(np.take(window, range(1, 7)))
    return hour if night - np.min(window) > 3 * np.sqrt(night + 1) else None
