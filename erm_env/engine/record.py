"""The record of an episode so far: its calls, its jobs, and its figures."""

from typing import Any

import numpy as np

from erm_env.engine.rewards import survival
from erm_env.engine.state import Episode
from erm_env.scenario.model import HOUR_S
from erm_env.settings import Settings
from erm_env.simulator.records import (
    CARRIES,
    NOBODY,
    SENT,
    STOOD_DOWN,
    UNITS_PER_DEGREE,
    City,
    job_rules,
    job_types,
)

Calls = dict[str, np.ndarray]


def jobs_so_far(city: City, settings: Settings, episode: Episode) -> Calls:
    """A row for each job of the calls so far."""
    jobs = _asked(episode)
    calls = episode.calls[jobs["call"]]
    rules = job_rules(city)[job_types(city, calls["priority"], jobs)]
    response_s = np.where(_answered(settings, episode, jobs), jobs["arrive_s"], np.nan)
    response_s -= calls["time_s"]
    is_first, arrived = np.zeros(len(jobs), bool), episode.calls[: episode.clock[0]["arrived"]]
    is_first[_first_to_come(arrived, jobs, _known_s(episode))] = True
    return {
        "call": jobs["call"].astype(np.int64),
        "job": rules["number"].astype(np.int64),
        "responder": jobs["responder"].astype(np.int64),
        "priority": calls["priority"].astype(np.int64),
        "cell": calls["cell"].astype(np.int64),
        "response_s": response_s,
        "weight": rules["weight"].copy(),
        "late": response_s > rules["target_s"],
        "first": is_first & ~np.isnan(response_s),
    }


def _asked(episode: Episode) -> np.ndarray:
    last = episode.calls[: episode.clock[0]["arrived"]][-1:]
    return episode.jobs[: (last["first_job"] + last["jobs"]).sum()]


def _known_s(episode: Episode) -> float:
    return np.inf if episode.clock[0]["finished"] else episode.clock[0]["now"]


def _answered(settings: Settings, episode: Episode, jobs: np.ndarray) -> np.ndarray:
    if settings.operations is None:
        return jobs["responder"] >= 0
    has_arrival = (jobs["responder"] >= 0) | (jobs["progress"] == STOOD_DOWN)
    return has_arrival & (jobs["arrive_s"] <= _known_s(episode))


def _first_to_come(calls: np.ndarray, jobs: np.ndarray, known_s: float) -> Any:
    """An index of each call's job that arrived first or, until one has, that was sent first."""
    if len(jobs) == len(calls):
        return slice(None)
    sent = (jobs["responder"] >= 0) & (jobs["progress"] == SENT)
    arrived_s = np.where(sent & (jobs["arrive_s"] <= known_s), jobs["arrive_s"], np.inf)
    order = np.lexsort((np.where(sent, jobs["dispatch_s"], np.inf), arrived_s, jobs["call"]))
    return order[calls["first_job"]]


def calls_so_far(city: City, settings: Settings, episode: Episode) -> Calls:
    """A row for each call, which tells of its first arrival."""
    calls, asked = episode.calls[: episode.clock[0]["arrived"]], _asked(episode)
    jobs = asked[_first_to_come(calls, asked, known_s := _known_s(episode))]
    sent, answered = jobs["responder"] >= 0, _answered(settings, episode, jobs)
    response_s = np.where(answered, jobs["arrive_s"] - calls["time_s"], np.nan)
    has_end = (asked["responder"] >= 0) | (asked["progress"] == STOOD_DOWN)
    free_s = np.where(has_end & (asked["free_s"] <= known_s), asked["free_s"], np.nan)
    if len(asked) > len(calls):
        free_s = np.maximum.reduceat(free_s, calls["first_job"])
    record = {
        "time_s": calls["time_s"].copy(),
        "cell": calls["cell"].astype(np.int64),
        "responder": jobs["responder"].astype(np.int64),
        "response_s": response_s,
        "wait_s": np.where(sent, jobs["dispatch_s"] - calls["time_s"], np.nan),
        "free_s": free_s,
    }
    if settings.operations is None:
        return record | {"late": response_s > settings.late_s}
    parts = {
        "handling_s": calls["handling_s"],
        "queue_s": jobs["dispatch_s"] - (calls["time_s"] + calls["handling_s"]),
        "turnout_s": jobs["depart_s"] - jobs["dispatch_s"],
        "drive_s": jobs["arrive_s"] - jobs["depart_s"],
    }
    targets_s = np.array([priority.target_s for priority in settings.operations.priorities])
    return record | {
        "late": response_s > targets_s[calls["priority"]],
        "priority": calls["priority"].astype(np.int64),
        **{name: calls[name] / UNITS_PER_DEGREE for name in ("longitude", "latitude")},
        **{name: np.where(answered, seconds, np.nan) for name, seconds in parts.items()},
    }


