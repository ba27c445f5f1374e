"""A learning curve: the policy so far, played now and then on the first training chains."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import erm_env
from erm_agents.learners.run import Run
from erm_agents.loading import HIERARCHY_TRIGGERS, TRIGGERS
from erm_agents.policy import Policy, play

CHAINS = 3
MAX_POINTS = 12
BUDGET_SHARE = 0.2
PROTOCOL = ("regions", *HIERARCHY_TRIGGERS, *TRIGGERS)


def chart(run: Run, env: Any, policy: Policy, chains: int, **counts: int) -> None:
    """Log the mean response on the first training chains. Those without calls are left out."""
    played = [play(env, policy, options={"chain": chain}) for chain in range(chains)]
    if means := [episode["mean_response_s"] for episode in played if episode["calls"]]:
        run.log(**counts, mean_response_s=float(np.mean(means)))


class Curve:
    """Logs `mean_response_s` of `make_policy(env)`, for up to about a fifth of the budget."""

    def __init__(
        self, run: Run, env_settings: Mapping[str, Any], make_policy: Callable[[Any], Policy]
    ) -> None:
        self._run, self._make_policy, self._next = run, make_policy, 0.0
        self._env = erm_env.parallel_env(run.scenario, **{**env_settings, "reward": "response"})
        # The regions and triggers, for the agent's card.
        self.protocol = {name: getattr(self._env.settings, name) for name in PROTOCOL}

    def due(self) -> bool:
        return self._run.progress >= self._next

    def add_point(self, steps: int) -> None:
        before, policy = self._run.progress, self._make_policy(self._env)
        chart(self._run, self._env, policy, CHAINS, steps=steps)
        self._next = before + max(1 / MAX_POINTS, (self._run.progress - before) / BUDGET_SHARE)
