"""Which places stand nearest to the demand: the p-median, exactly and by local search."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from ortools.linear_solver import pywraplp

from erm_env.jit import kernel
from erm_env.scenario.model import WEEK_HOURS, Scenario

NEGLIGIBLE = 1e-3  # the chance of a call falling through to a place, below which it is ignored
MAX_TERMS = 200_000  # in the integer programme
MAX_NODES = 1_000


class Demand(NamedTuple):
    """The calls of some hours, in one row for each cell and travel table."""

    places: np.ndarray  # (rows, places) int32, nearest first
    seconds: np.ndarray  # (rows, places) float32, the drive from each of those
    share: np.ndarray  # (rows,) float64, of all calls


@lru_cache(maxsize=64)
def demand_of(scenario: Scenario, hours: tuple[int, ...] = tuple(range(WEEK_HOURS))) -> Demand:
    """The demand in these hours of the week, or the whole week's if they have none."""
    drives, weights = [], []
    hourly = scenario.rate_tables[scenario.period_of_hour]
    for table, calls, factor in scenario.table_use(hourly, np.array(hours)):
        weights.append(calls[calls > 0])
        drives.append((scenario.travel_tables[table][scenario.depot_cells] * factor).T[calls > 0])
    seconds, weight = np.concatenate(drives), np.concatenate(weights)
    if not len(weight):
        return demand_of(scenario)
    places = np.argsort(seconds, axis=1, kind="stable")
    ordered = np.take_along_axis(seconds, places, axis=1)
    return Demand(
        np.ascontiguousarray(places, np.int32),
        np.ascontiguousarray(ordered, np.float32),
        weight / weight.sum(),
    )


@kernel
def mean_drive(demand: Demand, held: np.ndarray, absent: float, gains: np.ndarray) -> float:
    """The mean drive from the nearest `held` place, each being empty with chance `absent`.

    Also writes into `gains` (places,) what holding each further place would save.
    """
    places, seconds, share = demand
    count, total = len(held), 0.0
    for place in range(count):
        gains[place] = 0.0
    for row in range(len(share)):
        depth, chance = 0, 1.0
        while depth < count:
            if held[places[row, depth]]:
                if chance * absent < NEGLIGIBLE:
                    break
                chance *= absent
            depth += 1
        # The place where the search ended, or else the furthest, takes all that falls through.
        onward_s = float(seconds[row, min(depth, count - 1)])
        for rank in range(depth - 1, -1, -1):
            saved_s = (1 - absent) * (onward_s - seconds[row, rank])
            if held[places[row, rank]]:
                onward_s, chance = onward_s - saved_s, chance / absent
            else:
                gains[places[row, rank]] += share[row] * chance * saved_s
        total += share[row] * onward_s
    return total


def swap_costs(demand: Demand, held: np.ndarray, absent: float) -> np.ndarray:
    """(places, places) `mean_drive` after leaving the row's place for the column's, or inf."""
    costs, gains = np.full((len(held), len(held)), np.inf), np.empty(len(held))
    rest = held.copy()
    for place in np.flatnonzero(held):
        rest[place] = False
        costs[place] = mean_drive(demand, rest, absent, gains) - gains
        rest[place] = True
    costs[:, held] = np.inf
    return costs


def add_best(demand: Demand, held: np.ndarray, absent: float) -> np.ndarray:
    """`held` and the one further place that saves most."""
    gains, more = np.empty(len(held)), held.copy()
    mean_drive(demand, held, absent, gains)
    more[np.where(held, -1, gains).argmax()] = True
    return more


def drop_worst(demand: Demand, held: np.ndarray, absent: float) -> np.ndarray:
    """`held` without the place that is missed least."""
    gains = np.empty(len(held))
    fewer = [held & (np.arange(len(held)) != place) for place in np.flatnonzero(held)]
    return min(fewer, key=lambda rest: mean_drive(demand, rest, absent, gains))


def descend(demand: Demand, held: np.ndarray, absent: float) -> np.ndarray:
    """Make the best swap for as long as it lowers `mean_drive`."""
    gains = np.empty(len(held))
    best_s = mean_drive(demand, held, absent, gains)
    while not held.all():
        costs, swapped = swap_costs(demand, held, absent), held.copy()
        swapped[list(np.unravel_index(costs.argmin(), costs.shape))] = False, True
        swapped_s = mean_drive(demand, swapped, absent, gains)
        if swapped_s >= best_s - 1e-9:
            break
        held, best_s = swapped, swapped_s
    return held


def exact_median(demand: Demand, count: int) -> np.ndarray:
    """(places,) bool, the `count` places with the least mean drive when none is ever empty.

    Each row first sees only its nearest few places, which can only understate its drive. An
    optimum in which no row is understated is therefore the true one. Past MAX_TERMS or MAX_NODES
    the best placement so far is returned unproved.
    """
    held, gains = np.zeros(demand.places.shape[1], bool), np.empty(demand.places.shape[1])
    for _ in range(count):
        held = add_best(demand, held, 0.0)
    best = held = descend(demand, held, 0.0)
    depths = np.zeros(len(demand.share), int)
    while ((ranks := held[demand.places].argmax(axis=1)) > depths).any():
        depths = np.maximum(depths, np.minimum(ranks + 3, len(held) - count))
        solved = _solve_to_depth(demand, count, depths)
        if solved is None:
            break
        held = solved
        best = min(best, held, key=lambda places: mean_drive(demand, places, 0.0, gains))
    return best


def _solve_to_depth(demand: Demand, count: int, depths: np.ndarray) -> np.ndarray | None:
    # A row pays each step outwards if none of the nearer places is held. Rows share such sets.
    prices: dict[frozenset[int], float] = defaultdict(float)
    steps = np.diff(demand.seconds.astype(float), axis=1) * demand.share[:, None]
    terms = 0
    for row, depth in enumerate(depths):
        nearest = demand.places[row, :depth].tolist()
        for rank in np.flatnonzero(steps[row, :depth]):
            nearer = frozenset(nearest[: rank + 1])
            terms += len(nearer) * (nearer not in prices)
            prices[nearer] += steps[row, rank]
        if terms > MAX_TERMS:
            return None
    solver = pywraplp.Solver.CreateSolver("SCIP")
    solver.SetSolverSpecificParametersAsString(
        f"limits/nodes = {MAX_NODES}\npresolving/maxrounds = 0\n"
    )
    held = [solver.BoolVar("") for _ in range(demand.places.shape[1])]
    solver.Add(solver.Sum(held) == count)
    for nearer, price in prices.items():
        missed, cover = solver.NumVar(0, 1, ""), solver.Constraint(1, solver.infinity())
        solver.Objective().SetCoefficient(missed, price)
        for variable in (missed, *(held[place] for place in nearer)):
            cover.SetCoefficient(variable, 1)
    exactly = pywraplp.MPSolverParameters()
    exactly.SetDoubleParam(exactly.RELATIVE_MIP_GAP, 0)
    if solver.Solve(exactly) not in (solver.OPTIMAL, solver.FEASIBLE):
        return None
    return np.array([variable.solution_value() > 0.5 for variable in held])
