"""Lets a planner for units that are all alike play a mixed fleet, kind by kind."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.planning.one_kind import OneKind, at_stations, is_mixed, one_kinds
from erm_agents.policy import CityPolicy
from erm_env.simulator import Snapshot
from erm_env.simulator.rules import rule_table

NOBODY_ELSE = np.zeros(0, np.int64)


class KindPlanner(CityPolicy):
    """Made for a mixed fleet, it gives a `PerKind` with one such planner for each kind."""

    def __new__(cls, env: Any = None, *arguments: Any, **settings: Any) -> Any:
        if env is None or isinstance(env, _KindsEnv) or not is_mixed(env.unwrapped.settings):
            return super().__new__(cls)
        return PerKind(env, lambda own: cls(own, *arguments, **settings))


class _KindsEnv:
    """What a planner reads of its environment, for one kind."""

    def __init__(self, env: Any, kind: OneKind) -> None:
        city, rules = env.city, rule_table(kind.scenario, kind.settings)
        rules["kinds"] = -1  # its units keep their kinds, and their rows of the city's shifts
        changes = {"rules": rules, "extras": rules[:0], "mix": city.mix[:0]}
        changes |= {"rates": city.rates * kind.jobs_per_call, "fleet": city.fleet._replace(fixed=0)}
        self.scenario, self.settings, self.regions = kind.scenario, kind.settings, env.regions
        self.city, self.unwrapped = city._replace(**changes), self


class PerKind(CityPolicy):
    """Kinds plan in turn. Each sees its own units and jobs, and the stations that have room.

    A planner may name any place of a station, and is then shown its unit there, whichever of that
    station's places the unit really holds.
    """

    def __init__(self, env: ParallelEnv, make: Callable[[Any], CityPolicy]) -> None:
        super().__init__(env)
        self._kinds = one_kinds(self.env.scenario, self.env.settings)
        self.planners = [make(_KindsEnv(self.env, kind)) for kind in self._kinds]
        everyone = np.arange(len(self._anywhere))
        self._others = [np.delete(everyone, kind.responders) for kind in self._kinds]
        self._room = np.bincount(self.env.city.depot_cell)
        self._shown: dict[OneKind, np.ndarray] = {}

    def reset(self) -> None:
        self._shown.clear()
        for planner in self.planners:
            planner.reset()

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        depots, cells = snapshot.depots, self.env.city.depot_cell
        for kind, planner, others in zip(self._kinds, self.planners, self._others, strict=True):
            rows, own = kind.responders, snapshot.of(kind.responders)
            own = own._replace(rates=own.rates * kind.jobs_per_call, waiting=own.waiting[:0])
            own.city, held = planner.env.city, depots[rows]
            if not len(others):
                return planner.plan(own, allowed)
            barred, shown = depots[others], self._shown.get(kind, held)
            if (cells[shown] != cells[held]).any():
                shown = at_stations(cells, held, shown, NOBODY_ELSE)
            own.units["depot"] = shown
            has_room = np.bincount(cells[barred], minlength=len(self._room)) < self._room
            open_to = allowed[rows] & has_room[cells]
            open_to[np.arange(len(rows)), shown] = True
            self._shown[kind] = wanted = planner.plan(own, open_to)
            if (wanted != shown).any():
                depots[rows] = at_stations(cells, wanted, held, barred)
        return depots
