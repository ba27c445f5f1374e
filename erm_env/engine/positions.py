"""Where each responder is and what it is doing, for pictures. Agents must not see this truth."""

from typing import Any, NamedTuple

import numpy as np

from erm_env.simulator.driving import advance, assign
from erm_env.simulator.state import City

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


class Positions(NamedTuple):
    km: np.ndarray  # (responders, 2) east and north, in the frame of `Scenario.cell_km`
    status: np.ndarray  # (responders,) index into STATUSES
    goal_km: np.ndarray  # (responders, 2) where it is driving to, or else where it stands


def positions(city: City, units: np.ndarray, calls: np.ndarray, time_s: float) -> Positions:
    """Locate `units`, advanced to `time_s`. A job's drives are drawn as straight lines."""
    km, goal_km = np.empty((2, len(units), 2))
    status = np.empty(len(units), np.int64)
    for responder, unit in enumerate(units):
        if unit["busy"] and unit["call"] >= 0 and calls[unit["call"]]["free_s"] > time_s:
            status[responder], start, end, start_s, end_s = _job_stage(calls[unit["call"]], time_s)
            goal = end
        else:
            start, end = unit["from_cell"], unit["cell"]
            start_s, end_s = unit["left_s"], unit["reach_s"]
            goal = end if unit["busy"] else city.depot_cell[unit["depot"]]
            status[responder] = (
                OUT if unit["busy"] else PARKED if start == end == goal else TO_DEPOT
            )
        done = min(max((time_s - start_s) / max(end_s - start_s, 1e-9), 0), 1)
        km[responder] = city.cell_km[start] + done * (city.cell_km[end] - city.cell_km[start])
        goal_km[responder] = city.cell_km[goal]
    return Positions(km, status, goal_km)


def _job_stage(call: Any, time_s: float) -> tuple[int, int, int, float, float]:
    """The status, and the stage's first and last cell and time."""
    scene, hospital = call["cell"], call["end_cell"]
    leave_s = call["arrive_s"] + call["scene_s"]
    if time_s < call["arrive_s"]:
        depart_s = call["dispatch_s"] + call["turnout_s"]
        return TO_SCENE, call["origin_cell"], scene, depart_s, call["arrive_s"]
    if time_s < leave_s:
        return ON_SCENE, scene, scene, call["arrive_s"], leave_s
    status = TO_HOSPITAL if time_s < call["end_cell_s"] else AT_HOSPITAL
    return status, scene, hospital, leave_s, call["end_cell_s"]


class Trail:
    """An episode's positions at set times. Make it after `reset`, and `record` after each step."""

    def __init__(self, env: Any, times_s: np.ndarray) -> None:
        self.frames: list[Positions] = []  # one for each of the ascending `times_s` passed so far
        self._city, self._episode = env.unwrapped.city, env.unwrapped._started()
        self._times_s = times_s
        self._remember()

    def record(self) -> None:
        # Every dispatch and outage ends a step, so within one only the orders and time act.
        city, episode, units, now = self._city, self._episode, self._units, self._now
        clock = episode.clock[0]
        passed = np.searchsorted(self._times_s, min(clock["now"], clock["horizon_s"]))
        times_s = self._times_s[len(self.frames) : passed]
        if len(times_s):
            for unit, depot in zip(units, episode.units["depot"].tolist(), strict=True):
                assign(city, unit, depot, now)
        for time_s in map(float, times_s):
            advance(city, units, now, time_s)
            now = time_s
            self.frames.append(positions(city, units, episode.calls, now))
        self._remember()

    def _remember(self) -> None:
        self._units, self._now = self._episode.units.copy(), float(self._episode.clock[0]["now"])
