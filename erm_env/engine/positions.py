"""Where each responder is and what it is doing, for pictures. Agents must not see this truth."""

from typing import Any, NamedTuple

import numpy as np

from erm_env.engine.state import Episode
from erm_env.simulator import stages
from erm_env.simulator.driving import advance, assign
from erm_env.simulator.records import CALL_AND_JOB, NO_HOME, City, joined

STATUSES = (
    "at a depot",
    "driving to a depot",
    "driving to a call",
    "on scene",
    "driving to hospital",
    "at hospital",
    "out of service",
)
PARKED, TO_DEPOT, TO_SCENE, ON_SCENE, TO_HOSPITAL, AT_HOSPITAL, OUT = range(len(STATUSES))
SERVICE_STATUSES = (*STATUSES, "on a break", "off duty")
ON_BREAK, OFF_DUTY = range(len(STATUSES), len(SERVICE_STATUSES))


class Positions(NamedTuple):
    km: np.ndarray  # (responders, 2) east and north, in the frame of `Scenario.cell_km`
    status: np.ndarray  # (responders,) index into STATUSES
    goal_km: np.ndarray  # (responders, 2) where it is driving to, or else where it stands
    priority: np.ndarray  # (responders,) of the call that it is working on, or -1


def positions(city: City, episode: Episode) -> Positions:
    """A job's drives are drawn as straight lines."""
    return _locate(city, episode.units, _jobs(episode), episode.clock[0]["now"])


def _jobs(episode: Episode) -> np.ndarray:
    """(responders,) a copy of each one's latest job and its call, or zeros."""
    latest = episode.units["job"]
    jobs = np.zeros(len(latest), CALL_AND_JOB)
    jobs[latest >= 0] = joined(episode.calls, episode.jobs[latest[latest >= 0]])
    return jobs


def _locate(city: City, units: np.ndarray, jobs: np.ndarray, time_s: float) -> Positions:
    km, goal_km = np.empty((2, len(units), 2))
    status, working = np.empty(len(units), np.int64), units["busy"] & (jobs["free_s"] > time_s)
    for responder, (unit, job) in enumerate(zip(units, jobs, strict=True)):
        if working[responder]:
            status[responder], start, end, start_s, end_s = _job_leg(job, time_s)
            goal = end
        else:
            start, end = unit["from_cell"], unit["cell"]
            start_s, end_s = unit["left_s"], unit["reach_s"]
            goal = end if unit["busy"] else city.depot_cell[unit["depot"]]
            idle = PARKED if start == end == goal else TO_DEPOT
            status[responder] = _resting(city, unit, time_s) if unit["busy"] else idle
        done = min(max((time_s - start_s) / max(end_s - start_s, 1e-9), 0), 1)
        km[responder] = city.cell_km[start] + done * (city.cell_km[end] - city.cell_km[start])
        goal_km[responder] = city.cell_km[goal]
    return Positions(km, status, goal_km, np.where(working, jobs["priority"], -1))


def _resting(city: City, unit: Any, time_s: float) -> int:
    if unit["on_break"]:
        return ON_BREAK
    if unit["home"] == NO_HOME:
        return OUT
    shift_start_s = unit["shift_end_s"] - city.shifts[unit["shift"]]["seconds"]
    return OUT if shift_start_s <= time_s < unit["out_until_s"] else OFF_DUTY


def _job_leg(job: Any, time_s: float) -> tuple[int, int, int, float, float]:
    """The status, and the stage's first and last cell and time."""
    event, start_s, end_s = stages.last_event(job, time_s)
    origin, scene, hospital = job["origin_cell"], job["cell"], job["end_cell"]
    if event == stages.DISPATCH:
        return TO_SCENE, origin, scene, end_s, job["arrive_s"]
    legs = {
        stages.DEPART: (TO_SCENE, origin, scene),
        stages.ARRIVE: (ON_SCENE, scene, scene),
        stages.LEAVE: (TO_HOSPITAL, scene, hospital),
        stages.REACH_HOSPITAL: (AT_HOSPITAL, hospital, hospital),
    }
    return *legs[event], start_s, end_s


class Trail:
    """An episode's positions at set times. Make it after `reset`, and `record` after each step."""

    def __init__(self, env: Any, times_s: np.ndarray) -> None:
        self.frames: list[Positions] = []  # one for each of the ascending `times_s` passed so far
        self._city, self._episode = env.unwrapped.city, env.unwrapped._started
        self._times_s = times_s
        self._remember()

    def record(self) -> None:
        # Every dispatch and outage ends a step, so within one only orders, time and waits act.
        city, episode, units, now = self._city, self._episode(), self._units, self._now
        clock = episode.clock[0]
        passed = np.searchsorted(self._times_s, min(clock["now"], clock["horizon_s"]))
        times_s = self._times_s[len(self.frames) : passed]
        if len(times_s):
            self._follow_waits(episode)
            for unit, depot in zip(units, episode.units["depot"].tolist(), strict=True):
                assign(city, unit, depot, now)
        for time_s in map(float, times_s):
            advance(city, units, now, time_s)
            now = time_s
            self.frames.append(_locate(city, units, self._jobs, now))
        self._remember()

    def _follow_waits(self, episode: Episode) -> None:
        """A job in hand may since have been cut short or put off."""
        for responder in np.flatnonzero(self._jobs["free_s"] > self._now).tolist():
            unit = self._units[responder]
            job = episode.jobs[unit["job"]]
            if job["responder"] == responder and job["free_s"] != self._jobs["free_s"][responder]:
                self._jobs[responder] = joined(episode.calls, episode.jobs[[unit["job"]]])[0]
                stages.end_job_at(unit, int(job["end_cell"]), float(job["free_s"]))

    def _remember(self) -> None:
        episode = self._episode()
        self._units, self._now = episode.units.copy(), float(episode.clock[0]["now"])
        self._jobs = _jobs(episode)  # a diversion may rewrite them
