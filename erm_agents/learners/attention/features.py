"""From a state to the network's inputs. Compiled: in NumPy it would be a sixth of a decision."""

from typing import Any, NamedTuple

import numpy as np

from erm_agents.learners.attention import board as sizes
from erm_agents.learners.attention.board import (
    BANDS,
    SPANS,
    Board,
    Facts,
    Tables,
    beyond_in,
    packed,
)
from erm_agents.learners.attention.reading import State
from erm_env.jit import FAST_MATH, kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.crews import FREE, FREED, OFF_DUTY, STATUSES

SOON_S = 2 * HOUR_S  # the network does not see a unit that is away for longer
FADED = 20  # an exponent goes no lower, as the processor is slow with the tiniest numbers
_STATUSES = len(STATUSES)
UNIT_FEATURES = _STATUSES + sizes.KIND_FEATURES + 8
JOB_FEATURES, CITY_FEATURES = sizes.TYPE_FEATURES + 1, sizes.HOUR_FEATURES + 5


class Inputs(NamedTuple):
    """Tensors. Tokens are the units, the waiting jobs and the stations, in that order.

    Free units' positions and stations are hidden, so that all their worth goes through cover.
    """

    city: Any  # (copies, CITY_FEATURES)
    units: Any  # (copies, units, UNIT_FEATURES)
    jobs: Any  # (copies, jobs, JOB_FEATURES)
    drives: Any  # (copies, tokens, tokens) in usual drives
    is_real: Any  # (copies, tokens) 0 for padding
    demand: Any  # (copies, spans, columns)
    freed: Any  # (copies, units, spans) the share of each span in which one now away is back
    freed_cover: Any  # (copies, units, columns) from where it will be free


def inputs_of(board: Board, state: State) -> Inputs:
    arrays = _inputs(board.facts, board.tables, State._make(map(packed, state)))
    return Inputs._make(map(board.tensor, arrays))


@kernel(allocates=True)
def _inputs(city: Facts, tables: Tables, state: State) -> Inputs:
    copies, units, jobs = len(state.hour), 1, 0
    for copy in range(copies):
        for unit in range(units, state.unit.shape[1]):
            units += state.busy_s[copy, unit] <= SOON_S
        for job in range(jobs, state.waiting_job.shape[1]):
            jobs += state.waiting_job[copy, job] > 0
    tokens, columns = units + jobs + len(city.station_cell), tables.cover.shape[1]
    out = Inputs(
        np.zeros((copies, CITY_FEATURES), np.float32),
        np.zeros((copies, units, UNIT_FEATURES), np.float32),
        np.zeros((copies, jobs, JOB_FEATURES), np.float32),
        np.zeros((copies, tokens, tokens), np.float32),
        np.zeros((copies, tokens), np.float32),
        np.zeros((copies, SPANS, columns), np.float32),
        np.zeros((copies, units, SPANS), np.float32),
        np.zeros((copies, units, columns), np.float32),
    )
    for copy in range(copies):
        _describe(city, state, copy, out)
        _locate(city, state, copy, out)
        _foresee(city, tables, state, copy, out)
    return out


@kernel
def _write(row: np.ndarray, known: np.ndarray, rest: tuple[float, ...]) -> None:
    for index in range(len(row)):
        row[index] = known[index] if index < len(known) else rest[index - len(known)]


@kernel(fastmath=FAST_MATH)
def _nearness(seconds: float) -> float:
    return float(np.exp(max(-seconds / HOUR_S, -FADED)))


@kernel(allocates=True, fastmath=FAST_MATH)
def _describe(city: Facts, state: State, copy: int, out: Inputs) -> None:
    """The features of the units, the jobs and the city."""
    busy_s, waiting = state.busy_s[copy], 0
    free, ready = np.zeros(len(city.kind_features)), np.zeros(len(city.kind_features))
    for unit in range(out.units.shape[1]):
        kind = city.kind[state.unit[copy, unit]]
        free[kind] += busy_s[unit] == 0
        ready[kind] += _nearness(3 * busy_s[unit]) * (busy_s[unit] <= SOON_S)
    for unit, row in enumerate(out.units[copy]):
        kind, status = city.kind[state.unit[copy, unit]], state.status[copy, unit]
        row[FREE if status == FREED else status] = 1
        own = (
            _nearness(3 * busy_s[unit]),
            _nearness(busy_s[unit]),
            _nearness(state.shift_s[copy, unit]),
            _nearness(state.break_s[copy, unit]),
            2 / (1 + free[kind]),
            2 / (1 + ready[kind]),
            np.log1p(free[kind]) - 2,
            np.log1p(ready[kind]) - 2,
        )
        _write(row[_STATUSES:], city.kind_features[kind], own)
    for job, row in enumerate(out.jobs[copy]):
        number, waited_s = state.waiting_job[copy, job], state.waiting_s[copy, job]
        if number:
            waiting += 1
            _write(row, city.type_features[number - 1], (np.log1p(waited_s / 600),))
    stations = len(city.station_cell)
    fleet = free.sum() / stations, ready.sum() / stations, 2 / (1 + free.sum())
    rest = np.sqrt(np.float64(state.fill[copy])), waiting / 3
    _write(out.city[copy], city.hour_features[state.hour[copy]], fleet + rest)


@kernel(allocates=True)
def _locate(city: Facts, state: State, copy: int, out: Inputs) -> None:
    """Which tokens are real, and the drives between them."""
    units, jobs, is_real = out.units.shape[1], out.jobs.shape[1], out.is_real[copy]
    cells, hidden = np.empty(len(is_real), np.int64), len(city.drives) - 1
    for token in range(len(cells)):
        if token < units:
            busy_s = state.busy_s[copy, token]
            cells[token] = state.cell[copy, token] if busy_s else hidden
            is_real[token] = busy_s <= SOON_S
        elif token < units + jobs:
            cells[token] = state.waiting_cell[copy, token - units]
            is_real[token] = state.waiting_job[copy, token - units] > 0
        else:
            cells[token], is_real[token] = city.station_cell[token - units - jobs], 1
    for token, cell in enumerate(cells):
        for other in range(len(cells)):
            out.drives[copy, token, other] = city.drives[cell, cells[other]]


@kernel(fastmath=FAST_MATH)
def _foresee(city: Facts, tables: Tables, state: State, copy: int, out: Inputs) -> None:
    """The coming demand, and the cover of the units that will be back."""
    usual, surge = city.demand[state.hour[copy]], state.surge[copy]
    for span in range(SPANS):
        for column in range(tables.cover.shape[1]):
            point = column // BANDS % len(surge)
            out.demand[copy, span, column] = usual[span, column] * surge[point]
    for unit in range(out.units.shape[1]):
        busy_s = state.busy_s[copy, unit]
        if 0 < busy_s <= SOON_S:
            is_on = state.status[copy, unit] != OFF_DUTY
            for span in range(SPANS):
                ended = beyond_in(state.shift_s[copy, unit], span) * is_on
                out.freed[copy, unit, span] = max(beyond_in(busy_s, span) - ended, 0)
            row = tables.cover[tables.first_row[state.unit[copy, unit]] + state.cell[copy, unit]]
            for column in range(len(row)):
                out.freed_cover[copy, unit, column] = row[column]
