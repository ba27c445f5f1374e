"""Runs a plan on given calls, with crews that return to their station or under a policy."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from erm_agents import policy as policies
from erm_agents.analyst.service.kinds import studied_jobs
from erm_agents.analyst.service.locations import stations_of
from erm_agents.analyst.service.plan import Plan
from erm_agents.loading import find_recipe, load
from erm_agents.planners.best_static import play_still
from erm_env.scenario import Kind
from erm_env.scenario.model import DAY_S
from erm_env.simulator.records import Chain, job_rules, job_types
from erm_env.views.parallel import HierarchyEnv


class Played(NamedTuple):
    """The simulator's records at the end of a run."""

    calls: np.ndarray  # the row of `jobs` that each call is judged by
    jobs: np.ndarray
    kinds: tuple[Kind, ...]  # each responder's
    units: np.ndarray
    clock: np.ndarray
    homes: np.ndarray  # (responders,) stations
    shifts: np.ndarray  # as in City


Player = Callable[[Chain], Played]


@dataclass(frozen=True)
class Policy:
    """Who moves the free crews. With no name, each returns to its own station."""

    name: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    def player(self, plan: Plan) -> Player:
        if self.name is not None:
            return partial(_PlanEnv.play, *self.staged(plan))
        city, homes, kinds = plan.city, np.array(plan.whole.homes), plan.whole.settings.kinds
        places = first_places_of(plan)[homes]

        def stay_home(chain: Chain) -> Played:
            state = play_still(city, places, for_fleet(chain, len(homes)))
            calls = studied(plan, jobs := chain.rows())
            return Played(calls, jobs, kinds, state.units, state.clock, homes, city.shifts)

        return stay_home

    def staged(self, plan: Plan) -> tuple["_PlanEnv", policies.Policy]:
        assert self.name is not None
        env = _PlanEnv(plan, find_recipe(self.name).env_settings)
        random.seed(0)  # a policy that draws from these then acts alike under plans that are alike
        np.random.seed(0)
        for index, space in enumerate(env.action_spaces.values()):
            space.seed(index)
        return env, load(self.name, env, **self.settings)


HOME = Policy()


def studied(plan: Plan, jobs: np.ndarray) -> np.ndarray:
    """For each call that asks for the plan's kind, the first of those jobs to arrive."""
    if not len(plan.city.extras):
        return jobs
    rules, operations = job_rules(plan.city), plan.operations
    numbers = [studied_jobs(operations, each, plan.kind) for each in operations.priorities]
    is_studied = np.array([row["number"] in numbers[row["priority"]] for row in rules])
    rows = np.flatnonzero(is_studied[job_types(plan.city, jobs["priority"], jobs)])
    if max(map(len, numbers)) > 1:
        rows = rows[np.lexsort((jobs["arrive_s"][rows], jobs["call"][rows]))]
        rows = rows[np.diff(jobs["call"][rows], prepend=-1) != 0]
    return jobs[rows]


def for_fleet(chain: Chain, count: int) -> Chain:
    """A search plays one chain with fleets of many sizes, and each vehicle needs its time away.

    A further vehicle has the spells of an earlier one, a day later.
    """
    if not len(spells := chain.outages) or (drawn := spells["responder"].max() + 1) == count:
        return chain
    lap = np.arange(math.ceil(count / drawn)).repeat(len(spells))
    spells = spells[np.arange(len(lap)) % len(spells)]
    spells["responder"] += lap * drawn
    for name in ("start_s", "end_s"):
        spells[name] += lap * DAY_S
    spells = spells[spells["responder"] < count]
    return chain._replace(outages=spells[spells["start_s"].argsort(kind="stable")])


def first_places_of(plan: Plan) -> np.ndarray:
    """(stations,) a place of `plan.city` in the cell of each."""
    cells = np.array([station.cell for station in plan.stations])
    return (cells[:, None] == plan.city.depot_cell).argmax(axis=1)


class _PlanEnv(HierarchyEnv):
    """The environment of a plan, which plays the chains that it is handed."""

    def __init__(self, plan: Plan, wanted: dict[str, Any]) -> None:
        self._plan = plan
        plan = plan.of_kinds([kind.name for kind in plan.operations.fleet_kinds if kind.moves])
        settings, places, of_place = plan.settings, plan.places, stations_of(plan.world)[1]
        options: dict[str, Any] = {"rules": settings.rules, "late_s": settings.late_s}
        options |= vars(settings.service)
        if settings.operations is not None:
            crews = list(zip(settings.vehicles, places.tolist(), strict=False))
            crews += [(own, of_place.tolist().index(home)) for own, home in plan.others]
            roster = [replace(crew, station=place) for own, place in crews for crew in own]
            options |= vars(settings.operations) | {"roster": roster or None}
        if "regions" in wanted:
            wanted = wanted | {"regions": min(wanted["regions"], len(set(plan.world.depot_cells)))}
        super().__init__(plan.world, **wanted | options, responders=len(plan.whole.homes))
        # The environment packs the crews into vehicles anew, and may number them otherwise.
        self._places = [own[0].station for own in self.settings.vehicles] or places
        self._homes = of_place[np.array(self._places)]

    def play(self, policy: policies.Policy, chain: Chain) -> Played:
        self._world.chains = _FixedChain(for_fleet(chain, len(self._homes)))  # type: ignore[assignment]
        policies.play(self, policy, seed=len(chain.calls), options={"depots": self._places})
        episode = self._started()
        calls, kinds = studied(self._plan, jobs := chain.rows()), self.settings.kinds
        fleet = episode.units, episode.clock, self._homes, self.city.shifts
        return Played(calls, jobs, kinds, *fleet)


class _FixedChain(NamedTuple):
    """Stands in for a ChainSampler."""

    chain: Chain

    def draw(self, *_: Any, **__: Any) -> Chain:
        return self.chain
