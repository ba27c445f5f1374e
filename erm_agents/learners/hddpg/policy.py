"""Runs trained actors in NumPy: no torch, and nothing but the observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from erm_agents.checkpoints import open_checkpoint
from erm_agents.decoders import apportion, fast_match, rebalance
from erm_agents.decoders.move_budget import move_burden, scarcity
from erm_agents.learners.hddpg.design import Architecture
from erm_agents.learners.hddpg.features import region_inputs, share_inputs, transfer_inputs
from erm_agents.learners.hddpg.networks import (
    NUMPY,
    region_ratios,
    region_scores,
    region_shares,
    transfer_scores,
)
from erm_agents.policy import LevelPolicy
from erm_env.views.parallel import HIGH_LEVEL_AGENT, Observation

MOVE_SCORE, TRANSFER_SCORE = 4.0, 4.0  # lost for each unit of `move_burden`, and of `scarcity`


class Actors(LevelPolicy):
    """The actors of both levels. `weights` are named "<agent>/<weight>"."""

    def __init__(self, env: Any, design: Architecture, weights: Mapping[str, np.ndarray]) -> None:
        super().__init__(env)
        self.design = design
        self.set_weights(weights)

    def set_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._weights: dict[str, dict[str, np.ndarray]] = {}
        for key, array in weights.items():
            agent, _, name = key.partition("/")
            self._weights.setdefault(agent, {})[name] = np.asarray(array, np.float32)

    def scores(self, region: int, observation: Mapping[str, Any]) -> np.ndarray:
        inputs = region_inputs(observation, self.design.inputs)
        scores = region_scores(NUMPY, self._weights[f"region_{region}"], self.design, inputs)
        return scores - MOVE_SCORE * move_burden(observation)

    def match(self, scores: np.ndarray) -> np.ndarray:
        # Sinkhorn only rescales rows and columns, so its scores are matched as they are.
        return fast_match(NUMPY.softmax(scores) if self.design.normaliser == "softmax" else scores)

    def shares(self, observation: Observation) -> np.ndarray:
        """(regions,) the high level's continuous action: the fleet's wanted proportions."""
        weights, present = self._weights[HIGH_LEVEL_AGENT], observation["responders"]
        if self.design.high_level.startswith("ratios"):
            to_first = self.design.high_level == "ratios_to_first"
            return region_ratios(weights, share_inputs(observation), to_first)
        if self.design.high_level == "shares":
            return region_shares(NUMPY, weights, share_inputs(observation))
        scores = transfer_scores(NUMPY, weights, *transfer_inputs(observation))
        if (scarce := scarcity(observation)) is not None:
            scores -= TRANSFER_SCORE * scarce * (1 - np.eye(len(present), dtype="f4").ravel())
        flows = NUMPY.softmax(scores).reshape(len(present), -1)
        return np.maximum(present + flows.sum(0) - flows.sum(1), 0)

    def choose_depots(self, region: int, observation: Observation) -> np.ndarray:
        return self.match(self.scores(region, observation))

    def choose_regions(self, observation: Observation) -> np.ndarray:
        return follow_shares(observation, self.shares(observation))


class HierarchicalDDPG(Actors):
    """A trained agent: the run in `checkpoint`, or else the one shipped for this city."""

    shipped_as = "hddpg"

    def __init__(self, env: Any, checkpoint: str | None = None) -> None:
        saved = open_checkpoint(self.shipped_as, env, checkpoint, fixed=("regions",))
        try:
            design = Architecture(**saved.card["architecture"])
        except (KeyError, TypeError) as error:
            raise ValueError(f"{saved.folder} does not hold an hddpg agent.") from error
        super().__init__(env, design, saved.weights)


class PublishedDDPG(HierarchicalDDPG):
    """A trained `hddpg_paper`.

    The weights that ship are no test of the paper. They had a smaller actor than any in its tables,
    ratios to the quietest region, an L2 penalty of 0.01, a critic that learned from noisy
    likelihoods, and other rates alone than in play. They stay so that results do not change.
    """

    shipped_as = "hddpg_paper"


class RepairedDDPG(HierarchicalDDPG):
    """A trained `hddpg_repaired`: the published recipe with its critics repaired."""

    shipped_as = "hddpg_repaired"


class ImprovedDDPG(HierarchicalDDPG):
    """A trained `hddpg_plus`: the paper's policy gradient, from critics of the problem's shape."""

    shipped_as = "hddpg_plus"


def follow_shares(observation: Observation, shares: np.ndarray) -> np.ndarray:
    """A region for each responder: apportionment, then the minimum-cost flow."""
    fleet = len(observation["region"])
    # Quotas that round to the present counts are apportioned to them, and most do.
    if np.abs(shares * (fleet / shares.sum()) - observation["responders"]).max() < 0.25:
        return observation["region"]
    return rebalance(observation, apportion(shares, fleet, observation["places"]))
