"""One entry to every method of choosing a dispatch policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from erm_agents.dispatch.policy_iteration import full_state_iteration, post_decision_iteration
from erm_agents.dispatch.queueing import Performance, as_problem, hypercube
from erm_agents.dispatch.tables import check_size, closest_policy
from erm_agents.dispatch.td import td_learning
from erm_env.checks import check_choice, check_whole

MAX_TRANSITIONS = 10**9


@dataclass(frozen=True, eq=False)
class Solution(Performance):
    """A policy and its exact performance."""

    # (2**units, nodes) int8, the unit to send. Bit i of the row's number is 1 if unit i is busy;
    # the last row, where all are, holds -1.
    policy: np.ndarray

    def act(self, observation: Mapping[str, Any]) -> int:
        """The action for an observation of `DispatchEnv`."""
        busy = np.asarray(observation["busy"])
        if busy.shape != self.busy_share.shape:
            raise ValueError(
                f"busy has shape {busy.shape}, but the policy is for {len(self.busy_share)} units."
            )
        node = int(observation["node"])
        check_whole("node", node, 0, self.policy.shape[1] - 1)
        return int(self.policy[(1 << np.flatnonzero(busy)).sum(), node])


def solve(
    call_rates: ArrayLike,
    service_rates: ArrayLike,
    response_s: ArrayLike,
    method: str = "policy_iteration",
    *,
    seed: int = 0,
    rounds: int = 25,
    transitions: int = 200_000,
) -> Solution:
    """Choose which unit to send, so as to minimise the mean response of served calls.

    Args:
        call_rates: (nodes,) calls an hour.
        service_rates: (units,) jobs that a busy unit ends an hour. At most 20 units.
        response_s: (units, nodes) seconds from the call to arrival.
        method: "policy_iteration" is optimal. "full_state" reaches the same optimum on the
            larger state space, for small cases. "td" learns from simulation. "closest" sends
            the closest free unit.
        seed, rounds, transitions: for "td" only, which simulates `transitions` in each round.
            The defaults are Hua and Zaman's budget.

    Lost calls carry no penalty, so with unequal service rates the optimum may lose more than the
    closest unit does. Nodes times 2**units may be at most 2**30, and "full_state" takes at most
    4,096 states. "td" keeps one value for each state, so it reaches no further than the others.
    """
    methods = {
        "closest": closest_policy,
        "policy_iteration": post_decision_iteration,
        "full_state": full_state_iteration,
        "td": lambda problem: td_learning(problem, rounds, transitions, seed),
    }
    check_choice("method", method, methods)
    check_whole("seed", seed)
    check_whole("rounds", rounds, 1)
    check_whole("transitions", transitions, 1, MAX_TRANSITIONS)
    problem = as_problem(call_rates, service_rates, response_s)
    check_size(problem)
    policy = methods[method](problem)
    exact = hypercube(call_rates, service_rates, response_s, policy)
    policy.setflags(write=False)
    return Solution(exact.mean_response_s, exact.lost_share, exact.busy_share, policy)
