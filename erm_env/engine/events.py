"""Runs an episode from one decision to the next."""

import numpy as np

from erm_env.engine import rewards
from erm_env.engine.costs import costs_so_far, note_costs
from erm_env.engine.dispatch_gain import pay_for_choice, settle_hold
from erm_env.engine.orders import give_orders, within
from erm_env.engine.prefetch import fetch_drives_to_call
from erm_env.engine.state import GAIN, HIGH_LEVEL, Episode, Layout, movers, state_of
from erm_env.jit import IN_FULL, kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator import jobs
from erm_env.simulator.chains import fill_rates
from erm_env.simulator.choice import is_open
from erm_env.simulator.driving import copy_units
from erm_env.simulator.estimates import hide_future
from erm_env.simulator.records import (
    LEFT_OR_JOINED,
    NOBODY,
    RELEASED,
    SENT,
    City,
    Record,
    hour_at,
)
from erm_env.simulator.waits import attend, next_awaited

ACCEPTED = -1


@kernel
def begin(city: City, layout: Layout, episode: Episode) -> None:
    """Work out all that follows from the state."""
    _refresh_rates(city, layout, episode)
    jobs.begin_outages(city, state_of(episode))
    refresh_seen(city, episode)


@kernel(forceinline=True)
def step(city: City, layout: Layout, episode: Episode, actions: np.ndarray) -> int:
    """Apply the due agents' rows of `actions`, and run on until an agent is due or time is up.

    Returns ACCEPTED, or else an agent whose action is outside its space, with nothing changed.
    """
    agents, clock, regions = episode.agents, episode.clock[0], len(layout.starts) - 1
    for agent in range(1 + regions):
        if agents[agent].due:
            choices = layout.starts[agent] - layout.starts[agent - 1] if agent else regions
            if not within(actions[agent], choices):
                return agent
    wish, dispatcher = NOBODY, 1 + regions
    if IN_FULL and clock.offered != NOBODY:
        wish = actions[dispatcher, 0]
        if not 0 <= wish <= len(episode.units):
            return dispatcher
    counts_costs = layout.protocol[0].known_on_arrival
    costs_before = costs_so_far(episode) if IN_FULL and counts_costs else (0.0, 0.0, 0.0, 0.0)
    # The high level goes last: the regions' actions refer to the members that they observed.
    for agent in range(len(agents) - 1, -1, -1):
        state = agents[agent]
        state.reward, state.clashes, state.refused = 0.0, 0, 0
        if state.due and agent != dispatcher:
            state.due, state.decided_s = False, clock.now
            state.clashes, state.refused = give_orders(city, layout, episode, agent, actions[agent])
            clock.refused += state.refused
            if IN_FULL and layout.protocol[0].reward == GAIN:
                rewards.pay_gain(city, episode, agent)
    start_s, clock.answered = clock.now, 0
    rewards.charge_odometers(layout, episode, 1.0)
    _run(city, layout, episode, wish)
    rewards.charge_odometers(layout, episode, -1.0)
    clock.elapsed_s = clock.now - start_s
    refresh_seen(city, episode)
    if IN_FULL and layout.protocol[0].has_dispatcher:
        agents[dispatcher].due = clock.offered != NOBODY
        if layout.protocol[0].reward != GAIN:
            agents[dispatcher].reward = agents[HIGH_LEVEL].reward
        elif clock.offered != NOBODY:
            settle_hold(city, layout, episode)
    if IN_FULL and counts_costs:
        note_costs(episode, costs_before)
    return ACCEPTED


@kernel(forceinline=True)
def _run(city: City, layout: Layout, episode: Episode, wish: int) -> None:
    """`wish` is the dispatcher's answer to the job on offer, if there is one."""
    clock, agents, ordering = episode.clock[0], episode.agents, len(layout.starts)
    while True:
        if wish == NOBODY:
            # Past the horizon nobody decides, and the run goes on until the queue is empty.
            if clock.now >= clock.horizon_s:
                for agent in range(ordering):
                    agents[agent].due = False
                if jobs.is_done(clock):
                    _see_jobs_through(city, layout, episode, np.inf)
                    clock.finished = True
                    return
            is_due = clock.offered != NOBODY
            for agent in range(ordering):
                is_due |= agents[agent].due
            if is_due:
                return
            _pass_time(city, layout, episode, _next_stop_s(city, layout, episode))
        _serve_calls(city, layout, episode, wish)
        wish = NOBODY
        for agent in range(ordering):
            if clock.now >= _idle_deadline_s(layout.protocol[0], agents, agent):
                agents[agent].due = True


@kernel(forceinline=True)
def _idle_deadline_s(protocol: Record, agents: np.ndarray, agent: int) -> float:
    if agent == HIGH_LEVEL and not (protocol.high_level_on_call and protocol.high_level_decides):
        return np.inf
    return agents[agent].decided_s + protocol.idle_s


@kernel(forceinline=True)
def _next_stop_s(city: City, layout: Layout, episode: Episode) -> float:
    """The simulator's next event, or an earlier moment at which an agent may be due."""
    clock, units = episode.clock[0], episode.units
    next_s = jobs.next_event_s(city, state_of(episode))
    if clock.now >= clock.horizon_s:
        return next_s
    if layout.protocol[0].decide_on_release:
        next_s = min(next_s, jobs.next_release_s(city, state_of(episode), movers(city, units)))
    next_s = min(next_s, clock.horizon_s, (clock.hour + 1) * HOUR_S)
    for agent in range(len(layout.starts)):
        next_s = min(next_s, _idle_deadline_s(layout.protocol[0], episode.agents, agent))
    return next_s


