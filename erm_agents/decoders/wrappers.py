"""Action wrappers that let a learner act with numbers from -1 to 1."""

import math
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from pettingzoo.utils import BaseParallelWrapper

from erm_agents.decoders.orders import SOLVERS, checked_scores, is_high_level, orders
from erm_env.checks import check_choice
from erm_env.views.parallel import Observation
from erm_env.views.restoring import Restorable


class _Decoder:
    """One agent's continuous action space, and the way back to its own."""

    def __init__(self, name: str, own: Any, seen: Any, solver: str) -> None:
        check_choice("solver", solver, SOLVERS)
        self._name, self._solver = name, solver
        self._choices = seen["can_send"].shape[0] if "can_send" in seen.spaces else 0
        if isinstance(own, spaces.MultiDiscrete):
            self._entries, self._values = len(own.nvec) - bool(self._choices), int(own.nvec[0])
        elif isinstance(own, spaces.Discrete) and self._choices:
            self._entries = self._values = 0
        else:
            raise ValueError(
                f"The action space is {own}, but only the MultiDiscrete actions of a "
                "stationing environment can be decoded. Wrap such an environment, once."
            )
        self._table = (self._values,) if is_high_level(seen) else (self._entries, self._values)
        self._size = math.prod(self._table) + self._choices
        self.space = spaces.Box(-1, 1, (self._size,), np.float32)

    def decode(self, observation: Observation, action: Any) -> Any:
        numbers = checked_scores(self._name, action, (self._size,))
        scores, choices = np.split(numbers, [self._size - self._choices])
        if not self._choices:
            return orders(observation, scores.reshape(self._table), self._solver)
        sent = np.where(observation["can_send"], choices, -np.inf).argmax()
        if not self._entries:
            return sent
        return np.append(orders(observation, scores.reshape(self._table), self._solver), sent)


class DecodingWrapper(Restorable, gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Keeps the latest observation, by which a subclass decodes the next action."""

    def __init__(self, env: gymnasium.Env, solver: str) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, solver=solver)
        gymnasium.Wrapper.__init__(self, env)
        check_choice("solver", solver, SOLVERS)
        check_own_observations(type(self).__name__, env.observation_space)
        self._solver = solver
        self._seen: Observation | None = None

    def _decode(self, observation: Observation, action: Any) -> Any:
        raise NotImplementedError

    def _show(self, observation: Observation) -> Any:
        return observation

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        seen, info = self.env.reset(seed=seed, options=options)
        self._seen = seen
        return self._show(seen), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._seen is None:
            raise RuntimeError("No episode is running. Call reset() first.")
        seen, reward, terminated, truncated, info = self.env.step(self._decode(self._seen, action))
        self._seen = seen
        return self._show(seen), reward, terminated, truncated, info


def check_own_observations(wrapper: str, space: Any) -> None:
    if not (isinstance(space, spaces.Dict) and "depot" in space.spaces):
        raise ValueError(
            f"{wrapper} needs a stationing environment's own observations. Apply it before any "
            "wrapper that changes them."
        )


class DecodeActions(DecodingWrapper):
    """Continuous actions for a Gymnasium stationing environment: a flat `Box` from -1 to 1.

    - The whole city, or a region, gives (rows * places,) scores, row by row. The members get the
      distinct places with the highest total; rows past the last member are ignored.
    - The high-level seat gives (regions,) shares, from -1 for none. `apportion` and then
      `rebalance` decode them.
    - A dispatcher gives (responders + 1,) scores, after any others. The highest that `can_send`
      allows is chosen, and the last holds the call back.

    `solver` is "ortools" for `match`, or "scipy" for `fast_match`. The wrapper reads the
    observations, so apply it before any that changes them.
    """

    def __init__(self, env: gymnasium.Env, solver: str = "ortools") -> None:
        super().__init__(env, solver)
        self._decoder = _Decoder("The action", env.action_space, env.observation_space, solver)
        self.action_space = self._decoder.space

    def _decode(self, observation: Observation, action: Any) -> Any:
        return self._decoder.decode(observation, action)


class DecodeParallelActions(Restorable, BaseParallelWrapper):
    """`DecodeActions` for every agent of the ParallelEnv, with or without `PadObservations`."""

    def __init__(self, env: Any, solver: str = "ortools") -> None:
        super().__init__(env)
        self._decoders = {
            agent: _Decoder(
                f"The action of {agent}",
                env.action_space(agent),
                env.observation_space(agent),
                solver,
            )
            for agent in env.possible_agents
        }
        self.action_spaces = {agent: decoder.space for agent, decoder in self._decoders.items()}
        self._observations: dict[str, Observation] = {}

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        self._observations, infos = self.env.reset(seed=seed, options=options)
        return self._observations, infos

    def step(self, actions: Any) -> tuple[dict, dict, dict, dict, dict]:
        # What cannot be decoded goes through as it is, for the environment to refuse or ignore.
        if isinstance(actions, Mapping):
            actions = dict(actions)
            for agent, seen in self._observations.items():
                if seen["due"] and actions.get(agent) is not None:
                    actions[agent] = self._decoders[agent].decode(seen, actions[agent])
        outcome = self.env.step(actions)
        self._observations = outcome[0]
        return outcome
