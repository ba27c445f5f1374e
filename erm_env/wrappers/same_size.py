"""One pair of spaces for all regions, for libraries that stack their agents."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from erm_env.checks import as_indices
from erm_env.views.parallel import Observation
from erm_env.views.spaces import CityBox


class SameSize:
    """Between the regions' own padded spaces and the smallest that hold them all.

    Observations and actions are dicts by agent, of one environment or of a batch. Those of the
    other agents pass as they are.
    """

    def __init__(self, regions: list[str], seen: Any, actions: Any) -> None:
        if not all(isinstance(actions[agent], spaces.MultiDiscrete) for agent in regions):
            raise ValueError(
                "Regions are padded to one size by their own actions, a place for each member. "
                "Do that before any wrapper that changes them."
            )
        self._sizes = {agent: seen[agent]["arrival_time"].shape for agent in regions}
        self._rows, self._places = np.max(list(self._sizes.values()), axis=0).tolist()
        held = {key: _holding([seen[agent][key] for agent in regions]) for key in seen[regions[0]]}
        mask = spaces.Box(0, 1, (self._places,), np.int64)
        self.observation_space = spaces.Dict(held | {"place_mask": mask})

    def new_action_space(self) -> spaces.MultiDiscrete:
        """One for each agent, since a space holds the generator that samples it."""
        return spaces.MultiDiscrete([self._places] * self._rows)

    def observations(self, seen: Mapping[str, Observation]) -> dict[str, Observation]:
        return {
            agent: self._padded(own) if agent in self._sizes else own for agent, own in seen.items()
        }

    def own_actions(self, actions: Any, seen: Mapping[str, Observation]) -> Any:
        """`seen` is what `observations` was last given. An order to padding moves nobody."""
        if not isinstance(actions, Mapping):
            return actions  # for the environment to refuse
        own = dict(actions)
        for agent, (rows, places) in self._sizes.items():
            due, action = seen[agent]["due"], own.pop(agent, None)
            if action is not None and due.any():
                name, shape = f"The action of {agent}", (*due.shape, self._rows)
                orders = as_indices(name, action, self._places, shape)[..., :rows]
                own[agent] = np.where(orders < places, orders, seen[agent]["depot"])
        return own

    def action_masks(self, masks: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Of one environment. A padding row has one open choice, as any ignored entry has."""
        padded = dict(masks)
        for agent, (rows, places) in self._sizes.items():
            table = np.zeros((self._rows, self._places), bool)
            table[:rows, :places], table[rows:, 0] = masks[agent].reshape(rows, places), True
            padded[agent] = table.ravel()
        return padded

    def _padded(self, seen: Observation) -> Observation:
        # In a batch of different cities, there is a mask already.
        seen = {"place_mask": np.ones(seen["nearby_rate"].shape, np.int64)} | seen
        copies, padded = seen["due"].shape, {"due": seen["due"]}
        for key, space in self.observation_space.items():
            if space.shape:
                padded[key] = np.zeros((*copies, *space.shape), space.dtype)
                padded[key][*map(slice, seen[key].shape)] = seen[key]
        return padded


def _holding(own: list[Any]) -> spaces.Space:
    if isinstance(own[0], spaces.Discrete):
        return own[0]
    shape = tuple(np.max([space.shape for space in own], axis=0).tolist())
    if isinstance(own[0], spaces.MultiDiscrete):
        return spaces.MultiDiscrete(np.full(shape, max(space.nvec.max() for space in own)))
    box = CityBox if isinstance(own[0], CityBox) else spaces.Box
    return box(0, max(space.high.max().item() for space in own), shape, own[0].dtype)
