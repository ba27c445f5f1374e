"""How a policy performs: the exact hypercube model, and Larson's approximation of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit, gammaln, log_expit, logit, logsumexp, softmax

from erm_agents.dispatch.markov import BusyChain
from erm_agents.dispatch.tables import as_policy, check_size, closest_policy
from erm_env.dispatch import DispatchProblem

MAX_LARSON_UNITS = 200
MAX_LARSON_ROUNDS = 1000


@dataclass(frozen=True, eq=False)
class Performance:
    """Long-run averages under one policy."""

    mean_response_s: float  # of served calls
    lost_share: float  # of all calls: those that find every unit busy
    busy_share: np.ndarray  # (units,) of each unit's time


def as_problem(
    call_rates: ArrayLike, service_rates: ArrayLike, response_s: ArrayLike
) -> DispatchProblem:
    return DispatchProblem(call_rates, service_rates, response_s)  # type: ignore[arg-type]


def hypercube(
    call_rates: ArrayLike,
    service_rates: ArrayLike,
    response_s: ArrayLike,
    policy: ArrayLike | None = None,
) -> Performance:
    """The exact performance of `policy` (by default, the closest free unit), for up to 20 units.

    `policy[busy, node]` is the unit to send, where bit i of `busy` is 1 if unit i is busy.
    """
    problem = as_problem(call_rates, service_rates, response_s)
    check_size(problem)
    table = closest_policy(problem) if policy is None else as_policy(problem, policy)
    chain = BusyChain.of(problem, table)
    shares = chain.time_shares()
    visits = shares * chain.event_rate
    by_bit = (shares.reshape(-1, 2, 1 << unit) for unit in range(problem.units))
    return Performance(
        mean_response_s=float(visits @ chain.cost_s / (visits @ chain.served)),
        lost_share=float(shares[-1]),
        busy_share=np.array([split[:, 1].sum() for split in by_bit]),
    )


def larson(call_rates: ArrayLike, service_rates: ArrayLike, response_s: ArrayLike) -> Performance:
    """The approximate performance of sending the closest free unit, for up to 200 units.

    Larson's (1975) approximation treats units as independent, and corrects for that with a factor
    taken from Erlang's loss system. Here that system has the mean job of the calls served, which
    admits unequal service rates, and each node's dispatches are scaled to add up to those calls.
    """
    problem = as_problem(call_rates, service_rates, response_s)
    if problem.units > MAX_LARSON_UNITS:
        raise ValueError(
            f"There are {problem.units} units, but Larson's approximation takes at most "
            f"{MAX_LARSON_UNITS}. Use fewer units, or simulate with DispatchEnv."
        )
    order = np.argsort(problem.response_s.T, axis=1, kind="stable")  # (nodes, rank) unit
    total_rate = problem.call_rates.sum()
    demand = problem.call_rates[:, None] / total_rate
    offered = problem.load * problem.units
    log_odds = np.zeros(problem.units)  # of being busy
    for _ in range(MAX_LARSON_ROUNDS):
        log_correction, lost_share = _erlang_correction(problem.units, offered)
        log_odds = _shifted_to_mean(log_odds, offered * (1 - lost_share) / problem.units)
        log_busy, log_free = log_expit(log_odds), log_expit(-log_odds)
        all_closer_busy = np.cumsum(log_busy[order], axis=1) - log_busy[order]
        sent = demand * softmax(log_correction + all_closer_busy + log_free[order], axis=1)
        work = total_rate * np.bincount(order.ravel(), sent.ravel()) / problem.service_rates
        busy_share = work * (1 - lost_share)
        if np.abs(busy_share - expit(log_odds)).max() < 1e-8:
            ranked_s = np.take_along_axis(problem.response_s.T, order, axis=1)
            return Performance(float((sent * ranked_s).sum()), lost_share, busy_share)
        # Half steps, because whole ones oscillate in large fleets.
        offered = (offered + work.sum()) / 2
        log_odds = (log_odds + np.log(np.maximum(busy_share, 1e-300)) - log_free) / 2
    raise RuntimeError("Larson's approximation did not converge. Simulate with DispatchEnv.")


def _shifted_to_mean(log_odds: np.ndarray, mean: float) -> np.ndarray:
    """Scale all odds alike, so that the probabilities have this mean."""
    low, high = logit(mean) - log_odds.max() - 1, logit(mean) - log_odds.min() + 1
    return log_odds + brentq(lambda shift: expit(log_odds + shift).mean() - mean, low, high)


def _erlang_correction(units: int, offered: float) -> tuple[np.ndarray, float]:
    """Return the logarithm of Larson's factors, and the share of calls lost.

    Factor k is the chance that units picked at random are busy k times and then free, over that
    chance for independent units. A constant common to all k is left out.
    """
    count = np.arange(units + 1)
    log_erlang = count * np.log(offered) - gammaln(count + 1)
    log_erlang -= logsumexp(log_erlang)
    mean_busy = np.exp(log_erlang) @ count / units
    k, busy = count[:-1, None], count[:-1]
    # busy! / (busy - k)! ways to pick the busy ones; gammaln is infinite where busy < k.
    log_ways = gammaln(busy + 1) - gammaln(np.maximum(busy - k + 1, 0)) + np.log(units - busy)
    log_chance = logsumexp(log_erlang[:-1] + log_ways, axis=1) + gammaln(units - count[:-1])
    return log_chance - count[:-1] * np.log(mean_busy), float(np.exp(log_erlang[-1]))
