"""What `observation="graph"` adds at each step. What never changes is in `layout.py`."""

from typing import Any

import numpy as np

from erm_env.compiler.primitives import as_passed_whole
from erm_env.engine.keys import GRAPH, GraphView, axis_lengths
from erm_env.engine.state import Episode, as_seen, state_of
from erm_env.engine.world import World, for_each_build
from erm_env.jit import kernel, row_of
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.budget import relocation_km
from erm_env.simulator.queues import queued
from erm_env.simulator.reach import leads
from erm_env.simulator.records import NOBODY, City, hour_at, type_of


@kernel(forceinline=True)
def _observe_units(city: City, episode: Episode, view: GraphView) -> None:
    now, units = episode.clock[0].now, as_seen(episode)
    for responder in range(len(units)):
        unit = units[responder]
        view.cell[responder], view.from_cell[responder] = unit.cell, unit.from_cell
        if unit.cell != unit.from_cell:
            ahead_s, back_s = leads(unit, now)
            view.hop_left[responder] = min(ahead_s / max(ahead_s + back_s, 1e-9), 1.0)
        view.parked[responder] = unit.parked and (unit.on_break or not unit.busy)
        view.home_cell[responder] = unit.home if unit.home >= 0 else city.depot_cell[unit.depot]
        if unit.busy and unit.job != NOBODY and episode.jobs[unit.job].free_s > now:
            call, job = episode.calls[unit.call], episode.jobs[unit.job]
            view.job[responder], view.job_cell[responder] = 1 + type_of(city, call, job), call.cell
        if responder < len(units) - city.fleet.fixed:
            for place in range(len(city.depot_cell)):
                view.move_km[responder, place] = relocation_km(city, unit, place, now)


@kernel(allocates=True)
def _observe_waiting(city: City, episode: Episode, view: GraphView) -> None:
    clock, numbers, row = episode.clock[0], queued(state_of(episode)), 0
    for priority in range(len(city.rules)):
        for index in numbers:
            job = episode.jobs[index]
            call = episode.calls[job.call]
            if call.priority == priority and row < len(view.waiting_job):
                view.waiting_job[row] = 1 + type_of(city, call, job)
                view.waiting_cell[row] = call.cell
                view.waiting_time[row] = min(clock.now - call.time_s, clock.longest_wait_s)
                row += 1


@kernel(forceinline=True)
def _observe_demand(city: City, episode: Episode, seen_rate: np.ndarray, view: GraphView) -> None:
    """A cell's rate has the error of its nearest place's, which is in `seen_rate`."""
    now = episode.clock[0].now
    nearest = city.nearest_depot[hour_at(city, episode.clock[0].hour * HOUR_S).table]
    for cell in range(len(episode.rates)):
        true_rate = episode.nearby_rate[nearest[cell]]
        if true_rate > 0:
            view.cell_rate[cell] = episode.rates[cell] * (seen_rate[nearest[cell]] / true_rate)
    for ahead in range(len(view.coming_rate)):
        view.coming_rate[ahead] = city.rates[hour_at(city, now + (1 + ahead) * HOUR_S).period].sum()


@kernel
def _observe_graphs(city: City, batch: Episode, seen_rates: np.ndarray, views: GraphView) -> None:
    """Into zeros."""
    for copy in range(len(seen_rates)):
        episode, view = as_passed_whole(Episode(*row_of(batch, copy))), row_of(views, copy)
        _observe_units(city, episode, view)
        _observe_demand(city, episode, seen_rates[copy], view)
        clock = episode.clock[0]
        if clock.queued:
            _observe_waiting(city, episode, view)
        if clock.offered != NOBODY:
            job = episode.jobs[clock.offered]
            call = episode.calls[job.call]
            view.call_job[0], view.call_cell[0] = 1 + type_of(city, call, job), call.cell


_OBSERVE = for_each_build(_observe_graphs)


def graphs_of(world: World, batch: Episode, nearby_rates: np.ndarray) -> dict[str, Any]:
    """For each copy, given its `nearby_rate` as it is observed."""
    lengths, copies = axis_lengths(world.city, world.settings), len(nearby_rates)
    views = GraphView(*(np.zeros((copies, *x.shape(lengths)), x.dtype) for x in GRAPH.values()))
    _OBSERVE[world.build](world.city, batch, nearby_rates, views)
    return views._asdict()


def graph_of(world: World, episode: Episode, nearby_rate: np.ndarray) -> dict[str, Any]:
    graphs = graphs_of(world, episode.as_batch(), nearby_rate[None])
    return {name: rows[0] for name, rows in graphs.items()}
