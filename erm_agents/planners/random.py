"""Legal actions drawn at random: the floor that anything that learns must clear."""

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.policy import LevelPolicy
from erm_env.views.parallel import Observation


class Random(LevelPolicy):
    """Draws a legal action at every decision, from `seed`."""

    def __init__(self, env: ParallelEnv, seed: int = 0) -> None:
        super().__init__(env)
        self._seed = seed
        self.reset()

    def reset(self) -> None:
        self._rng = np.random.default_rng(self._seed)

    def choose_regions(self, observation: Observation) -> np.ndarray:
        regions = self._rng.permutation(observation["depot_region"])
        return np.resize(regions, len(observation["region"]))

    def choose_depots(self, region: int, observation: Observation) -> np.ndarray:
        return self._rng.permutation(len(observation["nearby_rate"]))[: len(observation["depot"])]
