"""The search for orders, compiled. It takes a network's terms as given, and needs no gradient.

Its sums are those of `valuing.value_s`, taken one unit at a time.
"""

from typing import NamedTuple

import numpy as np

from erm_agents.learners.attention.board import SPANS, STAGES, Tables, beyond_in
from erm_env.jit import FAST_MATH, kernel, row_of

LEAST_GAIN_S, SHORT_LIST = 0.05, 10
NEAREST_GOALS = 24  # the open stations that are weighed for a unit, of those that cost kilometres


class Fleet(NamedTuple):
    """Arrays with the copies first, and then the free units. The search changes the last two."""

    weights_s: np.ndarray  # these two are of the network's `Terms`
    presence: np.ndarray
    free: np.ndarray  # (1,) how many are not padding
    unit: np.ndarray
    cell: np.ndarray
    ended: np.ndarray  # (units, spans)
    station: np.ndarray
    drive_s: np.ndarray


class Choice(NamedTuple):
    """The orders that are open, likewise. The search changes the last two."""

    heeds: np.ndarray  # whether it takes orders now
    drives_s: np.ndarray  # (units, stations), like the next two
    km: np.ndarray
    costs_s: np.ndarray
    places: np.ndarray  # (responders,)
    left_km: np.ndarray  # (1,)


@kernel(fastmath=FAST_MATH)
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = np.float32(0)
    for index in range(len(first)):
        total += first[index] * second[index]
    return float(total)


@kernel(fastmath=FAST_MATH)
def _miss(city: Tables, own: Fleet, unit: int, goal: int, drive_s: float, out: np.ndarray) -> None:
    """Writes the chance that the unit does not cover each column."""
    first, last = city.first_row[own.unit[unit]], len(STAGES) - 1
    for span in range(SPANS):
        missed, ended, ahead = out[span], own.ended[unit, span], 1.0
        missed[:] = 1
        for stage in range(last + 1):
            later = ended if stage == last else beyond_in(drive_s * STAGES[stage + 1], span)
            share, ahead = ahead - max(later, ended), max(later, ended)
            cover = city.cover[first + city.ways[own.cell[unit], goal, stage]]
            chance = np.float32(share * own.presence[unit, span, goal])
            for column in range(len(cover) if chance else 0):
                missed[column] -= chance * cover[column]


@kernel(fastmath=FAST_MATH)
def _divide(lost_s: np.ndarray, missed: np.ndarray, out: np.ndarray) -> None:
    """What would be lost without one unit."""
    for span in range(SPANS):
        for column in range(lost_s.shape[1]):
            out[span, column] = lost_s[span, column] / missed[span, column]


