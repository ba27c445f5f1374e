"""What came of a plan over a sample of calls, and how two outcomes differ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from erm_agents.analyst.service.plan import NOWHERE, Plan
from erm_agents.analyst.simulating.calls import Run, Sample, districts_at, positions_of
from erm_agents.analyst.simulating.causes import explain
from erm_agents.analyst.simulating.playing import Played, Policy
from erm_agents.analyst.simulating.progress import progress
from erm_agents.report.statistics import margin
from erm_env.scenario.model import DAY_S, HOUR_S, WEEK_HOURS
from erm_env.scenario.operations import WEEK_S

PARTS = ["handling_s", "queue_s", "turnout_s", "drive_s"]
FIGURES = ("mean_response_s", "p90_response_s", "on_target_share")
# In a mixed fleet, beside the response of the kind that is studied
ARRIVALS = {"first_arrival_s": "the first unit", "ambulance_arrival_s": "the ambulance"}
# The queue is taken to grow without end if late in a run it is this long, and this many times
# longer than early on. Steady growth makes it five times.
GROWING_S, GROWING_TIMES = 2 * HOUR_S, 2.5
# A class that is not served until the calls stop waits long from the start: this share of the run.
STARVED = 0.1
INSTANTS = 2_000  # of each run, at which the free crews are counted


class Estimate(NamedTuple):
    value: float
    margin: float  # half of a 95% interval

    @property
    def is_clear(self) -> bool:
        return abs(self.value) > self.margin


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    plan: Plan
    sample: Sample
    calls: pd.DataFrame  # a row for each
    totals: pd.DataFrame  # a row for each run
    busy: np.ndarray  # (168,) the mean number of crews on a job
    work: np.ndarray  # (2, stations) the number and the seconds of their crews' jobs
    arrivals: pd.DataFrame | None  # in a mixed fleet: ARRIVALS, for every call of any kind

    def of_priority(self, priority: int) -> pd.DataFrame:
        return self.calls[self.calls["priority"] == priority]

    def figure(self, name: str, priority: int = 0) -> Estimate:
        value, runs = self._figures[name, priority]
        return Estimate(value, float(margin(runs)))

    def less(self, other: "Outcome", name: str, priority: int = 0) -> Estimate:
        """The difference, run by run."""
        (own, own_runs), (others, other_runs) = (o._figures[name, priority] for o in (self, other))
        return Estimate(own - others, float(margin(own_runs - other_runs)))

    @cached_property
    def _figures(self) -> dict[tuple[str, int], tuple[float, np.ndarray]]:
        """Each figure over all runs and in each. Those of the fleet are under priority 0."""
        found = {}
        for priority in range(len(self.plan.operations.priorities)):
            own = self.of_priority(priority)
            pooled, runs = _responses(own), _responses(own.groupby("run"))
            for name, value, each in zip(FIGURES, pooled, runs, strict=True):
                found[name, priority] = float(value), each.reindex(self.totals.index).to_numpy()
            if self.arrivals is None:
                continue
            own = self.arrivals[self.arrivals["priority"] == priority]
            for name in ARRIVALS:
                each = own.groupby("run")[name].mean().reindex(self.totals.index)
                found[f"mean_{name}", priority] = float(own[name].mean()), each.to_numpy()
        for name, column in self.totals.items():
            found[str(name), 0] = float(column.mean()), column.to_numpy()
        return found

    @property
    def is_overwhelmed(self) -> bool:
        return self.figure("overwhelmed").value >= 0.5


def simulate(
    name: str, plan: Plan, sample: Sample, policy: Policy, explained: bool = True
) -> Outcome:
    """Unless it is `explained`, it has no causes of late calls, time with none free or arrivals."""
    player, calls, totals, busy = policy.player(plan), [], [], []
    arrivals = []
    work = np.zeros((2, count := len(plan.stations)))
    for index in progress(range(sample.runs), f"Simulating {name}"):
        run = sample.draw(plan, index)
        played = player(run.chain)
        own = _calls(plan, run, played, explained).assign(run=index)
        calls.append(
            own if (counted := sample.counts(played.calls["time_s"])).all() else own[counted]
        )
        if plan.is_mixed and explained:
            counted = sample.counts(run.chain.calls["time_s"])
            arrivals.append(_arrivals(plan, run.chain.calls, played).assign(run=index)[counted])
        totals.append(_totals(plan, played))
        totals[-1]["late_calls_a_day"] = calls[-1]["late"].sum() * sample.runs / sample.days
        if explained:
            totals[-1]["minutes_with_none_free_a_day"] = DAY_S / 60 * _none_free(played)
        jobs = _done_by(played, _is_own(plan, played))
        busy.append(busy_by_hour(jobs["dispatch_s"], jobs["free_s"], sample.weeks))
        homes, job_s = played.homes[jobs["responder"]], jobs["free_s"] - jobs["dispatch_s"]
        counts = sample.counts(jobs["time_s"])
        work += [np.bincount(homes, counts * each, count) for each in (1, job_s)]
    table = pd.concat(calls, ignore_index=True)
    if table.empty:
        raise ValueError(f"{plan.scenario.name} has too few calls to simulate.")
    table["district"] = districts_at(plan, table[["longitude", "latitude"]].to_numpy())
    fleet = pd.DataFrame(totals), np.mean(busy, axis=0), work
    return Outcome(name, plan, sample, table, *fleet, pd.concat(arrivals) if arrivals else None)


def _arrivals(plan: Plan, calls: np.ndarray, played: Played) -> pd.DataFrame:
    table = {
        "priority": calls["priority"],
        "hour": (calls["time_s"] // HOUR_S).astype(int) % WEEK_HOURS,
        "district": districts_at(plan, positions_of(plan, calls)),
    }
    jobs = played.jobs
    carries = np.array([*(kind.transports for kind in played.kinds), False])[jobs["responder"]]
    for name, counts in zip(ARRIVALS, (True, carries), strict=True):
        arrive_s = np.fmin.reduceat(np.where(counts, jobs["arrive_s"], np.nan), calls["first_job"])
        table[name] = arrive_s - calls["time_s"]
    return pd.DataFrame(table)


def _is_own(plan: Plan, played: Played) -> np.ndarray:
    """(responders,) whether each is of the plan's kind."""
    return np.array([plan.kind in (None, kind.name) for kind in played.kinds])


