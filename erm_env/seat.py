"""One agent of the hierarchy as a Gymnasium environment, with a policy playing the rest."""

from collections.abc import Callable
from typing import Any

import gymnasium

from erm_env.checks import as_indices, check_choice
from erm_env.parallel import FLAGS, HIGH_LEVEL_AGENT, HierarchyEnv, Observation, stay
from erm_env.wrappers import PadObservations, pad_region

SHARED = ("scenario", "settings", "regions", "city", "snapshot", "calls", "summary")


class SeatEnv(gymnasium.Env):
    """Play `seat` in `HierarchyEnv`, with its observation padded to a fixed size.

    A step runs until the seat is due again, and sums its rewards on the way. `others` is called
    once with the hierarchy's environment and returns a policy; without it, nobody else is moved.
    """

    metadata = HierarchyEnv.metadata

    def __init__(
        self, scenario: Any, seat: str, others: Callable[[Any], Any] | None = None, **settings: Any
    ) -> None:
        self.hierarchy = HierarchyEnv(scenario, **settings)
        check_choice("seat", seat, self.hierarchy.possible_agents)
        if others is not None and not callable(others):
            raise ValueError(
                f"others={others!r}, but it must make a policy from the environment, as does "
                "lambda env: erm_agents.load('greedy', env)."
            )
        self.seat, self.render_mode = seat, self.hierarchy.render_mode
        self.observation_space = PadObservations(self.hierarchy).observation_space(seat)
        self.action_space: Any = self.hierarchy.action_space(seat)
        self._others = others(self.hierarchy) if others else None
        self._observations: dict[str, Observation] = {}

    def __getattr__(self, name: str) -> Any:
        if name in SHARED:
            return getattr(self.hierarchy, name)
        raise AttributeError(name)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        self.hierarchy._world.check(options)
        super().reset(seed=seed)
        self.hierarchy.np_random = self.np_random
        self._observations, infos = self.hierarchy.reset(options=options)
        if self._others is not None and hasattr(self._others, "reset"):
            self._others.reset()
        return self._own_observation(), infos[self.seat]

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        env, seat, space = self.hierarchy, self.seat, self.action_space
        if not env.agents:
            raise RuntimeError("No episode is running. Call reset() first.")
        own = {seat: as_indices("The action", action, space.nvec[0], space.shape)}
        reward, info = 0.0, {"elapsed_s": 0.0, "clashes": 0}
        while True:
            # The others must not decide for the seat, nor plan round what they would decide.
            seen = self._observations | {seat: self._observations[seat] | {"due": FLAGS[0]}}
            actions = stay(env, seen) if self._others is None else self._others.act(seen)
            self._observations, rewards, _, _, infos = env.step({**actions, **own})
            reward += rewards[seat]
            info = {key: info.get(key, 0) + infos[seat][key] for key in ("elapsed_s", "clashes")}
            if not env.agents or self._observations[seat]["due"]:
                info["time_s"] = infos[seat]["time_s"]
                return self._own_observation(), reward, False, not env.agents, info

    def render(self) -> Any:
        return self.hierarchy.render()

    def close(self) -> None:
        self.hierarchy.close()

    def _own_observation(self) -> Observation:
        seen = self._observations[self.seat]
        if self.seat == HIGH_LEVEL_AGENT:
            return {key: value.copy() for key, value in seen.items()}
        return pad_region(seen, self.action_space.shape[0])
