"""Scores the rows of a choice, and picks one.

The network reads a whole row, and puts out a weight for each of its terms. The row's score is the
weighted sum, so it stays in seconds of response whatever the city.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from erm_agents.learners.generalist.acting.board import FEATURES, OPTIONS, TERMS, Board
from erm_env.compiler.primitives import passed_whole
from erm_env.jit import FAST_MATH, kernel

MOVING, SENDING = KINDS = range(2)  # each kind of choice has a network
WIDTH = 64


@passed_whole
class Network(NamedTuple):
    """Each array is float32, and has the kind of choice as its first axis."""

    first: np.ndarray  # (FEATURES + 1, WIDTH); the last row is the bias
    second: np.ndarray  # (WIDTH + 1, WIDTH)
    last: np.ndarray  # (TERMS, WIDTH + 1)


SHAPES = {
    "first": (len(KINDS), FEATURES + 1, WIDTH),
    "second": (len(KINDS), WIDTH + 1, WIDTH),
    "last": (len(KINDS), TERMS, WIDTH + 1),
}


def network_of(weights: Mapping[str, np.ndarray]) -> Network:
    return Network(*(np.array(weights[name], np.float32) for name in SHAPES))


@passed_whole
class Tape(NamedTuple):
    """Where training notes the choices of one decision, and may overrule one of them."""

    kinds: np.ndarray  # (room,)
    scores: np.ndarray  # (room, OPTIONS); -inf where there is no option
    rows: np.ndarray  # (room, FEATURES) float32, of the options that were taken
    made: np.ndarray  # (1,) the number of choices so far
    overruled: np.ndarray  # (2,) the number of a choice, or -1, and the option that it must take
    layers: np.ndarray  # working space


def new_tape(room: int = 0) -> Tape:
    return Tape(
        np.zeros(room, np.int64),
        np.zeros((room, OPTIONS)),
        np.zeros((room, FEATURES), np.float32),
        np.zeros(1, np.int64),
        np.array([-1, 0]),
        np.zeros((3, max(WIDTH, FEATURES)), np.float32),
    )


@kernel(forceinline=True, fastmath=FAST_MATH)
def _layer(weights: np.ndarray, inputs: np.ndarray, out: np.ndarray) -> None:
    bias = weights[len(weights) - 1]
    for unit in range(len(out)):
        out[unit] = bias[unit]
    for index in range(0, len(weights) - 1, 4):  # four at once, for fewer stores
        a, b, c, d = inputs[index], inputs[index + 1], inputs[index + 2], inputs[index + 3]
        p, q, r, s = weights[index], weights[index + 1], weights[index + 2], weights[index + 3]
        for unit in range(len(out)):
            out[unit] += a * p[unit] + b * q[unit] + c * r[unit] + d * s[unit]
    for unit in range(len(out)):
        out[unit] = np.float32(0.5) * (out[unit] + abs(out[unit]))  # ReLU; see `lowered`


@kernel(fastmath=FAST_MATH)
def score(network: Network, kind: int, row: np.ndarray, layers: np.ndarray) -> float:
    inputs, hidden = layers[0], layers[2, :WIDTH]
    for column in range(len(row)):
        inputs[column] = np.float32(2) * row[column] / (np.float32(1) + abs(row[column]))
    _layer(network.first[kind], inputs, layers[1, :WIDTH])
    _layer(network.second[kind], layers[1], hidden)
    total = np.float32(0)
    for term in range(TERMS):
        weights = network.last[kind, term]
        weight = weights[WIDTH]
        for unit in range(len(hidden)):
            weight += weights[unit] * hidden[unit]
        total += weight * row[term]
    return float(total)


@kernel
def pick(network: Network, kind: int, board: Board, options: int, tape: Tape) -> int:
    """The best of the board's first `options` rows, unless the tape overrules it."""
    scores, taken, choice = board.scores, 0, tape.made[0]
    for option in range(options):
        scores[option] = score(network, kind, board.rows[option], tape.layers)
        taken = option if scores[option] > scores[taken] else taken
    if choice == len(tape.kinds):
        return taken
    if choice == tape.overruled[0]:
        taken = tape.overruled[1]
    tape.kinds[choice], tape.made[0] = kind, choice + 1
    for option in range(OPTIONS):
        tape.scores[choice, option] = scores[option] if option < options else -np.inf
    for column in range(FEATURES):
        tape.rows[choice, column] = board.rows[taken, column]
    return taken
