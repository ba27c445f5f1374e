"""Scores the rows of a choice, and picks one.

The network reads a whole row, and puts out a weight for each of its terms. The row's score is the
weighted sum, so it stays in seconds of response whatever the city.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from erm_agents.learners.generalist.acting.board import FEATURES, OPTIONS, TERMS, Board
from erm_env.compiler.primitives import passed_whole
from erm_env.jit import FAST_MATH, kernel
from erm_env.simulator.state import record_type

MOVING, SENDING = KINDS = range(2)  # each kind of choice has a network
WIDTH = 64
SHARPNESS = 4.0  # from a score to the logarithm of its chance in training
CERTAIN = 0.99  # a choice with so likely an option teaches too little to keep
CHOICE = record_type(time_s="f8", chance="f4", kind="i1", options="i1", taken="i1")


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
    """Where training keeps its choices. With no room on it, the best option is taken."""

    rows: np.ndarray  # (room, OPTIONS, FEATURES) float32
    choices: np.ndarray  # (room,) CHOICE
    draws: np.ndarray  # uniform, used in a ring
    counts: np.ndarray  # the choices kept, and the draws used
    layers: np.ndarray  # (3, WIDTH) float32, working space


def new_tape(room: int = 0) -> Tape:
    return Tape(
        np.empty((room, OPTIONS, FEATURES), np.float32),
        np.zeros(room, CHOICE),
        np.zeros(2 * room),
        np.zeros(2, np.int64),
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
    inputs, hidden = layers[0], layers[2]
    for column in range(len(row)):
        inputs[column] = np.float32(2) * row[column] / (np.float32(1) + abs(row[column]))
    _layer(network.first[kind], inputs, layers[1])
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
    """One of the board's first `options` rows."""
    scores, best = board.scores, 0
    for option in range(options):
        scores[option] = score(network, kind, board.rows[option], tape.layers)
        best = option if scores[option] > scores[best] else best
    if tape.counts[0] == len(tape.choices):
        return best
    top, total = scores[best], 0.0
    for option in range(options):
        scores[option] = math.exp(SHARPNESS * (scores[option] - top))
        total += scores[option]
    if total * CERTAIN < 1:
        return best
    taken, left = 0, total * tape.draws[tape.counts[1] % len(tape.draws)] - scores[0]
    while left > 0 and taken < options - 1:
        taken, left = taken + 1, left - scores[taken + 1]
    choice, kept = tape.choices[tape.counts[0]], tape.rows[tape.counts[0]]
    choice.time_s, choice.chance = board.scales[0].now, scores[taken] / total
    choice.kind, choice.options, choice.taken = kind, options, taken
    for option in range(OPTIONS):
        for column in range(FEATURES):
            kept[option, column] = board.rows[option, column] if option < options else 0
    tape.counts[0] += 1
    tape.counts[1] += 1
    return taken
