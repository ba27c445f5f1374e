"""The rewards, and the cost of moving. Those of time are in minutes, weighted by priority.

Under the service rules, the expected reward is the true one less terms whose mean is zero: how far
off the call happened to be, and the scatter in its handling and its first turnout and drive.
"""

from typing import Any

import numpy as np

from erm_env.engine.state import (
    EXPECTED,
    GAIN,
    HIGH_LEVEL,
    LATE,
    OWN,
    SURVIVAL,
    Episode,
    Layout,
    state_of,
)
from erm_env.jit import IN_FULL, kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.choice import choose_everywhere
from erm_env.simulator.coverage import class_rates, outlook
from erm_env.simulator.driving import assign
from erm_env.simulator.reach import same_for_all_s
from erm_env.simulator.records import (
    NEW,
    NOBODY,
    OFFERED,
    SENT,
    STOOD_DOWN,
    City,
    Record,
    rules_of,
    type_of,
)

MINUTE_S = 60.0


def survival(response_s: Any) -> Any:
    """The chance of surviving a cardiac arrest, by De Maio et al., Ann Emerg Med 2003."""
    odds = np.exp(-0.679 - 0.262 * response_s / MINUTE_S)
    return odds / (1 + odds)


_survival = kernel(survival)


@kernel(forceinline=True)
def _payer(layout: Layout, episode: Episode, cell: int, responder: int) -> int:
    if layout.protocol[0].reward_by_responder and responder != NOBODY:
        return layout.region_of_place[episode.units[responder].depot]
    return layout.region_of_cell[cell]


@kernel(forceinline=True)
def _pay(episode: Episode, region: int, amount: float) -> None:
    episode.agents[HIGH_LEVEL].reward += amount
    episode.agents[1 + region].reward += amount


@kernel(forceinline=True)
def _charge(layout: Layout, episode: Episode, cell: int, responder: int, seconds: float) -> None:
    _pay(episode, _payer(layout, episode, cell, responder), -seconds / MINUTE_S)


@kernel(allocates=True)
def _charge_expected(
    city: City, layout: Layout, episode: Episode, job: Record, total_rate: float
) -> float:
    """Returns what it charged for the call's own cell."""
    call, rates = episode.calls[job.call], episode.rates
    rules, job_type = rules_of(city, call, job), type_of(city, call, job)
    arrival_s, sent = choose_everywhere(city, state_of(episode), job_type, rates)
    if len(city.mix):
        rates = class_rates(city, call.time_s, np.int64(call.priority), rates)
        total_rate = max(rates.sum(), 1e-30)
    besides_s = same_for_all_s(rules)
    for cell in range(len(sent)):
        seconds = rates[cell] / total_rate * (arrival_s[cell] + besides_s)
        _charge(layout, episode, cell, sent[cell], rules.weight * seconds)
    return arrival_s[call.cell] + besides_s


@kernel(forceinline=True)
def _is_foretold(city: City, episode: Episode, call: Record, job: Record) -> bool:
    """Whether another job of the call has let its position shape what this one meets."""
    kinds, now = rules_of(city, call, job).kinds, episode.clock[0].now
    for index in range(call.first_job, call.first_job + call.jobs * (call.jobs > 1)):
        other = episode.jobs[index]
        if other.progress >= SENT and (
            other.dispatch_s < now or rules_of(city, call, other).kinds & kinds
        ):
            return True
    return False


@kernel(forceinline=True)
def charge_ahead(city: City, layout: Layout, episode: Episode, job: Record) -> bool:
    """When a job can first be taken, charge the expected response if that is the reward.

    Returns whether any of its true response is still owed.
    """
    protocol, clock, call = layout.protocol[0], episode.clock[0], episode.calls[job.call]
    if job.progress == NEW:
        job.progress, job.charged_s = OFFERED, 0.0
        if not IN_FULL:
            return True
        # The average is over the present rates, which must be those that the call came from.
        is_fresh = call.time_s >= (clock.hour * HOUR_S if protocol.known_on_arrival else clock.now)
        if protocol.reward == EXPECTED and is_fresh and not _is_foretold(city, episode, call, job):
            total_rate = episode.nearby_rate.sum()
            if total_rate > 0:
                job.charged_s = _charge_expected(city, layout, episode, job, total_rate)
                return protocol.known_on_arrival
    return protocol.reward != GAIN


@kernel(forceinline=True)
def _came_first(city: City, episode: Episode, call: Record, job: Record) -> bool:
    """Of its call's jobs. Ties go to the one that was sent first, and then to the first listed."""
    own = (job.arrive_s, job.dispatch_s, rules_of(city, call, job).number)
    for index in range(call.first_job, call.first_job + call.jobs):
        other = episode.jobs[index]
        is_sent = other.progress == SENT and other.responder != NOBODY
        if is_sent and (other.arrive_s, other.dispatch_s, rules_of(city, call, other).number) < own:
            return False
    return job.progress == SENT


