"""What a log would show of a replay in which a call may have several jobs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from erm_env.scenario import Scenario
from erm_env.settings import make_settings


class Race(NamedTuple):
    """A row for each call, among the jobs whose arrival a log would take for the response."""

    due: np.ndarray  # CALL_AND_JOB of the job that was due first
    rival_s: np.ndarray  # from the call to the first arrival of any other, or infinite

    @property
    def luck_s(self) -> np.ndarray:
        """By how much chance brought another sooner; never above 0."""
        return np.minimum(self.rival_s - own_response_s(self.due), 0)


def are_of(scenario: Scenario, jobs: np.ndarray, kinds: Sequence[str]) -> np.ndarray:
    """(jobs,) whether a unit of one of these kinds was sent."""
    is_one = [kind.name in kinds for kind in make_settings(scenario).kinds]
    return np.array([*is_one, False])[jobs["responder"]]


def own_response_s(jobs: np.ndarray) -> np.ndarray:
    """When each job's unit arrived, or would have; infinite if none was sent."""
    arrive_s = jobs["depart_s"] + jobs["drive_s"] * jobs["drive_factor"] + jobs["fixed_s"]
    return np.where(jobs["responder"] >= 0, arrive_s - jobs["time_s"], np.inf)


def nth_of_call(jobs: np.ndarray, seconds: np.ndarray, nth: int) -> np.ndarray:
    """(calls,) the row with the nth least of each call's finite `seconds`, or -1."""
    order = np.lexsort((seconds, jobs["call"]))
    calls = np.arange(jobs["call"].max() + 1)
    at = np.minimum(np.searchsorted(jobs["call"][order], calls) + nth, len(order) - 1)
    is_own = np.bincount(jobs["call"], np.isfinite(seconds)) > nth
    return np.where(is_own, order[at], -1)


def nth_response_s(jobs: np.ndarray, counted: np.ndarray, nth: int = 0) -> np.ndarray:
    """(calls,) of the jobs that are `counted`; infinite if a call has too few."""
    seconds = np.where(counted, own_response_s(jobs), np.inf)
    return np.append(seconds, np.inf)[nth_of_call(jobs, seconds, nth)]


def race(jobs: np.ndarray, counted: np.ndarray) -> Race:
    """Every call has a job that is `counted`."""
    is_sent = counted & (jobs["responder"] >= 0)
    due = nth_of_call(jobs, np.where(is_sent, jobs["depart_s"] + jobs["drive_s"], np.inf), 0)
    is_sent[due] = False
    return Race(jobs[due], nth_response_s(jobs, is_sent))
