"""Runs an episode from one decision to the next."""

import numpy as np

from erm_env.engine.orders import give_orders, within
from erm_env.engine.rewards import charge_ahead, charge_odometers, charge_response, pay_gain
from erm_env.engine.state import GAIN, HIGH_LEVEL, Episode, Layout
from erm_env.jit import kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.chains import fill_rates
from erm_env.simulator.coverage import first_release
from erm_env.simulator.driving import advance_unit, copy_units, hour_at, take_out
from erm_env.simulator.jobs import choose, hide_future, send
from erm_env.simulator.state import City

ACCEPTED = -1


@kernel
def begin(city: City, layout: Layout, episode: Episode) -> None:
    """Set up the first instant, with every agent due."""
    _refresh_rates(city, layout, episode)
    _begin_outages(layout, episode)
    for agent in range(len(episode.agents)):
        episode.agents[agent].due = agent != HIGH_LEVEL or layout.protocol[0].high_level_decides
    _refresh_seen(city, episode)


@kernel(forceinline=True)
def step(city: City, layout: Layout, episode: Episode, actions: np.ndarray) -> int:
    """Apply the due agents' rows of `actions`, and run on until an agent is due or time is up.

    Returns ACCEPTED, or else an agent whose action is outside its space, with nothing changed.
    """
    agents, clock, regions = episode.agents, episode.clock[0], len(layout.starts) - 1
    for agent in range(len(agents)):
        if agents[agent].due:
            choices = layout.starts[agent] - layout.starts[agent - 1] if agent else regions
            if not within(actions[agent], choices):
                return agent
    # The high level goes last: the regions' actions refer to the members that they observed.
    for agent in range(len(agents) - 1, -1, -1):
        state = agents[agent]
        state.reward, state.clashes = 0.0, 0
        if state.due:
            state.due, state.decided_s = False, clock.now
            state.clashes = give_orders(city, layout, episode, agent, actions[agent])
            if layout.protocol[0].reward == GAIN:
                pay_gain(city, episode, agent)
    start_s = clock.now
    charge_odometers(layout, episode, 1.0)
    _run(city, layout, episode)
    charge_odometers(layout, episode, -1.0)
    clock.elapsed_s = clock.now - start_s
    _refresh_seen(city, episode)
    return ACCEPTED


@kernel(forceinline=True)
def _run(city: City, layout: Layout, episode: Episode) -> None:
    clock, agents = episode.clock[0], episode.agents
    while True:
        # Past the horizon nobody decides, and the run goes on until the queue is empty.
        if clock.now >= clock.horizon_s:
            for agent in range(len(agents)):
                agents[agent].due = False
            if clock.served == clock.calls:
                clock.finished = True
                return
        for agent in range(len(agents)):
            if agents[agent].due:
                return
        _pass_time(city, layout, episode, _next_event_s(layout, episode))
        _begin_outages(layout, episode)
        _serve_calls(city, layout, episode)
        for agent in range(len(agents)):
            if clock.now >= _idle_deadline_s(layout, episode, agent):
                agents[agent].due = True


@kernel(forceinline=True)
def _idle_deadline_s(layout: Layout, episode: Episode, agent: int) -> float:
    protocol = layout.protocol[0]
    if agent == HIGH_LEVEL and not (protocol.high_level_on_call and protocol.high_level_decides):
        return np.inf
    return episode.agents[agent].decided_s + protocol.idle_s


@kernel(forceinline=True)
def _next_event_s(layout: Layout, episode: Episode) -> float:
    clock, units = episode.clock[0], episode.units
    next_s = np.inf
    queue, overtime = clock.served < clock.arrived, clock.now >= clock.horizon_s
    # Other releases need no stop: they happen, on time, as the responders advance.
    if queue or layout.protocol[0].decide_on_release:
        first = first_release(units)
        next_s = units[first].reach_s if first >= 0 else np.inf
    if overtime:
        return next_s
    next_s = min(next_s, clock.horizon_s, (clock.hour + 1) * HOUR_S)
    if clock.arrived < clock.calls:
        next_s = min(next_s, episode.calls[clock.arrived].time_s)
    if clock.outages > 0:
        if clock.outages_begun < clock.outages:
            next_s = min(next_s, episode.outages[clock.outages_begun].start_s)
        for responder in range(len(units)):
            if units[responder].out_until_s > clock.now:
                next_s = min(next_s, units[responder].out_until_s)
    for agent in range(len(episode.agents)):
        next_s = min(next_s, _idle_deadline_s(layout, episode, agent))
    return next_s


