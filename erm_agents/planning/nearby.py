"""In a large city a planner moves only the responders near what has changed."""

import numpy as np

from erm_agents.planning.projection import MergedDemand, aligned_rows, lowered, project
from erm_env.jit import FAST_MATH, kernel
from erm_env.simulator import Snapshot
from erm_env.simulator.records import City


class Nearby:
    """Picks the `count` responders nearest to each that was sent, freed or moved.

    Those that are about to come free join them. So do half as many around each station in turn,
    since demand and prices also drift.
    """

    def __init__(self, city: City, count: int) -> None:
        self._city, self._count, self._stations = city, count, np.unique(city.depot_cell)
        self.reset()

    def reset(self) -> None:
        self._time_s, self._turn = np.inf, 0
        self._latest: np.ndarray = np.zeros(0)
        self._before: np.ndarray = self._latest

    def pick(self, snapshot: Snapshot, ahead_s: float) -> np.ndarray:
        """(responders,) bool. At the start of an episode, that is everybody."""
        now, units = snapshot.time_s, snapshot.units
        if now < self._time_s:
            self.reset()
        if now != self._time_s:  # each region that decides at one instant sees the same changes
            self._before, self._latest, self._time_s = self._latest, units.copy(), now
            self._turn = (self._turn + 1) % len(self._stations)
        if not len(before := self._before):
            return np.ones(len(units), bool)
        busy, cells, depots = units["busy"], units["cell"], units["depot"]
        picked = (busy != before["busy"]) | (~busy & (depots != before["depot"]))
        counts = {self._stations[self._turn]: self._count // 2}
        counts |= dict.fromkeys(np.where(busy, before["cell"], cells)[picked], self._count)
        # A responder counts where it is and where it is bound, for it may give up that place.
        for cell, count in counts.items():
            drives_s = self._city.travel[0, cell]
            away_s = np.minimum(drives_s[cells], drives_s[self._city.depot_cell[depots]])
            picked[np.argsort(away_s, kind="stable")[:count]] = True
        return picked | (busy & (units["reach_s"] <= now + ahead_s))


@kernel(allocates=True)
def cover_by(
    city: City, demand: MergedDemand, units: np.ndarray, now: float, ahead_s: np.ndarray
) -> np.ndarray:
    """(2, moments * points) the two soonest arrivals of `units`, if they keep their places."""
    rows, unit = aligned_rows(3, len(ahead_s) * len(demand.centre)), np.empty(1, units.dtype)
    rows.fill(demand.far_s)
    for responder in range(len(units)):
        unit[0] = units[responder]
        if not (unit[0].busy and unit[0].reach_s > now + ahead_s[-1]):
            _join(city, demand, unit, now, ahead_s, rows)
    return rows[:2]


@kernel(fastmath=FAST_MATH)
def _join(
    city: City,
    demand: MergedDemand,
    unit: np.ndarray,
    now: float,
    ahead_s: np.ndarray,
    rows: np.ndarray,
) -> None:
    first, second, own = rows[0], rows[1], rows[2]
    project(city, demand, unit[0], np.int64(unit[0].depot), now, ahead_s, own)
    for column in range(len(own)):
        second[column] = lowered(second[column], max(first[column], own[column]))
        first[column] = lowered(first[column], own[column])
