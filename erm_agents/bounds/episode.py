"""Yardsticks for a finished episode: what no oracle can beat, and what a full city would give."""

from typing import Any

import numpy as np

from erm_agents.bounds.positions import on_routes
from erm_env.scenario.model import HOUR_S, WEEK_HOURS
from erm_env.simulator.doors import drives_to_calls_s
from erm_env.simulator.records import City, job_rules, job_types, joined


def lower_bound_s(env: Any) -> float:
    """A mean response that no policy, even an oracle, can beat on this episode's calls.

    A free responder is always on a route to a depot from a depot, a hospital, a scene where a job
    ended, or a point of another such route. Each call is answered from the nearest such cell.
    With diversion or rosters, any cell will do, and a responder on the road pays no turnout.
    With positions and no streets, it may be passing the door.
    """
    city, calls = _finished(env)
    hospitals = np.where(calls["transported"], city.hospital[:, calls["cell"]], -1)
    by_door = calls["hospital"][(calls["door"] > 0) & (calls["hospital"] >= 0)]
    reachable = on_routes(
        city, np.append(np.where(hospitals >= 0, hospitals, calls["cell"]), by_door)
    )
    reachable |= bool(city.rules[0]["diversion"] or len(city.shifts) or city.fleet.has_waits)
    nearest_s = np.zeros((1, len(calls)))
    if not city.driving.cuts_across:
        nearest_s = _nearest_s(city, reachable, calls)
    ready_s = calls["time_s"] + calls["handling_s"]
    best_s, hour = _drive_s(city, nearest_s, calls, ready_s), ready_s // HOUR_S
    # A call that waits may set off in a later hour, when the roads are quicker.
    while ((wait_s := (hour := hour + 1) * HOUR_S - ready_s) < best_s).any():
        best_s = np.minimum(best_s, wait_s + _drive_s(city, nearest_s, calls, hour * HOUR_S))
    before_s = calls["handling_s"] + calls["turnout_s"] * city.driving.turnout_on_road
    return _mean_first(calls, before_s + best_s)


def every_depot_s(env: Any) -> float:
    """The mean response if a free responder always stood at every depot.

    It is no bound: a responder on the road may be nearer to a call than any depot.
    """
    city, calls = _finished(env)
    nearest_s = _nearest_s(city, city.depot_cell, calls)
    drive_s = _drive_s(city, nearest_s, calls, calls["time_s"] + calls["handling_s"])
    return _mean_first(calls, calls["handling_s"] + calls["turnout_s"] + drive_s)


def _finished(env: Any) -> tuple[City, np.ndarray]:
    episode = env.unwrapped._started()
    if not episode.clock[0]["finished"]:
        raise RuntimeError("The episode is still running. Play it to its end first.")
    return env.unwrapped.city, joined(episode.calls, episode.jobs)


def _nearest_s(city: City, origins: np.ndarray, calls: np.ndarray) -> np.ndarray:
    """(tables, calls) the drive from the nearest of these cells."""
    if not calls["door"].any():
        return city.travel[:, origins].min(axis=1)[:, calls["cell"]]
    return drives_to_calls_s(city, origins, calls).min(axis=0)[None]


def _drive_s(
    city: City, nearest_s: np.ndarray, calls: np.ndarray, times_s: np.ndarray
) -> np.ndarray:
    hours = city.hours[(times_s // HOUR_S).astype(int) % WEEK_HOURS]
    table_s = nearest_s[hours["table"], np.arange(len(calls))] * hours["factor"]
    pace = job_rules(city)["pace"][job_types(city, calls["priority"], calls)]
    return table_s * calls["drive_factor"] * pace + calls["fixed_s"]


def _mean_first(rows: np.ndarray, seconds: np.ndarray) -> float:
    """Over calls, of the least among each one's jobs."""
    firsts = np.unique(rows["first_job"])
    return float(np.minimum.reduceat(seconds, firsts).mean()) if len(rows) else np.nan
