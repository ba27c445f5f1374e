"""Estimates a roster from the jobs of units that have call signs.

A unit is taken to be on duty through a run of jobs with no long gap. The number on duty in each
hour of the day, and the times at which crews come on, are then matched by a few ordinary shifts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

from erm_env.scenario.model import DAY_S, HOUR_S
from erm_env.scenario.operations import Shift

MIN_JOBS = 200
MAX_JOB_S = 6 * HOUR_S  # longer, and nobody pressed the button
OFF_DUTY_GAP_S = (4 * HOUR_S, 7 * HOUR_S)  # the gap that ends a spell; longer where work is slack
MAX_USUAL_GAP_S = 2.5 * HOUR_S
SHIFT_HOURS = (8, 10, 12)
MAX_PATTERNS = 10
START_BLOCK_HOURS = 3
START_WEIGHT = 0.5  # of a crew that starts in the wrong block, against a unit-hour of misfit


@dataclass(frozen=True, eq=False)
class Duty:
    on_duty: np.ndarray  # (24,) mean units on duty
    seen: np.ndarray  # (24,) the same, from each crew's first job to the end of its last only
    starts: np.ndarray  # (24,) mean crews that come on duty


def unit_jobs(responses: pd.DataFrame) -> pd.DataFrame:
    """Each job's unit, start and end. A unit that was sent but not timed took the usual times."""
    spans = responses.dropna(axis=1, how="all") if len(responses) else responses
    sent_s = spans.get("dispatch_s", spans.get("en_route_s", 0 * spans["time_s"])).astype(float)
    sent_s = sent_s.fillna(sent_s.median())
    length_s = spans.get("available_s", spans.get("transport_s", np.nan)) - sent_s
    start_s = responses["time_s"] + sent_s
    end_s = start_s + length_s.fillna(length_s.dropna().median())
    jobs = pd.DataFrame({"unit": responses["call_sign"], "start_s": start_s, "end_s": end_s})
    return jobs.dropna()


def in_spells(jobs: pd.DataFrame) -> pd.DataFrame | None:
    """The jobs by unit and time, with the `idle_s` before each and a spell's `first` and `last`.

    None if the jobs are too few, or so far apart that a wait looks like a night off.
    """
    jobs = jobs[(jobs["end_s"] - jobs["start_s"]).between(0, MAX_JOB_S)]
    jobs = jobs.sort_values(["unit", "start_s"], kind="stable")
    if len(jobs) < MIN_JOBS:
        return None
    unit, start_s = pd.factorize(jobs["unit"])[0], jobs["start_s"].to_numpy(np.float64)
    end_s = jobs["end_s"].groupby(unit).cummax().to_numpy(np.float64)
    gap_s = np.where(np.diff(unit) == 0, np.maximum(start_s[1:] - end_s[:-1], 0), np.inf)
    if np.median(gap_s) > MAX_USUAL_GAP_S:
        return None
    within = gap_s <= np.clip(6 * np.median(gap_s), *OFF_DUTY_GAP_S)
    first, last = np.r_[True, ~within], np.r_[~within, True]
    idle_s = np.r_[np.inf, gap_s]
    return jobs.assign(start_s=start_s, end_s=end_s, idle_s=idle_s, first=first, last=last)


