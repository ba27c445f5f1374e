"""The calls that plans are compared on.

Demand comes in layers, each at today's rate. A plan takes whole layers and a random part of the
last, so a call that two plans share has the same time, place, class and luck in both.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from erm_agents.analyst.service.plan import Plan
from erm_agents.planning.workload import PLANNING
from erm_env.scenario.district_map import LEEWAY_M
from erm_env.scenario.model import MAX_EPISODE_DAYS, WEEK_HOURS, Scenario
from erm_env.simulator.chains import ChainSampler
from erm_env.simulator.records import UNITS_PER_DEGREE, Chain, split

# Families of chains. A search never sees the calls on which its result is reported.
SEARCH, CHECK, REPORT = range(PLANNING + 1, PLANNING + 4)
RUNS = 10
MAX_DEMAND = 5
LAYER_SPAN = 100_000_000  # of call numbers


class Run(NamedTuple):
    chain: Chain
    numbers: np.ndarray  # (calls,) a call has the same number under every plan


def positions_of(plan: Plan, calls: np.ndarray) -> np.ndarray:
    """(calls, 2) degrees. A city that has no finer ones puts each call at its square's centre."""
    if plan.scenario.ground is None:
        return plan.scenario.cell_lonlat[calls["cell"]]
    return np.column_stack([calls["longitude"], calls["latitude"]]) / UNITS_PER_DEGREE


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
        runs, weekly = 1 if family == SEARCH else RUNS, WEEK_HOURS * scenario.mean_rates.sum()
        return cls(family, runs, min(math.ceil(calls / runs / weekly), MAX_EPISODE_DAYS // 7), seed)

    @property
    def days(self) -> int:
        return 7 * self.weeks * self.runs

    def chains(self, plan: Plan) -> Iterator[Chain]:
        return (self.draw(plan, run).chain for run in range(self.runs))

    def draw(self, plan: Plan, run: int = 0) -> Run:
        settings = replace(plan.settings, episode_days=7 * self.weeks)
        sampler = ChainSampler(plan.city, settings, plan.scenario)
        layers, numbers = [], []
        for layer in range(math.ceil(plan.demand)):
            key = (self.seed * RUNS + run) * MAX_DEMAND + layer
            chain = sampler.draw(key, self.family)
            marks = layer + np.random.default_rng([self.family, key]).random(len(chain.calls))
            kept = np.flatnonzero(marks < plan.demand)
            layers.append(chain.rows()[kept])
            numbers.append(layer * LAYER_SPAN + kept)
        calls = np.concatenate(layers, dtype=layers[0].dtype)
        order = np.argsort(calls["time_s"], kind="stable")
        calls, jobs = split(calls[order])
        return Run(chain._replace(calls=calls, jobs=jobs), np.concatenate(numbers)[order])
