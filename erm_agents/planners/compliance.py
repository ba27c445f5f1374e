"""A compliance table: the places to hold for each number of free responders."""

from functools import lru_cache

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.planning.assignment import FIRST_S, NO_WISH, cheapest_places, grant
from erm_agents.planning.medians import (
    Demand,
    add_best,
    demand_of,
    descend,
    drop_worst,
    exact_median,
    mean_drive,
)
from erm_agents.planning.per_kind import KindPlanner
from erm_agents.planning.prices import KmPrice, overtime_table_s, relocation_table_km
from erm_agents.planning.workload import busy_share, mean_job_s
from erm_agents.progress import PATIENCE_S, progress
from erm_env.checks import check_choice, check_number
from erm_env.scenario.model import HOUR_S, WEEK_HOURS, Scenario, hour_of_week
from erm_env.simulator import Snapshot

DRIVE_WORTH = 0.05  # roughly, the response seconds that are lost for each second that a gap is open


class Compliance(KindPlanner):
    """Matches the free responders to the table's row for their number.

    `nested` rows differ by one place; otherwise each is a median of its own. `by_period` keeps a
    table for each period of demand. A place is taken to be empty with chance `caution` times the
    fleet's busy share. The matching minimises drives raised to `power`, so above 1 it prefers
    several short moves to a long one. A chain of moves is made only if the response seconds that
    it should save exceed the `KmPrice` of its extra kilometres. In the matching, a relocation
    counts as `reluctance` times its drive, so that gaps go to those who must drive anyway.
    `overtime_price` is the seconds of response that a second of overtime is worth.
    """

    def __init__(
        self,
        env: ParallelEnv,
        nested: bool = False,
        by_period: bool = True,
        caution: float = 0.5,
        power: float = 2.0,
        km_price_s: float = 0.0,
        reluctance: float = 1.0,
        scarce_price_s: float = 0.0,
        foresight: float = 0.0,
        overtime_price: float = 0.0,
    ) -> None:
        super().__init__(env)
        check_choice("nested", nested, (False, True))
        check_choice("by_period", by_period, (False, True))
        check_number("caution", caution, 0, 10)
        check_number("power", power, 1, 3)
        check_number("reluctance", reluctance, 1, 100)
        check_number("overtime_price", overtime_price)
        self._power, self._reluctance, self._overtime_price = power, reluctance, overtime_price
        self._price = KmPrice(km_price_s, scarce_price_s, foresight)
        scenario, settings = self.env.scenario, self.env.settings
        share = busy_share(scenario, settings)
        self._absent, self._job_s = min(caution * share, 0.9), mean_job_s(scenario, settings)
        usual = max(1, round(settings.on_duty.mean() * (1 - share)))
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
            for period in progress(set(self._period.tolist()), "Making the table", PATIENCE_S)
        }

    def table(self, time_s: float) -> np.ndarray:
        """(responders + 1, places) bool: row k holds the places for k free responders."""
        return self._tables[self._period[hour_of_week(time_s)]][1]

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        table, held = self.table(snapshot.time_s), snapshot.depots
        free, seconds = snapshot.free | snapshot.on_break, snapshot.depot_times().astype(float)
        cost = seconds
        if self._reluctance > 1:
            cost = np.where(snapshot.order_km() > 0, self._reluctance * seconds, seconds)
        overtime_s = np.zeros_like(seconds)
        if self._overtime_price:
            overtime_s += overtime_table_s(snapshot.city, snapshot.units, snapshot.time_s)
            overtime_s *= self._overtime_price
            # It may hold a relocation back, but never prompts one.
            staying_s = overtime_s[np.arange(len(held)), held] * ~snapshot.moves_freely
            cost = cost + (overtime_s - staying_s[:, None]).clip(0) / DRIVE_WORTH
        longest_s = cost[free].max(initial=1.0)
        cost = longest_s * (cost / longest_s) ** self._power - FIRST_S * table[free.sum()]
        cost[~free] = 0
        wishes = np.where(free, cheapest_places(cost, held, allowed), NO_WISH)
        price_s = self._price.at(snapshot)
        # A first placement pays for ever.
        if (price_s and snapshot.time_s > 0) or snapshot.balance_km < np.inf:
            self._drop_dear_moves(snapshot, wishes, price_s, overtime_s)
        # A busy responder is given a place of the full fleet's row, if one is left.
        return grant(wishes, seconds + overtime_s / DRIVE_WORTH - HOUR_S * table[-1], held, allowed)

    def _drop_dear_moves(
        self, snapshot: Snapshot, wishes: np.ndarray, price_s: float, overtime_s: np.ndarray
    ) -> None:
        held, balance_km = snapshot.depots, snapshot.balance_km
        km = relocation_table_km(snapshot.city, snapshot.units, snapshot.time_s)
        demand = self._tables[self._period[hour_of_week(snapshot.time_s)]][0]
        movers = np.flatnonzero((wishes != NO_WISH) & (wishes != held))
        successor = {int(wishes[responder]): responder for responder in movers}
        covered, gains = np.zeros(km.shape[1], bool), np.empty(km.shape[1])
        covered[held[wishes != NO_WISH]] = True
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
            extra_km = (km[chain, wishes[chain]] - km[chain, held[chain]]).sum()
            later_s = (overtime_s[chain, wishes[chain]] - overtime_s[chain, held[chain]]).sum()
            if (
                calls * (before_s - after_s) > price_s * extra_km + later_s
                and extra_km <= balance_km
            ):
                covered, balance_km = after, balance_km - extra_km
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
