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
from erm_env.views.parallel_vector import (
    HierarchyVectorEnv,
    by_agent,
    check_agents,
    checked_where_due,
    infos_by_agent,
)
from erm_env.views.restoring import RestorableBatch
from erm_env.views.vector import MAX_COPIES, CityVectorEnv, Info
from erm_env.views.vector_arguments import must_reset, one_each, options_of, seeds_of, split_options


def make_batch(num_envs: int = 1, scenario: Any = None, **settings: Any) -> VectorEnv:
    """The vector entry point of the Gymnasium ids: of one city, or of a list of them."""
    kind = PaddedVectorEnv if isinstance(scenario, list | tuple) else CityVectorEnv
    return kind(num_envs, scenario, **settings)


def parallel_vec(scenario: Any = "nashville", num_envs: int = 1, **settings: Any) -> VectorEnv:
    """The hierarchy in a batch, of one city or of a list of them: dicts by agent, of arrays."""
    kind = PaddedHierarchies if isinstance(scenario, list | tuple) else HierarchyVectorEnv
    return kind(num_envs, scenario, **settings)


class PaddedVectorEnv(RestorableBatch, VectorEnv):
    """Given a list as `scenario=`, copy i plays city i modulo their number, under the same
    settings.

    Each plays exactly as its city's own environment would. Observations are padded with zeros at
    the end of each axis, to the largest city's sizes. A padded `arrival_time` is 0, so mask it
    before you take a minimum.

    Added keys:
        responder_mask, place_mask: 1 for the real responders and places.
        priority_mask: 1 for the real entries of `queue`, under the service rules.
        cell_mask: 1 for the real cells, with `observation="graph"`. Each copy's layout comes from
            `envs.unwrapped.call("layout")`.
        `infos["masked"]`: How many real responders were ordered to a padding place, and so kept
            their own. The dispatch of a padding responder also counts, and sends the nearest.

    The actions of padding responders must be in range, and are ignored. With `dispatch="agent"`,
    the last choice and the last entry of `can_send` hold the job back in every city. `reset` takes
    only `chain`, `state` and `reset_mask`, and `call` answers in each city's own sizes.

    Each city is a kernel call of its own, so many copies of few cities step faster than few of
    many. A copy keeps its city; make a new batch to change them.
    """

    _part = CityVectorEnv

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
            self._part(len(range(num_envs)[rows]), city, **settings)
            for rows, city in zip(self._rows, scenario, strict=True)
        ]
        if len({part.settings.rules for part in self._parts}) > 1:
            raise ValueError("The cities follow different rules. Choose one set with rules=.")
        has_kinds = [bool(operations_of(part.settings).kinds) for part in self._parts]
        for index in np.flatnonzero(any(has_kinds) & ~np.array(has_kinds)):  # for the same keys
            named: dict[str, Any] = settings | {"kinds": [AMBULANCE]}
            self._parts[index] = self._part(self._parts[index].num_envs, scenario[index], **named)
        first = self._parts[0]
        self.metadata, self.render_mode = first.metadata, first.render_mode
        self.autoreset_mode = first.autoreset_mode
        self.single_observation_space, self.single_action_space = self._padded_spaces()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._seen: tuple[Any, ...] = ()  # each city's last observations, before padding
        self._ended = np.zeros(num_envs, bool)

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], Info]:
        mask, options = split_options(options, self.num_envs, bool(self._seen))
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

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        if not self._seen:
            raise RuntimeError("No episode is running. Call reset() first.")
        own, masked = self._own_actions(actions)
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            raise must_reset(int(self._ended.argmax()))
        outcomes = [CityVectorEnv.step(*each) for each in zip(self._parts, own, strict=True)]
        seen, rewards, terminated, truncated, infos = zip(*outcomes, strict=True)
        self._ended = self._gathered(truncated)
        info = self._merged(infos) | {"masked": masked, "_masked": np.ones(self.num_envs, bool)}
        if "final_obs" in info:
            for copy in np.flatnonzero(self._ended).tolist():
                last, padded = info["final_obs"][copy], self._zeros()
                self._write(copy % len(self._parts), last, padded)
                info["final_obs"][copy] = padded
        ends = self._gathered(terminated), self._ended.copy()
        return self._observed(seen), self._gathered(rewards), *ends, info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each copy's attribute, or the result of its method, in its own city's sizes."""
        found: list[Any] = [None] * self.num_envs
        for part, rows in zip(self._parts, self._rows, strict=True):
            found[rows] = part.call(name, *args, **kwargs)
        return tuple(found)

    def action_masks(self) -> Any:
        """For the padded actions, with the copies as a first axis. Padding is never open."""
        return self._padded_masks(self._padding, [part.action_masks() for part in self._parts])

    def _padded_masks(self, padding: Padding, masks: list[np.ndarray]) -> np.ndarray:
        return self._gathered(tuple(padding.action_masks(*each) for each in enumerate(masks)))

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

    def _padded_spaces(self) -> tuple[Any, Any]:
        self._padding = Padding(*zip(*(part._spaces for part in self._parts), strict=True))
        return self._padding.observation_space, self._padding.action_space

    def _own_actions(self, actions: Any) -> tuple[list[Any], np.ndarray]:
        """Each city's, and for each copy how many of its entries named padding."""
        actions = checked_action("The actions", actions, self._padding.action_space, self.num_envs)
        return self._unpadded(self._padding, actions, self._seen)

    def _unpadded(self, padding: Padding, actions: np.ndarray, seen: Any) -> tuple[Any, np.ndarray]:
        cities = enumerate(zip(self._rows, seen, strict=True))
        own, masked = zip(
            *(padding.own_actions(n, actions[rows], x) for n, (rows, x) in cities), strict=True
        )
        return own, self._gathered(masked)

    def _zeros(self, *copies: int) -> dict[str, Any]:
        return self._padding.zeros(*copies)

    def _write(self, city: int, seen: Any, padded: Any, *rows: slice) -> None:
        self._padding.write(city, seen, padded, *rows)

    def _observed(self, seen: tuple[dict[str, Any], ...]) -> dict[str, Any]:
        self._seen, padded = seen, self._zeros(self.num_envs)
        for city, (own, rows) in enumerate(zip(seen, self._rows, strict=True)):
            self._write(city, own, padded, rows)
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
        first = next(value for value in values if value is not None)
        absent = {"O": None, "f": np.nan}.get(first.dtype.kind, 0)
        gathered = np.full((self.num_envs, *first.shape[1:]), absent, first.dtype)
        for rows, value in zip(self._rows, values, strict=True):
            if value is not None:
                gathered[rows] = value
        return gathered


