"""Maximum-weight matching of responders (rows) to places (columns)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

COST_STEPS = 2**40  # OR-Tools takes whole costs, and multiplies them by the number of nodes
NO_MATCHING = "scores forbids so many pairs with -inf that some row is left without a column."


def match(scores: ArrayLike) -> np.ndarray:
    """A distinct column for each row, with the highest total score, by OR-Tools.

    `scores` is (rows, columns) with rows <= columns; -inf forbids a pair.
    """
    table = _checked(scores)
    rows, columns = table.shape
    if rows == 0:
        return np.zeros(0, np.int64)
    row, column = np.nonzero(table > -np.inf)
    if len(row) == 0:
        raise ValueError(NO_MATCHING)
    sink = rows + columns
    flows = cheapest_flow(
        tails=np.concatenate([row, rows + np.arange(columns)]),
        heads=np.concatenate([rows + column, np.full(columns, sink)]),
        costs=np.concatenate([whole_costs(-table[row, column]), np.zeros(columns, np.int64)]),
        supplies=np.concatenate([np.ones(rows, np.int64), np.zeros(columns, np.int64), [-rows]]),
    )
    if flows is None:
        raise ValueError(NO_MATCHING)
    return column[flows[: len(row)] > 0]


def fast_match(scores: ArrayLike) -> np.ndarray:
    """`match` by SciPy, for inner loops. The total is the same; ties may fall differently."""
    table = _checked(scores)
    try:
        return _scipy_solver()(table, maximize=True)[1]
    except ValueError as error:
        raise ValueError(NO_MATCHING) from error


def whole_costs(costs: np.ndarray) -> np.ndarray:
    """Shift and scale to whole numbers from 0 to COST_STEPS."""
    halves = costs / 2 - costs.min() / 2  # halved, so that no finite input overflows
    return np.rint(halves / (halves.max() or 1) * COST_STEPS).astype(np.int64)


def cheapest_flow(
    tails: np.ndarray, heads: np.ndarray, costs: np.ndarray, supplies: np.ndarray
) -> np.ndarray | None:
    """The flow on each arc of capacity 1 that meets the nodes' supplies cheapest, if one does."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow  # slow to import

    solver = SimpleMinCostFlow()
    arcs = solver.add_arcs_with_capacity_and_unit_cost(tails, heads, np.ones_like(costs), costs)
    solver.set_nodes_supplies(np.arange(len(supplies)), supplies)
    return solver.flows(arcs) if solver.solve() == solver.OPTIMAL else None


@cache
def _scipy_solver() -> Callable[..., Any]:
    from scipy.optimize import linear_sum_assignment  # slow to import

    return linear_sum_assignment


def _checked(scores: ArrayLike) -> np.ndarray:
    table = np.asarray(scores, dtype=float)
    if table.ndim != 2 or table.shape[0] > table.shape[1]:
        raise ValueError(
            f"scores has shape {table.shape}, but it must be (rows, columns) with no more "
            "rows than columns."
        )
    if table.size and not table.max() < np.inf:
        raise ValueError(f"scores holds {table.max()}, but each must be finite, or -inf to forbid.")
    return table
