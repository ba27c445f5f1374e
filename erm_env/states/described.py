"""Builds a state from plain data: where the units are, what they do, and who is waiting."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from erm_env.checks import check_choice, check_number, check_whole
from erm_env.engine.recorded import as_recorded
from erm_env.engine.world import World
from erm_env.jit import kernel
from erm_env.scenario.model import DAY_S, HOUR_S
from erm_env.scenario.operations import WEEK_S
from erm_env.simulator import advance
from erm_env.simulator.doors import place_calls
from erm_env.simulator.fleet import parked_units
from erm_env.simulator.jobs import enqueue, first_state
from erm_env.simulator.reach import Spot
from erm_env.simulator.records import (
    CALL,
    FIRST_RESPONSE,
    JOB,
    JUST_RELEASED,
    NO_HOME,
    NOBODY,
    NOT_RETURNING,
    SENT,
    SPIKE,
    Chain,
    City,
    State,
    job_rules,
    job_types,
)
from erm_env.simulator.stages import ARRIVE, DEPART, LEAVE, REACH_HOSPITAL, schedule, start_job
from erm_env.simulator.waits import attend_until, await_after
from erm_env.states.futures import Futures

LAST_EVENT = {
    "driving to a call": DEPART,
    "on scene": ARRIVE,
    "driving to hospital": LEAVE,
    "at hospital": REACH_HOSPITAL,
}
STATUSES = ("free", *LAST_EVENT, "on a break", "off duty")
POSITION = ("cell", "lonlat")
UNIT_KEYS = ("status", "place", *POSITION, "call", "since_s", "until_s")
CALL_KEYS = ("time_s", *POSITION, "priority", "job")
Entry = Mapping[str, Any]


def described(
    world: World, futures: Futures, now: float, units: Any, waiting: Any, balance_km: float
) -> State:
    """The present alone: `Futures.reseeded` completes it. `make_state` lists the keys."""
    check_number("time_s", now, 0, WEEK_S)
    check_number("balance_km", balance_km, 0, world.city.budget.max_balance_km)
    if not isinstance(waiting, Sequence):
        raise ValueError(f"waiting={waiting!r}, but it must be a list with a dict for each call.")
    now, entries = float(now), _by_responder(units, world.settings.responders)
    fleet = _as_rostered(world, now, entries)
    # For each job: its call, its responder, its last event, and when that was.
    rows = [
        (_call(world, f"waiting[{n}]", each, now), NOBODY, 0, now) for n, each in enumerate(waiting)
    ]
    for responder, entry in entries.items():
        name = f"units[{responder}]"
        if job := _set_unit(world, name, fleet[responder], entry, now):
            rows.append((job[0], responder, *job[1:]))
    rows.sort(key=lambda row: np.nan_to_num(row[0]["time_s"][0], nan=-np.inf))

    calls, jobs = np.zeros(len(rows), CALL), np.zeros(len(rows), JOB)
    for index, row in enumerate(rows):
        calls[index] = row[0][0]
    jobs["extra"] = calls["first_job"]
    kinds = job_rules(world.city)["kinds"][job_types(world.city, calls["priority"], jobs)]
    jobs["role"] = FIRST_RESPONSE * (kinds & world.city.fleet.transporting == 0)
    calls["jobs"], calls["first_job"] = 1, np.arange(len(rows))
    jobs["call"], jobs["responder"], jobs["queue"] = calls["first_job"], NOBODY, NOBODY
    horizon_s, outages = now + world.settings.episode_days * DAY_S, futures.shifts_under_way(now)
    spikes = np.zeros(int(horizon_s // HOUR_S) + 1, SPIKE)
    spikes["factor"], outages = 1, outages[~np.isin(outages["responder"], list(entries))]
    state = first_state(world.city, fleet, Chain(calls, jobs, outages, spikes, horizon_s))
    clock = state.clock
    clock["now"], clock["hour"], clock["arrived"] = now, now // HOUR_S, len(rows)
    clock["handled"], clock["balance_km"] = len(rows), clock["balance_km"] + balance_km
    for index, (_, responder, event, since_s) in enumerate(rows):
        _enter_job(world.city, state, index, responder, event, since_s)
    if world.city.fleet.has_waits:
        attend_until(world.city, state, now)
    return state


def _checked(name: str, entry: Any, keys: Sequence[str]) -> Entry:
    if not isinstance(entry, Mapping):
        raise ValueError(f"{name} is {entry!r}, but it must be a dict.")
    for key in entry.keys() - set(keys):
        raise ValueError(f"{name} has the unknown key {key!r}. They are: {', '.join(keys)}.")
    return {key: value for key, value in entry.items() if value is not None}


def _by_responder(units: Any, responders: int) -> dict[int, Entry]:
    if not isinstance(units, Mapping):
        if not (isinstance(units, Sequence) and len(units) == responders):
            raise ValueError(
                f"units must be a list of {responders} dicts, one for each responder, or a dict "
                "of some of them by number."
            )
        units = dict(enumerate(units))
    for number in units:
        check_whole("a responder's number in units", number, 0, responders - 1)
    return {int(n): _checked(f"units[{n}]", entry, UNIT_KEYS) for n, entry in units.items()}


def _as_rostered(world: World, now: float, entries: dict[int, Entry]) -> np.ndarray:
    """The fleet after a week so far without calls, with the places that `entries` give."""
    fleet, places = parked_units(world.city, world.first_depots), len(world.city.depot_cell)
    advance(world.city, fleet, 0.0, now)
    for name in ("relocation_km", "empty_km", "overtime_s", "missed_breaks"):
        fleet[name] = 0
    holders: dict[int, int] = {}
    movers = world.settings.movers
    for responder, entry in entries.items():
        if "place" in entry and responder < movers:
            check_whole(f"units[{responder}]: place", place := entry["place"], 0, places - 1)
            if (holder := holders.setdefault(place, responder)) != responder:
                raise ValueError(f"units gives place {place} to both {holder} and {responder}.")
            # Whoever had it takes this one's, and drives there unless it is described too.
            other = np.flatnonzero(fleet["depot"][:movers] == place)
            fleet["depot"][other], fleet["depot"][responder] = fleet["depot"][responder], place
    return fleet


def _call(world: World, name: str, entry: Any, now: float, kind: int | None = None) -> np.ndarray:
    """(1,) CALL, whose handling is over. Its `first_job` holds the `extra` of its one job."""
    given = {"time_s": now} | dict(_checked(name, entry, CALL_KEYS))
    number = given.pop("job", None)
    check_number(f"{name}: time_s", time_s := given["time_s"], now - WEEK_S, now)
    try:
        columns = {key: [value] for key, value in (given | {"time_s": 0}).items()}
        recorded, lonlat = as_recorded(world.scenario, world.settings, columns)
        _, cells, classes = world.chains.checked(recorded)
    except ValueError as error:
        raise ValueError(f"{name}: {str(error).removeprefix('calls').lstrip(': ')}") from error
    call = np.zeros(1, CALL)
    call["time_s"], call["cell"] = time_s, cells
    job_type = _job_type(world.city, name, None if classes is None else classes[0], number, kind)
    call["priority"] = job_rules(world.city)["priority"][job_type]
    call["first_job"] = max(job_type + 1 - len(world.city.rules), 0)
    call["handling_s"] = min(world.city.rules["call_handling_s"][call["priority"][0]], now - time_s)
    place_calls(world.scenario, call, lonlat, np.random.default_rng(0))
    return call


def _job_type(city: City, name: str, priority: Any, number: Any, kind: int | None) -> int:
    """The first that has this class and number and suits this kind, of those that are given."""
    for job_type, rules in enumerate(job_rules(city)):
        suits = kind is None or rules["kinds"] >> kind & 1
        if suits and priority in (None, rules["priority"]) and number in (None, rules["number"]):
            return job_type
    whose = "" if kind is None else " for its kind"
    raise ValueError(f"{name}: there is no such job{whose} (priority={priority}, job={number}).")


def _set_unit(
    world: World, name: str, unit: Any, entry: Entry, now: float
) -> tuple[np.ndarray, int, float] | None:
    """If it has a job, returns the call, the job's last event, and when that was."""
    check_choice(f"{name}: status", status := entry.get("status", "free"), STATUSES)
    event, depot_cell = LAST_EVENT.get(status), int(world.city.depot_cell[unit["depot"]])
    heeded = {"call", "since_s"} if event else set() if status == "free" else {"until_s"}
    for key in entry.keys() & {"call", "since_s", "until_s"} - heeded:
        raise ValueError(f"{name} is {status!r}, to which {key} does not apply.")
    call = _checked(f"{name}: call", entry.get("call", {}), CALL_KEYS)
    own, scene = ({key: each[key] for key in POSITION if key in each} for each in (entry, call))
    position = own or (scene if event == ARRIVE else {}) or {"cell": depot_cell}
    kind, task = int(unit["kind"]), {key: call[key] for key in ("priority", "job") if key in call}
    here = _call(world, name, position | task, now, kind if event else None)
    unit["cell"] = unit["from_cell"] = cell = here["cell"][0]
    unit["left_s"] = unit["reach_s"] = now
    unit["parked"], unit["on_break"] = cell == depot_cell, status == "on a break"
    unit["busy"], unit["homeward"] = status != "free", False
    unit["returning_to"] = NOT_RETURNING if unit["parked"] else JUST_RELEASED
    if event is None:
        rostered_s, unit["out_until_s"] = unit["out_until_s"], 0
        if status != "free":
            is_off = status == "off duty"
            until_s = entry.get("until_s", rostered_s if is_off and rostered_s > now else None)
            check_number(f"{name}: until_s", until_s, now, max(now + WEEK_S, rostered_s))
            unit["reach_s"], unit["out_until_s"] = until_s, until_s * is_off
            unit["break_left_s"] *= is_off
        return None
    if event > ARRIVE and not len(world.scenario.hospital_cells):
        raise ValueError(f"{name} is {status!r}, but the city has no hospital.")
    if event > ARRIVE and not world.city.fleet.transporting >> kind & 1:
        raise ValueError(f"{name} is {status!r}, but its kind does not transport.")
    check_number(f"{name}: since_s", since_s := entry.get("since_s", now), now - DAY_S, now)
    unit["homeward"] = unit["out_until_s"] > now and unit["home"] != NO_HOME  # on overtime
    if event == DEPART:
        return _call(world, f"{name}: call", call, now, kind), event, now
    here["time_s"] = np.nan  # its response is past, and must count in no figure
    return here, event, now if event == LEAVE else float(since_s)


