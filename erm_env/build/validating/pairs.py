"""Each recorded call's response, beside those that the city gives it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from erm_env.build.cleaning.records import WEEK_S, Records, positions_of, replayable
from erm_env.build.fitting.class_times import tick_s
from erm_env.build.fitting.timing import (
    MAX_REPLAYED_WEEKS,
    RESPONSE_RANGE_S,
    measured_responses,
    replay,
)
from erm_env.scenario import Scenario
from erm_env.scenario.districts import district_of, plain_name
from erm_env.scenario.model import DAY_S, HOUR_S, WEEK_HOURS
from erm_env.scenario.streets import metres_per_degree

MAX_CALLS = 1_000_000
SIMULATED_CALLS, REPEATS = 400_000, (3, 10)  # aimed at in all; the fewest and most replays
FIRST_CHAIN = 100  # the fit draws others
LEAD_IN_HOURS = 3


@dataclass(frozen=True, eq=False)
class Pairs:
    """The calls of a history, in its order."""

    # day (since the history's epoch), hour, priority and district (-1 if unknown), station_km
    calls: pd.DataFrame
    recorded_s: np.ndarray  # (calls,) NaN unless credible
    simulated_s: np.ndarray  # (calls, repeats) on the log's clock; NaN if the call was not played
    tick_s: float  # of that clock, or 0

    @property
    def is_credible(self) -> np.ndarray:
        """(calls, repeats) whether a simulated response would have counted as a recorded one."""
        return (self.simulated_s >= RESPONSE_RANGE_S[0]) & (self.simulated_s <= RESPONSE_RANGE_S[1])

    def __getitem__(self, chosen: np.ndarray) -> "Pairs":
        parts = self.calls.iloc[chosen], self.recorded_s[chosen], self.simulated_s[chosen]
        return Pairs(*parts, self.tick_s)


def pair_up(scenario: Scenario, records: Records, most: int = MAX_CALLS) -> Pairs:
    """Every call keeps crews busy, timed or not. Of more than `most`, the latest are played."""
    history, recorded_s = records.history, measured_responses(records)
    ranks, tick = ranks_of(scenario, records), tick_s(recorded_s)
    time_s, cells = replayable(history, scenario)
    time_s += history.time_s[0] // WEEK_S * WEEK_S
    own_lonlat = positions_of(records, scenario, cells)
    repeats = int(np.clip(SIMULATED_CALLS // len(cells), *REPEATS))
    simulated_s = np.full((len(cells), repeats), np.nan, np.float32)
    for repeat in range(repeats):
        rng = np.random.default_rng(FIRST_CHAIN + repeat)
        extra_s, extra_cells = _lead_in(scenario, history.hours, rng)
        played, at_s = _in_one_episode(np.r_[time_s, extra_s], most)
        classes = None
        if (operations := scenario.operations) is not None:
            known = np.r_[ranks, np.full(len(extra_s), -1)][played]
            classes = np.where(known >= 0, known, operations.draw_priorities(at_s, rng))
        where = np.r_[cells, extra_cells][played]
        lonlat = np.r_[own_lonlat, scenario.cell_lonlat[extra_cells]][played]
        jobs = replay(scenario, None, at_s, where, classes, FIRST_CHAIN + repeat, lonlat)
        response_s = jobs["arrive_s"] - jobs["time_s"]
        if tick:  # a call may come at any moment of its minute
            response_s = (response_s + rng.uniform(0, tick, len(jobs))) // tick * tick
        is_real = played < len(cells)
        simulated_s[played[is_real], repeat] = response_s[is_real]
    calls = {
        "day": (history.time_s // DAY_S).astype(np.int64),
        "hour": history.hour_of_week % 24,
        "priority": ranks,
        "district": district_of(scenario, records.lonlat),
        "station_km": _station_km(scenario, records.lonlat),
    }
    return Pairs(pd.DataFrame(calls), recorded_s, simulated_s, tick)


def ranks_of(scenario: Scenario, records: Records) -> np.ndarray:
    """A label is one that the city was built from, or else a priority's name."""
    if scenario.operations is None or records.priority is None:
        return np.full(len(records.history.time_s), -1)
    names = [priority.name for priority in scenario.operations.priorities]
    rank_of = {
        plain_name(str(label)): rank
        for labels in (names, scenario.card.get("priority_labels", [])[: len(names)])
        for rank, label in enumerate(labels)
    }
    codes, found = pd.factorize(records.priority)
    return np.array([rank_of.get(plain_name(label), -1) for label in found])[codes]


def _lead_in(
    scenario: Scenario, hours: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Drawn calls for the hours before each recorded stretch, whose crews did not begin idle."""
    before = np.setdiff1d(hours[:, None] - np.arange(1, LEAD_IN_HOURS + 1), hours)
    counts = rng.poisson(scenario.rate_tables[scenario.period_of_hour[before % WEEK_HOURS]])
    hour, cells = (np.repeat(each, counts[counts > 0]) for each in np.nonzero(counts))
    return (before[hour] + rng.random(len(hour))) * HOUR_S, cells


def _in_one_episode(time_s: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The latest calls in order, and their times with the empty weeks taken out."""
    played = np.argsort(time_s, kind="stable")[-most:]
    week = np.unique(time_s[played] // WEEK_S, return_inverse=True)[1]
    week -= max(week[-1] + 1 - MAX_REPLAYED_WEEKS, 0)
    played, week = played[week >= 0], week[week >= 0]
    return played, week * WEEK_S + time_s[played] % WEEK_S


def _station_km(scenario: Scenario, lonlat: np.ndarray) -> np.ndarray:
    stations = scenario.cell_lonlat[np.unique(scenario.depot_cells)]
    scale = metres_per_degree(stations) / 1000
    spots, km = (lonlat * scale) @ (1, 1j), np.full(len(lonlat), np.inf)
    for station in (stations * scale) @ (1, 1j):
        km = np.minimum(km, np.abs(spots - station))
    return km
