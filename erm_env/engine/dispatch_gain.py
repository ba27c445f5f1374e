"""The gain reward of a dispatcher: how much less its choice costs than sending the nearest.

To send a responder costs the job's weighted response, and what its absence takes from the outlook.
To hold a job costs its wait, and however much dearer the nearest is when it is offered again. So a
job's gains add up to its cost when first offered, less its cost as it was at last sent.
"""

from typing import Any

import numpy as np

from erm_env.engine.rewards import MINUTE_S
from erm_env.engine.state import Episode, Layout, state_of
from erm_env.jit import blank_record, kernel
from erm_env.simulator.choice import candidate, choose
from erm_env.simulator.coverage import OUTLOOK_STRETCH, outlook, soonest_arrivals
from erm_env.simulator.crews import is_away
from erm_env.simulator.estimates import expected_end
from erm_env.simulator.jobs import recall_s
from erm_env.simulator.reach import Spot, arrival_s, spot_of
from erm_env.simulator.records import JOB, NOBODY, City, Record, hour_at, rules_of, type_of
from erm_env.simulator.stages import end_job_at, start_job


@kernel
def _occupy(city: City, unit: Record, call: Record, job: Record, spot: Spot, now: float) -> None:
    """Give `unit` a job like that one, which ends when agents would expect it to."""
    blank: Any = blank_record(JOB)
    blank.extra, blank.role, blank.drive_factor = job.extra, job.role, 1.0
    blank.scene_s = rules_of(city, call, job).scene_s
    start_job(city, unit, call, blank, spot, now, now + spot.wait_s)
    cell, end_s = expected_end(city, call, blank, now)
    end_job_at(unit, cell, end_s)
    unit.on_break = False


@kernel(allocates=True)
def _cost_s(city: City, episode: Episode, job: Record, responder: int) -> float:
    now, call, unit = episode.clock[0].now, episode.calls[job.call], episode.units[responder]
    rules, hour, after = rules_of(city, call, job), hour_at(city, now), episode.seen.copy()
    spot = candidate(city, state_of(episode), unit, rules)[1]
    response_s = now - call.time_s + arrival_s(city, hour, rules, spot, call.cell, call.door)
    cost_s = rules.weight * response_s
    if is_away(unit):  # it is diverted, so another must go to the job that it leaves
        left, left_call = episode.jobs[unit.job], episode.calls[unit.call]
        left_rules, cell = rules_of(city, left_call, left), left_call.cell
        seconds, _, sent = soonest_arrivals(city, after, now, type_of(city, left_call, left))
        own_s = arrival_s(city, hour, left_rules, spot, cell, np.int32(0))
        cost_s += left_rules.weight * (seconds[cell] - own_s)
        other = after[sent[cell]]
        if not is_away(other):
            others_spot = spot_of(city.driving, left_rules, other, now)
            _occupy(city, other, left_call, left, others_spot, now)
    _occupy(city, after[responder], call, job, spot, now)
    lost_s = outlook(city, after, now, episode.rates)
    lost_s -= outlook(city, episode.seen, now, episode.rates)
    return cost_s + OUTLOOK_STRETCH * lost_s  # the outlook spans about so many calls


@kernel(forceinline=True)
def _pay(layout: Layout, episode: Episode, seconds: float) -> None:
    """Without a high level, one agent both gives the orders and dispatches."""
    agent = len(episode.agents) - 1 if layout.protocol[0].high_level_decides else 1
    episode.agents[agent].reward += seconds / MINUTE_S


@kernel
def pay_for_choice(
    city: City, layout: Layout, episode: Episode, job: Record, chosen: int, nearest: int
) -> None:
    """Before `chosen` is sent or, if that is NOBODY, the job is held."""
    if chosen == nearest:
        return
    now, call = episode.clock[0].now, episode.calls[job.call]
    usual_s = _cost_s(city, episode, job, nearest)
    if chosen == NOBODY:
        wait_s = recall_s(city.dispatching, call, now) - now
        cost_s = job.charged_s = usual_s + rules_of(city, call, job).weight * wait_s
    else:
        cost_s = _cost_s(city, episode, job, chosen)
    _pay(layout, episode, usual_s - cost_s)


@kernel
def settle_hold(city: City, layout: Layout, episode: Episode) -> None:
    """If the job on offer was held, pay the difference from what that was reckoned to cost."""
    job = episode.jobs[episode.clock[0].offered]
    if job.charged_s != 0:
        call = episode.calls[job.call]
        nearest = choose(city, state_of(episode), call, rules_of(city, call, job), episode.rates)
        _pay(layout, episode, job.charged_s - _cost_s(city, episode, job, nearest))
        job.charged_s = 0.0
