"""What a network sees and does behind each wrapper: in a seat, in a batch and when it plays."""

from dataclasses import dataclass

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.wrappers import TransformObservation

from erm_agents.decoders import Compact, DecodeActions, decode, features
from erm_agents.decoders.compact import LIMIT, blank_observation, compact_spaces
from erm_agents.decoders.orders import SOLVERS, is_high_level, orders
from erm_env.checks import check_choice
from erm_env.views.parallel import Observation

WRAPPERS = ("compact", "decode_actions")
NEAR_S = 300.0  # an arrival this much later makes its input smaller by a factor of e


@dataclass(frozen=True)
class View:
    """The high level is the same behind either wrapper: it shares the fleet among regions."""

    wrapper: str = "compact"
    solver: str = "scipy"
    by_place: bool = False  # one network scores each place alone

    def __post_init__(self) -> None:
        check_choice("wrapper", self.wrapper, WRAPPERS)
        check_choice("solver", self.solver, SOLVERS)
        check_choice("by_place", self.by_place, (True, False))

    @property
    def scores_pairs(self) -> bool:
        return self.wrapper == "decode_actions"

    def inputs(self, seen: Observation) -> np.ndarray:
        """To score each responder, a network must also see where each is, and whether busy."""
        if not self._is_by_pair(seen):
            return features(seen)
        rows = _scored_rows(seen)
        member = seen.get("member", seen.get("moves", np.ones_like(seen["busy"])))[..., :rows]
        nearness = np.exp(-seen["arrival_time"][..., :rows, :] / NEAR_S) * member[..., None]
        states = member * (1 - 2 * seen["busy"][..., :rows])
        by_row = [nearness.reshape(*member.shape[:-1], -1), states]
        return np.concatenate([features(seen), *by_row], axis=-1, dtype=np.float32)

    def decode(self, seen: Observation, scores: np.ndarray) -> np.ndarray:
        if not self._is_by_pair(seen):
            return decode(seen, scores, self.solver)
        table, rows = np.zeros(seen["arrival_time"].shape, scores.dtype), _scored_rows(seen)
        table[..., :rows, :] = scores.reshape(*table.shape[:-2], rows, -1)
        return orders(seen, table, self.solver)

    def spaces(self, observation_space: gymnasium.Space) -> tuple[Box, Box]:
        """Of the inputs and of the scores."""
        blank = blank_observation(observation_space)
        if not self._is_by_pair(blank):
            return compact_spaces(observation_space)
        return (
            Box(-LIMIT, LIMIT, self.inputs(blank).shape, np.float32),
            Box(-1, 1, (_scored_rows(blank) * len(blank["nearby_rate"]),), np.float32),
        )

    def wrap(self, env: gymnasium.Env) -> gymnasium.Env:
        if not self.scores_pairs:
            return Compact(env, self.solver)
        inputs, _ = self.spaces(env.observation_space)
        return TransformObservation(DecodeActions(env, self.solver), self.inputs, inputs)

    def _is_by_pair(self, seen: Observation) -> bool:
        return self.scores_pairs and not is_high_level(seen)


def _scored_rows(seen: Observation) -> int:
    """Any beyond the number of places are units that do not move."""
    return min(seen["arrival_time"].shape[-2:])


COMPACT = View()