def _done_by(played: Played, chosen: np.ndarray) -> np.ndarray:
    """The jobs of the `chosen` responders. One that nobody was sent to is nobody's."""
    is_theirs = np.append(chosen, False)[played.jobs["responder"]]
    return played.jobs if is_theirs.all() else played.jobs[is_theirs]


def queue_grows(played: Played) -> bool:
    """Whether the crews fall further behind for as long as the run lasts."""
    calls = played.jobs
    third = 3 * calls["time_s"] // played.clock[0]["horizon_s"]
    queue_s = calls["dispatch_s"] - calls["time_s"] - calls["handling_s"]
    early_s, late_s = (queue_s[third == n].sum() / max((third == n).sum(), 1) for n in (0, 2))
    is_starved = late_s > STARVED * played.clock[0]["horizon_s"]
    return bool(is_starved or late_s > max(GROWING_S, GROWING_TIMES * early_s))


def _responses(calls: Any) -> tuple[Any, Any, Any]:
    return calls["response_s"].mean(), calls["response_s"].quantile(0.9), 1 - calls["late"].mean()


def _calls(plan: Plan, run: Run, played: Played, explained: bool) -> pd.DataFrame:
    calls = played.calls
    response_s = calls["arrive_s"] - calls["time_s"]
    moments_s = [calls["time_s"], calls["time_s"] + calls["handling_s"]]
    moments_s += [calls["dispatch_s"], calls["depart_s"], calls["arrive_s"]]
    targets_s = np.array([priority.target_s for priority in plan.operations.priorities])
    late = response_s > targets_s[calls["priority"]]
    longitude, latitude = positions_of(plan, calls).T
    table = pd.DataFrame(
        {
            "call": run.numbers[calls["call"]],
            **{name: calls[name] for name in ("time_s", "cell", "priority")},
            "hour": (calls["time_s"] // HOUR_S).astype(int) % WEEK_HOURS,
            "station": np.append(played.homes, NOWHERE)[calls["responder"]],
            "response_s": response_s,
            **dict(zip(PARTS, np.diff(moments_s, axis=0), strict=True)),
            "late": late,
            "longitude": longitude,
            "latitude": latitude,
        }
    )
    if explained:
        causes, in_reach = np.full(len(calls), "", object), np.zeros(len(calls), bool)
        causes[late], in_reach[late] = explain(plan, calls[late])
        table["cause"], table["usually_in_reach"] = causes, in_reach
    return table


def _totals(plan: Plan, played: Played) -> dict[str, float]:
    """Overtime and kilometres a day are the whole fleet's, and the rest the plan's own kind's."""
    fleet, is_own, clock = played.units, _is_own(plan, played), played.clock[0]
    calls, units = _done_by(played, is_own), fleet[is_own]
    end_s = max(clock["horizon_s"], clock["now"])
    hours = np.clip(end_s / HOUR_S - np.arange(end_s // HOUR_S + 1), 0, 1)
    duty_s = HOUR_S * hours @ np.resize(plan.on_duty, len(hours))
    busy_s = (np.minimum(calls["free_s"], end_s) - calls["dispatch_s"]).sum() + clock["diverted_s"]
    days, sent = end_s / DAY_S, _done_by(played, np.ones_like(is_own))
    return {
        "utilisation": busy_s / (duty_s + units["overtime_s"].sum()),
        "overwhelmed": float(queue_grows(played)),
        "overtime_hours_a_day": fleet["overtime_s"].sum() / HOUR_S / days,
        "missed_breaks_a_day": units["missed_breaks"].sum() / days,
        "relocation_km_a_unit_day": units["relocation_km"].sum() / duty_s * DAY_S,
        "empty_km_a_unit_day": units["empty_km"].sum() / duty_s * DAY_S,
        "km_a_day": (fleet["empty_km"].sum() + _job_km(plan, sent)) / days,
    }


def _job_km(plan: Plan, calls: np.ndarray) -> float:
    """In straight lines to the scene, and on to any hospital."""
    scenario = plan.scenario
    cells, scenes = scenario.cell_km @ (1, 1j), scenario.km_of(positions_of(plan, calls)) @ (1, 1j)
    onward_km = np.abs(cells[calls["end_cell"]] - scenes) * (calls["end_cell"] != calls["cell"])
    return np.abs(cells[calls["origin_cell"]] - scenes).sum() + onward_km.sum()


def _none_free(played: Played) -> float:
    """The share of some instants at which every ambulance on duty is on a job."""
    carries = np.array([kind.transports for kind in played.kinds])
    carries |= not carries.any()
    calls, shifts, horizon_s = (
        _done_by(played, carries),
        played.shifts,
        played.clock[0]["horizon_s"],
    )
    instants_s = np.sort(np.random.default_rng(len(played.jobs)).uniform(0, horizon_s, INSTANTS))
    changes = np.zeros((len(played.homes), INSTANTS + 1), np.int32)
    for name, change in (("dispatch_s", 1), ("free_s", -1)):
        np.add.at(changes, (calls["responder"], np.searchsorted(instants_s, calls[name])), change)
    is_free = changes.cumsum(axis=1)[:, :-1] == 0
    if len(shifts):
        is_crewed = np.zeros_like(is_free)
        for start_s, seconds, responder in shifts[["start_s", "seconds", "responder"]].tolist():
            is_crewed[responder] |= (instants_s - start_s) % WEEK_S < seconds
        is_free &= is_crewed
    return float(1 - is_free[carries].any(axis=0).mean())


def busy_by_hour(starts_s: np.ndarray, ends_s: np.ndarray, weeks: int) -> np.ndarray:
    """(168,) the mean number of these jobs that are under way."""
    edges_s = HOUR_S * np.arange(weeks * WEEK_HOURS + 1)

    def seconds_since(times_s: np.ndarray) -> np.ndarray:
        """At each edge, summed over the times before it."""
        ordered = np.sort(times_s)
        count = np.searchsorted(ordered, edges_s)
        return count * edges_s - np.concatenate([[0], ordered.cumsum()])[count]

    busy_s = np.diff(seconds_since(starts_s) - seconds_since(ends_s))
    return busy_s.reshape(weeks, WEEK_HOURS).mean(axis=0) / HOUR_S