@kernel
def _pay_objective(city: City, layout: Layout, episode: Episode, job: Record) -> None:
    """A reward other than time. A user's own is paid after the step, from what is noted here."""
    reward, clock, call = layout.protocol[0].reward, episode.clock[0], episode.calls[job.call]
    rules, response_s = rules_of(city, call, job), job.arrive_s - call.time_s
    is_late, is_first = response_s > rules.target_s, _came_first(city, episode, call, job)
    region = _payer(layout, episode, np.int64(call.cell), np.int32(job.responder))
    if reward == LATE and is_late:
        _pay(episode, region, -rules.weight)
    elif reward == SURVIVAL and is_first and call.priority == 0:
        _pay(episode, region, _survival(response_s))
    elif reward == OWN and clock.answered < len(episode.answers):
        row, clock.answered = episode.answers[clock.answered], clock.answered + 1
        row.call, row.job, row.responder = job.call, rules.number, job.responder
        row.priority, row.cell, row.region = call.priority, call.cell, region
        row.response_s, row.weight = response_s, rules.weight
        row.late, row.first = is_late, is_first


@kernel(forceinline=True)
def _charge_response(city: City, layout: Layout, episode: Episode, job: Record) -> None:
    if IN_FULL and layout.protocol[0].reward >= LATE:
        _pay_objective(city, layout, episode, job)
        return
    call = episode.calls[job.call]
    seconds = rules_of(city, call, job).weight * (job.arrive_s - call.time_s - job.charged_s)
    _charge(layout, episode, np.int64(call.cell), np.int32(job.responder), seconds)


@kernel(forceinline=True)
def charge_dispatch(
    city: City, layout: Layout, episode: Episode, job: Record, is_first: bool, was_parked: bool
) -> None:
    """Just after a dispatch, charge the response if it is known."""
    protocol, call = layout.protocol[0], episode.calls[job.call]
    if IN_FULL and protocol.known_on_arrival and is_first and protocol.reward == EXPECTED:
        rules = rules_of(city, call, job)
        job.charged_s += job.drive_s * (job.drive_factor - 1)
        job.charged_s += job.fixed_s - rules.drive_fixed_s
        job.charged_s += was_parked * (job.turnout_s - rules.turnout_s)
        job.charged_s += call.handling_s - rules.call_handling_s
    if not protocol.known_on_arrival or job.arrive_s <= job.dispatch_s:
        _charge_response(city, layout, episode, job)


@kernel(forceinline=True)
def charge_arrivals(city: City, layout: Layout, episode: Episode, until: float) -> None:
    """Charge the responses that become known between now and `until`."""
    if not layout.protocol[0].known_on_arrival or layout.protocol[0].reward == GAIN:
        return
    now = episode.clock[0].now
    for responder in range(len(episode.units)):
        unit = episode.units[responder]
        is_working = unit.job_end_s > now and unit.job != NOBODY
        if is_working:
            job = episode.jobs[unit.job]
            if now < job.arrive_s <= until and job.progress != STOOD_DOWN:
                _charge_response(city, layout, episode, job)


@kernel
def charge_stood_down(
    city: City, layout: Layout, episode: Episode, call: Record, bits: int
) -> None:
    """Charge those jobs of `call`, which have taken the arrival of its transport for their own."""
    for number in range(call.jobs if layout.protocol[0].reward != GAIN else 0):
        if bits >> number & 1:
            _charge_response(city, layout, episode, episode.jobs[call.first_job + number])


@kernel
def pay_gain(city: City, episode: Episode, agent: int) -> None:
    """Pay `agent` for how much its orders, given but not yet in `seen`, improve the outlook."""
    now, seen = episode.clock[0].now, episode.seen
    before_s = outlook(city, seen, now, episode.rates)
    for responder in range(len(seen)):
        assign(city, seen[responder], np.uint32(episode.units[responder].depot), now)
    episode.agents[agent].reward += (before_s - outlook(city, seen, now, episode.rates)) / MINUTE_S


@kernel(forceinline=True)
def charge_odometers(layout: Layout, episode: Episode, sign: float) -> None:
    """Credit (+1) the odometers before time passes and charge (-1) them after."""
    price = sign * layout.protocol[0].km_cost_s / MINUTE_S
    if price != 0:
        for responder in range(len(episode.units)):
            unit = episode.units[responder]
            _pay(episode, layout.region_of_place[unit.depot], price * unit.relocation_km)
