"""Turn a learner's continuous outputs into legal actions (Sivagnanam et al. 2024, B.2 and C)."""

from erm_agents.decoders.compact import Compact, decode, features, place_features
from erm_agents.decoders.flow import rebalance
from erm_agents.decoders.matching import fast_match, match
from erm_agents.decoders.wrappers import DecodeActions, DecodeParallelActions
from erm_env.scenario.regions import apportion

__all__ = [
    "Compact",
    "DecodeActions",
    "DecodeParallelActions",
    "apportion",
    "decode",
    "fast_match",
    "features",
    "match",
    "place_features",
    "rebalance",
]
