"""The least that a call can be expected to cost, before its cell is known."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from erm_agents.bounds.measures import Measure
from erm_agents.bounds.median_dual import MedianDual
from erm_agents.bounds.positions import PIECES, hops_of, job_ends, on_routes
from erm_env.scenario.model import WEEK_HOURS
from erm_env.simulator.records import City

MAX_PAIRS = 50_000_000  # of a cell and a position, at about 40 bytes each
# An hour's factor and table, and each table under which a hop can have begun, with its least factor
Speeds = tuple[float, int, tuple[tuple[int, float], ...]]


class Cost(NamedTuple):
    mean: float  # over the cells, by their shares of demand
    by_cell: np.ndarray  # (cells,)


def from_best_positions(
    city: City, measure: Measure, fewest: np.ndarray, responders: int, hop_limit_h: int | None
) -> dict[int, list[Cost]]:
    """For each hour of the week and number of free responders, if these stand at their best.

    `fewest` (168,) is the least number that is asked about. An hour with too many is left out.
    """
    starts = np.flatnonzero(on_routes(city, job_ends(city)))
    costs: dict[int, list[Cost]] = {}
    for (factor, table, earlier), alike in _alike_hours(city, hop_limit_h).items():
        hours = np.array([hour for hour in alike if fewest[hour] <= responders])
        if not len(hours):
            continue
        hops = hops_of(city, starts, dict(earlier))
        if (pairs := PIECES * len(hops.seconds) * len(city.cell_km)) > MAX_PAIRS:
            raise ValueError(
                f"This city has {pairs:,} pairs of a cell and a position; the bounds take at most "
                f"{MAX_PAIRS:,}. Build it with larger cells."
            )
        dual = MedianDual(measure.cost(measure.drives(hops, factor * city.travel[table])))
        for period in np.unique(city.hours["period"][hours]):
            these, shares = hours[city.hours["period"][hours] == period], _shares(city, period)
            rows = dual.bounds(shares, responders, fewest[these].min(), measure.steps)
            costs |= {int(hour): [Cost(row @ shares, row) for row in rows] for hour in these}
    return costs


def _alike_hours(city: City, hop_limit_h: int | None) -> dict[Speeds, list[int]]:
    """A hop keeps the time that it began with, so the speeds of earlier hours count too."""
    hours, alike = city.hours.tolist(), defaultdict(list)
    for hour, (factor, table, _) in enumerate(hours):
        earlier = [hours[hour - back] for back in range((hop_limit_h or WEEK_HOURS - 1) + 1)]
        least = {table: factor for factor, table, _ in sorted(earlier, reverse=True)}
        alike[factor, table, tuple(sorted(least.items()))].append(hour)
    return alike


class FromJobEnds:
    """The cost of a call that has waited, and so is answered from where a job ends."""

    def __init__(self, city: City, measure: Measure, responders: int) -> None:
        self._city, self._measure, self._hours = city, measure, city.hours.tolist()
        self._drives_s, rules = city.travel[:, job_ends(city)], city.rules[0]
        speeds = {(factor, table) for factor, table, _ in self._hours}
        self._quickest_s = np.min([factor * self._drives_s[table] for factor, table in speeds], 0)
        # Jobs of fixed length can end at the same instant, and the nearest responder is then sent.
        means_s = {
            "scene": rules["scene_s"],
            "turnout": rules["turnout_s"],
            "drive": city.travel.min(),
            "drive_fixed": rules["drive_fixed_s"],
        }
        is_random = any(mean_s and getattr(city.scatter, part) for part, mean_s in means_s.items())
        self._is_alone = responders == 1 or is_random
        self._cost = cache(self._work_out)

    def cost(self, called_hour: int, sent_hour: int | None, wait_s: float) -> Cost:
        """For hours of the week. With no `sent_hour`, at the quickest speeds of any."""
        speed = None if sent_hour is None else self._hours[sent_hour][:2]
        return self._cost(self._hours[called_hour][2], speed, wait_s)

    def _work_out(self, period: int, speed: tuple[float, int] | None, wait_s: float) -> Cost:
        drives_s = self._quickest_s if speed is None else speed[0] * self._drives_s[speed[1]]
        costs, shares = self._measure.cost(drives_s, wait_s), _shares(self._city, period)
        by_cell = costs[(costs @ shares).argmin()].copy() if self._is_alone else costs.min(axis=0)
        return Cost(by_cell @ shares, by_cell)


def _shares(city: City, period: int) -> np.ndarray:
    rates = city.rates[period].astype(float)
    return rates / rates.sum()
