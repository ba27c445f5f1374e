"""Fixed-size observations for libraries that cannot take a varying number of rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo.utils import BaseParallelWrapper

from erm_env.checks import check_choice
from erm_env.states.saved import Saved
from erm_env.views.padding import pad_region
from erm_env.views.parallel import Observation
from erm_env.views.restoring import Restorable
from erm_env.wrappers.same_size import SameSize


class PadObservations(Restorable, BaseParallelWrapper):
    """Pads each region's rows to the most members that it can have, so that its shapes are fixed.

    The extra rows are zeros, and a new key, `member`, is 1 for the real ones.

    With `same_size`, all regions get the spaces of the largest, so that a library can stack them.
    `place_mask` is then 1 for a region's real places, and an order to any other moves nobody. A
    padded `arrival_time` is 0, and the decoders do not read that mask.
    """

    _same_size: SameSize | None = None

    def __init__(self, env: Any, same_size: bool = False) -> None:
        super().__init__(env)
        check_choice("same_size", same_size, (False, True))
        padded, regions = env.unwrapped.padded_spaces(), env.unwrapped.region_agents
        self._rows = {agent: padded[agent]["member"].shape[0] for agent in regions}
        self.observation_spaces = {
            agent: padded[agent] if agent in self._rows else env.observation_space(agent)
            for agent in env.possible_agents
        }
        self._seen: dict[str, Observation] = {}
        if same_size:
            actions = {agent: env.action_space(agent) for agent in env.possible_agents}
            self._same_size = same = SameSize(regions, padded, actions)
            self.observation_spaces |= dict.fromkeys(regions, same.observation_space)
            self.action_spaces = actions | {agent: same.new_action_space() for agent in regions}

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent] if self._same_size else self.env.action_space(agent)

    def action_masks(self) -> dict[str, np.ndarray]:
        masks = self.env.action_masks()
        return self._same_size.action_masks(masks) if self._same_size else masks

    def get_state(self) -> Saved:
        return self.env.get_state()  # a wrapper on the way may add to it

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._pad(observations), infos

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        if self._same_size and self._seen:
            actions = self._same_size.own_actions(actions, self._seen)
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        return self._pad(observations), rewards, terminated, truncated, infos

    def _pad(self, observations: Mapping[str, Observation]) -> dict[str, Observation]:
        padded = {
            agent: pad_region(seen, self._rows[agent]) if agent in self._rows else seen
            for agent, seen in observations.items()
        }
        if not self._same_size:
            return padded
        self._seen = padded
        return self._same_size.observations(padded)
