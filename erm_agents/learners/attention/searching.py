"""The search for orders, compiled. It takes a network's terms as given, and needs no gradient.

Its sums are those of `valuing.value_s`, taken one unit at a time.
"""

from typing import NamedTuple

import numpy as np

from erm_agents.learners.attention.board import SPANS, SPANS_S, STAGE_RATES, STAGES, Tables
from erm_env.jit import FAST_MATH, kernel, row_of

LEAST_GAIN_S, SHORT_LIST = 0.05, 10


class Choice(NamedTuple):
    """Arrays with the copies first, and then the free units. The search changes the last six."""

    weights_s: np.ndarray  # these four are the network's `Terms`
    on_road: np.ndarray
    staying: np.ndarray
    fit_s: np.ndarray
    free: np.ndarray  # (1,) how many are not padding
    unit: np.ndarray
    cell: np.ndarray
    heeds: np.ndarray  # whether it takes orders now
    ended: np.ndarray  # (units, spans)
    drives_s: np.ndarray  # (units, stations) of each order, like the next two
    km: np.ndarray
    costs_s: np.ndarray
    station: np.ndarray
    drive_s: np.ndarray
    places: np.ndarray  # (responders,)
    left_km: np.ndarray  # (1,), like the rest
    spent_km: np.ndarray
    value_s: np.ndarray


@kernel(fastmath=FAST_MATH)
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = np.float32(0)
    for index in range(len(first)):
        total += first[index] * second[index]
    return float(total)


@kernel(fastmath=FAST_MATH)
def _miss(
    city: Tables, own: Choice, unit: int, goal: int, drive_s: float, out: np.ndarray
) -> float:
    """Writes the chance that the unit does not cover each column, and returns its `fit_s`."""
    first, last, share = city.first_row[own.unit[unit]], len(STAGES) - 1, 0.0
    for span in range(SPANS):
        missed, ended, ahead = out[span], own.ended[unit, span], 1.0
        missed[:] = 1
        for stage in range(last + 1):
            later = ended if stage == last else np.exp(drive_s * STAGE_RATES[span, stage + 1])
            share, ahead = ahead - max(later, ended), max(later, ended)
            there = own.staying[unit, span, goal] if stage == last else own.on_road[unit, span, 0]
            cover = city.cover[first + city.ways[own.cell[unit], goal, stage]]
            chance = np.float32(share * there)
            for column in range(len(cover)):
                missed[column] -= chance * cover[column]
    return share * own.fit_s[unit, goal]


@kernel(fastmath=FAST_MATH)
def _roughly_s(
    city: Tables, own: Choice, unit: int, goal: int, at_stake: np.ndarray, here_s: np.ndarray
) -> float:
    """An order's cost less what it saves, if its drive counts half at each end."""
    parked = city.cover[city.first_row[own.unit[unit]] + len(city.ways) + goal]
    total_s, share = float(own.costs_s[unit, goal]), 0.0
    for span in range(SPANS):
        ended = own.ended[unit, span]
        share = max(np.exp(own.drives_s[unit, goal] / (-2 * SPANS_S[span])) - ended, 0)
        total_s -= (1 - share - ended) * own.on_road[unit, span, 0] * here_s[span]
        total_s -= share * own.staying[unit, span, goal] * _dot(at_stake[span], parked)
    return total_s + share * own.fit_s[unit, goal]


