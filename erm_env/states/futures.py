"""Gives a state a future of its own: new chance, given all that has been seen so far."""

import math

import numpy as np

from erm_env.engine.world import World
from erm_env.jit import kernel
from erm_env.scenario.model import DAY_S, HOUR_S
from erm_env.simulator.chains import SPIKE_HOURS, ChainSampler
from erm_env.simulator.doors import place_calls
from erm_env.simulator.records import NOBODY, SENT, Chain, City, Record, State
from erm_env.simulator.stages import ARRIVE, DEPART, DISPATCH, LEAVE, last_event, schedule

RESEEDED = 2  # a family of streams, so that no seed gives a numbered or a fresh chain
SLOTS = 24 // SPIKE_HOURS  # in a day
ROUNDING_S = 1e-6
DRIVE_TRIES = 200


class Futures(ChainSampler):
    def __init__(self, world: World) -> None:
        super().__init__(world.city, world.settings, world.scenario)
        operations = world.settings.operations
        cv = operations.call_handling_cv if operations else 0.0
        self._handling = math.sqrt(math.log1p(cv * cv))
        self._offsets_luck = operations is not None and world.settings.reward == "expected"

    def reseeded(self, state: State, seed: int) -> State:
        """`state`, to which this writes, with its past and a future that is drawn from `seed`."""
        clock = state.clock[0]
        if clock["finished"]:
            return state
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(RESEEDED,)))
        _redraw_luck(self._city, state, rng, self._handling, self._offsets_luck)
        coming = self._after(state, (RESEEDED, seed), rng)
        calls = state.calls[: clock["arrived"]]
        jobs = state.jobs[: calls["jobs"].sum()]
        coming.calls["first_job"] += len(jobs)
        coming.jobs["call"] += len(calls)
        clock["calls"], clock["outages"] = len(calls) + len(coming.calls), len(coming.outages)
        return state._replace(
            calls=_followed(calls, coming.calls),
            jobs=_followed(jobs, coming.jobs),
            outages=coming.outages,
            spikes=coming.spikes,
        )

    def shifts_under_way(self, now: float) -> np.ndarray:
        """The outages of those whom `shifts` has off duty."""
        outages = self._outages((RESEEDED, 0), now + 1)
        is_under_way = (outages["start_s"] <= now) & (now < outages["end_s"])
        return outages[is_under_way & ~_is_failure(outages)]

    def _after(self, state: State, key: tuple[int, int], rng: np.random.Generator) -> Chain:
        """The calls still to come, and all the outages and spikes."""
        now, horizon_s = float(state.clock[0]["now"]), float(state.clock[0]["horizon_s"])
        spikes = self._spikes_given(state, key, rng)
        times, cells = self._arrivals(key, horizon_s, spikes)
        later = np.flatnonzero(times > now)
        order = later[times[later].argsort()]
        times, cells = times[order], cells[order]
        calls = self._calls(key, times, cells, self._priorities(key, times))
        if self._scenario is not None:
            place_calls(self._scenario, calls, None, rng)
        outages = self._outages_given(state.outages, now, horizon_s, key)
        return Chain(calls, self._jobs(key, calls), outages, spikes, horizon_s)

    def _spikes_given(
        self, state: State, key: tuple[int, int], rng: np.random.Generator
    ) -> np.ndarray:
        """A running spike goes on, and today gets those that it has not had yet."""
        if not self._settings.spikes:
            state.spikes[(state.clock[0]["hour"] // SPIKE_HOURS + 1) * SPIKE_HOURS :] = (1, 0)
            return state.spikes
        hours, (day, slot) = len(state.spikes), divmod(state.clock[0]["hour"] // SPIKE_HOURS, SLOTS)
        spikes = self._spikes(key, (hours // 24 + 1) * DAY_S, self._settings.spikes)
        today, seen = spikes[24 * day : 24 * day + 24], (day * SLOTS + slot + 1) * SPIKE_HOURS
        drawn = today[today["factor"] != 1][::SPIKE_HOURS]
        today[:], spikes[: min(seen, hours)] = (1, 0), state.spikes[:seen]
        owed = drawn[np.count_nonzero(today["factor"][::SPIKE_HOURS] != 1) :]
        for start, spike in zip(rng.permutation(range(slot + 1, SLOTS)), owed, strict=False):
            today[start * SPIKE_HOURS : (start + 1) * SPIKE_HOURS] = spike
        return spikes[:hours].copy()

    def _outages_given(
        self, outages: np.ndarray, now: float, horizon_s: float, key: tuple[int, int]
    ) -> np.ndarray:
        """Today's failure comes in what is left of the day, unless it has come."""
        past, midnight_s = outages[outages["start_s"] <= now], now // DAY_S * DAY_S
        if not self._settings.failures and self._settings.shifts is None:
            return past
        new = self._outages(key, math.ceil(horizon_s / DAY_S) * DAY_S)
        today = _is_failure(new) & (new["start_s"] // DAY_S == now // DAY_S)
        has_come = (_is_failure(past) & (past["start_s"] >= midnight_s)).any()
        start_s = now + (new["start_s"][today] / DAY_S % 1) * (midnight_s + DAY_S - now)
        new["end_s"][today] += start_s - new["start_s"][today]
        new["start_s"][today] = np.inf if has_come else start_s
        return _followed(past, np.sort(new[(now < new["start_s"]) & (new["start_s"] < horizon_s)]))


def _is_failure(outages: np.ndarray) -> np.ndarray:
    return outages["start_s"] % HOUR_S != 0


def _followed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """By their bytes, which is quicker and keeps the records' alignment."""
    return np.concatenate([first.view(np.uint8), second.view(np.uint8)]).view(first.dtype)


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
        job.transported = rng.random() < rules.transport_share
    handing_s = spent_s if event > LEAVE else 0.0
    job.handover_s = _span_s(rng, rules.handover_s, scatter.handover, handing_s)


@kernel(allocates=True)
def _redraw_luck(
    city: City, state: State, rng: np.random.Generator, handling: float, offsets_luck: bool
) -> None:
    """Of all that is under way: the handling of calls, jobs that wait, and jobs in hand."""
    clock, sigma = state.clock[0], city.scatter.turnout
    for call in state.calls[: clock.arrived]:
        rules = city.rules[call.priority]
        if call.in_handling:
            call.handling_s = _span_s(rng, rules.call_handling_s, handling, clock.now - call.time_s)
        for job in state.jobs[call.first_job : call.first_job + call.jobs]:
            if job.responder != NOBODY and job.free_s <= clock.now:
                continue
            factor, fixed_s, turnout_s = job.drive_factor, job.fixed_s, job.turnout_s
            if job.responder == NOBODY:
                _redraw_job(city, rules, job, np.int64(DISPATCH), 0.0, rng)
                job.turnout_s = _span_s(rng, rules.turnout_s, sigma, 0.0)
                # One that lost its responder still holds the course that it would have had.
                job.depart_s = job.arrive_s = job.leave_s = job.end_cell_s = job.free_s = 0.0
                job.end_cell = 0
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
            if offsets_luck and job.progress == SENT:  # as `rewards.charge_dispatch` did
                job.charged_s += job.drive_s * (job.drive_factor - factor) + job.fixed_s - fixed_s
