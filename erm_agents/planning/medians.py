"""Which places stand nearest to the demand: the p-median, exactly and by local search."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from ortools.linear_solver import pywraplp
from scipy.sparse import csr_array

from erm_agents.planning.workload import is_large
from erm_env.jit import kernel
from erm_env.scenario.model import WEEK_HOURS, Scenario

NEGLIGIBLE = 1e-3  # the chance of a call falling through to a place, below which it is ignored
MAX_TERMS = 200_000  # in the integer programme
MAX_NODES = 1_000
MOST_CELLS = 1_000  # that keep a row each in a large city


class Demand(NamedTuple):
    """The calls of some hours, in one row for each cell, or group of cells, and travel table."""

    places: np.ndarray  # (rows, places) int32, nearest first
    seconds: np.ndarray  # (rows, places) float32, the drive from each of those
    share: np.ndarray  # (rows,) float64, of all calls


@lru_cache(maxsize=64)
def demand_of(scenario: Scenario, hours: tuple[int, ...] = tuple(range(WEEK_HOURS))) -> Demand:
    """The demand in these hours of the week, or the whole week's if they have none."""
    drives, weights = [], []
    hourly = scenario.rate_tables[scenario.period_of_hour]
    for table, calls, factor in scenario.table_use(hourly, np.array(hours)):
        drives_s = (scenario.travel_tables[table][scenario.depot_cells] * factor).T
        if is_large(scenario) and len(calls) > MOST_CELLS:
            merging = csr_array((calls, (_groups(scenario), np.arange(len(calls)))))
            calls = merging.sum(axis=1)
            drives_s = merging @ drives_s / np.where(calls > 0, calls, 1)[:, None]
        weights.append(calls[calls > 0])
        drives.append(drives_s[calls > 0])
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


@lru_cache(maxsize=4)
def _groups(scenario: Scenario) -> np.ndarray:
    """(cells,) a number that is shared by the cells with the same two nearest stations."""
    drives_s = scenario.travel_tables[0][np.unique(scenario.depot_cells)]
    nearest = np.argsort(drives_s, axis=0, kind="stable")[:2]
    return np.unique(nearest, axis=1, return_inverse=True)[1].ravel()


@kernel(forceinline=True)
def _passes(absent: float, most: int) -> int:
    """How many held places a call may fall through before its chance is NEGLIGIBLE."""
    passed, chance = 0, absent
    while passed < most and chance >= NEGLIGIBLE:
        passed, chance = passed + 1, chance * absent
    return passed


@kernel(forceinline=True)
def _nearest_held(places: np.ndarray, held: np.ndarray, ranks: np.ndarray) -> int:
    """Fills `ranks` with where the first held ones stand in `places`, and returns how many."""
    found = 0
    for rank in range(len(places)):
        ranks[found] = rank
        found += held[np.uint32(places[rank])]
        if found == len(ranks):
            break
    return found


@kernel(forceinline=True)
def _row_drive(
    demand: Demand, row: int, ranks: np.ndarray, passes: int, absent: float, gains: np.ndarray
) -> float:
    """One row's part of `mean_drive`, given the `ranks` of its nearest held places.

    Adds its part to `gains`, unless that is empty.
    """
    places, seconds, share = demand.places[row], demand.seconds[row], demand.share[row]
    passed, chance = min(len(ranks), passes), 1.0
    for _ in range(passed):
        chance *= absent
    # The place where the search ends, or else the furthest, takes all that falls through.
    end = ranks[passes] if len(ranks) > passes else len(places)
    onward_s = np.float64(seconds[min(end, len(places) - 1)])
    for level in range(passed - 1, -2, -1):
        start = ranks[level] if level >= 0 else -1
        for rank in range(start + 1, end if len(gains) else 0):
            saved_s = (1 - absent) * (onward_s - seconds[np.uint32(rank)])
            gains[np.uint32(places[np.uint32(rank)])] += share * chance * saved_s
        if level >= 0:
            onward_s -= (1 - absent) * (onward_s - seconds[start])
            chance, end = chance / absent, start
    return share * onward_s


