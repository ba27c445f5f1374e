"""Where the generalist practises, and where its progress is measured."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from erm_agents.learners.generalist.acting.board import ROUGH
from erm_agents.learners.generalist.arena import Arena
from erm_env.generation import TRAINING_CITIES, VALIDATION_CITIES, generate_city
from erm_env.generation.city import fleet_of
from erm_env.scenario import Scenario

EPISODE_CALLS, MEASURED_CALLS = 350, 1000
# A large fleet is slow to play, so it is drawn less often, and the very largest never.
SMALL_FLEET, LARGEST_FLEET = 14, 40
BUDGETS_KM = {25: 0.76, 0: 0.02, 8: 0.06, 15: 0.06, 50: 0.07, None: 0.03}  # and their chances
DISPATCHING_SHARE, TROUBLE_SHARE = 0.6, 0.1


def days_for(calls: int, scenario: Scenario) -> int:
    """Whole days, so that an episode meets every hour."""
    return int(np.clip(round(calls / (24 * scenario.mean_rates.sum())), 1, 7))


def measured_cities() -> list[int]:
    return [seed for seed in VALIDATION_CITIES if fleet_of(seed) <= LARGEST_FLEET]


class ManyCities:
    """A new training city for every episode."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings

    def draw(self, rng: np.random.Generator) -> Arena:
        while True:
            seed = TRAINING_CITIES[rng.integers(len(TRAINING_CITIES))]
            fleet = fleet_of(seed)
            if fleet <= LARGEST_FLEET and rng.random() < (SMALL_FLEET / fleet) ** 3:
                break
        city, budget = generate_city(seed), rng.choice(len(BUDGETS_KM), p=[*BUDGETS_KM.values()])
        drawn = {
            "episode_days": days_for(EPISODE_CALLS, city),
            "dispatch": "agent" if rng.random() < DISPATCHING_SHARE else "nearest",
            "move_budget_km": [*BUDGETS_KM][budget],
        }
        if rng.random() < TROUBLE_SHARE:
            drawn |= {"failures": 1 + city.responders // 12, "spikes": 1}
        return Arena(city, ROUGH, **drawn | dict(self._settings))

    def trials(self) -> dict[str, list[Arena]]:
        """For each figure of the learning curve, the arenas that it is a mean of."""
        cities = [(c, days_for(MEASURED_CALLS, c)) for c in map(generate_city, measured_cities())]
        return {
            name: [Arena(city, ROUGH, episode_days=days, dispatch=rule) for city, days in cities]
            for name, rule in (("mean_response_s", "nearest"), ("dispatching_s", "agent"))
        }


class OneCity:
    """Fresh calls in the user's city."""

    def __init__(self, scenario: Scenario, settings: Mapping[str, Any]) -> None:
        days = min(days_for(EPISODE_CALLS, scenario), scenario.episode_days)
        self._arena = Arena(scenario, ROUGH, **{"episode_days": days} | dict(settings))
        self._whole = Arena(scenario, ROUGH, **settings)

    def draw(self, rng: np.random.Generator) -> Arena:
        return self._arena

    def trials(self) -> dict[str, list[Arena]]:
        return {"mean_response_s": [self._whole]}
