"""Draws an episode's chance ahead: calls, service times, spikes, failures and shifts."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from erm_env.checks import as_indices, check_whole
from erm_env.jit import kernel
from erm_env.scenario.model import DAY_S, HOUR_S, MAX_EPISODE_DAYS, WEEK_HOURS, Scenario
from erm_env.settings import Settings
from erm_env.simulator.doors import place_calls
from erm_env.simulator.records import (
    ASSISTS,
    CALL,
    CARRIES,
    FIRST_RESPONSE,
    JOB,
    NOBODY,
    OUTAGE,
    SPIKE,
    Chain,
    City,
    Record,
    hour_at,
    job_rules,
)
from erm_env.simulator.rules import EXPONENTIAL, variations

TEST_CHAINS = range(50, 60)  # those below are for training
MAX_CALLS = 10_000_000
SPIKE_RADIUS_KM = 3.0
SPIKE_HOURS = 3
SPIKE_FACTORS = (2.0, 5.0)
AWAY_HOURS = (1.0, 5.0)  # the shortest and longest spell on other duties

# A stream is keyed by (family, number, part). Families keep fresh chains apart from numbered ones;
# parts keep each option from shifting the draws of the others.
NUMBERED, FRESH = 0, 1
_CALLS, _SPIKES, _FAILURES, _TURNOUT, _DRIVE, _SCENE, _TRANSPORT, _HANDOVER = range(8)
_PRIORITY, _HANDLING, _POINT, _FIXED, _AWAY, _ASKED, _HOSPITAL = range(8, 15)
Streams = Callable[[int], np.random.Generator]  # by part


@kernel
def fill_rates(city: City, time_s: float, spike: Record, out: np.ndarray) -> None:
    """Each cell's calls an hour at `time_s`, under that hour's spike."""
    usual, km = city.rates[hour_at(city, time_s).period], city.cell_km
    for cell in range(len(out)):
        out[cell] = usual[cell]
    if spike.factor != 1:
        for cell in range(len(out)):
            east, north = km[cell, 0] - km[spike.cell, 0], km[cell, 1] - km[spike.cell, 1]
            if math.hypot(east, north) <= SPIKE_RADIUS_KM:
                out[cell] *= spike.factor


class ChainSampler:
    """Draws the chains of one city under one set of options.

    Calls have positions, and doors on the streets, only if it is given the `scenario`.
    """

    def __init__(self, city: City, settings: Settings, scenario: Scenario | None = None) -> None:
        self._city, self._settings = city, settings
        self._scenario = scenario if scenario and (scenario.ground or settings.operations) else None
        self._cumulative = np.cumsum(city.rates, axis=1, dtype=float)
        days = settings.episode_days
        expected = self._cumulative[city.hours["period"], -1].mean() * 24 * days
        if expected > MAX_CALLS:
            raise ValueError(
                f"episode_days={days} gives about {expected:,.0f} calls; the limit is "
                f"{MAX_CALLS:,}. Shorten the episode."
            )

    def draw(
        self, number: int, family: int = NUMBERED, recorded: Any = None, lonlat: Any = None
    ) -> Chain:
        """Chain `number`. Calls that are `recorded`, at `lonlat` if known, replace sampled ones."""
        check_whole("chain", number)
        streams = partial(_stream, family, int(number))
        horizon_s = self._settings.episode_days * DAY_S
        if recorded is None:
            spikes = self._spikes(streams, horizon_s, self._settings.spikes)
            (times, cells), priorities = self._arrivals(streams, spikes, 0, horizon_s), None
        else:
            times, cells, priorities = self.checked(recorded)
            horizon_s = max(horizon_s, (times.max(initial=0) // HOUR_S + 1) * HOUR_S)
            spikes = self._spikes(streams, horizon_s, 0)
        calls, jobs = self._calls_and_jobs(streams, times, cells, priorities, lonlat)
        return Chain(calls, jobs, self._outages(streams, horizon_s), spikes, horizon_s)

    def _calls_and_jobs(
        self,
        streams: Streams,
        times: np.ndarray,
        cells: np.ndarray,
        priorities: np.ndarray | None = None,
        lonlat: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """All the rest of these calls' chance. They come back in order of time."""
        order = _in_order(times)
        priorities = self._priorities(streams, times, cells) if priorities is None else priorities
        calls = self._calls(streams, times[order], cells[order], priorities[order])
        if self._scenario is not None:
            lonlat = None if lonlat is None else lonlat[order]
            place_calls(self._scenario, calls, lonlat, streams(_POINT))
        return calls, self._jobs(streams, calls)

    def checked(self, recorded: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Recorded calls, given as (times_s, cells) or (times_s, cells, priorities), as arrays."""
        try:
            times, cells, priorities = recorded if len(recorded) == 3 else (*recorded, None)
            times = np.array(times, dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                "calls must be a pair of arrays, (times_s, cells), or a dict of time_s and cell."
            ) from error
        if times.ndim != 1 or len(times) > MAX_CALLS:
            raise ValueError(f"calls: times_s must be a list of at most {MAX_CALLS:,} times.")
        wrong = times[~((times >= 0) & (times < MAX_EPISODE_DAYS * DAY_S))]
        if len(wrong):
            raise ValueError(
                f"calls: times_s holds {wrong[0]}, but times are seconds from the episode's first "
                f"Monday 00:00, within {MAX_EPISODE_DAYS} days."
            )
        cells = as_indices("calls: cells", cells, len(self._city.cell_km), times.shape)
        if priorities is not None:
            priorities = as_indices(
                "calls: priority", priorities, len(self._city.rules), times.shape
            )
        return times, cells, priorities

    def _priorities(self, streams: Streams, times: np.ndarray, cells: np.ndarray) -> np.ndarray:
        operations = self._settings.operations
        if operations is None or len(operations.priorities) == 1:
            return np.zeros(len(times), np.int8)
        return operations.draw_priorities(times, streams(_PRIORITY), cells)

    def _spikes(self, streams: Streams, horizon_s: float, per_day: int) -> np.ndarray:
        spikes = np.zeros(int(horizon_s // HOUR_S) + 1, SPIKE)
        spikes["factor"] = 1
        if per_day:
            rng = streams(_SPIKES)
            demand = self._city.rates[self._city.hours["period"]].sum(axis=0, dtype=float)
            for midnight in range(0, len(spikes), 24):
                for slot in rng.choice(24 // SPIKE_HOURS, per_day, replace=False):
                    start = midnight + slot * SPIKE_HOURS
                    centre = rng.choice(len(demand), p=demand / demand.sum())
                    spikes[start : start + SPIKE_HOURS] = (rng.uniform(*SPIKE_FACTORS), centre)
        return spikes

    def _arrivals(
        self, streams: Streams, spikes: np.ndarray, from_s: float, to_s: float
    ) -> tuple[np.ndarray, np.ndarray]:
        rng, span = streams(_CALLS), np.arange(int(from_s // HOUR_S), int(to_s // HOUR_S) + 1)
        period_of = self._city.hours["period"]
        hours = np.repeat(span, rng.poisson(self._cumulative[period_of[span % WEEK_HOURS], -1]))
        times = [(hours + rng.random(len(hours))) * HOUR_S]
        periods = period_of[hours % WEEK_HOURS]
        cells = [_pick_cells(self._cumulative, periods, rng.random(len(hours)))]
        # A spike adds calls on top, so the chain's usual calls are the same with or without it.
        for hour in span[spikes["factor"][span] != 1]:
            raised = np.empty(len(self._city.cell_km), np.float32)
            fill_rates(self._city, hour * HOUR_S, spikes[hour], raised)
            extra = rng.poisson(raised - self._city.rates[period_of[hour % WEEK_HOURS]])
            cells.append(np.repeat(np.arange(len(extra)), extra))
            times.append((hour + rng.random(extra.sum())) * HOUR_S)
        all_times = np.concatenate(times)
        inside = (from_s <= all_times) & (all_times < to_s)
        return all_times[inside], np.concatenate(cells)[inside]

    def _calls(
        self, streams: Streams, times: np.ndarray, cells: np.ndarray, priorities: np.ndarray
    ) -> np.ndarray:
        calls = np.zeros(len(times), CALL)
        calls["time_s"], calls["cell"] = times, cells
        if (operations := self._settings.operations) is not None:
            calls["priority"], mean_s = priorities, self._city.rules["call_handling_s"][priorities]
            cv = operations.call_handling_cv
            calls["handling_s"] = _spans(streams, _HANDLING, mean_s, cv, len(calls))
        return calls

    def _jobs(self, streams: Streams, calls: np.ndarray) -> np.ndarray:
        """Those that the calls ask for, which are told so."""
        rules, cvs = job_rules(self._city), variations(self._settings)
        if len(self._city.extras):
            jobs, types = self._asked_for(streams(_ASKED), calls)
        else:
            jobs, types = np.zeros(len(calls), JOB), calls["priority"] if len(rules) > 1 else 0
            jobs["call"] = calls["first_job"] = np.arange(len(calls))
            calls["jobs"] = 1
        count, jobs["responder"] = len(jobs), NOBODY
        jobs["drive_factor"] = _spans(streams, _DRIVE, 1.0, cvs["drive"], count)
        for name, part in (("turnout", _TURNOUT), ("scene", _SCENE), ("handover", _HANDOVER)):
            jobs[f"{name}_s"] = _spans(streams, part, rules[f"{name}_s"][types], cvs[name], count)
        fixed_s = rules["drive_fixed_s"][types]
        jobs["fixed_s"] = _spans(streams, _FIXED, fixed_s, cvs["drive_fixed"], count)
        share = rules["transport_share"][types]
        jobs["transported"] = np.all(share == 1) or streams(_TRANSPORT).random(count) < share
        jobs["transported"] &= jobs["role"] == CARRIES
        if len(self._city.hospitals):
            jobs["hospital_draw"] = streams(_HOSPITAL).random(count, np.float32)
        return jobs

    def _asked_for(self, rng: np.random.Generator, calls: np.ndarray) -> tuple[np.ndarray, Any]:
        """The jobs, with their calls, rules and roles; and the type of each."""
        rules, classes = job_rules(self._city), len(self._city.rules)
        listed = np.full((classes, rules["number"].max() + 1), NOBODY)
        listed[rules["priority"], rules["number"]] = np.arange(len(rules))
        types = listed[calls["priority"]]
        is_asked = (types != NOBODY) & (rng.random(types.shape) < rules["asked"][types])
        (call, number), transporting = np.nonzero(is_asked), self._city.fleet.transporting
        # The patient goes with the first job that only transport can take, or else that it may.
        needs_none, allows = (rules["kinds"] & each != 0 for each in (~transporting, transporting))
        carrier = np.where(is_asked & allows[types], needs_none[types], 2).argmin(axis=1)
        jobs, types = np.zeros(len(call), JOB), types[is_asked]
        jobs["call"], jobs["extra"] = call, np.maximum(types + 1 - classes, 0)
        jobs["role"] = np.where(needs_none[types], FIRST_RESPONSE, ASSISTS)
        jobs["role"][(number == carrier[call]) & allows[types]] = CARRIES
        calls["jobs"] = counts = is_asked.sum(axis=1)
        calls["first_job"] = counts.cumsum() - counts
        return jobs, types

    def _outages(self, streams: Streams, horizon_s: float) -> np.ndarray:
        settings = self._settings
        outages = []
        if settings.failures:
            rng = streams(_FAILURES)
            for day in range(math.ceil(horizon_s / DAY_S)):
                start_s = (day + rng.random()) * DAY_S
                end_s = start_s + settings.failure_hours * HOUR_S
                failed = rng.permutation(settings.responders)[: settings.failures]
                outages += [(start_s, end_s, responder) for responder in failed]
        if settings.shifts is not None:
            # A week more than the episode, so that the last time off has its true end.
            on_duty = np.resize(settings.shifts, int(horizon_s // HOUR_S) + 1 + WEEK_HOURS)
            for responder in range(settings.responders):
                off = np.concatenate([[0], on_duty <= responder, [0]])
                edges_s = np.flatnonzero(np.diff(off)).reshape(-1, 2) * HOUR_S
                outages += [(start_s, end_s, responder) for start_s, end_s in edges_s]
        found = np.array(sorted(outage for outage in outages if outage[0] < horizon_s), OUTAGE)
        if not settings.away_share:
            return found
        found = np.concatenate([found, self._time_away(streams(_AWAY), horizon_s)], dtype=OUTAGE)
        return found[found["start_s"].argsort(kind="stable")]

    def _time_away(self, rng: np.random.Generator, horizon_s: float) -> np.ndarray:
        """Spells that begin at random, and may overlap. A further responder changes no other's."""
        shortest_s, longest_s = HOUR_S * np.array(AWAY_HOURS)
        gap_s = (shortest_s + longest_s) / 2 / -math.log1p(-self._settings.away_share)
        most = int(horizon_s / gap_s + 8 * (horizon_s / gap_s) ** 0.5 + 10)
        draws = rng.random((self._settings.responders, 2, most))
        starts_s = np.cumsum(-gap_s * np.log1p(-draws[:, 0]), axis=1)
        kept = starts_s < horizon_s
        spells = np.zeros(kept.sum(), OUTAGE)
        spells["start_s"], spells["responder"] = starts_s[kept], np.nonzero(kept)[0]
        spells["end_s"] = starts_s[kept] + shortest_s + draws[:, 1][kept] * (longest_s - shortest_s)
        return spells


def _in_order(times: np.ndarray) -> np.ndarray:
    """A stable argsort. The unstable one is several times quicker, and the same without ties."""
    order = times.argsort()
    ordered = times[order]
    return times.argsort(kind="stable") if (ordered[1:] == ordered[:-1]).any() else order


def _spans(streams: Streams, part: int, mean: Any, cv: float, count: int) -> Any:
    if cv == 0:
        return mean
    if cv == EXPONENTIAL:
        return streams(part).exponential(mean, count)
    variance = math.log1p(cv * cv)
    return mean * streams(part).lognormal(-variance / 2, math.sqrt(variance), count)


def _stream(family: int, number: int, part: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(number, spawn_key=(family, part)))


@kernel(allocates=True)
def _pick_cells(cumulative: np.ndarray, periods: np.ndarray, draws: np.ndarray) -> np.ndarray:
    cells = np.empty(len(draws), np.int64)
    for index in range(len(draws)):
        row = cumulative[periods[index]]
        cells[index] = pick(row, draws[index])
    return cells


@kernel(forceinline=True)
def pick(cumulative: np.ndarray, draw: float) -> int:
    """The index that a uniform `draw` in [0, 1) selects from cumulative weights."""
    target, low, span = draw * cumulative[-1], 0, len(cumulative)
    while span > 1:
        half = span // 2
        low += half * (cumulative[low + half - 1] <= target)
        span -= half
    return low
