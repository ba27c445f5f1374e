"""One agent of the hierarchy as a Gymnasium environment, with a policy playing the rest."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from erm_env.checks import as_indices, check_choice
from erm_env.engine.costs import COSTS, named_costs
from erm_env.states.saved import Saved
from erm_env.views.padding import pad_region
from erm_env.views.parallel import DISPATCHER_AGENT, FLAGS, HierarchyEnv, Observation, stay
from erm_env.views.restoring import Restorable
from erm_env.views.summary_info import summary_info

SHARED = (
    "scenario",
    "settings",
    "regions",
    "city",
    "layout",
    "snapshot",
    "make_state",
    "calls",
    "jobs",
    "summary",
    "responder_kinds",
)


class SeatEnv(Restorable, gymnasium.Env):
    """One agent of the hierarchy as a Gymnasium environment.

    A step runs until that agent is due again, and adds up its rewards on the way. A region's
    observation is padded, as by `PadObservations`.

    Keywords of `gymnasium.make`:
        seat: The agent, such as "high_level_0", "region_2" or "dispatcher_0".
        others: A function that is called once with the hierarchy's environment and returns the
            policy that plays the rest, such as `lambda env: erm_agents.load("greedy", env)`.
            Without it, they move nobody and send the nearest.
        alone: If true, a region's seat is a city of its own, with only its calls and places and its
            share of the fleet, which `responders=` overrides. It has the whole-city spaces.
    """

    metadata = HierarchyEnv.metadata

    def __init__(
        self,
        scenario: Any,
        seat: str,
        others: Callable[[Any], Any] | None = None,
        *,
        summary_in_info: bool = False,
        **settings: Any,
    ) -> None:
        self._summary = summary_info(summary_in_info)
        self.hierarchy = HierarchyEnv(scenario, **settings)
        check_choice("seat", seat, self.hierarchy.possible_agents)
        if others is not None and not callable(others):
            raise ValueError(
                f"others={others!r}, but it must make a policy from the environment, as does "
                "lambda env: erm_agents.load('greedy', env)."
            )
        self.seat, self.render_mode = seat, self.hierarchy.render_mode
        self.observation_space = self.hierarchy.padded_spaces()[seat]
        self.action_space: Any = self.hierarchy.action_space(seat)
        self._others = others(self.hierarchy) if others else None
        self._observations: dict[str, Observation] = {}
        # The reward and then the costs from before the seat was first due, for its first step.
        self._early: np.ndarray | None = None

    def __getattr__(self, name: str) -> Any:
        if name in SHARED:
            return getattr(self.hierarchy, name)
        raise AttributeError(name)

    @property
    def _np_random(self) -> np.random.Generator:
        return self.hierarchy.np_random

    @_np_random.setter
    def _np_random(self, rng: np.random.Generator) -> None:
        self.hierarchy.np_random = rng

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        self._observations, infos = self.hierarchy.reset(seed, options)
        if seed is not None:
            self._np_random_seed = seed
        if self._others is not None and hasattr(self._others, "reset"):
            self._others.reset()
        info, self._early = infos[self.seat], None
        # Only a dispatcher starts out with nothing to decide. An episode without calls is over.
        if not self._observations[self.seat]["due"]:
            self._early, counts = self._run({})
            info |= counts
        if seed is None and "early" in (state := (options or {}).get("state") or {}):
            self._early = np.array(state["early"], float).reshape(1 + len(COSTS))
        if self._summary is not None:
            info["summary"] = self._summary(self.hierarchy, False)
        return self._own_observation(), info

    def get_state(self) -> Saved:
        """Without the memory of the policy that plays the others, which `set_state` resets."""
        early = {} if self._early is None else {"early": self._early.copy()}
        return self.hierarchy.get_state() | early

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        env, space = self.hierarchy, self.action_space
        if not env.agents and self._early is None:
            raise RuntimeError("No episode is running. Call reset() first.")
        choices = space.n if self.seat == DISPATCHER_AGENT else space.nvec[0]
        sums, info = self._run({self.seat: as_indices("The action", action, choices, space.shape)})
        if self._early is not None:
            sums, self._early = sums + self._early, None
        if env.settings.operations is not None:
            info["costs"] = named_costs(sums[1:])
        if self._summary is not None:
            info["summary"] = self._summary(env, not env.agents)
        return self._own_observation(), sums.item(0), False, not env.agents, info

    def _run(self, own: dict[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
        """Play until the seat is due or the episode ends. Adds up its reward, costs and counts."""
        env, seat, reward, costs = self.hierarchy, self.seat, 0.0, np.zeros(len(COSTS))
        counts = {"elapsed_s": 0.0, "clashes": 0} | (
            {"refused": 0} if env.settings.operations else {}
        )
        while env.agents:
            # The others must not decide for the seat, nor plan round what they would decide.
            seen = self._observations | {seat: self._observations[seat] | {"due": FLAGS[0]}}
            actions = stay(env, seen) if self._others is None else self._others.act(seen)
            self._observations, rewards, _, _, infos = env.step({**actions, **own})
            reward, costs = reward + rewards[seat], costs + env._started().clock["costs"][0]
            counts = {key: count + infos[seat][key] for key, count in counts.items()}
            if self._observations[seat]["due"]:
                break
        time_s = env._started().clock["now"].item()
        return np.array([reward, *costs.tolist()]), counts | {"time_s": time_s}

    def action_masks(self) -> np.ndarray:
        """True for each choice that is open, entry after entry."""
        return self.hierarchy.action_masks()[self.seat]

    def render(self) -> Any:
        return self.hierarchy.render()

    def close(self) -> None:
        self.hierarchy.close()

    def _own_observation(self) -> Observation:
        seen = self._observations[self.seat]
        if self.seat not in self.hierarchy.region_agents:
            return {key: value.copy() for key, value in seen.items()}
        return pad_region(seen, self.action_space.shape[0])