@kernel(allocates=True, fastmath=FAST_MATH)
def _short_list(city: Tables, own: Choice, lost_s: np.ndarray, missed: np.ndarray) -> np.ndarray:
    """Rows of a unit and a station: the open orders that seem best. -1 fills it up."""
    listed, listed_s, worst = np.full((SHORT_LIST, 2), -1), np.full(SHORT_LIST, np.inf), np.intp(0)
    room, here_s, at_stake = city.room.copy(), np.zeros(SPANS), np.empty_like(lost_s)
    for unit in range(own.free[0]):
        room[own.station[unit]] -= 1  # a place is open if its holder is away
    for unit in range(own.free[0]):
        if not own.heeds[unit]:
            continue
        held, here = own.station[unit], city.cover[city.first_row[own.unit[unit]] + own.cell[unit]]
        _divide(lost_s, missed[unit], at_stake)
        for span in range(SPANS):
            here_s[span] = _dot(at_stake[span], here)
        now_s = _roughly_s(city, own, unit, held, at_stake, here_s)
        for goal in range(len(room)):
            is_dear = own.km[unit, goal] - own.km[unit, held] > max(own.left_km[0], 0)
            if goal != held and room[goal] > 0 and not is_dear:
                change_s = _roughly_s(city, own, unit, goal, at_stake, here_s) - now_s
                if change_s < listed_s[worst]:
                    listed[worst, 0], listed[worst, 1], listed_s[worst] = unit, goal, change_s
                    worst = listed_s.argmax()
    return listed


@kernel(fastmath=FAST_MATH)
def _divide(lost_s: np.ndarray, missed: np.ndarray, out: np.ndarray) -> None:
    """What would be lost without one unit."""
    for span in range(SPANS):
        for column in range(lost_s.shape[1]):
            out[span, column] = lost_s[span, column] / missed[span, column]


@kernel
def _move(city: Tables, own: Choice, unit: int, goal: int) -> None:
    """To a place there that no free unit holds. Any other holder takes the old one."""
    more_km = own.km[unit, goal] - own.km[unit, own.station[unit]]
    own.left_km[0], own.spent_km[0] = own.left_km[0] - more_km, own.spent_km[0] + more_km
    own.station[unit], own.drive_s[unit] = goal, own.drives_s[unit, goal]
    for place in range(len(city.station_of_place)):
        is_open = city.station_of_place[place] == goal
        for other in range(own.free[0] if is_open else 0):
            is_open &= own.places[own.unit[other]] != place
        if is_open:
            for holder in range(len(city.first_row)):
                if own.places[holder] == place:
                    own.places[holder] = own.places[own.unit[unit]]
            own.places[own.unit[unit]] = place
            return


@kernel(allocates=True, fastmath=FAST_MATH)
def _search(city: Tables, own: Choice) -> None:
    count, tried = own.free[0], np.empty_like(own.weights_s)
    missed, fits_s = np.empty((count, *tried.shape), np.float32), np.zeros(count)
    lost_s, at_stake = own.weights_s.copy(), np.empty_like(tried)
    for unit in range(count):
        fits_s[unit] = _miss(city, own, unit, own.station[unit], own.drive_s[unit], missed[unit])
        lost_s *= missed[unit]
    for _ in range(3 * count):
        best_s, mover, best, total_s = -LEAST_GAIN_S, -1, -1, lost_s.sum()
        for unit, goal in _short_list(city, own, lost_s, missed):
            if unit >= 0:
                _divide(lost_s, missed[unit], at_stake)
                change_s = _miss(city, own, unit, goal, own.drives_s[unit, goal], tried)
                change_s += _dot(at_stake.ravel(), tried.ravel()) - total_s - fits_s[unit]
                change_s += own.costs_s[unit, goal] - own.costs_s[unit, own.station[unit]]
                if change_s < best_s:
                    best_s, mover, best = change_s, unit, goal
        if mover < 0:
            break
        _move(city, own, mover, best)
        lost_s /= missed[mover]
        fits_s[mover] = _miss(city, own, mover, best, own.drive_s[mover], missed[mover])
        lost_s *= missed[mover]
    own.value_s[0] = lost_s.sum() + fits_s.sum()


@kernel
def search(city: Tables, choices: Choice) -> None:
    """In each copy, give the best order, again and again, while one is worth its cost."""
    for copy in range(len(choices.free)):
        _search(city, row_of(choices, copy))
