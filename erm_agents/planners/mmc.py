"""The high-level planner with an M/M/c estimate of waiting (Pettet et al. 2022)."""

from erm_agents.planning.allocator import Allocator
from erm_agents.planning.queueing import queue_wait
from erm_env.scenario.model import HOUR_S


class QueueAllocator(Allocator):
    """Takes each region for an M/M/c queue."""

    def wait_s(self, region: int, responders: int, calls_per_hour: float) -> float:
        return self._job_s * queue_wait(responders, calls_per_hour * self._job_s / HOUR_S)