class PaddedHierarchies(PaddedVectorEnv):
    """Likewise of `HierarchyVectorEnv`. Each agent is padded to its own largest size."""

    _part = HierarchyVectorEnv

    def _padded_spaces(self) -> tuple[Any, Any]:
        seen, actions = zip(*(part._spaces for part in self._parts), strict=True)
        if len({tuple(each) for each in seen}) > 1:
            raise ValueError("The cities have different numbers of regions. Choose with regions=.")
        self.possible_agents = list(seen[0])
        self.region_agents = [name for name in seen[0] if name.startswith("region_")]
        self._paddings = {
            a: Padding([x[a] for x in seen], [x[a] for x in actions]) for a in seen[0]
        }
        observed, acted = (
            spaces.Dict({a: getattr(x, name) for a, x in self._paddings.items()}, sort_keys=False)
            for name in ("observation_space", "action_space")
        )
        return observed, acted

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[dict[str, Any], Info]:
        seen, info = super().reset(seed=seed, options=options)
        return seen, infos_by_agent(self.possible_agents, info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        return by_agent(self.possible_agents, *super().step(actions))

    def action_masks(self) -> dict[str, np.ndarray]:
        cities = [part.action_masks() for part in self._parts]
        return {
            agent: self._padded_masks(padding, [masks[agent] for masks in cities])
            for agent, padding in self._paddings.items()
        }

    def _own_actions(self, actions: Any) -> tuple[list[Any], np.ndarray]:
        check_agents(actions, self.possible_agents)
        own: list[dict[str, Any]] = [{} for _ in self._parts]
        masked = np.zeros(self.num_envs, np.int64)
        for agent, padding in self._paddings.items():
            seen, space = [each[agent] for each in self._seen], padding.action_space
            due = self._gathered(tuple(each["due"] == 1 for each in seen)) & ~self._ended
            values, shape = space.nvec[0] if space.shape else space.n, (self.num_envs, *space.shape)
            action = checked_where_due(agent, actions.get(agent), due, values, shape)
            parts, count = self._unpadded(padding, action, seen)
            masked += count
            for city, part in zip(own, parts, strict=True):
                city[agent] = part
        return own, masked

    def _zeros(self, *copies: int) -> dict[str, Any]:
        return {agent: padding.zeros(*copies) for agent, padding in self._paddings.items()}

    def _write(self, city: int, seen: Any, padded: Any, *rows: slice) -> None:
        for agent, padding in self._paddings.items():
            padding.write(city, seen[agent], padded[agent], *rows)
