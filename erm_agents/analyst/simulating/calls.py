"""The calls that plans are compared on.

Demand comes in layers, each at today's rate. A plan takes whole layers and a random part of the
last, so a call that two plans share has the same time, place, class and luck in both.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from erm_agents.analyst.service.plan import Plan
from erm_agents.planning.workload import PLANNING, is_large
from erm_env.scenario.district_map import LEEWAY_M
from erm_env.scenario.model import HOUR_S, MAX_EPISODE_DAYS, WEEK_HOURS, Scenario
from erm_env.simulator.chains import ChainSampler
from erm_env.simulator.records import UNITS_PER_DEGREE, Chain, split

# Families of chains. A search never sees the calls on which its result is reported.
SEARCH, CHECK, REPORT = range(PLANNING + 1, PLANNING + 4)
RUNS, FEWEST_RUNS = 10, 3
QUICK_CALLS = 30_000  # up to so many, no run is spared
MAX_DEMAND = 5
LAYER_SPAN = 100_000_000  # of call numbers


class Run(NamedTuple):
    chain: Chain
    numbers: np.ndarray  # (calls,) a call has the same number under every plan


def positions_of(plan: Plan, calls: np.ndarray) -> np.ndarray:
    """(calls, 2) degrees. A city that has no finer ones puts each call at its square's centre."""
    own = np.column_stack([calls["longitude"], calls["latitude"]]) / UNITS_PER_DEGREE
    return own if own.any() else plan.scenario.cell_lonlat[calls["cell"]]


def districts_at(plan: Plan, lonlat: np.ndarray) -> np.ndarray:
    """A square on the city's edge may have its centre outside every outline."""
    is_exact = plan.scenario.ground is not None
    return plan.districts.locate(lonlat, LEEWAY_M if is_exact else 0.75 * plan.scenario.cell_size_m)


@dataclass(frozen=True)
class Sample:
    """Independent runs of whole weeks."""

    family: int
    runs: int
    weeks: int  # in each
    seed: int

    @classmethod
    def of(cls, scenario: Scenario, family: int, calls: int, seed: int) -> "Sample":
        """At least about `calls` calls at today's demand. A search takes them in one run."""
        weekly = WEEK_HOURS * scenario.mean_rates.sum()
        runs = min(max(math.ceil(max(calls, QUICK_CALLS) / weekly), FEWEST_RUNS), RUNS)
        runs = 1 if family == SEARCH else runs
        weeks = calls / runs / weekly
        weeks = max(round(weeks), 1) if is_large(scenario) else math.ceil(weeks)
        return cls(family, runs, min(weeks, MAX_EPISODE_DAYS // 7), seed)

    @property
    def days(self) -> float:
        return 7 * self.weeks * self.runs

    @property
    def recorded(self) -> pd.DataFrame | None:
        """What a log says of these calls, if they come from one."""
        return None

    def counts(self, time_s: np.ndarray) -> np.ndarray:
        """Whether calls at these times are reported on."""
        return np.ones(len(time_s), bool)

    def first_layer(self, plan: Plan, sampler: ChainSampler, key: int) -> Chain:
        return sampler.draw(key, self.family)

    def chains(self, plan: Plan) -> Iterator[Chain]:
        return (self.draw(plan, run).chain for run in range(self.runs))

    def draw(self, plan: Plan, run: int = 0) -> Run:
        settings = replace(plan.whole.settings, episode_days=7 * self.weeks)
        sampler = ChainSampler(plan.city, settings, plan.scenario)
        first, levels = (self.seed * RUNS + run) * MAX_DEMAND, plan.levels
        chain = self.first_layer(plan, sampler, first)
        if (levels == 1).all():
            return Run(chain, np.arange(len(chain.calls)))
        layers, numbers = [], []
        for layer in range(max(math.ceil(levels.max()), 1)):
            own = sampler.draw(first + layer, self.family) if layer else chain
            rng, calls = np.random.default_rng([self.family, first + layer]), own.rows()
            marks = layer + rng.random(len(own.calls))[calls["call"]]
            district = districts_at(plan, positions_of(plan, calls)) if plan.surges else 0
            hour = (calls["time_s"] // HOUR_S).astype(int) % WEEK_HOURS
            kept = np.flatnonzero(marks < levels[district, calls["priority"], hour])
            layers.append(calls[kept])
            numbers.append(layer * LAYER_SPAN + calls["call"][kept].astype(int))
        calls = np.concatenate(layers, dtype=layers[0].dtype)
        order = np.argsort(calls["time_s"], kind="stable")
        calls, jobs = split(calls[order])
        kept = order[calls["first_job"]]
        return Run(chain._replace(calls=calls, jobs=jobs), np.concatenate(numbers)[kept])
