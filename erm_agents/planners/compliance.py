"""A compliance table: the places to hold for each number of free responders."""

from functools import lru_cache
from typing import Any

import numpy as np

from erm_agents.planners.medians import (
    Demand,
    add_best,
    demand_of,
    descend,
    drop_worst,
    exact_median,
    mean_drive,
)
from erm_agents.planners.shared import (
    FIRST_S,
    NO_WISH,
    busy_share,
    cheapest_places,
    depot_times,
    grant,
    mean_job_s,
)
from erm_agents.policy import CityPolicy
from erm_env.checks import check_choice, check_number
from erm_env.scenario.model import HOUR_S, WEEK_HOURS, Scenario, hour_of_week
from erm_env.simulator.state import Snapshot


class Compliance(CityPolicy):
    """Matches the free responders to the table's row for their number.

    `nested` rows differ by one place; otherwise each is a median of its own. `by_period` keeps a
    table for each period of demand. A place is taken to be empty with chance `caution` times the
    fleet's busy share. The matching minimises drives raised to `power`, so above 1 it prefers
    several short moves to a long one. A chain of moves is made only if the response seconds that
    it should save exceed `km_price_s` for each extra kilometre.
    """

    def __init__(
        self,
        env: Any,
        nested: bool = False,
        by_period: bool = True,
        caution: float = 0.5,
        power: float = 2.0,
        km_price_s: float = 0.0,
    ) -> None:
        super().__init__(env)
        check_choice("nested", nested, (False, True))
        check_choice("by_period", by_period, (False, True))
        check_number("caution", caution, 0, 10)
        check_number("power", power, 1, 3)
        check_number("km_price_s", km_price_s)
        self._power, self._km_price_s = power, km_price_s
        scenario, settings = self.env.scenario, self.env.settings
        share = busy_share(scenario, settings)
        self._absent, self._job_s = min(caution * share, 0.9), mean_job_s(scenario, settings)
        on_duty = settings.responders if settings.shifts is None else np.mean(settings.shifts)
        usual = max(1, round(on_duty * (1 - share)))
        self._period = scenario.period_of_hour if by_period else np.zeros(WEEK_HOURS, int)
        self._tables = {
            period: _table(
                scenario,
                tuple(np.flatnonzero(self._period == period).tolist()),
                settings.responders,
                usual,
                self._absent,
                nested,
            )
            for period in set(self._period.tolist())
        }
        depot_km = scenario.cell_km[scenario.depot_cells]
        self._km = np.linalg.norm(scenario.cell_km[:, None] - depot_km, axis=2)

    def table(self, time_s: float) -> np.ndarray:
        """(responders + 1, places) bool: row k holds the places for k free responders."""
        return self._tables[self._period[hour_of_week(time_s)]][1]

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        units, table = snapshot.units, self.table(snapshot.time_s)
        held, free = units["depot"], ~units["busy"]
        seconds = depot_times(self.env.city, units, snapshot.time_s).astype(float)
        longest_s = seconds[free].max(initial=1.0)
        cost = longest_s * (seconds / longest_s) ** self._power - FIRST_S * table[free.sum()]
        cost[~free] = 0
        wishes = np.where(free, cheapest_places(cost, held, allowed), NO_WISH)
        if self._km_price_s and snapshot.time_s > 0:  # the first placement pays for ever
            self._drop_dear_moves(snapshot, wishes)
        # A busy responder is given a place of the full fleet's row, if one is left.
        return grant(wishes, seconds - HOUR_S * table[-1], held, allowed)

    def _drop_dear_moves(self, snapshot: Snapshot, wishes: np.ndarray) -> None:
        units = snapshot.units
        held, cells = units["depot"], units["cell"]
        demand = self._tables[self._period[hour_of_week(snapshot.time_s)]][0]
        movers = np.flatnonzero((wishes != NO_WISH) & (wishes != held))
        successor = {int(wishes[responder]): responder for responder in movers}
        covered, gains = np.zeros(self._km.shape[1], bool), np.empty(self._km.shape[1])
        covered[held[~units["busy"]]] = True
        # A move pays until the gap would have closed anyway: for about one job, or one call.
        calls = max(1.0, snapshot.rates.sum() * self._job_s / HOUR_S)
        for end in [place for place in successor if not covered[place]]:
            chain = [successor[end]]
            while held[chain[-1]] in successor:
                chain.append(successor[held[chain[-1]]])
            after = covered.copy()
            after[held[chain[-1]]], after[end] = False, True
            before_s, after_s = (
                mean_drive(demand, places, self._absent, gains) for places in (covered, after)
            )
            km = self._km[cells[chain], wishes[chain]] - self._km[cells[chain], held[chain]]
            if calls * (before_s - after_s) > self._km_price_s * km.sum():
                covered = after
            else:
                wishes[chain] = held[chain]


@lru_cache(maxsize=4 * WEEK_HOURS)
def _table(
    scenario: Scenario, hours: tuple[int, ...], fleet: int, usual: int, absent: float, nested: bool
) -> tuple[Demand, np.ndarray]:
    """Grown outwards from the row for the `usual` number free, so that neighbours are alike."""
    demand = demand_of(scenario, hours)
    rows = np.zeros((fleet + 1, len(scenario.depot_cells)), bool)
    rows[usual] = descend(demand, _weekly_median(scenario, usual), absent)
    for count in [*range(usual + 1, fleet + 1), *range(usual - 1, 0, -1)]:
        if count > usual:
            row = add_best(demand, rows[count - 1], absent)
        else:
            row = drop_worst(demand, rows[count + 1], absent)
        rows[count] = row if nested else descend(demand, row, absent)
    rows.setflags(write=False)
    return demand, rows


@lru_cache(maxsize=16)
def _weekly_median(scenario: Scenario, count: int) -> np.ndarray:
    return exact_median(demand_of(scenario), count)
