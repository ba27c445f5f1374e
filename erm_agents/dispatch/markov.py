"""The Markov chain that a policy induces on the sets of busy units, and its linear systems.

A transition flips one bit, so the matrix P is stored as (2**units, units) probabilities. With
mean response g, the relative values J satisfy J = cost - g * served + P J. Charging g for each
served call, and not for each transition, keeps it the true mean when calls are lost.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from erm_env.dispatch import DispatchProblem
from erm_env.jit import FAST_MATH, kernel

RESIDUAL = 1e-13  # relative to the sizes of the right-hand side and the solution
MAX_RESTARTS = 200


@dataclass(frozen=True, eq=False)
class BusyChain:
    """One transition from each set of busy units. Lost calls change nothing and are left out."""

    flip: np.ndarray  # (states, units) probability that the unit is sent or, if busy, finishes
    cost_s: np.ndarray  # (states,) expected response added
    served: np.ndarray  # (states,) probability that the transition is a call
    event_rate: np.ndarray  # (states,) transitions an hour

    @classmethod
    def of(cls, problem: DispatchProblem, policy: np.ndarray) -> "BusyChain":
        return cls(
            *_transitions(policy, problem.call_rates, problem.service_rates, problem.response_s)
        )

    def values(self, guess: np.ndarray | None = None) -> np.ndarray:
        """(states,) relative values, shifted so that their mean is the mean response."""
        even = np.full(len(self.served), 1 / len(self.served))
        return _solve(self.flip, self.served, even, self.cost_s, guess)

    def time_shares(self) -> np.ndarray:
        """(states,) the long-run share of time in each state."""
        even = np.full(len(self.served), 1 / len(self.served))
        visits = _solve(_transposed(self.flip), even, self.served, even, None)
        hours = np.maximum(visits, 0) / self.event_rate
        return hours / hours.sum()


def _solve(
    flip: np.ndarray,
    column: np.ndarray,
    row: np.ndarray,
    target: np.ndarray,
    guess: np.ndarray | None,
) -> np.ndarray:
    """Solve (I - P + outer(column, row)) x = target. The last term makes the matrix regular."""

    def multiply(x: np.ndarray) -> np.ndarray:
        return _minus_next(flip, x) + column * (row @ x)

    shape = (len(target), len(target))
    matrix = LinearOperator(shape, multiply, dtype=float)
    sweeps = LinearOperator(shape, lambda x: _gauss_seidel(flip, x), dtype=float)
    x = np.zeros(len(target)) if guess is None else guess
    recycled: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(MAX_RESTARTS):
        allowed = RESIDUAL * (np.linalg.norm(target) + np.linalg.norm(x))
        if np.linalg.norm(target - multiply(x)) <= allowed:
            return x
        x, _ = gcrotmk(
            matrix, target, x, rtol=0, atol=allowed / 2, maxiter=1, M=sweeps, m=20, CU=recycled
        )
    raise RuntimeError(
        "The queueing equations did not converge. Bring the service rates closer together."
    )


@kernel(allocates=True)
def _transitions(
    policy: np.ndarray, call_rates: np.ndarray, service_rates: np.ndarray, response_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    states, (units, nodes) = len(policy), response_s.shape
    flip = np.zeros((states, units))
    cost_s, served, event_rate = np.zeros(states), np.zeros(states), np.zeros(states)
    for busy in range(states):
        calls = cost = finishes = 0.0
        if busy < states - 1:
            for node in range(nodes):
                sent = policy[busy, node]
                flip[busy, sent] += call_rates[node]
                calls += call_rates[node]
                cost += call_rates[node] * response_s[sent, node]
        for unit in range(units):
            if busy >> unit & 1:
                flip[busy, unit] = service_rates[unit]
                finishes += service_rates[unit]
        rate = calls + finishes
        for unit in range(units):
            flip[busy, unit] /= rate
        cost_s[busy], served[busy], event_rate[busy] = cost / rate, calls / rate, rate
    return flip, cost_s, served, event_rate


@kernel(allocates=True)
def _transposed(flip: np.ndarray) -> np.ndarray:
    inflow = np.empty_like(flip)
    for busy in range(len(flip)):
        for unit in range(flip.shape[1]):
            inflow[busy, unit] = flip[busy ^ 1 << unit, unit]
    return inflow


@kernel(fastmath=FAST_MATH, inline="always")
def _over_neighbours(flip: np.ndarray, x: np.ndarray, busy: int) -> float:
    total = 0.0
    for unit in range(flip.shape[1]):
        total += flip[busy, unit] * x[np.uint64(busy ^ 1 << unit)]
    return total


@kernel(allocates=True)
def _minus_next(flip: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(I - P) x."""
    result = np.empty(len(x))
    for busy in range(len(x)):
        result[busy] = x[busy] - _over_neighbours(flip, x, busy)
    return result


@kernel(allocates=True)
def _gauss_seidel(flip: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A rough solution of (I - P) x = target: one sweep up the states, and one down."""
    x = np.zeros(len(target))
    for busy in range(len(x)):
        x[busy] = target[busy] + _over_neighbours(flip, x, busy)
    for busy in range(len(x) - 1, -1, -1):
        x[busy] = target[busy] + _over_neighbours(flip, x, busy)
    return x
