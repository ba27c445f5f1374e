"""Queue-based rebalancing (Pettet et al. 2020, section 3.2)."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from erm_agents.planners.allocation import queue_wait
from erm_agents.planners.shared import Metronome, fill, mean_job_s, travel_table
from erm_agents.policy import CityPolicy
from erm_env.checks import check_number
from erm_env.jit import kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator import Snapshot

SATURATED = 0.95  # past this load the wait grows in a straight line, so overloads still compare


class QueueRebalancer(CityPolicy):
    """Every `period_s`, adds responders one by one where a model of M/M/c depots gains most.

    A cell's calls are split among the occupied depots within `radius_km`, in inverse proportion to
    distance. With none that close, they all go to the nearest.
    """

    def __init__(self, env: Any, radius_km: float = 3.3, period_s: float = 1800.0) -> None:
        super().__init__(env)
        check_number("radius_km", radius_km)
        self._metronome, scenario = Metronome(period_s), self.env.scenario
        self._sites, self._site_of_place = np.unique(scenario.depot_cells, return_inverse=True)
        km = np.linalg.norm(scenario.cell_km[:, None] - scenario.cell_km[self._sites], axis=2)
        # A depot is half a cell from the calls of its own cell.
        self._pull = (km <= radius_km) / np.maximum(km, scenario.cell_size_m / 2000)
        self._job_s = mean_job_s(scenario, self.env.settings)
        self._placement = lru_cache(maxsize=256)(self._solve)

    def reset(self) -> None:
        self._metronome.reset()

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        if not self._metronome.is_due(now := snapshot.time_s):
            return snapshot.depots
        order = self._placement(travel_table(self.env.scenario, now), snapshot.rates.tobytes())
        wanted = order[: (~snapshot.off_duty).sum()]
        return fill(wanted, snapshot.depot_times(), snapshot.depots, allowed)

    def _solve(self, table: int, rates: bytes) -> np.ndarray:
        """(responders,) places in the order of adding: the paper's Algorithm 1."""
        erlangs = np.frombuffer(rates, np.float32).astype(float) * self._job_s / HOUR_S
        drives = np.ascontiguousarray(self.env.city.travel[table][self._sites].T, float)
        drives /= self._job_s
        counts, order = np.zeros(len(self._sites), np.int64), []
        one_more, vacant = (
            np.eye(len(counts), dtype=np.int64),
            list(range(len(self._site_of_place))),
        )
        for _ in range(self.env.settings.responders):
            scores = [
                score(counts + one_more[site], self._pull, drives, erlangs)
                for site in self._site_of_place[vacant]
            ]
            order.append(vacant.pop(int(np.argmin(scores))))
            counts[self._site_of_place[order[-1]]] += 1
        return np.array(order)


@kernel(allocates=True)
def score(counts: np.ndarray, pull: np.ndarray, drives: np.ndarray, erlangs: np.ndarray) -> float:
    """Load times wait and drive, in service times. `pull` and `drives` are (cells, sites)."""
    loads, total = np.zeros(len(counts)), 0.0
    for cell in range(len(erlangs)):
        pulled, nearest, least = 0.0, 0, math.inf
        for site in range(len(counts)):
            if counts[site]:
                pulled += pull[cell, site]
                if drives[cell, site] < least:
                    nearest, least = site, drives[cell, site]
        if pulled == 0:
            loads[nearest] += erlangs[cell]
            total += erlangs[cell] * least
            continue
        for site in range(len(counts)):
            load = erlangs[cell] / pulled * pull[cell, site] * (counts[site] > 0)
            loads[site] += load
            total += load * drives[cell, site]
    for site in range(len(counts)):
        if loads[site] > 0:
            stable = min(loads[site], SATURATED * counts[site])
            total += loads[site] * queue_wait(counts[site], stable) * loads[site] / stable
    return total
