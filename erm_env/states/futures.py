"""Gives a state a future of its own: new chance, given all that has been seen so far.

A search looks only hours ahead, so the coming calls are drawn in pieces, as play nears them.
"""

import hashlib
import math
import threading

import numpy as np

from erm_env.engine.world import World
from erm_env.jit import kernel, with_fixed_types
from erm_env.scenario.model import DAY_S, HOUR_S
from erm_env.simulator.chains import SPIKE_HOURS, ChainSampler, Streams
from erm_env.simulator.records import (
    CARRIES,
    NOBODY,
    SENT,
    STOOD_DOWN,
    City,
    Record,
    State,
    rules_of,
)
from erm_env.simulator.stages import (
    ARRIVE,
    DEPART,
    DISPATCH,
    LEAVE,
    REACH_HOSPITAL,
    last_event,
    schedule,
)
from erm_env.simulator.waits import attend_until, await_after, hand_over

SLOTS = 24 // SPIKE_HOURS  # in a day
ROUNDING_S = 1e-6
DRIVE_TRIES = 200
PIECE_S, GROWTH = 12 * HOUR_S, 1.25  # pieces grow, since each one copies all that came before it
_INCREMENT = np.random.PCG64(0).state["state"]["inc"]
_in_this_thread = threading.local()


