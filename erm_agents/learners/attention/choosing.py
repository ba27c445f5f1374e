"""Where units wait and who is sent: whatever leaves the least value, for its price."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from erm_agents.learners.attention.board import Board, packed
from erm_agents.learners.attention.reading import Seen, State, state_of
from erm_agents.learners.attention.searching import Choice, Fleet, search, uncovered_s
from erm_agents.learners.attention.valuing import Judge, Terms, terms_of
from erm_agents.planning.prices import scarcity
from erm_env.checks import check_choice, check_number
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.crews import FREED, ON_JOB

SPARE_KM = 1e-3  # of the balance, against rounding
MOST_KM = 4000.0  # for one decision, so that single precision can count them
SOONEST = 3  # free units that are weighed for a job


class Prices(NamedTuple):
    """What is not learned, in seconds of weighted response."""

    km_s: float = 0.0
    scarce_km_s: float = 1.0  # more for a kilometre, when the balance is a quarter full
    foresight: float = 0.5  # how much that rises before the busy hours
    overtime: float = 0.1  # for a second of it that is spent driving home
    overrun: float = 0.015  # and for one by which a job outlasts a shift
    trust: float = 0.35  # on the value that a dispatch leaves, since orders will mend some of it
    habit: float = 0.1  # usual drives, for passing over the soonest free unit
    preference: float = 0.4  # and for taking up a kind that is not the job's first choice
    patience: float = 1.3  # on the expected wait for a busy unit
    diversion: float = 1.5  # on the delay to the job that loses its unit

    @classmethod
    def of(cls, changes: Mapping[str, float]) -> "Prices":
        for name, price in changes.items():
            check_choice("A name in prices", name, cls._fields)
            check_number(f"prices.{name}", price, 0, 1000)
        return cls(**changes)

    def of_km(self, board: Board, state: State) -> np.ndarray:
        coming = np.exp(board.hour_features[state.hour, 1])
        return self.km_s + self.scarce_km_s * scarcity(state.fill, coming, self.foresight)


def decide(network: Judge, board: Board, seen: Seen, prices: Prices) -> np.ndarray:
    """The actions of a batch: a place for each responder, and last any dispatcher's choice."""
    places = seen["depot"]
    if "nearest" not in seen:
        return give_orders(network, board, seen, prices)[0]
    actions = np.c_[places, choose_responders(network, board, seen, prices)]
    # Once someone is sent, orders are due again at the same instant.
    is_ordering = (seen["call_job"][:, 0] == 0) | (actions[:, -1] == places.shape[1])
    if is_ordering.any():
        rest = seen if is_ordering.all() else {key: x[is_ordering] for key, x in seen.items()}
        actions[is_ordering, :-1] = give_orders(network, board, rest, prices)[0]
    return actions


def _fleet_of(free: State, terms: Terms) -> Fleet:
    learned = terms.weights_s.cpu().numpy(), terms.presence.cpu().numpy()
    known = (free.busy_s == 0).sum(1, keepdims=True), free.unit, free.cell, free.ended()
    return Fleet._make(map(packed, (*learned, *known, free.station, free.drive_s)))


@torch.inference_mode()
def total_s(network: Judge, board: Board, state: State) -> np.ndarray:
    """(copies,) as `value_s`, but far sooner, since it keeps no gradient."""
    free, terms = terms_of(network, board, state)
    return terms.base_s.cpu().numpy() + uncovered_s(board.tables, _fleet_of(free, terms))


@torch.inference_mode()
def give_orders(
    network: Judge, board: Board, seen: Seen, prices: Prices, noise_s: np.ndarray | None = None
) -> tuple[np.ndarray, State, np.ndarray]:
    """(copies, responders) the places, the state that they leave, and the price of their km.

    `noise_s` (copies, 1, stations) is added to the costs of orders to units just released.
    """
    state, places = state_of(board, seen), seen["depot"].copy()
    free, terms = terms_of(network, board, state)
    own, price_s = (np.arange(len(places))[:, None], free.unit), prices.of_km(board, state)
    drives_s = seen["arrival_time"][own][..., board.first_place] - seen["busy_time"][own][..., None]
    km = seen["move_km"][own][..., board.first_place]
    ending = prices.overtime * np.exp(free.shift_s / -HOUR_S)[..., None]
    costs_s = price_s[:, None, None] * km + ending * board.home_s[seen["home_cell"][own]]
    if noise_s is not None:
        costs_s += noise_s * (free.status == FREED)[..., None]
    left_km = np.minimum(seen.get("balance_km", np.inf), np.full((len(places), 1), MOST_KM))
    orders = free.status <= FREED, np.maximum(drives_s, 0), km, costs_s, places, left_km - SPARE_KM
    fleet, choice = _fleet_of(free, terms), Choice._make(map(packed, orders))
    search(board.tables, fleet, choice)
    free.station[:], free.drive_s[:] = fleet.station, fleet.drive_s
    return choice.places, state, price_s * (left_km - SPARE_KM - choice.left_km)[:, 0]


class Option(NamedTuple):
    choice: int  # the dispatcher's action
    unit: int  # who is then away for a job
    delay_s: float  # by which it is back later than the soonest would be
    cost_s: float


