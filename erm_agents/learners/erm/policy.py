"""The erm agent as a policy."""

import os
from typing import Any

import numpy as np

from erm_agents.checkpoints import checked_weights, open_checkpoint
from erm_agents.learners.erm.value import PAPERS, SERVICE, Value, weight_shapes
from erm_agents.planning.local_search import search
from erm_agents.planning.prices import KmPrice, order_costs
from erm_agents.policy import CityPolicy
from erm_env.checks import check_number
from erm_env.simulator import Snapshot
from erm_env.simulator.rules import as_one_class


class ValueSearch(CityPolicy):
    """Searches for the placement of best learned value. All weights start at zero."""

    def __init__(self, env: Any, km_price_s: float = 0.0) -> None:
        super().__init__(env)
        check_number("km_price_s", km_price_s)
        is_service = self.env.settings.rules == "service"
        self._start = start = SERVICE if is_service else PAPERS
        self._price = KmPrice(km_price_s, start.scarce_price_s)
        self.shapes = weight_shapes(len(self.env.city.depot_cell))
        self.value = Value(self.env.scenario, as_one_class(self.env.city), start)
        self.value.use({name: np.zeros(shape) for name, shape in self.shapes.items()})

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        value, (now, units, *_) = self.value, snapshot
        costs, km = order_costs(snapshot, allowed, self._price.at(snapshot))
        objective = value.objective(snapshot, costs)
        objective = objective._replace(order_km=km, balance_km=snapshot.balance_km)
        return search(value.city, value.demand, objective, units, now, self._start.breadth)


class Erm(ValueSearch):
    """With the weights of a run's folder, or else those shipped for the city.

    The weights set when the coming moments are and how much each counts, by the load and the
    surroundings, and what each order and place is worth. At zero it is, near enough, `lookahead`.
    It runs less well among several regions, since a responder can then cross a border only when the
    high level is due. An agent that was trained with `env.km_cost_s` wants the same `km_price_s`.
    """

    def __init__(
        self, env: Any, checkpoint: str | os.PathLike[str] | None = None, km_price_s: float = 0.0
    ) -> None:
        stored = open_checkpoint("erm", env, checkpoint)
        super().__init__(env, km_price_s)
        self.value.use(checked_weights(stored, self.shapes))
