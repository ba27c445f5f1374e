"""Plays a whole training episode without leaving compiled code."""

from typing import Any, NamedTuple

import numpy as np

from erm_agents.learners.generalist.acting.board import COVER_TERMS, WORTH, Board
from erm_agents.learners.generalist.acting.cover import is_away, survey
from erm_agents.learners.generalist.acting.moving import station
from erm_agents.learners.generalist.acting.network import Network, Tape
from erm_agents.learners.generalist.acting.price import set_time
from erm_agents.learners.generalist.acting.sending import Offer, choose
from erm_agents.planning.projection import MergedDemand
from erm_env.engine.events import step
from erm_env.engine.observe import OfferView, observe_offer
from erm_env.engine.rewards import MINUTE_S
from erm_env.engine.state import HIGH_LEVEL, Episode, Layout, as_seen
from erm_env.engine.whole_city import AGENT, DISPATCHER
from erm_env.jit import kernel
from erm_env.simulator.state import NOBODY, City

STATE = COVER_TERMS + 4  # what the critic reads


class Marks(NamedTuple):
    """The episode as it stood at the first decision from each of some times on."""

    time_s: np.ndarray  # (marks,) ascending
    cost: np.ndarray  # (marks,) so far, with kilometres at their price, in the board's units
    state: np.ndarray  # (marks, STATE)
    situation: np.ndarray  # (marks, the board's)


@kernel
def advance(city: City, layout: Layout, episode: Episode, actions: np.ndarray) -> float:
    """One step of the engine. Returns its cost in seconds."""
    step(city, layout, episode, actions)
    return -MINUTE_S * episode.agents[HIGH_LEVEL].reward


@kernel
def owed_s(city: City, episode: Episode) -> tuple[float, int]:
    """Response that is already lost but not yet paid for, and the number of calls in the queue.

    Counting it brings the cost of a slow dispatch forward to the choice that caused it.
    """
    now, calls, total_s, queue = episode.clock[0].now, episode.calls, 0.0, 0
    for unit in episode.units:
        if unit.call != NOBODY and unit.job_end_s > now and calls[unit.call].arrive_s > now:
            call = calls[unit.call]
            total_s += city.rules[call.priority].weight * (
                call.arrive_s - call.time_s - call.charged_s
            )
    index = episode.clock[0].first
    while index != NOBODY:
        total_s += city.rules[calls[index].priority].weight * (now - calls[index].time_s)
        index, queue = calls[index].behind, queue + 1
    return total_s, queue


@kernel
def paid_km(units: np.ndarray) -> float:
    total = 0.0
    for unit in units:
        total += max(unit.paid_to_km, unit.relocation_km)
    return total


@kernel
def _mark(board: Board, marks: Marks, index: int, cost_s: float, queue: int) -> None:
    scales, state = board.scales[0], marks.state[index]
    marks.cost[index] = cost_s / (WORTH * scales.drive_s)
    for term in range(COVER_TERMS):
        state[term] = board.cover[term]
    for unit in board.units:
        if is_away(unit):
            left = (unit.reach_s - scales.now) / scales.job_s
            state[COVER_TERMS] += min(left, 2.0)
            state[COVER_TERMS + 1] += 1
        state[COVER_TERMS + 2] += unit.parked
    state[COVER_TERMS + 3] = queue
    for column in range(len(board.situation)):
        marks.situation[index, column] = board.situation[column]


@kernel(allocates=True)
def play(
    true_city: City,
    layout: Layout,
    episode: Episode,
    view: OfferView,
    city: City,
    demand: MergedDemand,
    board: Board,
    network: Network,
    price: np.ndarray,
    tape: Tape,
    marks: Marks,
) -> float:
    """Returns the episode's cost in seconds, without the agent's own price of kilometres."""
    clock, responders = episode.clock[0], len(episode.units)
    actions = np.zeros((DISPATCHER + 1, responders), np.int64)
    anywhere = np.ones((responders, len(city.depot_cell)), np.bool_)
    cost_s, km_s, km, marked = 0.0, 0.0, 0.0, 0
    km_cost_s = layout.protocol[0].km_cost_s
    while not clock.finished:
        set_time(city, board, price, clock.now, clock.balance_km, km_cost_s)
        survey(city, demand, board, as_seen(episode), episode.rates)
        unpaid_s, queue = owed_s(true_city, episode)
        while marked < len(marks.time_s) and marks.time_s[marked] <= clock.now:
            _mark(board, marks, marked, cost_s + unpaid_s + km_s, queue)
            marked += 1
        sent = responders
        if clock.offered != NOBODY:
            view.can_send.fill(0)
            observe_offer(true_city, episode, view)
            cell: Any = np.int64(episode.calls[clock.offered].cell)
            wait_s = view.call_wait_time[0]
            offer = Offer(
                cell, view.call_priority[0], np.float64(wait_s), view.can_send, view.to_call_time
            )
            sent = choose(city, demand, board, network, tape, true_city.rules, offer, queue)
        if sent == responders:  # after a dispatch, the agent is due again at once
            station(city, demand, board, network, tape, anywhere, queue)
        for responder in range(responders):
            actions[AGENT, responder] = board.units[responder].depot
        actions[DISPATCHER, 0] = sent
        cost_s += advance(true_city, layout, episode, actions)
        km, before = paid_km(episode.units), km
        km_s += (board.scales[0].price_s - km_cost_s) * (km - before)
    for index in range(marked, len(marks.time_s)):
        _mark(board, marks, index, cost_s + km_s, np.int64(0))
    return cost_s
