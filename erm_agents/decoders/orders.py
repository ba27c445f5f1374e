"""The one way from a learner's scores to orders, which every wrapper takes."""

from typing import Any

import numpy as np

from erm_agents.decoders.flow import rebalance
from erm_agents.decoders.matching import fast_match, match
from erm_env.checks import check_choice
from erm_env.scenario.regions import apportion
from erm_env.views.parallel import Observation

SOLVERS = {"ortools": match, "scipy": fast_match}


def is_high_level(observation: Any) -> bool:
    """Of an observation, or of its space."""
    return "region" in observation.keys()  # noqa: SIM118  (`in` asks a space for its elements)


def count_members(observation: Observation) -> int:
    """The rows that take orders. They come before any padding, and any units that do not move."""
    if "member" in observation:
        return int(observation["member"].sum())
    if "moves" in observation:
        return int(observation["moves"].sum(axis=-1).max())
    return observation["depot"].shape[-1]


def orders(observation: Observation, scores: np.ndarray, solver: str) -> np.ndarray:
    """The action of an agent, or of each copy in a batch.

    The high level's `scores` are (regions,) shares, from -1 for none. Any other agent's are
    (..., rows, places); rows past the last member are ignored.
    """
    check_choice("solver", solver, SOLVERS)
    if is_high_level(observation):
        counts = apportion(scores + 1, count_members(observation), observation["places"])
        return rebalance(observation, counts)
    depots, members = np.zeros(scores.shape[:-1], np.int64), count_members(observation)
    for copy in np.ndindex(scores.shape[:-2]):
        depots[copy][:members] = SOLVERS[solver](scores[copy][:members])
    return depots


def checked_scores(name: str, action: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        scores = np.asarray(action, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers.") from error
    if scores.shape != shape:
        raise ValueError(f"{name} has shape {scores.shape}, but it must have shape {shape}.")
    if not (inside := np.abs(scores) <= 1).all():
        raise ValueError(f"{name} holds {scores[~inside][0]}, but its values must be from -1 to 1.")
    return scores
