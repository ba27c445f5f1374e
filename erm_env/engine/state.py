"""The arrays of a running episode.

Agent 0 is the high level, agent 1 + g is region g, and the dispatcher, if there is one, is last.
"""

from typing import NamedTuple

import numpy as np

from erm_env.compiler.primitives import as_passed_whole, passed_whole
from erm_env.jit import kernel
from erm_env.settings import REWARDS
from erm_env.simulator.records import City, State, record_type

HIGH_LEVEL = 0
STATE_FIELDS = len(State._fields)
RESPONSE, EXPECTED, GAIN, LATE, SURVIVAL, OWN = range(len(REWARDS) + 1)  # the last is a function

AGENT = record_type(reward="f8", decided_s="f8", clashes="i8", refused="i8", due="?")
# A row of `jobs()`, as its response becomes known, and the region that pays for it.
ANSWER = record_type(
    call="i8",
    job="i8",
    responder="i8",
    priority="i8",
    cell="i8",
    response_s="f8",
    weight="f8",
    late="?",
    first="?",
    region="i4",
)
PROTOCOL = record_type(
    idle_s="f8",
    km_cost_s="f8",
    reward="i8",
    reward_by_responder="?",
    high_level_decides="?",  # False in the Gymnasium view of the whole city
    high_level_on_call="?",
    regions_on_any_call="?",
    decide_on_release="?",
    has_dispatcher="?",
    known_on_arrival="?",  # a response is unknown, and unpaid, until the responder arrives
)


@passed_whole
class Layout(NamedTuple):
    """Who decides what, when, and for which reward."""

    region_of_cell: np.ndarray  # (cells,) int64
    region_of_place: np.ndarray  # (places,) int64
    places: np.ndarray  # (places,) int64, sorted by region
    starts: np.ndarray  # (regions + 1,) int64; region g has places[starts[g]:starts[g + 1]]
    rank: np.ndarray  # (places,) int64, where each place stands in `places`
    protocol: np.ndarray  # (1,) PROTOCOL


@passed_whole
class Episode(NamedTuple):
    """One episode. In a batch, every array has the copies as an extra first axis."""

    # The simulator's `State`.
    clock: np.ndarray
    units: np.ndarray
    queues: np.ndarray
    calls: np.ndarray
    jobs: np.ndarray
    outages: np.ndarray
    spikes: np.ndarray
    agents: np.ndarray  # (agents,) AGENT
    # The rest follow from those.
    seen: np.ndarray  # (responders,) UNIT with no future; unused if `clock.is_plain`: see `as_seen`
    rates: np.ndarray  # (cells,) float32 calls an hour
    nearby_rate: np.ndarray  # (places,) float32 calls an hour
    region_rate: np.ndarray  # (regions,) float32 calls an hour
    answers: np.ndarray  # ANSWER; the first `clock.answered` count. Empty unless the reward is OWN.
    claims: np.ndarray  # (4, places) int64, working space for settling orders
    reach: np.ndarray  # (places,) float32, likewise

    def state(self) -> State:
        return State(*self[:STATE_FIELDS])

    def as_batch(self) -> "Episode":
        """A batch of one copy, which shares its arrays."""
        return Episode(*(array[None] for array in self))


@kernel(inline="always")  # since a kernel that does not allocate cannot return an array
def as_seen(episode: Episode) -> np.ndarray:
    """The responders as agents know them."""
    return episode.units if episode.clock[0].is_plain else episode.seen


@kernel(inline="always")
def movers(city: City, units: np.ndarray) -> np.ndarray:
    """The responders that heed orders."""
    return units[: len(units) - city.fleet.fixed]


@kernel(forceinline=True)
def state_of(episode: Episode) -> State:
    """`Episode.state` for kernels."""
    return as_passed_whole(State(*episode[:STATE_FIELDS]))
