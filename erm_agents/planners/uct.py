"""Root-parallel UCT over sampled calls, on the simulator's kernels. `tree_search` prepares it."""

import math
from typing import NamedTuple

import numpy as np

from erm_env.jit import FAST_MATH, kernel
from erm_env.simulator.coverage import FAR_S, first_release
from erm_env.simulator.driving import advance, assign, copy_units, hour_at, leads
from erm_env.simulator.jobs import nearest_free, send
from erm_env.simulator.state import City, record_type

# What happens in a sampled future, in order of time.
CALL_EVENT, SCORE_EVENT, DECISION_EVENT, END_EVENT = range(4)
EVENT = record_type(
    time_s="f8",
    weight="f8",  # of the seconds that it charges
    kind="i4",
    index="i4",  # the call, or the set of probes
)
NODE = record_type(total="f8", visits="i4", tried="i4", action="i4", child="i4", sibling="i4")
STAY = -1


class Futures(NamedTuple):
    """One sampled future for each tree."""

    events: np.ndarray  # (trees, events) EVENT, each row closed by an END_EVENT
    calls: np.ndarray  # (trees, calls) CALL
    # A score is the expected response over a set of probes: cells that stand for the demand.
    probe_travel: np.ndarray  # (tables, sets, cells, probes) float32 seconds
    probe_share: np.ndarray  # (sets, probes) float32


class Choices(NamedTuple):
    first: np.ndarray  # (actions, responders) int64, the depots that the root may order
    later: np.ndarray  # (moves, 2) int64, a responder (or STAY) and a place, for deeper nodes


@kernel(allocates=True)
def search(
    city: City,
    units: np.ndarray,
    now: float,
    futures: Futures,
    choices: Choices,
    iterations: int,
    exploration: float,
    km_price_s: float,
) -> np.ndarray:
    """(trees, actions) the mean cost of each first action in each tree. All are tried once."""
    actions = len(choices.first)
    iterations = max(iterations, actions)
    costs = np.empty((len(futures.events), actions))
    nodes, fleet = np.zeros(iterations + 1, NODE), units.copy()
    trail, path = np.zeros(iterations + 1, np.int64), np.zeros(iterations + 1, np.int64)
    soonest = np.empty(futures.probe_share.shape[1], np.float32)
    for tree in range(len(costs)):
        depth_limit, size, low, high = 1, 1, np.inf, -np.inf
        for index in range(futures.events.shape[1]):
            depth_limit += futures.events[tree, index].kind == DECISION_EVENT
        nodes[0].visits = nodes[0].tried = nodes[0].child = 0
        for _ in range(iterations):
            node, depth = 0, 0
            while depth < depth_limit:
                parent = nodes[node]
                is_new = parent.tried < (len(choices.later) if depth else actions)
                if is_new:
                    node, size, child = size, size + 1, nodes[size]
                    child.total = child.visits = child.tried = child.child = 0
                    child.action, child.sibling = parent.tried, parent.child
                    parent.tried, parent.child = parent.tried + 1, node
                else:
                    # Costs are scaled to the range seen, which is what UCT's constant assumes.
                    node = _most_promising(nodes, node, exploration * (high - low))
                trail[depth], path[depth], depth = node, nodes[node].action, depth + 1
                if is_new:
                    break
            copy_units(units, fleet)
            cost = _play(city, fleet, now, futures, tree, choices, path[:depth], soonest)
            for responder in range(len(units)):
                cost += km_price_s * (
                    fleet[responder].relocation_km - units[responder].relocation_km
                )
            low, high = min(low, cost), max(high, cost)
            nodes[0].visits += 1
            for step in range(depth):
                nodes[trail[step]].visits += 1
                nodes[trail[step]].total += cost
        for action in range(actions):
            costs[tree, action] = nodes[1 + action].total / nodes[1 + action].visits
    return costs


@kernel(forceinline=True)
def _most_promising(nodes: np.ndarray, parent: int, scale: float) -> int:
    node = best = nodes[parent].child
    spread, best_bound = scale * math.sqrt(math.log(nodes[parent].visits)), np.inf
    while node:
        visits = nodes[node].visits
        bound = (nodes[node].total - spread * math.sqrt(visits)) / visits
        if bound <= best_bound:
            best, best_bound = node, bound
        node = nodes[node].sibling
    return best


@kernel
def _play(
    city: City,
    units: np.ndarray,
    now: float,
    futures: Futures,
    tree: int,
    choices: Choices,
    path: np.ndarray,
    soonest: np.ndarray,
) -> float:
    """The cost of one future, with the actions of `path` and no relocation after them."""
    for responder in range(len(units)):
        assign(city, units[responder], choices.first[path[0], responder], now)
    cost, depth = 0.0, 1
    for index in range(futures.events.shape[1]):
        event = futures.events[tree, index]
        if event.kind == DECISION_EVENT and depth == len(path):
            continue
        # A call that waits moves the clock past the events behind it, which then wait too.
        until = max(now, event.time_s)
        if event.kind == CALL_EVENT and _all_busy(units):
            until = max(until, units[first_release(units)].reach_s)
        advance(city, units, now, until)
        now = until
        if event.kind == END_EVENT:
            break
        if event.kind == DECISION_EVENT:
            responder, place = choices.later[path[depth], 0], choices.later[path[depth], 1]
            _move(city, units, responder, place, now)
            depth += 1
        elif event.kind == SCORE_EVENT:
            drive_s = _expected_drive(city, units, now, futures, event.index, soonest)
            cost += event.weight * (now - event.time_s + drive_s)
        else:
            call = futures.calls[tree, event.index]
            responder = nearest_free(city, units, now, call.cell)
            cost += event.weight * send(city, units, responder, now, call)
    return cost


@kernel(forceinline=True)
def _all_busy(units: np.ndarray) -> bool:
    busy = True
    for responder in range(len(units)):
        busy &= units[responder].busy
    return busy


@kernel(forceinline=True)
def _move(city: City, units: np.ndarray, responder: int, place: int, now: float) -> None:
    if responder != STAY:
        for holder in range(len(units)):
            if units[holder].depot == place:
                assign(city, units[holder], units[responder].depot, now)
        assign(city, units[responder], place, now)


@kernel(fastmath=FAST_MATH)
def _expected_drive(
    city: City, units: np.ndarray, now: float, futures: Futures, probes: int, soonest: np.ndarray
) -> float:
    """`coverage.expected_response` over a set of probes, without the turnout."""
    hour = hour_at(city, now)
    travel, scale = futures.probe_travel[hour.table, probes], np.float32(hour.factor)
    for probe in range(len(soonest)):
        soonest[probe] = FAR_S
    fallback = first_release(units) if _all_busy(units) else -1
    for responder in range(len(units)):
        unit = units[responder]
        if not unit.busy or responder == fallback:
            ahead_s, back_s = leads(unit, now)
            ahead, back = np.float32(ahead_s), np.float32(back_s)
            onward, turned = travel[unit.cell], travel[unit.from_cell]
            for probe in range(len(soonest)):
                going_on, turning = ahead + scale * onward[probe], back + scale * turned[probe]
                mine, best = going_on if going_on < turning else turning, soonest[probe]
                soonest[probe] = mine if mine < best else best
    total = np.float32(0)
    for probe in range(len(soonest)):
        total += futures.probe_share[probes, probe] * soonest[probe]
    return float(total)
