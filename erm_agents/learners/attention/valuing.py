"""The value of a state, from a network's terms: the seconds of weighted response still to come.

It is a sum over columns of a weight, times the chance that no free unit covers that column. So it
is linear in each unit's cover, and every order can be rated without asking the network again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn import functional

from erm_agents.learners.attention.board import SPANS, STAGES, Board, beyond
from erm_agents.learners.attention.features import Inputs, inputs_of
from erm_agents.learners.attention.reading import State


class Terms(NamedTuple):
    """What a network says of a state. A presence must stay below 1, as it is divided out again."""

    base_s: Tensor  # (copies,) whatever no order changes
    weights_s: Tensor  # (copies, spans, columns)
    presence: Tensor  # (copies, free units, spans, stations) that it is still free, if bound there


# Given the board, the inputs, and how many of their units, the first, may be free.
Judge = Callable[[Board, Inputs, int], Terms]


def terms_of(network: Judge, board: Board, state: State) -> tuple[State, Terms]:
    """With the state of just the free units, to which the terms refer."""
    free = state.free()
    return free, network(board, inputs_of(board, state), free.unit.shape[1])


def value_s(network: Judge, board: Board, state: State) -> Tensor:
    """(copies,) up to an amount that is the same for all states of one city and hour.

    A unit counts at a few cells along its drive, and then at its station until its shift ends.
    """
    free, terms = terms_of(network, board, state)
    # A unit that is away is padding here, and counts for nothing.
    ended = np.maximum(free.ended(), (free.busy_s > 0)[..., None])[..., None]
    later = np.maximum(beyond(free.drive_s[..., None] * STAGES).swapaxes(2, 3), ended)
    shares = board.tensor(later - np.concatenate([later[..., 1:], ended], 3))
    chosen = board.tensor(free.station)[..., None, None].expand(-1, -1, SPANS, -1)
    rows = board.tables.first_row[free.unit][..., None] + board.ways[free.cell, free.station]
    bags = board.tensor(rows.repeat(SPANS, axis=1)).flatten(0, 1)
    less = (-shares * terms.presence.gather(3, chosen)).flatten(0, 2)
    missed = functional.embedding_bag(bags, board.cover, mode="sum", per_sample_weights=less) + 1
    # The gradient of a product is slow.
    missed = missed.log().unflatten(0, shares.shape[:3]).sum(1).exp()
    return terms.base_s + (terms.weights_s * missed).sum((1, 2))
