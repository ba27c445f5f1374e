"""The usual hand-made dispatchers, as policies for `dispatcher_0`."""

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.policy import LevelPolicy
from erm_env.checks import check_whole
from erm_env.simulator.crews import FREE, FREED, ON_BREAK, ON_JOB
from erm_env.simulator.rules import operations_of
from erm_env.views.parallel import Observation


class Reserve(LevelPolicy):
    """Holds less urgent calls back while no more than `reserve` responders are available.

    In a mixed fleet that count is of those that can take each job of the most urgent class. It
    does what `dispatch="reserve"` does, and is the place to start a dispatcher of one's own.
    """

    def __init__(self, env: ParallelEnv, reserve: int = 1) -> None:
        super().__init__(env)
        check_whole("reserve", reserve)
        self._reserve, self._operations = reserve, operations_of(self.env.settings)
        urgent = self._operations.jobs_of(self._operations.priorities[0])
        self._suits = np.array([np.isin(self.env.responder_kinds, job.kinds) for job in urgent])

    def _kept(self, observation: Observation) -> np.ndarray:
        """(responders,) whether each is among the last for some urgent job."""
        available = np.isin(observation["status"], (FREE, FREED, ON_BREAK))
        return self._suits[(self._suits & available).sum(axis=1) <= self._reserve].any(axis=0)

    def choose_responder(self, observation: Observation) -> int:
        hold, usual = len(observation["status"]), observation["nearest"][0]
        return hold if observation["can_send"][hold] and self._kept(observation)[usual] else usual


class KeepAdvanced(Reserve):
    """Sends the nearest unit that suffices, but keeps the last `reserve` for the most urgent class.

    A less urgent job then gets another kind that may take it, or is held back if that is allowed.
    With `reserve=0` it always sends the nearest that suffices.
    """

    def choose_responder(self, observation: Observation) -> int:
        can_send, hold = observation["can_send"] == 1, len(observation["status"])
        on_job = observation["status"] == ON_JOB
        seconds = observation["to_call_time"] + self._operations.diversion_gain_s * on_job
        able = spare = can_send[:hold]
        if self._reserve and observation["call_priority"][0] > 0:
            spare = able & ~self._kept(observation)
        if not spare.any() and can_send[hold]:
            return hold
        return int(np.where(spare if spare.any() else able, seconds, np.inf).argmin())
