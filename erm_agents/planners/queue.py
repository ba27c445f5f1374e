"""Queue-based rebalancing (Pettet et al. 2020, section 3.2)."""

from functools import lru_cache

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.planning.assignment import fill
from erm_agents.planning.metronome import Metronome
from erm_agents.planning.queueing import SATURATED as SATURATED
from erm_agents.planning.queueing import score
from erm_agents.planning.workload import mean_job_s, travel_table
from erm_agents.policy import CityPolicy
from erm_env.checks import check_number
from erm_env.scenario.model import HOUR_S
from erm_env.simulator import Snapshot


class QueueRebalancer(CityPolicy):
    """Every `period_s`, adds responders one by one where a model of M/M/c depots gains most.

    A cell's calls are split among the occupied depots within `radius_km`, in inverse proportion to
    distance. With none that close, they all go to the nearest.

    The paper's equation 3 sums waits and drives over pairs of depot and cell. Here each pair counts
    by its rate of calls.
    """

    def __init__(self, env: ParallelEnv, radius_km: float = 3.3, period_s: float = 1800.0) -> None:
        super().__init__(env)
        check_number("radius_km", radius_km)
        self._metronome, scenario = Metronome(period_s), self.env.scenario
        self._depot_cells, self._depot_of_place = np.unique(
            scenario.depot_cells, return_inverse=True
        )
        km = np.linalg.norm(scenario.cell_km[:, None] - scenario.cell_km[self._depot_cells], axis=2)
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
        drives = np.ascontiguousarray(self.env.city.travel[table][self._depot_cells].T, float)
        drives /= self._job_s
        counts, order = np.zeros(len(self._depot_cells), np.int64), []
        one_more, vacant = (
            np.eye(len(counts), dtype=np.int64),
            list(range(len(self._depot_of_place))),
        )
        for _ in range(self.env.settings.responders):
            scores = [
                score(counts + one_more[depot], self._pull, drives, erlangs)
                for depot in self._depot_of_place[vacant]
            ]
            order.append(vacant.pop(int(np.argmin(scores))))
            counts[self._depot_of_place[order[-1]]] += 1
        return np.array(order)