@kernel(allocates=True)
def mean_drive(demand: Demand, held: np.ndarray, absent: float, gains: np.ndarray) -> float:
    """The mean drive from the nearest `held` place, each being empty with chance `absent`.

    Also writes into `gains` (places,) what holding each further place would save.
    """
    ranks = np.empty(_passes(absent, len(held)) + 1, np.int64)
    return _mean_drive(demand, held, absent, ranks, gains)


@kernel
def _mean_drive(
    demand: Demand, held: np.ndarray, absent: float, ranks: np.ndarray, gains: np.ndarray
) -> float:
    total = 0.0
    for place in range(len(gains)):
        gains[place] = 0.0
    for row in range(len(demand.share)):
        found = _nearest_held(demand.places[row], held, ranks)
        total += _row_drive(demand, row, ranks[:found], len(ranks) - 1, absent, gains)
    return total


def without_each(
    demand: Demand, held: np.ndarray, absent: float, with_gains: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """`mean_drive` (held,) and its gains (held, places), to the bit, without each held place."""
    count, places = np.count_nonzero(held), len(held) * with_gains
    ranks = np.empty((2, _passes(float(absent), len(held)) + 2), np.int64)
    drives, gains = np.zeros(count), np.zeros((places, count))
    spare = np.zeros(places), np.ones(count)
    _without_each(demand, held, np.cumsum(held) - 1, float(absent), ranks, *spare, drives, gains)
    return drives, gains.T


@kernel
def _without_each(
    demand: Demand,
    held: np.ndarray,
    column: np.ndarray,
    absent: float,
    ranks: np.ndarray,
    usual_gains: np.ndarray,
    is_far: np.ndarray,
    drives: np.ndarray,
    gains: np.ndarray,
) -> None:
    """A row misses only its nearest few, so it is worked out once for all the others."""
    near, rest, passes = ranks[0], ranks[1], ranks.shape[1] - 2
    for row in range(len(demand.share)):
        places = demand.places[row]
        found = _nearest_held(places, held, near)
        missed = min(found, passes + 1)
        for index in range(1, found):
            rest[index - 1] = near[index]
        for index in range(missed):
            own = column[places[near[index]]]
            drives[own] += _row_drive(demand, row, rest[: found - 1], passes, absent, gains[:, own])
            is_far[own], rest[index] = 0.0, near[index]
        usual_s = _row_drive(demand, row, near[:found], passes, absent, usual_gains)
        for other in range(len(drives)):
            drives[other] += usual_s * is_far[other]
        end = near[passes] if found > passes else len(places)
        for place in places[: min(end, len(gains))]:
            gain_s, usual_gains[place], sums = usual_gains[place], 0.0, gains[place]
            for other in range(len(sums) if gain_s else 0):
                sums[other] += gain_s * is_far[other]
        for index in range(missed):
            is_far[column[places[near[index]]]] = 1.0


def swap_costs(demand: Demand, held: np.ndarray, absent: float) -> np.ndarray:
    """(places, places) `mean_drive` after leaving the row's place for the column's, or inf."""
    costs = np.full((len(held), len(held)), np.inf)
    drives, gains = without_each(demand, held, absent)
    costs[held] = np.where(held, np.inf, drives[:, None] - gains)
    return costs


def add_best(demand: Demand, held: np.ndarray, absent: float) -> np.ndarray:
    """`held` and the one further place that saves most."""
    gains, more = np.empty(len(held)), held.copy()
    mean_drive(demand, held, absent, gains)
    more[np.where(held, -1, gains).argmax()] = True
    return more


def drop_worst(demand: Demand, held: np.ndarray, absent: float) -> np.ndarray:
    """`held` without the place that is missed least."""
    drives, fewer = without_each(demand, held, absent, with_gains=False)[0], held.copy()
    fewer[np.flatnonzero(held)[drives.argmin()]] = False
    return fewer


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