def choose_responders(network: Judge, board: Board, seen: Seen, prices: Prices) -> np.ndarray:
    """(copies,) for the job on offer in each: a responder, or their number to hold the job."""
    chosen, listed, layout = seen["nearest"][:, 0].copy(), [], board.layout
    for row in np.flatnonzero(seen["call_job"]):
        own = options_of(board, {key: x[row] for key, x in seen.items()}, prices)
        if len(own) == 1:
            chosen[row] = own[0].choice
        else:
            listed += [(row, *option) for option in own]
    if not listed:
        return chosen
    copy, choice, unit, delay_s, cost_s = map(np.array, zip(*listed, strict=True))
    job, cell = seen["call_job"][copy] - 1, seen["call_cell"][copy]
    end = np.where(layout.job_transport_share[job] >= 0.5, board.hospital_near[cell], cell)
    after = state_of(board, seen).rows(copy)
    sent = after.unit == unit[:, None]
    after = after._replace(
        waiting_job=0 * after.waiting_job,
        status=np.where(sent, ON_JOB, after.status),
        cell=np.where(sent, end, after.cell),
        busy_s=np.where(
            sent, np.maximum(delay_s[:, None] + layout.job_busy_s[job], 1), after.busy_s
        ),
    )
    is_second = layout.job_handicap_s[job[:, 0], layout.responder_kind[unit]] > 0
    cost_s = cost_s + prices.preference * board.drive_s * is_second
    cost_s += prices.trust * total_s(network, board, after.in_order())
    ranked = np.lexsort((cost_s, copy))
    best = ranked[np.unique(copy[ranked], return_index=True)[1]]
    chosen[copy[best]] = choice[best]
    return chosen


def options_of(board: Board, seen: Seen, prices: Prices) -> list[Option]:
    """The soonest free units, a diversion that beats them, and waiting for one that is away."""
    layout, job, hold = board.layout, seen["call_job"][0] - 1, len(seen["status"])
    weight, time_s = layout.job_weight[job], seen["to_call_time"]
    can_go = seen["can_send"][:-1] == 1

    def cost_s(unit: int, arrival_s: float) -> float:
        # The rest of a job beyond the shift, softly, since jobs vary in length.
        over = (arrival_s + layout.job_busy_s[job] - seen["shift_time"][unit]) / 600
        return weight * arrival_s + prices.overrun * 600 * np.logaddexp(0, over)

    is_diverted = seen["status"] == ON_JOB
    free = np.flatnonzero(can_go & ~is_diverted)
    free = free[time_s[free].argsort()[:SOONEST]]
    if not len(free):
        return []
    if not layout.responder_moves[free].any():  # the value does not tell these apart
        free = free[:1]
    later_s, habit_s = time_s - time_s[free[0]], prices.habit * board.drive_s
    options = [
        Option(n, n, later_s[n], cost_s(n, time_s[n]) + habit_s * (n != free[0]))
        for n in free.tolist()
    ]
    if len(driving := np.flatnonzero(can_go & is_diverted)):
        unit = driving[time_s[driving].argmin()]
        instead, lost_s = _replacement(board, seen, unit)
        both_s = cost_s(unit, time_s[unit]) + prices.diversion * lost_s
        if both_s < options[0].cost_s + board.drive_s * weight:
            options.append(Option(unit, instead, 0, both_s))
    suits = np.isfinite(layout.job_handicap_s[job, layout.responder_kind]) & layout.responder_moves
    away = np.flatnonzero(suits & (seen["busy"] == 1) & ~can_go)
    # Jobs that have waited longer will take those that are free first.
    earlier = (seen["waiting_job"] > 0) & (seen["waiting_time"] > seen["call_wait_time"])
    away = away[seen["busy_time"][away].argsort()[earlier.sum() :]]
    if seen["can_send"][hold] and len(away) and layout.responder_moves[free[0]]:
        fixed_s = seen["depot_to_call_time"][0] - _drive_s(board, seen, layout.place_cell[0])
        arrival_s = prices.patience * seen["busy_time"][away] + fixed_s
        arrival_s += _drive_s(board, seen, seen["cell"][away])
        unit, soonest_s = away[arrival_s.argmin()], arrival_s.min()
        options.append(Option(hold, unit, soonest_s - time_s[free[0]], cost_s(unit, soonest_s)))
    return options


def _replacement(board: Board, seen: Seen, unit: int) -> tuple[int, float]:
    """Who would take the job that a diverted unit leaves, and the weighted delay to it."""
    layout, job = board.layout, seen["job"][unit] - 1
    drive_s = board.travel_s[seen["cell"], seen["job_cell"][unit]] - board.drive_s / 2
    lost_s = layout.job_pace[job] * drive_s + seen["parked"] * layout.job_turnout_s[job]
    lost_s += seen["busy_time"] + layout.job_handicap_s[job, layout.responder_kind]
    return int(lost_s.argmin()), layout.job_weight[job] * max(lost_s.min(), 0)


def _drive_s(board: Board, seen: Seen, cell: np.ndarray) -> np.ndarray:
    """To the job on offer, without the part that is the same for all."""
    pace = board.layout.job_pace[seen["call_job"][0] - 1]
    return pace * board.travel_s[cell, seen["call_cell"][0]]