class Futures(ChainSampler):
    def __init__(self, world: World) -> None:
        super().__init__(world.city, world.settings, world.scenario)
        operations = world.settings.operations
        cv = operations.call_handling_cv if operations else 0.0
        self._handling = math.sqrt(math.log1p(cv * cv))
        self._offsets_luck = operations is not None and world.settings.reward == "expected"

    def reseeded(self, state: State, seed: int) -> State:
        """`state` with a future from `seed`. It is written to, and must hold no coming calls."""
        clock, rng = state.clock, _stream(f"{seed:x}")
        now, horizon_s = clock["now"].item(), clock["horizon_s"].item()
        clock["future"], clock["drawn_s"] = rng.bit_generator.random_raw() >> 1 | 1, now
        spikes = self._spikes_given(state, rng)
        outages = self._outages_given(state.outages, now, horizon_s, rng)
        clock["outages"] = len(outages)
        # Last, so that states whose units differ still get the same calls, spikes and failures.
        _redraw(self._city, state, rng, self._handling, self._offsets_luck)
        return state._replace(outages=outages, spikes=spikes)

    def drawn(self, state: State, ahead_s: float) -> State:
        """`state`, whose clock is written to, with all the calls of the next `ahead_s`."""
        clock = state.clock[0]
        while clock["future"] and clock["drawn_s"] <= clock["now"] + ahead_s:
            from_s, to_s = _piece_at(float(clock["drawn_s"]))
            to_s = min(to_s, float(clock["horizon_s"]))
            streams = _one(_stream(f"{clock['future']} {from_s}"))
            arrivals = self._arrivals(streams, state.spikes, from_s, to_s)
            calls, jobs = self._calls_and_jobs(streams, *arrivals)
            gone = int(calls["time_s"].searchsorted(clock["drawn_s"]))
            gone_jobs, state = int(calls["jobs"][:gone].sum()), first_calls(state, clock["calls"])
            calls["first_job"] += len(state.jobs) - gone_jobs
            jobs["call"] += len(state.calls) - gone
            state = state._replace(
                calls=_followed(state.calls, calls[gone:]),
                jobs=_followed(state.jobs, jobs[gone_jobs:]),
            )
            clock["calls"], clock["drawn_s"] = len(state.calls), to_s
            clock["future"] *= to_s < clock["horizon_s"]
        return state

    def shifts_under_way(self, now: float) -> np.ndarray:
        """The outages of those whom `shifts` has off duty."""
        outages = self._outages(_one(_stream("")), now + 1)
        is_under_way = (outages["start_s"] <= now) & (now < outages["end_s"])
        return outages[is_under_way & (outages["start_s"] % HOUR_S == 0)]

    def _spikes_given(self, state: State, rng: np.random.Generator) -> np.ndarray:
        """A running spike goes on, and today gets those that it has not had yet."""
        if not self._settings.spikes:
            later = state.spikes[(int(state.clock["hour"][0]) // SPIKE_HOURS + 1) * SPIKE_HOURS :]
            later["factor"], later["cell"] = 1, 0
            return state.spikes
        hours, (day, slot) = len(state.spikes), divmod(state.clock[0]["hour"] // SPIKE_HOURS, SLOTS)
        spikes = self._spikes(_one(rng), (hours // 24 + 1) * DAY_S, self._settings.spikes)
        today, seen = spikes[24 * day : 24 * day + 24], (day * SLOTS + slot + 1) * SPIKE_HOURS
        drawn = today[today["factor"] != 1][::SPIKE_HOURS]
        today[:], spikes[: min(seen, hours)] = (1, 0), state.spikes[:seen]
        owed = drawn[np.count_nonzero(today["factor"][::SPIKE_HOURS] != 1) :]
        for start, spike in zip(rng.permutation(range(slot + 1, SLOTS)), owed, strict=False):
            today[start * SPIKE_HOURS : (start + 1) * SPIKE_HOURS] = spike
        return spikes[:hours].copy()

    def _outages_given(
        self, outages: np.ndarray, now: float, horizon_s: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Today's failure comes in what is left of the day, unless it has come."""
        past = outages[: outages["start_s"].searchsorted(now, "right")]
        if not (self._settings.failures or self._settings.shifts or self._settings.away_share):
            return past
        new = self._outages(_one(rng), math.ceil(horizon_s / DAY_S) * DAY_S)
        midnight_s = now // DAY_S * DAY_S
        today = self._is_failure(new) & (new["start_s"] // DAY_S == now // DAY_S)
        has_come = (self._is_failure(past) & (past["start_s"] >= midnight_s)).any()
        start_s = now + (new["start_s"][today] / DAY_S % 1) * (midnight_s + DAY_S - now)
        new["end_s"][today] += start_s - new["start_s"][today]
        new["start_s"][today] = np.inf if has_come else start_s
        return _followed(past, np.sort(new[(now < new["start_s"]) & (new["start_s"] < horizon_s)]))

    def _is_failure(self, outages: np.ndarray) -> np.ndarray:
        """Shifts end on the hour, and spells on other duties have lengths of their own."""
        hours = (outages["end_s"] - outages["start_s"]) / HOUR_S
        is_as_long = np.abs(hours - self._settings.failure_hours) < ROUNDING_S / HOUR_S
        return is_as_long & (outages["start_s"] % HOUR_S != 0)


def first_calls(state: State, count: int) -> State:
    """With only so many calls, and their jobs."""
    calls = state.calls[:count]
    jobs = calls["first_job"].item(-1) + calls["jobs"].item(-1) if len(calls) else 0
    return state._replace(calls=calls, jobs=state.jobs[:jobs])


def _piece_at(time_s: float) -> tuple[float, float]:
    """The pieces are the same for every state, so a seed's calls do not depend on the play."""
    from_s, to_s = 0.0, float(PIECE_S)
    while to_s <= time_s:
        from_s, to_s = to_s, max(to_s + PIECE_S, to_s * GROWTH)
    return from_s, to_s


def _stream(name: str) -> np.random.Generator:
    """It lasts until this thread asks for the next. A new one takes a kernel long to open."""
    if not hasattr(_in_this_thread, "rng"):
        _in_this_thread.rng = np.random.Generator(np.random.PCG64(0))
    words = {
        "state": int.from_bytes(hashlib.blake2s(name.encode()).digest()[:16]),
        "inc": _INCREMENT,
    }
    state = {"bit_generator": "PCG64", "state": words, "has_uint32": 0, "uinteger": 0}
    _in_this_thread.rng.bit_generator.state = state
    return _in_this_thread.rng


def _one(rng: np.random.Generator) -> Streams:
    return lambda part: rng


def _followed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """By their bytes, which is quicker and keeps the records' alignment."""
    parts = [np.frombuffer(part, np.uint8) for part in (first, second)]
    return np.frombuffer(np.concatenate(parts), first.dtype)


@kernel(allocates=True)
def _span_s(rng: np.random.Generator, mean_s: float, sigma: float, beyond_s: float) -> float:
    """A fixed or log-normal span that is known to be longer than `beyond_s`."""
    if sigma == 0 or mean_s <= 0:
        return max(mean_s, beyond_s)
    least = math.log(beyond_s / mean_s) / sigma + sigma / 2 if beyond_s > 0 else -np.inf
    while True:
        if least < 1:
            score = rng.standard_normal()
            is_kept = score > least
        else:  # Marsaglia's method for the tail, where few plain draws would land
            score = math.sqrt(least * least + 2 * rng.standard_exponential())
            is_kept = rng.random() * score < least
        if is_kept:
            return mean_s * math.exp(sigma * (score - sigma / 2))


@kernel(allocates=True)
def _redraw_drive(
    city: City, rules: Record, job: Record, spent_s: float, rng: np.random.Generator
) -> None:
    """Both its parts, which are known to add up to more than `spent_s`."""
    mean_s, sigma = rules.drive_fixed_s, city.scatter.drive_fixed
    is_random = mean_s > 0 and sigma > 0
    for _ in range(DRIVE_TRIES if is_random else 0):
        job.drive_factor = _span_s(rng, 1.0, city.scatter.drive, 0.0)
        job.fixed_s = _span_s(rng, mean_s, sigma, 0.0)
        if job.drive_s * job.drive_factor + job.fixed_s >= spent_s:
            return
    if is_random:  # it is so long overdue that the fixed part is made to account for it
        job.fixed_s = _span_s(rng, mean_s, sigma, spent_s - job.drive_s * job.drive_factor)
    else:
        driven = (spent_s - mean_s) / job.drive_s if spent_s > mean_s else 0.0
        job.drive_factor, job.fixed_s = _span_s(rng, 1.0, city.scatter.drive, driven), mean_s


@kernel(allocates=True)
def _redraw_job(
    city: City, rules: Record, job: Record, event: int, spent_s: float, rng: np.random.Generator
) -> None:
    """The luck of each stage from `event` on, in the first of which it has spent `spent_s`."""
    scatter = city.scatter
    if event <= DEPART:
        _redraw_drive(city, rules, job, spent_s if event == DEPART else 0.0, rng)
    if event <= ARRIVE:
        on_scene_s = spent_s if event == ARRIVE else 0.0
        if scatter.exponential_scene:
            job.scene_s = on_scene_s + rules.scene_s * rng.standard_exponential()
        else:
            job.scene_s = _span_s(rng, rules.scene_s, scatter.scene, on_scene_s)
        job.transported = rng.random() < rules.transport_share * (job.role == CARRIES)
        if len(city.hospitals):
            job.hospital_draw = rng.random()
    handing_s = spent_s if event > LEAVE else 0.0
    job.handover_s = _span_s(rng, rules.handover_s, scatter.handover, handing_s)


@kernel(allocates=True)
def _redraw_visit(
    city: City, unit: Record, call: Record, job: Record, now: float, rng: np.random.Generator
) -> None:
    """Of a crew that has chosen its hospital. One without a bay will take its turn anew."""
    spent_s = now - job.end_cell_s - job.bay_wait_s
    scaled_s = spent_s / max(city.hospitals[0, unit.hospital].handover_factor, 1e-9)
    job.handover_s = _span_s(
        rng, rules_of(city, call, job).handover_s, city.scatter.handover, scaled_s
    )
    if spent_s < 0:
        unit.awaits, job.bay_wait_s = REACH_HOSPITAL, 0.0
    hand_over(city, unit, call, job)


@kernel(allocates=True)
def _redraw_luck(
    city: City, state: State, rng: np.random.Generator, handling: float, offsets_luck: bool
) -> None:
    """Of all that is under way: the handling of calls, jobs that wait, and jobs in hand."""
    clock, sigma = state.clock[0], city.scatter.turnout
    calls, jobs = state.calls, state.jobs
    for index in range(clock.arrived):
        call = calls[index]
        if call.in_handling:
            mean_s = city.rules[call.priority].call_handling_s
            call.handling_s = _span_s(rng, mean_s, handling, clock.now - call.time_s)
        for own in range(call.first_job, call.first_job + call.jobs):
            job = jobs[own]
            if job.progress == STOOD_DOWN or (job.responder != NOBODY and job.free_s <= clock.now):
                continue
            rules = rules_of(city, call, job)
            factor, fixed_s, turnout_s = job.drive_factor, job.fixed_s, job.turnout_s
            if job.responder == NOBODY:
                _redraw_job(city, rules, job, np.int64(DISPATCH), 0.0, rng)
                job.turnout_s = _span_s(rng, rules.turnout_s, sigma, 0.0)
                # One that lost its responder still holds the course that it would have had.
                job.depart_s = job.arrive_s = job.leave_s = job.end_cell_s = job.free_s = 0.0
                job.end_cell = 0
            elif state.units[job.responder].hospital != NOBODY:
                _redraw_visit(city, state.units[job.responder], call, job, clock.now, rng)
            else:
                event, at_s, _ = last_event(job, clock.now)
                _redraw_job(city, rules, job, event, clock.now - at_s, rng)
                turned_s = job.dispatch_s + job.turned * city.driving.turn_s
                if job.depart_s < turned_s + ROUNDING_S:  # no turnout, but a diversion may ask one
                    job.turnout_s = _span_s(rng, rules.turnout_s, sigma, 0.0)
                elif event == DISPATCH and sigma > 0:
                    job.turnout_s = _span_s(rng, rules.turnout_s, sigma, clock.now - turned_s)
                    job.depart_s = turned_s + job.turnout_s
                    job.charged_s += offsets_luck * (job.turnout_s - turnout_s)
                if event == DISPATCH:
                    event, at_s = DEPART, job.depart_s
                schedule(city, state.units[job.responder], call, job, event, at_s)
                await_after(city, state.units[job.responder], call, job, event)
            if offsets_luck and job.progress == SENT:  # as `rewards.charge_dispatch` did
                job.charged_s += job.drive_s * (job.drive_factor - factor) + job.fixed_s - fixed_s
    attend_until(city, state, clock.now)


_redraw = with_fixed_types(_redraw_luck)
