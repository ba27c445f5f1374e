"""Waiting in M/M/c queues: one alone, and one at each occupied depot."""

import math

import numpy as np

from erm_env.jit import kernel

SATURATED = 0.95  # past this load the wait grows in a straight line, so overloads still compare


@kernel
def queue_wait(servers: int, erlangs: float) -> float:
    """The mean wait in an M/M/c queue, in service times; infinite if it cannot keep up."""
    if erlangs >= servers:
        return math.inf
    blocked = 1.0  # Erlang B, whose recursion needs no factorials
    for count in range(1, servers + 1):
        blocked = erlangs * blocked / (count + erlangs * blocked)
    return servers * blocked / (servers - erlangs * (1 - blocked)) / (servers - erlangs)


@kernel(allocates=True)
def score(counts: np.ndarray, pull: np.ndarray, drives: np.ndarray, erlangs: np.ndarray) -> float:
    """Load times wait and drive, in service times. `pull` and `drives` are (cells, depots)."""
    loads, total = np.zeros(len(counts)), 0.0
    for cell in range(len(erlangs)):
        pulled, nearest, least = 0.0, 0, math.inf
        for depot in range(len(counts)):
            if counts[depot]:
                pulled += pull[cell, depot]
                if drives[cell, depot] < least:
                    nearest, least = depot, drives[cell, depot]
        if pulled == 0:
            loads[nearest] += erlangs[cell]
            total += erlangs[cell] * least
            continue
        for depot in range(len(counts)):
            load = erlangs[cell] / pulled * pull[cell, depot] * (counts[depot] > 0)
            loads[depot] += load
            total += load * drives[cell, depot]
    for depot in range(len(counts)):
        if loads[depot] > 0:
            stable = min(loads[depot], SATURATED * counts[depot])
            total += loads[depot] * queue_wait(counts[depot], stable) * loads[depot] / stable
    return total
