"""Loads into the processor's cache what a step is about to read. Nothing here changes a result.

The tables and a batch's calls do not fit in the near caches, and a step would wait for each load
in turn. Asked for together, they arrive together.
"""

import numpy as np

from erm_env.compiler.primitives import prefetch
from erm_env.engine.state import Episode, movers
from erm_env.jit import kernel
from erm_env.simulator.records import City, Record, hour_at

MOST_HOPS = 12


@kernel(forceinline=True)
def fetch_copy(batch: Episode, copy: int) -> None:
    """One copy's responders, and its next calls and job."""
    clock, units, calls = batch.clock[copy, 0], batch.units[copy], batch.calls[copy]
    prefetch(calls, clock.arrived)
    prefetch(calls, clock.arrived + 1)
    prefetch(batch.jobs[copy], clock.served + clock.queued)
    for responder in range(len(units)):
        prefetch(units, responder)


@kernel(forceinline=True)
def fetch_drives_to_call(city: City, episode: Episode) -> None:
    """The drive from each responder to a call that comes in now."""
    clock, units = episode.clock[0], episode.units
    if clock.arrived < clock.calls and not (len(city.doors) or len(city.paces)):
        call = episode.calls[clock.arrived]
        table = city.travel[np.uint32(hour_at(city, clock.now).table)]
        for responder in range(len(units) if call.time_s <= clock.now else 0):
            prefetch(table[np.uint32(units[responder].cell)], call.cell)
            prefetch(table[np.uint32(units[responder].from_cell)], call.cell)


@kernel(forceinline=True)
def fetch_routes(city: City, hour: Record, episode: Episode, cells: np.ndarray) -> None:
    """Walk all the routes side by side, about as far as the next call. `cells` is working space."""
    clock, units = episode.clock[0], movers(city, episode.units)
    hops = city.hops[np.uint32(hour.table)]
    if clock.arrived == clock.calls:
        return
    for responder in range(len(units)):
        cells[responder] = units[responder].cell
    left_s = episode.calls[clock.arrived].time_s - clock.now
    for _ in range(MOST_HOPS):
        total_s = np.float32(0)
        for responder in range(len(units)):
            hop = hops[np.uint32(units[responder].depot), np.uint64(cells[responder])]
            cells[responder], total_s = hop.cell, total_s + hop.seconds
        left_s -= total_s / len(units)
        if left_s < 0:
            return
