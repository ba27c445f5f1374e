"""A view that a small MLP can learn: a few inputs for each place, and one score for each place.

The high level's view has the same form, with regions for places.
"""

from functools import cache
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from erm_agents.decoders.move_budget import move_burden
from erm_agents.decoders.orders import checked_scores, count_members, is_high_level, orders
from erm_agents.decoders.wrappers import DecodingWrapper, check_own_observations
from erm_env.simulator.crews import OFF_DUTY
from erm_env.views.parallel import Observation

SCORE_WORTH_S = 600.0  # a place whose score is higher by 1 is worth this much more driving
BUSY_WEIGHT = 0.2  # free responders have the first claim on good places
OFF_DUTY_WEIGHT = 0.01  # and those off duty the last
MOVE_WORTH_S = 300.0  # of a unit of `move_burden`
FAR_S = 1200.0  # cover from further off counts as none
DAY_S = 86_400.0
LIMIT = 5.0


def features(observation: Observation) -> np.ndarray:
    """One float32 vector of numbers near 0 from any agent's observation, or one for each copy.

    It holds the total rate and the time of day, on fixed scales. For the whole city or a region, it
    adds for each place the two soonest free arrivals, the soonest busy one, and its share of the
    calls. For the high level, it adds each region's share of the calls, of the fleet and of the
    free responders.
    """
    parts = (_region_features if is_high_level(observation) else _place_features)(observation)
    angle = observation["time_of_week"] * (2 * np.pi / DAY_S)
    joined = np.concatenate([*parts, np.sin(angle), np.cos(angle)], axis=-1, dtype=np.float32)
    return joined.clip(-LIMIT, LIMIT)


def place_features(observation: Observation) -> np.ndarray:
    """(..., places, 7) `features` with a row for each place: its own four, and the city's three.

    A network that scores each row alone fits any city. The observation is that of the whole city or
    of a region, and may be a batch's.
    """
    if is_high_level(observation):
        raise ValueError("place_features takes a city's or a region's observation, with places.")
    joined = features(observation)
    return joined[..., place_inputs(joined.shape[-1])]


@cache
def place_inputs(count: int) -> np.ndarray:
    """(places, 7) where each place's own four, and the city's three, are among `count` features."""
    own = np.arange(count - 3).reshape(4, -1).T
    return np.c_[own, np.tile(np.arange(count - 3, count), (len(own), 1))]


def decode(observation: Observation, scores: np.ndarray, solver: str = "scipy") -> np.ndarray:
    """The action of the agent, or of each copy, that has scored its places from -1 to 1.

    Responders are matched to places for the most of 600 s times the score, less the arrival time,
    so equal scores send each to the nearest place. A busy responder counts a fifth and one off duty
    a hundredth, and a relocation costs more as the move budget runs low. The high level's scores
    are the regions' shares, as in `DecodeActions`. `solver` is "scipy" for `fast_match`, or
    "ortools" for `match`.
    """
    scores = checked_scores("scores", scores, _scored(observation).shape)
    if is_high_level(observation):
        return orders(observation, scores, solver)
    worth = SCORE_WORTH_S * scores[..., None, :] - observation["arrival_time"]
    claims = np.where(observation["busy"], BUSY_WEIGHT, 1.0)
    if "status" in observation:
        claims[observation["status"] == OFF_DUTY] = OFF_DUTY_WEIGHT
    worth = worth * claims[..., None] - MOVE_WORTH_S * move_burden(observation)
    return orders(observation, worth, solver)


def compact_spaces(observation_space: Any) -> tuple[spaces.Box, spaces.Box]:
    """The spaces of `features` and of the scores, given an agent's fixed-size observations."""
    check_own_observations("Compact", observation_space)
    blank = blank_observation(observation_space)
    return (
        spaces.Box(-LIMIT, LIMIT, features(blank).shape, np.float32),
        spaces.Box(-1, 1, _scored(blank).shape, np.float32),
    )


def blank_observation(observation_space: Any) -> Observation:
    return {key: np.zeros(space.shape or ()) for key, space in observation_space.items()}


class Compact(DecodingWrapper):
    """`features` and `decode` round a Gymnasium stationing environment: the city, or a seat.

    The action is a flat `Box` from -1 to 1, with a score for each place. It does not dispatch. It
    reads the observations, so apply it before any wrapper that changes them.
    """

    def __init__(self, env: gymnasium.Env, solver: str = "scipy") -> None:
        super().__init__(env, solver)
        self.observation_space, self.action_space = compact_spaces(env.observation_space)

    def _decode(self, observation: Observation, action: Any) -> np.ndarray:
        return decode(observation, action, self._solver)

    def _show(self, observation: Observation) -> np.ndarray:
        return features(observation)


def _scored(observation: Observation) -> np.ndarray:
    """An array with an entry for each place or region that takes a score."""
    return observation["rate" if is_high_level(observation) else "nearby_rate"]


def _place_features(observation: Observation) -> list[np.ndarray]:
    """The two soonest free arrivals at each place, the soonest busy one, and the rates."""
    members, rate = count_members(observation), observation["nearby_rate"]
    arrival = observation["arrival_time"][..., :members, :]
    busy = observation["busy"][..., :members, None]
    free = np.where(busy, FAR_S, arrival)
    far = np.full_like(rate, FAR_S)
    outside = np.minimum(observation.get("outside_time", far), far)
    rows = np.concatenate([free, outside[..., None, :], far[..., None, :]], axis=-2)
    rows.sort(axis=-2)
    first, second = rows[..., 0, :], rows[..., 1, :]
    returning = np.where(busy, arrival, np.inf).min(axis=-2, initial=2 * FAR_S)
    mean_rate = rate.mean(axis=-1, keepdims=True) + 1e-6
    return [
        np.minimum(first, FAR_S / 2) * (4 / FAR_S) - 0.5,
        second * (3 / FAR_S) - 1.0,
        2.0 - returning / FAR_S,
        0.5 * (np.sqrt(rate / mean_rate) - 1.0),
        np.log(mean_rate * rate.shape[-1]) / 2,
    ]


def _region_features(observation: Observation) -> list[np.ndarray]:
    """Each region's share of the calls, of the fleet and of the free responders."""
    counts = (observation[key] for key in ("rate", "responders", "free"))
    shares = [len(each) * each / max(each.sum(), 1e-6) - 1.0 for each in counts]
    return [*shares, np.log(observation["rate"].sum(keepdims=True) + 1e-6) / 2]