def estimate_duty(jobs: pd.DataFrame, hours: np.ndarray) -> Duty | None:
    """`jobs` has unit, start_s and end_s, and `hours` are those that the records cover."""
    if (spells := in_spells(jobs)) is None:
        return None
    start_s, end_s, first, last = (
        spells[name].to_numpy() for name in ("start_s", "end_s", "first", "last")
    )

    # A crew is taken to have waited the usual time for its first job, and to leave after its last.
    on_s, off_s = start_s[first] - np.median(spells["idle_s"][~first]), end_s[last]

    # Spells that began before a stretch of records, or outlast it, are seen only in part.
    inner = hours[np.isin(hours - 4, hours) & np.isin(hours + 4, hours)]
    if len(np.unique(inner % 24)) < 24:
        return None
    starts = np.bincount(_hour(on_s[np.isin(on_s // HOUR_S, inner)]), minlength=24)
    seen = _mean_count(start_s[first], end_s[last], inner)
    return Duty(_mean_count(on_s, off_s, inner), seen, starts / np.bincount(inner % 24))


def shifts_for(duty: Duty, most: int) -> tuple[Shift, ...]:
    """A few shifts of 8 to 12 hours that match the curve, with at `most` so many on duty."""
    patterns = [(start, length) for start in range(24) for length in SHIFT_HOURS]
    covers = np.array([(np.arange(24) - start) % 24 < length for start, length in patterns], int).T
    blocks = np.arange(24 // START_BLOCK_HOURS)
    begins = blocks[:, None] == [start // START_BLOCK_HOURS for start, _ in patterns]
    # Spells that were split or joined make the number of starts doubtful, but not their spread.
    spread = duty.starts.reshape(len(blocks), -1).sum(axis=1) / max(duty.starts.sum(), 1e-9)
    gives = np.r_[covers, START_WEIGHT * (begins - spread[:, None])]
    target = np.r_[np.clip(duty.on_duty, 1, most), 0 * blocks]
    count, error = np.eye(len(patterns)), np.eye(len(target))

    def solve(allowed: np.ndarray, whole: bool) -> tuple[np.ndarray, float]:
        best = milp(
            np.r_[np.full(len(count), 0.1), np.ones(len(error))],  # fewer crews break ties
            constraints=[
                LinearConstraint(np.c_[gives, error], lb=target),
                LinearConstraint(np.c_[gives, -error], ub=target),
                LinearConstraint(np.c_[covers, 0 * error[:24]], lb=1, ub=most),
            ],
            integrality=np.r_[np.full(len(count), whole), np.zeros(len(error))],
            bounds=Bounds(0, np.r_[allowed * most, np.full(len(error), np.inf)]),
        )
        return (best.x[: len(count)], best.fun) if best.success else (0 * allowed, np.inf)

    # Of the three smallest patterns, drop the one that is missed least, until few are left.
    crews, _ = solve(np.ones(len(count)), False)
    while (used := crews > 1e-6).sum() > MAX_PATTERNS:
        smallest = np.argsort(np.where(used, crews.round(6), np.inf), kind="stable")[:3]
        trials = [solve(used * (1 - count[pattern]), False) for pattern in smallest]
        crews, _ = min(trials, key=lambda trial: round(trial[1], 6))
    crews, cost = solve(used, True)
    if not np.isfinite(cost):
        crews, _ = solve(np.ones(len(count)), True)
    return tuple(
        Shift(start, length, round(number))
        for (start, length), number in zip(patterns, crews.tolist(), strict=True)
        if number > 0.5
    )


def plain_shifts_for(duty: Duty, vehicles: int) -> tuple[Shift, ...]:
    """The best roster of 12-hour shifts in which each vehicle works all day, or the busy half."""
    start = max(range(24), key=lambda hour: np.roll(duty.on_duty, -hour)[:12].sum())
    halves = np.median(np.roll(duty.on_duty, -start).reshape(2, 12), axis=1)
    busy, quiet = np.clip(halves.round(), 1, vehicles).astype(int).tolist()
    return Shift(start, 12, busy), Shift((start + 12) % 24, 12, quiet)


def _hour(time_s: np.ndarray) -> np.ndarray:
    return (time_s % DAY_S // HOUR_S).astype(np.int64)


def _mean_count(on_s: np.ndarray, off_s: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """(24,) how many of the spells are running, on average, in each hour of the day."""
    moments = (hours[:, None] + np.arange(0.125, 1, 0.25)) * HOUR_S
    running = np.searchsorted(np.sort(on_s), moments) - np.searchsorted(np.sort(off_s), moments)
    return np.bincount(hours % 24, running.mean(axis=1)) / np.bincount(hours % 24)
