"""Splits a city into regions, and shares a fleet among them."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from erm_env.checks import as_indices, check_whole
from erm_env.scenario.model import Scenario
from erm_env.scenario.roster import fleet_for, resized

RESTARTS = 8
MAX_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Regions:
    """A partition of the cells, numbered from the busiest region to the quietest."""

    of_cell: np.ndarray  # (cells,) int64
    of_place: np.ndarray  # (places,) int64
    places: tuple[np.ndarray, ...]  # each region's places, ascending; its agent counts within these

    def __len__(self) -> int:
        return len(self.places)


@lru_cache(maxsize=32)
def make_regions(scenario: Scenario, count: int) -> Regions:
    """k-means on position, weighted by demand: the best of a few starts, always the same."""
    rng = np.random.default_rng(0)
    sites = np.unique(scenario.depot_cells)
    starts = [rng.choice(sites, count, replace=False) for _ in range(RESTARTS)]
    _, labels = min((_k_means(scenario, sites, start) for start in starts), key=lambda fit: fit[0])
    by_demand = np.argsort(-np.bincount(labels, scenario.mean_rates, count), kind="stable")
    of_cell = np.argsort(by_demand)[labels]
    of_place = of_cell[scenario.depot_cells]
    places = tuple(np.flatnonzero(of_place == region) for region in range(count))
    for array in (of_cell, of_place, *places):
        array.setflags(write=False)
    return Regions(of_cell, of_place, places)


def _k_means(scenario: Scenario, sites: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Lloyd's rounds from depot cells, stopping short of one that leaves a region no depot."""
    points, count = scenario.cell_km, len(start)
    weights = scenario.mean_rates + 1e-12

    def nearest(centres: np.ndarray) -> np.ndarray:
        return ((centres**2).sum(axis=1) - 2 * points @ centres.T).round(9).argmin(axis=1)

    labels = nearest(points[start])
    labels[start] = np.arange(count)
    for _ in range(MAX_ROUNDS):
        sums = np.stack([np.bincount(labels, weights * axis, count) for axis in points.T], axis=1)
        centres = sums / np.bincount(labels, weights, count)[:, None]
        moved = nearest(centres)
        if (moved == labels).all() or not np.bincount(moved[sites], minlength=count).all():
            break
        labels = moved
    return float(weights @ ((points - centres[labels]) ** 2).sum(axis=1)), labels


def apportion(shares: ArrayLike, total: int, caps: ArrayLike) -> np.ndarray:
    """Split `total` in proportion to `shares` by largest remainders, none above its cap.

    This is appendix C.1 of Sivagnanam et al. (2024). What a full region cannot take is shared
    among the rest, evenly if their shares are all zero.
    """
    weights = np.asarray(shares, dtype=float)
    if weights.ndim != 1 or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"shares={shares!r}, but they must be finite numbers of at least 0.")
    limits = as_indices("caps", caps, 2**31, weights.shape)
    check_whole("total", total, 0, int(limits.sum()))
    quotas, full = np.zeros(len(weights)), np.zeros(len(weights), bool)
    while not full.all():
        open_weights = np.where(full, 0, weights) if weights[~full].any() else 1.0 * ~full
        open_shares = open_weights / open_weights.sum()
        quotas = np.where(full, limits, open_shares * (total - limits[full].sum()))
        if not (quotas > limits).any():
            break
        full |= quotas > limits
    counts = np.minimum(np.floor(quotas).astype(np.int64), limits)
    remainders = np.where(counts < limits, quotas - counts, -1)
    counts[np.argsort(-remainders, kind="stable")[: total - counts.sum()]] += 1
    return counts


def papers_placement(scenario: Scenario, regions: Regions, responders: int) -> np.ndarray:
    """Each responder's first depot: regions in proportion to demand, depots filled in order."""
    demand = np.bincount(regions.of_cell, scenario.mean_rates, len(regions))
    counts = apportion(demand, responders, [len(places) for places in regions.places])
    return np.concatenate([p[:count] for p, count in zip(regions.places, counts, strict=True)])


def region_alone(scenario: Scenario, regions: Regions, region: int) -> Scenario:
    """The city with only this region's calls and depots, and its share of the fleet."""
    if scenario.operations is not None and len(scenario.operations.kinds) > 1:
        raise ValueError("A region cannot be played alone with a mixed fleet. Leave out alone=.")
    places = regions.places[region]
    start = papers_placement(scenario, regions, scenario.responders)
    names, operations = scenario.depot_names, scenario.operations
    responders = max(1, int((regions.of_place[start] == region).sum()))
    if operations is not None and operations.roster:
        fleet = fleet_for(operations, len(scenario.depot_cells), scenario.responders)
        crews = [crew for vehicle in resized(fleet, responders) for crew in vehicle]
        roster = tuple(replace(crew, station=None) for crew in crews)
        operations = replace(operations, roster=roster)
    return replace(
        scenario,
        name=f"{scenario.name}/region_{region}",
        depot_cells=scenario.depot_cells[places],
        depot_names=tuple(names[place] for place in places) if names else (),
        rate_tables=scenario.rate_tables * (regions.of_cell == region),
        responders=responders,
        operations=operations,
        home_places=(),
    )