@kernel(forceinline=True)
def _wake_region_of(layout: Layout, episode: Episode, responder: int) -> None:
    episode.agents[1 + layout.region_of_place[episode.units[responder].depot]].due = True


@kernel(forceinline=True)
def _see_jobs_through(city: City, layout: Layout, episode: Episode, until: float) -> None:
    """Attend to the awaited events up to `until`, and pay for the arrivals."""
    if not IN_FULL:
        return
    while city.fleet.has_waits:
        responder, at_s = next_awaited(state_of(episode))
        if responder == NOBODY or at_s > until:
            break
        stood_down = attend(city, state_of(episode), responder)
        if stood_down:
            call = episode.calls[episode.units[responder].call]
            rewards.charge_stood_down(city, layout, episode, call, stood_down)
    rewards.charge_arrivals(city, layout, episode, until)


@kernel(forceinline=True)
def _pass_time(city: City, layout: Layout, episode: Episode, until: float) -> None:
    clock, units, protocol = episode.clock[0], episode.units, layout.protocol[0]
    state = state_of(episode)
    _see_jobs_through(city, layout, episode, until)
    news = jobs.pass_time(city, state, until)
    fetch_drives_to_call(city, episode)
    has_new_rates = False
    if (clock.hour + 1) * HOUR_S <= until < clock.horizon_s:
        before, after = hour_at(city, clock.hour * HOUR_S), hour_at(city, until)
        clock.hour += 1
        spiked = episode.spikes[clock.hour].factor != episode.spikes[clock.hour - 1].factor
        has_new_rates = spiked or before.period != after.period
        if has_new_rates or before.table != after.table:
            _refresh_rates(city, layout, episode)
    news |= jobs.begin_outages(city, state)
    wakening = LEFT_OR_JOINED | RELEASED * protocol.decide_on_release
    for responder in range(len(units) if news & wakening else 0):
        moves = responder < len(units) - city.fleet.fixed
        if units[responder].news & (wakening if moves else LEFT_OR_JOINED):
            _wake_region_of(layout, episode, responder)
    called = jobs.take_calls(city, state)
    if has_new_rates or news & LEFT_OR_JOINED or (called and protocol.high_level_on_call):
        episode.agents[HIGH_LEVEL].due = protocol.high_level_decides


@kernel
def _refresh_rates(city: City, layout: Layout, episode: Episode) -> None:
    hour = episode.clock[0].hour
    fill_rates(city, hour * HOUR_S, episode.spikes[hour], episode.rates)
    nearest = city.nearest_depot[hour_at(city, hour * HOUR_S).table]
    _sum_by_group(episode.rates, nearest, episode.nearby_rate)
    if layout.protocol[0].high_level_decides:  # nobody else observes these
        _sum_by_group(episode.rates, layout.region_of_cell, episode.region_rate)


@kernel(forceinline=True)
def _sum_by_group(rates: np.ndarray, group_of_cell: np.ndarray, out: np.ndarray) -> None:
    for group in range(len(out)):
        out[group] = 0
    for cell in range(len(rates)):
        out[np.uint32(group_of_cell[cell])] += rates[cell]


@kernel(forceinline=True)
def _serve_calls(city: City, layout: Layout, episode: Episode, wish: int) -> None:
    clock, protocol, state = episode.clock[0], layout.protocol[0], state_of(episode)
    while True:
        index, responder = jobs.next_offer(city, state, episode.rates)
        if responder == NOBODY:
            return
        job = state.jobs[index]
        is_owed = rewards.charge_ahead(city, layout, episode, job)
        if IN_FULL and wish != NOBODY:
            responder, wish = _dispatchers_choice(city, layout, episode, wish, responder), NOBODY
            if responder == NOBODY:
                continue
        elif protocol.has_dispatcher and clock.now < clock.horizon_s:
            clock.offered = index
            # Without a high level, one agent both gives the orders and dispatches.
            episode.agents[1].due |= not protocol.high_level_decides
            return
        is_first, was_parked = job.progress != SENT, state.units[responder].parked
        jobs.dispatch(city, state, index, responder)
        if is_owed:
            rewards.charge_dispatch(city, layout, episode, job, is_first, was_parked)
        _wake_region_of(layout, episode, responder)
        for agent in range(1, len(layout.starts) if protocol.regions_on_any_call else 0):
            episode.agents[agent].due = True


@kernel
def _dispatchers_choice(
    city: City, layout: Layout, episode: Episode, wish: int, nearest: int
) -> int:
    """Who is sent, or NOBODY if the job is held. A wish that cannot be met is a clash."""
    clock, state = episode.clock[0], state_of(episode)
    index, clock.offered = np.int64(clock.offered), NOBODY
    if not is_open(city, state, index, wish):
        episode.agents[-1].clashes += 1
        return nearest
    chosen = NOBODY if wish == len(state.units) else wish
    if layout.protocol[0].reward == GAIN:
        pay_for_choice(city, layout, episode, state.jobs[index], chosen, nearest)
    if chosen == NOBODY:
        jobs.hold(city.dispatching, state, index)
    return chosen


@kernel(forceinline=True)
def refresh_seen(city: City, episode: Episode) -> None:
    """Bring what agents know of the responders up to date."""
    if not episode.clock[0].is_plain:
        copy_units(episode.units, episode.seen)
        hide_future(city, state_of(episode), episode.seen)