def hospital_visits(city: City, hospital_cells: np.ndarray, episode: Episode) -> Calls:
    """For each call: its hospital once the crew sets out, and its wait once it has a bay."""
    count, jobs, known_s = episode.clock[0]["arrived"], _asked(episode), _known_s(episode)
    hospital, wait_s = np.full(count, NOBODY), np.zeros(count)
    jobs = jobs[jobs["role"] == CARRIES]
    wait_s[jobs["call"]] = np.nan
    jobs = jobs[(jobs["responder"] >= 0) & (jobs["leave_s"] <= known_s)]
    transports = city.fleet.transporting >> episode.units["kind"][jobs["responder"]].astype(int) & 1
    wait_s[jobs["call"]] = 0
    jobs = jobs[jobs["transported"] & (transports == 1) & (len(hospital_cells) > 0)]
    if len(city.hospitals):
        hospital[jobs["call"]], waits_s = jobs["destination"], jobs["bay_wait_s"]
        wait_s[jobs["call"]] = np.where(jobs["end_cell_s"] + waits_s <= known_s, waits_s, np.nan)
    elif len(jobs):
        hospital[jobs["call"]] = (jobs["end_cell"][:, None] == hospital_cells).argmax(axis=1)
    return {"hospital": hospital, "bay_wait_s": wait_s}


def summary_so_far(city: City, settings: Settings, episode: Episode) -> dict[str, float]:
    calls, units = calls_so_far(city, settings, episode), episode.units
    answered = ~np.isnan(calls["response_s"])
    response_s, late = calls["response_s"][answered], calls["late"][answered]
    figures = {
        "calls": len(answered),
        "mean_response_s": _mean(response_s),
        "p90_response_s": _p90(response_s),
        "late_share": _mean(late),
        "relocation_km": float(units["relocation_km"].sum()),
        "empty_km": float(units["empty_km"].sum()),
    }
    if settings.operations is not None or settings.reward == "survival":
        figures["survival"] = mean_survival(calls)
    if settings.operations is None:
        return figures
    clock, classes = episode.clock[0], calls["priority"][answered]
    (overtime_s, utilisation), jobs = _hours(episode), jobs_so_far(city, settings, episode)
    is_known = ~np.isnan(jobs["response_s"])
    weighted_s = (jobs["weight"] * jobs["response_s"])[is_known]
    figures |= {
        "weighted_response_s": float(weighted_s.sum() / (len(late) or np.nan)),
        "weighted_late_share": float(jobs["weight"][jobs["late"]].sum() / (len(late) or np.nan)),
        "on_target_share": _mean(~late),
        "utilisation": utilisation,
        "diversions": int(clock["diversions"]),
        "missed_breaks": int(units["missed_breaks"].sum()),
        "overtime_s": overtime_s,
        "refused": int(clock["refused"]),
    }
    for index, priority in enumerate(settings.operations.priorities):
        own = classes == index
        figures |= {
            f"calls_{priority.name}": int((calls["priority"] == index).sum()),
            f"mean_response_s_{priority.name}": _mean(response_s[own]),
            f"p90_response_s_{priority.name}": _p90(response_s[own]),
            f"on_target_share_{priority.name}": _mean(~late[own]),
        }
    if len(settings.operations.kinds) > 1 or len(city.extras):
        figures["jobs"], figures["jobs_on_target_share"] = (
            len(is_known),
            _mean(~jobs["late"][is_known]),
        )
        asked = _asked(episode)
        came = is_known & (asked["progress"] == SENT)
        for index, kind in enumerate(settings.operations.fleet_kinds):
            own = came & (units["kind"][jobs["responder"]] == index)
            figures[f"arrival_s_{kind.name}"] = _mean(jobs["response_s"][own])
    if len(city.hospitals):
        visits = hospital_visits(city, city.hospitals[0]["cell"], episode)
        waits_s = visits["bay_wait_s"][visits["hospital"] >= 0]
        figures["bay_wait_s"] = _mean(waits_s[~np.isnan(waits_s)])
    return figures


def mean_survival(calls: Calls) -> float:
    """Over the answered calls of the most urgent class, which under the papers' rules is all."""
    response_s = calls["response_s"].astype(float)
    return _mean(survival(response_s[~np.isnan(response_s) & (calls.get("priority", 0) == 0)]))


def _worked_s(jobs: np.ndarray, outages: np.ndarray, now: float) -> float:
    """The time spent finishing a job after one of `outages` had begun."""
    total_s = 0.0
    for responder in np.unique(outages["responder"]):
        own, out = (each[each["responder"] == responder] for each in (jobs, outages))
        own = own[own["dispatch_s"].argsort()]
        in_hand = np.r_[0.0, own["free_s"]][np.searchsorted(own["dispatch_s"], out["start_s"])]
        total_s += (np.minimum(in_hand, out["end_s"].clip(max=now)) - out["start_s"]).clip(0).sum()
    return float(total_s)


def _hours(episode: Episode) -> tuple[float, float]:
    """The overtime, and the hours on jobs over those staffed: on duty, or finishing a job."""
    clock = episode.clock[0]
    jobs, outages = _asked(episode), episode.outages[: clock["outages_begun"]]
    jobs, now = jobs[jobs["responder"] >= 0], clock["now"]
    failures = outages[outages["start_s"] % HOUR_S != 0]  # a shift ends on the hour
    overtime_s = float(episode.units["overtime_s"].sum())
    staffed_s = clock["duty_s"] + overtime_s + _worked_s(jobs, failures, now)
    busy_s = (np.minimum(jobs["free_s"], now) - jobs["dispatch_s"]).sum() + clock["diverted_s"]
    return overtime_s, float(busy_s / staffed_s) if staffed_s > 0 else np.nan


def _mean(values: Any) -> float:
    return float(values.mean()) if len(values) else np.nan


def _p90(values: np.ndarray) -> float:
    return float(np.quantile(values, 0.9)) if len(values) else np.nan
