"""A batch of different cities, padded to one size: a kernel batch for each, behind one API."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from erm_env.checks import check_whole
from erm_env.engine.whole_city import checked_action
from erm_env.scenario.kinds import AMBULANCE
from erm_env.simulator.rules import operations_of
from erm_env.views.padding import Padding
from erm_env.views.restoring import RestorableBatch
from erm_env.views.vector import MAX_COPIES, CityVectorEnv, Info
from erm_env.views.vector_arguments import must_reset, one_each, options_of, seeds_of, split_options


def make_batch(num_envs: int = 1, scenario: Any = None, **settings: Any) -> VectorEnv:
    """The vector entry point of the Gymnasium ids: of one city, or of a list of them."""
    kind = PaddedVectorEnv if isinstance(scenario, list | tuple) else CityVectorEnv
    return kind(num_envs, scenario, **settings)


class PaddedVectorEnv(RestorableBatch, VectorEnv):
    """Copy i plays city i modulo their number, as `CityEnv` would, under the same settings.

    Observations are padded with zeros to the largest fleet and the most places and priorities;
    `responder_mask`, `place_mask` and `priority_mask` are 1 for the real ones. The actions of
    padding responders are ignored. An order to a padding place moves nobody, the dispatch of a
    padding responder sends the nearest, and `info["masked"]` counts both.
    """

    def __init__(self, num_envs: int, scenario: Any, **settings: Any) -> None:
        cities = len(scenario)
        check_whole("num_envs", num_envs, 1, MAX_COPIES)
        if not 1 <= cities <= num_envs:
            raise ValueError(
                f"scenario lists {cities} cities, but it must list from 1 to num_envs={num_envs}."
            )
        self.num_envs = num_envs
        self._rows = [slice(first, None, cities) for first in range(cities)]
        self._parts = [
            CityVectorEnv(len(range(num_envs)[rows]), city, **settings)
            for rows, city in zip(self._rows, scenario, strict=True)
        ]
        if len({part.settings.rules for part in self._parts}) > 1:
            raise ValueError("The cities follow different rules. Choose one set with rules=.")
        has_kinds = [bool(operations_of(part.settings).kinds) for part in self._parts]
        for index in np.flatnonzero(any(has_kinds) & ~np.array(has_kinds)):  # for the same keys
            named: dict[str, Any] = settings | {"kinds": [AMBULANCE]}
            self._parts[index] = CityVectorEnv(
                self._parts[index].num_envs, scenario[index], **named
            )
        first = self._parts[0]
        self.metadata, self.render_mode = first.metadata, first.render_mode
        self.autoreset_mode = first.autoreset_mode
        self._padding = Padding([part.single_observation_space for part in self._parts])
        self.single_observation_space = self._padding.observation_space
        self.single_action_space: spaces.MultiDiscrete = self._padding.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        # What an order to padding is replaced by: each city's last `depot`, and `nearest`.
        self._standing: list[np.ndarray] = []
        self._ended = np.zeros(num_envs, bool)

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], Info]:
        mask, options = split_options(options, self.num_envs, bool(self._standing))
        seeds = seeds_of(seed, self.num_envs)
        for name in options.keys() - {"chain", "state"}:
            raise ValueError(
                f"A batch of cities has no reset option {name!r}, only chain, state and reset_mask."
            )
        each = options_of(options, self.num_envs)
        parts = list(zip(self._parts, self._rows, strict=True))
        starts = [part._starts(mask[rows], seeds[rows], each[rows]) for part, rows in parts]
        super().reset(seed=next((each for each in seeds if each is not None), None))
        outcomes = [
            part._reset(mask[rows], seeds[rows], own)
            for (part, rows), own in zip(parts, starts, strict=True)
        ]
        self._ended = ~self._gathered(tuple(part._playing for part in self._parts))
        seen, infos = zip(*outcomes, strict=True)
        counts = {"masked": np.zeros(self.num_envs, np.int64), "_masked": mask}
        return self._observed(seen), self._merged(infos) | counts

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Info]:
        if not self._standing:
            raise RuntimeError("No episode is running. Call reset() first.")
        actions = checked_action("The actions", actions, self.single_action_space, self.num_envs)
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            raise must_reset(int(self._ended.argmax()))
        masked, outcomes = np.zeros(self.num_envs, np.int64), []
        for city, (part, rows) in enumerate(zip(self._parts, self._rows, strict=True)):
            own, is_padding = self._padding.unpad_actions(city, actions[rows])
            masked[rows] = is_padding.sum(axis=1)
            outcomes.append(part.step(np.where(is_padding, self._standing[city], own)))
        seen, rewards, terminated, truncated, infos = zip(*outcomes, strict=True)
        self._ended = self._gathered(truncated)
        info = self._merged(infos) | {"masked": masked, "_masked": np.ones(self.num_envs, bool)}
        if "final_obs" in info:
            for copy in np.flatnonzero(self._ended).tolist():
                last, padded = info["final_obs"][copy], self._padding.zeros()
                self._padding.write(copy % len(self._parts), last, padded)
                info["final_obs"][copy] = padded
        ends = self._gathered(terminated), self._ended.copy()
        return self._observed(seen), self._gathered(rewards), *ends, info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each copy's attribute, or the result of its method, in its own city's sizes."""
        found: list[Any] = [None] * self.num_envs
        for part, rows in zip(self._parts, self._rows, strict=True):
            found[rows] = part.call(name, *args, **kwargs)
        return tuple(found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        values = one_each(name, values, self.num_envs)
        for part, rows in zip(self._parts, self._rows, strict=True):
            part.set_attr(name, values[rows])

    def render(self) -> tuple[Any, ...]:
        return self.call("render")

    def close_extras(self, **kwargs: Any) -> None:
        for part in self._parts:
            part.close()

    def _observed(self, seen: tuple[dict[str, Any], ...]) -> dict[str, Any]:
        padded = self._padding.zeros(self.num_envs)
        for city, (own, rows) in enumerate(zip(seen, self._rows, strict=True)):
            self._padding.write(city, own, padded, rows)
        self._standing = [
            np.hstack([own["depot"], own["nearest"]]) if "nearest" in own else own["depot"]
            for own in seen
        ]
        return padded

    def _merged(self, infos: tuple[Any, ...]) -> Info:
        """A city that lacks a key is False in that key's mask."""
        merged: Info = {}
        for key in {key: None for info in infos for key in info}:
            values = tuple(info.get(key) for info in infos)
            if any(isinstance(value, dict) for value in values):
                merged[key] = self._merged(tuple(value or {} for value in values))
            else:
                merged[key] = self._gathered(values)
        return merged

    def _gathered(self, values: tuple[Any, ...]) -> np.ndarray:
        kind = next(value.dtype for value in values if value is not None)
        absent = {"O": None, "f": np.nan}.get(kind.kind, 0)
        gathered = np.full(self.num_envs, absent, kind)
        for rows, value in zip(self._rows, values, strict=True):
            if value is not None:
                gathered[rows] = value
        return gathered
