"""Gives each responder a place of its own, by solving an assignment problem."""

import numpy as np
from scipy.optimize import linear_sum_assignment

STAY_S = 1e-3  # settles ties in favour of the place that a responder holds
NO_WISH = -1
FIRST_S = 1e9  # outweighs any sum of drives


def cheapest_places(
    cost_s: np.ndarray, held: np.ndarray, allowed: np.ndarray | bool = True
) -> np.ndarray:
    """A distinct, allowed column for each row, at the least total cost."""
    costs = np.where(allowed, cost_s.astype(float), np.inf)
    costs[np.arange(len(held)), held] -= STAY_S
    return linear_sum_assignment(costs)[1]


def fill(
    wanted: np.ndarray, seconds: np.ndarray, held: np.ndarray, allowed: np.ndarray | bool = True
) -> np.ndarray:
    """Places that take up as many of the `wanted` ones as can be, with the least driving."""
    cost_s = seconds.astype(float)
    cost_s[:, wanted] -= FIRST_S
    return cheapest_places(cost_s, held, allowed)


def grant(
    wishes: np.ndarray, seconds: np.ndarray, held: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """Each responder's wish, and for those with NO_WISH the nearest of the places left."""
    cost_s, asking = seconds.astype(float), np.flatnonzero(wishes != NO_WISH)
    cost_s[asking, wishes[asking]] -= FIRST_S
    return cheapest_places(cost_s, held, allowed)