@kernel(allocates=True, fastmath=FAST_MATH)
def _losses(city: Tables, own: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """What each column loses, and the chance that each unit does not cover it."""
    lost_s = own.weights_s.copy()
    missed = np.empty((own.free[0], *lost_s.shape), np.float32)
    for unit in range(own.free[0]):
        _miss(city, own, unit, own.station[unit], own.drive_s[unit], missed[unit])
        lost_s *= missed[unit]
    return lost_s, missed


@kernel(fastmath=FAST_MATH)
def _roughly_saved_s(
    city: Tables,
    own: Fleet,
    unit: int,
    goal: int,
    drive_s: float,
    at_stake: np.ndarray,
    here_s: np.ndarray,
) -> float:
    """If its drive counts half at each end."""
    parked, total_s = city.cover[city.first_row[own.unit[unit]] + len(city.ways) + goal], 0.0
    for span in range(SPANS):
        ended = own.ended[unit, span]
        share = max(beyond_in(drive_s / 2, span) - ended, 0)
        saved_s = (1 - share - ended) * here_s[span]
        if share:
            saved_s += share * _dot(at_stake[span], parked)
        total_s += own.presence[unit, span, goal] * saved_s
    return total_s


@kernel(allocates=True, fastmath=FAST_MATH)
def _short_list(
    city: Tables, own: Fleet, orders: Choice, lost_s: np.ndarray, missed: np.ndarray
) -> np.ndarray:
    """Rows of a unit and a station: the open orders that seem best. -1 fills it up."""
    listed, listed_s, worst = np.full((SHORT_LIST, 2), -1), np.full(SHORT_LIST, np.inf), np.intp(0)
    room, here_s, at_stake = city.room.copy(), np.zeros(SPANS), np.empty_like(lost_s)
    for unit in range(own.free[0]):
        room[own.station[unit]] -= 1  # a place is open if its holder is away
    for unit in range(own.free[0]):
        if not orders.heeds[unit]:
            continue
        held, here = own.station[unit], city.cover[city.first_row[own.unit[unit]] + own.cell[unit]]
        drives_s, costs_s, km = orders.drives_s[unit], orders.costs_s[unit], orders.km[unit]
        _divide(lost_s, missed[unit], at_stake)
        for span in range(SPANS):
            here_s[span] = _dot(at_stake[span], here)
        now_s = _roughly_saved_s(city, own, unit, held, drives_s[held], at_stake, here_s)
        weighed = 0
        for goal in drives_s.argsort():
            is_dear = km[goal] - km[held] > max(orders.left_km[0], 0)
            if goal != held and room[goal] > 0 and not is_dear and weighed < NEAREST_GOALS:
                weighed += km[goal] > 0
                saved_s = _roughly_saved_s(city, own, unit, goal, drives_s[goal], at_stake, here_s)
                change_s = costs_s[goal] - costs_s[held] - saved_s + now_s
                if change_s < listed_s[worst]:
                    listed[worst, 0], listed[worst, 1], listed_s[worst] = unit, goal, change_s
                    worst = listed_s.argmax()
    return listed


@kernel(allocates=True, fastmath=FAST_MATH)
def _best_move(
    city: Tables, own: Fleet, orders: Choice, lost_s: np.ndarray, missed: np.ndarray
) -> tuple[int, int]:
    """A unit and a station, or -1 if no order is worth its cost."""
    at_stake, tried = np.empty_like(lost_s), np.empty_like(lost_s)
    best_s, mover, best = -LEAST_GAIN_S, -1, -1
    for unit, goal in _short_list(city, own, orders, lost_s, missed):
        if unit >= 0:
            _divide(lost_s, missed[unit], at_stake)
            _miss(city, own, unit, goal, orders.drives_s[unit, goal], tried)
            tried -= missed[unit]
            change_s = _dot(at_stake.ravel(), tried.ravel())
            change_s += orders.costs_s[unit, goal] - orders.costs_s[unit, own.station[unit]]
            if change_s < best_s:
                best_s, mover, best = change_s, unit, goal
    return mover, best


@kernel(allocates=True, fastmath=FAST_MATH)
def _best_swap(
    city: Tables, own: Fleet, orders: Choice, lost_s: np.ndarray, missed: np.ndarray
) -> tuple[int, int]:
    """Two units that should exchange stations, as when one stands on the other's way; or -1."""
    at_stake, tried = np.empty_like(lost_s), np.empty((2, *lost_s.shape), np.float32)
    best_s, first, second, drives_s = -LEAST_GAIN_S, -1, -1, orders.drives_s
    for one in range(own.free[0]):
        for two in range(one if orders.heeds[one] else 0):
            goal, other = own.station[two], own.station[one]
            before = own.drive_s[one] ** 2 + own.drive_s[two] ** 2
            if (
                not orders.heeds[two]
                or drives_s[one, goal] ** 2 + drives_s[two, other] ** 2 >= before
            ):
                continue
            if goal == other or orders.km[one, goal] + orders.km[two, other] > orders.left_km[0]:
                continue
            _divide(lost_s, missed[one], at_stake)
            _divide(at_stake, missed[two], at_stake)
            _miss(city, own, one, goal, drives_s[one, goal], tried[0])
            _miss(city, own, two, other, drives_s[two, other], tried[1])
            change_s = orders.costs_s[one, goal] - orders.costs_s[one, other]
            change_s += orders.costs_s[two, other] - orders.costs_s[two, goal]
            for span in range(SPANS):
                for column in range(lost_s.shape[1]):
                    both = tried[0, span, column] * tried[1, span, column]
                    change_s += at_stake[span, column] * both - lost_s[span, column]
            if change_s < best_s:
                best_s, first, second = change_s, one, two
    return first, second


@kernel
def _open_place(city: Tables, own: Fleet, places: np.ndarray, goal: int) -> int:
    """One at the station that no free unit holds."""
    for place in range(len(city.station_of_place)):
        is_open = city.station_of_place[place] == goal
        for other in range(own.free[0] if is_open else 0):
            is_open &= places[own.unit[other]] != place
        if is_open:
            return place
    return -1


@kernel(fastmath=FAST_MATH)
def _order(
    city: Tables,
    own: Fleet,
    orders: Choice,
    unit: int,
    place: int,
    lost_s: np.ndarray,
    missed: np.ndarray,
) -> None:
    """Any other holder of the place takes the unit's old one."""
    goal = city.station_of_place[place]
    orders.left_km[0] -= orders.km[unit, goal] - orders.km[unit, own.station[unit]]
    own.station[unit], own.drive_s[unit] = goal, orders.drives_s[unit, goal]
    for holder in range(len(city.first_row)):
        if orders.places[holder] == place:
            orders.places[holder] = orders.places[own.unit[unit]]
    orders.places[own.unit[unit]] = place
    _divide(lost_s, missed[unit], lost_s)
    _miss(city, own, unit, goal, own.drive_s[unit], missed[unit])
    for span in range(SPANS):
        for column in range(lost_s.shape[1]):
            lost_s[span, column] *= missed[unit, span, column]


@kernel(allocates=True)
def _search(city: Tables, own: Fleet, orders: Choice) -> None:
    lost_s, missed = _losses(city, own)
    for _ in range(3 * own.free[0]):
        unit, goal = _best_move(city, own, orders, lost_s, missed)
        if unit >= 0:
            place = _open_place(city, own, orders.places, goal)
            _order(city, own, orders, unit, place, lost_s, missed)
            continue
        one, two = _best_swap(city, own, orders, lost_s, missed)
        if one < 0:
            break
        first, second = orders.places[own.unit[one]], orders.places[own.unit[two]]
        _order(city, own, orders, one, second, lost_s, missed)
        _order(city, own, orders, two, first, lost_s, missed)


@kernel
def search(city: Tables, fleets: Fleet, choices: Choice) -> None:
    """In each copy, give the best order, again and again, while one is worth its cost."""
    for copy in range(len(fleets.free)):
        _search(city, row_of(fleets, copy), row_of(choices, copy))


@kernel(allocates=True, fastmath=FAST_MATH)
def uncovered_s(city: Tables, fleets: Fleet) -> np.ndarray:
    """(copies,) the part of the value that depends on where the free units are."""
    totals_s = np.zeros(len(fleets.free))
    for copy in range(len(totals_s)):
        for lost_s in _losses(city, row_of(fleets, copy))[0].ravel():
            totals_s[copy] += lost_s
    return totals_s
