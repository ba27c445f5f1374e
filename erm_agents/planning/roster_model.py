"""Proposes fixed places for a fleet whose responders are on duty at different hours."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from erm_agents.planning.medians import Demand, demand_of, mean_drive, without_each
from erm_agents.planning.workload import mean_job_s
from erm_env.scenario.model import HOUR_S, WEEK_HOURS, Scenario
from erm_env.scenario.roster import on_duty
from erm_env.settings import Settings
from erm_env.simulator.places import exchange

MOST_ABSENT = 0.9
ROSTER_ABSENT = (-0.5, 0.0, 0.3)  # the values of `more_absent` that a search tries


class RosterModel:
    """`mean_drive` over the week. Hours with the same responders on duty make one group.

    A place is empty with a chance `more_absent` of the way from its group's busy share up to 1,
    or if that is negative, down to 0. `weigh` may put another cost in place of each drive.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        more_absent: float,
        weigh: Callable[[Demand], Demand] = lambda demand: demand,
    ) -> None:
        patterns = {vehicle: on_duty(vehicle) >= 0.5 for vehicle in set(settings.vehicles)}
        working = np.array([patterns[vehicle] for vehicle in settings.vehicles])
        hours_of: dict[bytes, list[int]] = defaultdict(list)
        for hour in range(WEEK_HOURS):
            hours_of[working[:, hour].tobytes()].append(hour)
        calls = scenario.rate_tables.sum(axis=1)[scenario.period_of_hour]
        erlangs = calls * mean_job_s(scenario, settings) / HOUR_S
        self._groups: list[tuple[np.ndarray, Demand, float, float]] = []
        for hours in hours_of.values():
            crewed = working[:, hours[0]]
            share = min(erlangs[hours].mean() / max(crewed.sum(), 1), MOST_ABSENT)
            absent = share + (1 - share if more_absent > 0 else share) * more_absent
            self._groups.append(
                (crewed, weigh(demand_of(scenario, tuple(hours))), absent, calls[hours].sum())
            )
        self._cells = scenario.depot_cells

    def added_costs(self, depots: np.ndarray, responder: int, placed: np.ndarray) -> np.ndarray:
        """(places,) the change in cost if `responder` joins those `placed` (bool) at `depots`."""
        costs, gains = np.zeros(len(self._cells)), np.empty(len(self._cells))
        for crewed, demand, absent, calls in self._groups:
            if crewed[responder]:
                held = np.zeros(len(costs), bool)
                held[depots[placed & crewed]] = True
                mean_drive(demand, held, absent, gains)
                costs -= calls * gains
        return costs

    def neighbours(self, depots: np.ndarray, count: int) -> list[tuple[float, np.ndarray]]:
        """The `count` best placements one exchange away, with the change in cost of each."""
        places, fleet = len(self._cells), np.arange(len(depots))
        change = np.zeros((len(depots), places))
        for crewed, demand, absent, calls in self._groups:
            own = depots[crewed]
            held = np.isin(np.arange(places), own)
            gains = without_each(demand, held, absent)[1][np.cumsum(held)[own] - 1]
            # Changing places with another that is on duty changes nothing in these hours.
            lost = gains[np.arange(len(own)), own, None]
            change[crewed] += calls * np.where(held, 0, lost - gains)
        both = change[:, depots] + change[:, depots].T
        change[:, depots] = np.where((fleet[:, None] < fleet) & (both != 0), both, np.inf)
        change[self._cells[depots, None] == self._cells] = np.inf
        found = []
        for index in np.argsort(change, axis=None, kind="stable")[:count]:
            if np.isfinite(change.flat[index]):
                found.append((float(change.flat[index]), depots.copy()))
                exchange(found[-1][1], *divmod(int(index), places))
        return found

    def descend(self, depots: np.ndarray, exchanges: int | None = None) -> np.ndarray:
        for _ in range(exchanges or 10 * len(depots)):
            best = self.neighbours(depots, 1)
            if not best or best[0][0] > -1e-6:
                break
            depots = best[0][1]
        return depots