@kernel(forceinline=True)
def _wake_high_level(layout: Layout, episode: Episode) -> None:
    episode.agents[HIGH_LEVEL].due = layout.protocol[0].high_level_decides


@kernel(forceinline=True)
def _wake_region_of(layout: Layout, episode: Episode, responder: int) -> None:
    episode.agents[1 + layout.region_of_place[episode.units[responder].depot]].due = True


@kernel(forceinline=True)
def _pass_time(city: City, layout: Layout, episode: Episode, until: float) -> None:
    clock, units = episode.clock[0], episode.units
    for responder in range(len(units)):
        unit = units[responder]
        was_busy = unit.busy
        advance_unit(city, unit, clock.now, until)
        rejoined = clock.now < unit.out_until_s <= until
        if rejoined:
            _wake_high_level(layout, episode)
        if rejoined or (layout.protocol[0].decide_on_release and was_busy and not unit.busy):
            _wake_region_of(layout, episode, responder)
    clock.now = until
    if (clock.hour + 1) * HOUR_S <= until < clock.horizon_s:
        before, after = hour_at(city, clock.hour * HOUR_S), hour_at(city, until)
        clock.hour += 1
        spiked = episode.spikes[clock.hour].factor != episode.spikes[clock.hour - 1].factor
        if spiked or before.period != after.period:
            _wake_high_level(layout, episode)
        if spiked or before.period != after.period or before.table != after.table:
            _refresh_rates(city, layout, episode)


@kernel
def _refresh_rates(city: City, layout: Layout, episode: Episode) -> None:
    clock = episode.clock[0]
    fill_rates(city, clock.now, episode.spikes[clock.hour], episode.rates)
    nearest = city.nearest_depot[hour_at(city, clock.now).table]
    _sum_by_group(episode.rates, nearest, episode.nearby_rate)
    if layout.protocol[0].high_level_decides:  # nobody else observes these
        _sum_by_group(episode.rates, layout.region_of_cell, episode.region_rate)


@kernel(forceinline=True)
def _sum_by_group(rates: np.ndarray, group_of_cell: np.ndarray, out: np.ndarray) -> None:
    for group in range(len(out)):
        out[group] = 0
    for cell in range(len(rates)):
        out[group_of_cell[cell]] += rates[cell]


@kernel(forceinline=True)
def _begin_outages(layout: Layout, episode: Episode) -> None:
    clock = episode.clock[0]
    while clock.outages_begun < clock.outages:
        outage = episode.outages[clock.outages_begun]
        if outage.start_s > clock.now:
            return
        clock.outages_begun += 1
        take_out(episode.units[outage.responder], outage.end_s)
        _wake_high_level(layout, episode)
        _wake_region_of(layout, episode, outage.responder)


@kernel(forceinline=True)
def _serve_calls(city: City, layout: Layout, episode: Episode) -> None:
    clock, protocol, units = episode.clock[0], layout.protocol[0], episode.units
    while clock.arrived < clock.calls and episode.calls[clock.arrived].time_s <= clock.now:
        clock.arrived += 1
        if protocol.high_level_on_call:
            _wake_high_level(layout, episode)
    while clock.served < clock.arrived:
        call = episode.calls[clock.served]
        responder = choose(city, units, clock.now, call.cell, episode.rates)
        if responder < 0:
            return
        owed = charge_ahead(city, layout, episode, call)
        send(city, units, responder, clock.now, call)
        units[responder].call = clock.served
        clock.served += 1
        if owed:
            charge_response(layout, episode, call)
        _wake_region_of(layout, episode, responder)
        if protocol.regions_on_any_call:
            for agent in range(1, len(episode.agents)):
                episode.agents[agent].due = True


@kernel(forceinline=True)
def _refresh_seen(city: City, episode: Episode) -> None:
    copy_units(episode.units, episode.seen)
    hide_future(city, episode.seen, episode.calls, episode.clock[0].now)
