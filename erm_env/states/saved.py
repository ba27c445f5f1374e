"""An episode as plain, named arrays, and back."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from erm_env.engine.state import AGENT, Episode
from erm_env.engine.world import World, copied
from erm_env.jit import kernel, with_fixed_types
from erm_env.scenario.kinds import MAX_KINDS
from erm_env.scenario.model import HOUR_S
from erm_env.simulator import records
from erm_env.simulator.records import NO_HOME, NOBODY, City, Record, State, job_rules
from erm_env.simulator.stages import ARRIVE, LEAVE
from erm_env.states.futures import Futures, first_calls

Saved = dict[str, np.ndarray]
_RECORDS = ("CLOCK", "UNIT", "QUEUE", "CALL", "JOB", "OUTAGE", "SPIKE")
_TYPES = {name: getattr(records, kind) for name, kind in zip(State._fields, _RECORDS, strict=True)}
_TYPES |= {"agents": AGENT, "made_for": np.dtype(np.int64)}
SOUND = -1


class States:
    """Saves and restores the episodes of one world."""

    def __init__(self, world: World) -> None:
        self._world, self.futures = world, Futures(world)
        city, protocol = world.city, world.layout.protocol
        model = (world.scenario.fingerprint, world.settings.rules, world.has_dispatcher)
        sizes: tuple[Any, ...] = (world.settings.responders, len(city.toward), city.shifts.tolist())
        sizes += (job_rules(city)[["priority", "kinds"]].tolist(), city.hospitals.shape)
        seats = (len(world.regions), bool(protocol["high_level_decides"][0]))
        self._made_for = [zlib.crc32(repr(part).encode()) for part in (model + sizes, seats)]

    def saved(
        self, state: State, agents: np.ndarray | None = None, seed: int | None = None
    ) -> Saved:
        """A copy, without the spare rows of a batch. Without `agents`, all will be due."""
        clock = state.clock[0]
        used = first_calls(state, clock["calls"])._replace(
            outages=state.outages[: clock["outages"]],
            spikes=state.spikes[: int(clock["horizon_s"] // HOUR_S) + 1],
        )
        agents = np.zeros(0, AGENT) if agents is None else agents
        state, agents = self._with_future(_copy(used, seed), copied(agents), seed)
        return state._asdict() | {"agents": agents, "made_for": np.array(self._made_for, np.int64)}

    def restored(self, saved: Any, seed: int | None) -> Episode:
        """An episode that shares nothing with `saved`. With a seed, its future is drawn anew."""
        *parts, agents, made_for = _arrays(saved)
        if made_for[:1].tolist() != self._made_for[:1]:
            raise ValueError(
                "The state is of another environment. The scenario, the rules, the fleet and its "
                "roster, the classes, the hospitals and who dispatches must be the same."
            )
        state, world = _copy(State(*parts), seed), self._world
        tally = np.zeros(len(world.city.depot_cell) + 2 * len(job_rules(world.city)), np.int64)
        if (fault := _first_fault(world.city, state, world.settings.responders, tally)) != SOUND:
            raise ValueError(
                f"The state's {State._fields[fault]} do not fit the city or the rest of the state. "
                "To build a state by hand, use make_state()."
            )
        state, agents = self._with_future(state, copied(agents), seed)
        seats = 1 + len(world.regions) + world.has_dispatcher
        same_agents = made_for.tolist() == self._made_for and len(agents) == seats
        return world.start(state, agents if same_agents else None)

    def _with_future(
        self, state: State, agents: np.ndarray, seed: int | None
    ) -> tuple[State, np.ndarray]:
        if seed is not None and not state.clock["finished"][0]:
            state, agents["reward"] = self.futures.reseeded(state, int(seed)), 0
        return state, agents


def _copy(state: State, seed: int | None) -> State:
    """With a seed, it leaves out the calls that are still to come."""
    if seed is None or len(state.clock) != 1:
        return State(*map(copied, state))
    past = State(*map(copied, first_calls(state, state.clock["arrived"][0])))
    past.clock["calls"] = len(past.calls)
    return past


def _arrays(saved: Any) -> list[np.ndarray]:
    found, given = [], saved if isinstance(saved, Mapping) else {}
    for name, dtype in _TYPES.items():
        array = given.get(name)
        if not (isinstance(array, np.ndarray) and array.ndim == 1 and array.dtype == dtype):
            raise ValueError(
                f"The state has no array {name!r} of the right type. A state comes from "
                "get_state() or make_state(), in this release of erm."
            )
        found.append(array if array.dtype is dtype else array.view(dtype))
    return found


@kernel(forceinline=True)
def _can_await(city: City, unit: Record) -> bool:
    has_hospital = unit.hospital != NOBODY if unit.awaits > LEAVE else len(city.hospitals) > 0
    is_possible = unit.awaits == ARRIVE or (unit.awaits >= LEAVE and has_hospital)
    return city.fleet.has_waits and min(unit.job, unit.call) >= 0 and is_possible


@kernel
def _find_fault(city: City, state: State, responders: int, tally: np.ndarray) -> int:
    """The first field of `state` that would take a kernel outside an array, or SOUND."""
    if len(state.clock) != 1:
        return 0
    clock, cells, calls, jobs = state.clock[0], len(city.cell_km), len(state.calls), len(state.jobs)
    if not (
        0 <= clock.handled <= clock.arrived <= clock.calls == calls
        and 0 <= clock.outages_begun <= clock.outages == len(state.outages)
        and NOBODY <= clock.offered < jobs
        and 0 <= clock.hour * HOUR_S <= clock.now < np.inf
        and (clock.future == 0 or clock.now <= clock.drawn_s <= clock.horizon_s)
        and clock.hour * HOUR_S <= clock.horizon_s < len(state.spikes) * HOUR_S
    ):
        return 0
    is_held, waiting = tally[: len(city.depot_cell)], tally[len(city.depot_cell) :]
    for responder, unit in enumerate(state.units):
        if not (
            0 <= unit.depot < len(is_held)
            and not (is_held[unit.depot] and responder < responders - city.fleet.fixed)
            and 0 <= unit.kind < MAX_KINDS
            and NOBODY <= unit.hospital < city.hospitals.shape[1]
            and (unit.awaits == 0 or _can_await(city, unit))
            and 0 <= min(unit.cell, unit.from_cell) <= max(unit.cell, unit.from_cell) < cells
            and NOBODY <= unit.job < jobs
            and NOBODY <= unit.call < calls
            and NOBODY <= unit.shift < len(city.shifts)
            and NO_HOME <= unit.home < cells
            and unit.reach_s < np.inf
        ):
            return 1
        is_held[unit.depot] = True
    if len(state.units) != responders:
        return 1
    next_job, last_s = 0, 0.0
    for index in range(calls):
        call = state.calls[index]
        if not (
            0 <= call.cell < cells
            and 0 <= call.door < (2**31 if len(city.paces) else max(city.doors.shape[1], 1))
            and NOBODY <= call.hospital < cells
            and 0 <= call.priority < len(city.rules)
            and next_job == call.first_job < call.first_job + call.jobs <= jobs
            and (index < clock.handled or last_s <= call.time_s < np.inf)
            and 0 <= call.handling_s < np.inf
        ):
            return 3
        next_job += int(call.jobs)
        last_s = call.time_s if index >= clock.handled else last_s
        for own in range(call.first_job, next_job):
            job = state.jobs[own]
            if not (
                job.call == index
                and 0 <= job.extra <= len(city.extras)
                and NOBODY <= job.responder < responders
                and NOBODY <= job.queue < len(waiting)
                and min(job.end_cell, job.origin_cell, job.passed_cell) >= 0
                and max(job.end_cell, job.origin_cell, job.passed_cell) < cells
                and 0 <= job.turnout_s + job.drive_factor + job.scene_s + job.handover_s < np.inf
                and 0 <= job.fixed_s < np.inf
            ):
                return 4
            if index < clock.arrived and job.queue != NOBODY:
                waiting[job.queue] += 1
                if len(state.queues) != len(waiting) or (
                    waiting[job.queue] == 1 and state.queues[job.queue].first != own
                ):
                    return 2
    if len(state.queues) != len(waiting) or waiting.sum() != clock.queued:
        return 2
    for row in range(len(waiting)):
        if state.queues[row].length != waiting[row]:
            return 2
    for outage in state.outages:
        if not (0 <= outage.responder < responders and outage.start_s <= outage.end_s < np.inf):
            return 5
    for spike in state.spikes:
        if not (0 <= spike.cell < cells and 1 <= spike.factor < np.inf):
            return 6
    return SOUND


_first_fault = with_fixed_types(_find_fault)
