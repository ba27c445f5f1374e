"""Pays a reward that is a user's function of the jobs answered in a step."""

import math
from typing import Any

import numpy as np

from erm_env.engine.state import ANSWER, HIGH_LEVEL, Episode

_COLUMNS = [name for name in ANSWER.names or () if name != "region"]


def pay_own_reward(function: Any, episode: Episode, regions: int) -> None:
    """After a step. Each agent is paid for its own jobs, and nothing if it has none."""
    answers = episode.answers[: episode.clock["answered"].item()]
    if not len(answers):
        return
    rewards, whole = episode.agents["reward"], _value(function, answers)
    rewards[HIGH_LEVEL] += whole
    rewards[1 + regions :] += whole  # the dispatcher's
    for region in (payers := sorted(set(answers["region"].tolist()))):
        own = whole if len(payers) == 1 else _value(function, answers[answers["region"] == region])
        rewards[1 + region] += own


def _value(function: Any, answers: np.ndarray) -> float:
    value = function({name: answers[name].copy() for name in _COLUMNS})
    numbers = np.asarray(value)
    is_fit = numbers.dtype.kind in "biuf" and numbers.shape in ((), answers.shape)
    if not (is_fit and math.isfinite(total := float(numbers.sum()))):
        raise ValueError(
            f"The reward function returned {value!r}, but it must return a finite number, or one "
            f"for each job. It was given {len(answers)}."
        )
    return total
