"""Each recorded call's response, beside those that the city gives it."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from erm_env.build.cleaning.records import WEEK_S, Records, positions_of, replayable
from erm_env.build.fitting.arrivals import are_of, nth_response_s
from erm_env.build.fitting.class_times import tick_s
from erm_env.build.fitting.kinds import carriers, counted_kinds, unit_times_by_kind
from erm_env.build.fitting.timing import (
    MAX_REPLAYED_WEEKS,
    RESPONSE_RANGE_S,
    measured_responses,
    replay_jobs,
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
    # The same two arrays for the other keys of FIGURES_OF, NaN unless credible
    others: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def is_credible(self) -> np.ndarray:
        """(calls, repeats) whether a simulated response would have counted as a recorded one."""
        return np.isfinite(_credible(self.simulated_s))

    def __getitem__(self, chosen: np.ndarray) -> "Pairs":
        parts = self.calls.iloc[chosen], self.recorded_s[chosen], self.simulated_s[chosen]
        others = {name: (own[0][chosen], own[1][chosen]) for name, own in self.others.items()}
        return Pairs(*parts, self.tick_s, others)


def pair_up(scenario: Scenario, records: Records, most: int = MAX_CALLS) -> Pairs:
    """Every call keeps crews busy, timed or not. Of more than `most`, the latest are played."""
    history, recorded_s = records.history, measured_responses(records)
    ranks, tick = ranks_of(scenario, records), tick_s(recorded_s)
    time_s, cells = replayable(history, scenario)
    time_s += history.time_s[0] // WEEK_S * WEEK_S
    own_lonlat = positions_of(records, scenario, cells)
    repeats = int(np.clip(SIMULATED_CALLS // len(cells), *REPEATS))
    simulated: dict[str, np.ndarray] = defaultdict(
        lambda: np.full((len(cells), repeats), np.nan, np.float32)
    )
    for repeat in range(repeats):
        rng = np.random.default_rng(FIRST_CHAIN + repeat)
        extra_s, extra_cells = _lead_in(scenario, history.hours, rng)
        played, at_s = _in_one_episode(np.r_[time_s, extra_s], most)
        classes, where = None, np.r_[cells, extra_cells][played]
        if (operations := scenario.operations) is not None:
            known = np.r_[ranks, np.full(len(extra_s), -1)][played]
            classes = np.where(known >= 0, known, operations.draw_priorities(at_s, rng, where))
        lonlat = np.r_[own_lonlat, scenario.cell_lonlat[extra_cells]][played]
        jobs = replay_jobs(scenario, None, at_s, where, classes, FIRST_CHAIN + repeat, lonlat)
        is_real, into_tick_s = played < len(cells), rng.uniform(0, tick, len(played))
        for name, seconds in _arrivals(scenario, records, jobs).items():
            if tick:  # a call may come at any moment of its minute
                seconds = np.floor((seconds + into_tick_s) / tick) * tick
            simulated[name][played[is_real], repeat] = seconds[is_real]
    calls = {
        "day": (history.time_s // DAY_S).astype(np.int64),
        "hour": history.hour_of_week % 24,
        "priority": ranks,
        "district": district_of(scenario, records.lonlat),
        "station_km": _station_km(scenario, records.lonlat),
    }
    others = _others(scenario, records, simulated) if len(simulated) > 1 else {}
    return Pairs(pd.DataFrame(calls), recorded_s, simulated["response"], tick, others)


def _arrivals(scenario: Scenario, records: Records, jobs: np.ndarray) -> dict[str, np.ndarray]:
    """Each call's seconds to the first unit that this log would show, and to others of note."""
    operations = scenario.operations
    if operations is None or not any(priority.jobs[1:] for priority in operations.priorities):
        return {"response": jobs["arrive_s"] - jobs["time_s"]}
    are_carriers = are_of(scenario, jobs, carriers(operations))
    return {
        "response": nth_response_s(
            jobs, are_of(scenario, jobs, counted_kinds(operations, records))
        ),
        "ambulance": nth_response_s(jobs, are_carriers),
        "second": nth_response_s(jobs, are_carriers, 1),
    }


def _others(
    scenario: Scenario, records: Records, simulated: dict[str, np.ndarray]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Those that both the records and the city have."""
    assert scenario.operations is not None
    (first, second), *helpers = unit_times_by_kind(scenario.operations, records)
    recorded = {"ambulance": first} if helpers else {}
    if "on_scene_s" in second and np.isfinite(simulated["second"]).any():
        recorded["second"] = second
    others = {
        name: (measured_responses(replace(records, unit_times=times)), _credible(simulated[name]))
        for name, times in recorded.items()
    }
    if helpers:
        firsts_s = records.unit_times["on_scene_s"].to_numpy(), simulated["response"]
        recorded_first, simulated_first = (
            100 * (first_s < own_s) + 0 * own_s
            for first_s, own_s in zip(firsts_s, others["ambulance"], strict=True)
        )
        others["helper first"] = recorded_first, simulated_first
    return others


def _credible(seconds: np.ndarray) -> np.ndarray:
    is_credible = (seconds >= RESPONSE_RANGE_S[0]) & (seconds <= RESPONSE_RANGE_S[1])
    return np.where(is_credible, seconds, np.nan)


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