@kernel
def _enter_job(
    city: City, state: State, index: int, responder: int, event: int, since_s: float
) -> None:
    clock, call, job = state.clock[0], state.calls[index], state.jobs[index]
    if responder == NOBODY:
        enqueue(city, state, index)
        clock.recall_s = clock.now  # so that it is offered at once
        return
    unit, cell = state.units[responder], np.int64(state.units[responder].cell)
    # Any luck that keeps the job running will do, since it is drawn anew.
    job.drive_factor, job.transported = 1.0, True
    job.scene_s = job.handover_s = clock.now - since_s + 1
    start_job(city, unit, call, job, Spot(cell, cell, 0.0, 0.0, 0.0), clock.now, clock.now)
    if event > DEPART:
        job.depart_s = job.arrive_s = job.leave_s = since_s
        job.end_cell = cell
        schedule(city, unit, call, job, event, since_s)
    job.responder, job.progress, unit.job, unit.call = responder, SENT, index, index
    clock.served += 1
    await_after(city, unit, call, job, min(event, ARRIVE))
    if event == REACH_HOSPITAL and unit.awaits:  # it is at the nearest, whatever it would choose
        apart_s, hospitals = city.travel[0, cell], city.hospitals[0]
        unit.awaits, unit.hospital = REACH_HOSPITAL, 0
        for other in range(len(hospitals)):
            if apart_s[hospitals[other].cell] < apart_s[hospitals[unit.hospital].cell]:
                unit.hospital = other
        job.destination = unit.hospital
