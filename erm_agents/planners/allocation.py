"""The high-level planner of Pettet et al. (2022), and its M/M/c estimate of waiting."""

import math
from typing import Any

import numpy as np

from erm_agents.decoders import rebalance
from erm_agents.planners.shared import mean_job_s
from erm_agents.policy import LevelPolicy
from erm_env.checks import check_choice
from erm_env.jit import kernel
from erm_env.parallel import Observation
from erm_env.scenario.model import HOUR_S


@kernel
def queue_wait(servers: int, erlangs: float) -> float:
    """The mean wait in an M/M/c queue, in service times; infinite if it cannot keep up."""
    if erlangs >= servers:
        return math.inf
    blocked = 1.0  # Erlang B, whose recursion needs no factorials
    for count in range(1, servers + 1):
        blocked = erlangs * blocked / (count + erlangs * blocked)
    return servers * blocked / (servers - erlangs * (1 - blocked)) / (servers - erlangs)


class Allocator(LevelPolicy):
    """Shares the responders on duty among the regions, one at a time (their Algorithm 2).

    The paper adds up the regions' mean waits. `weighted` counts each by its rate of calls.
    """

    def __init__(self, env: Any, weighted: bool = True) -> None:
        super().__init__(env)
        check_choice("weighted", weighted, (False, True))
        self._weighted = weighted
        self._job_s = mean_job_s(self.env.scenario, self.env.settings)
        self._latest: tuple[bytes, np.ndarray] = b"", np.zeros(0)

    def wait_s(self, region: int, responders: int, calls_per_hour: float) -> float:
        raise NotImplementedError

    def allocate(self, rates: np.ndarray, total: int, caps: np.ndarray) -> np.ndarray:
        """(regions,) counts: enough to keep up, busiest first, then wherever one saves most."""
        counts = np.zeros(len(rates), np.int64)
        for region in np.argsort(-rates, kind="stable"):
            enough = int(rates[region] * self._job_s / HOUR_S) + 1
            counts[region] = min(enough, caps[region], total - counts.sum())

        def saving(region: int) -> float:
            count, rate = int(counts[region]), float(rates[region])
            if count == caps[region]:
                return -math.inf
            saved_s = self.wait_s(region, count, rate) - self.wait_s(region, count + 1, rate)
            return saved_s * rate if self._weighted else saved_s

        if spare := total - counts.sum():
            savings = np.array([saving(region) for region in range(len(rates))])
            for _ in range(spare):
                region = savings.argmax()
                counts[region] += 1
                savings[region] = saving(int(region))
        return counts

    def choose_regions(self, observation: Observation) -> np.ndarray:
        # Those out of service stay in their region, and only take up a place there.
        is_out, rates = self.env.snapshot().off_duty, observation["rate"]
        out = np.bincount(observation["region"][is_out], minlength=len(rates))
        if self._latest[0] != (key := rates.tobytes() + out.tobytes()):
            on_duty = self.allocate(rates, int((~is_out).sum()), observation["places"] - out)
            self._latest = key, on_duty + out
        return rebalance(observation, self._latest[1])


class QueueAllocator(Allocator):
    """Takes each region for an M/M/c queue."""

    def wait_s(self, region: int, responders: int, calls_per_hour: float) -> float:
        return self._job_s * queue_wait(responders, calls_per_hour * self._job_s / HOUR_S)
