"""More or fewer calls than today in some districts, priorities or hours."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from erm_env.scenario.model import WEEK_HOURS


class Surge(NamedTuple):
    """An empty selection is no limit."""

    factor: float
    districts: tuple[int, ...] = ()
    priorities: tuple[int, ...] = ()
    hours: tuple[int, ...] = ()  # of the week


@lru_cache(maxsize=8)
def levels(surges: Sequence[Surge], districts: int, priorities: int) -> np.ndarray:
    """(districts, priorities, 168) calls over today's. Surges that overlap multiply."""
    table = np.ones((districts, priorities, WEEK_HOURS))
    for factor, *chosen in surges:
        own = (each or range(count) for each, count in zip(chosen, table.shape, strict=True))
        table[np.ix_(*own)] *= factor
    table.setflags(write=False)
    return table
