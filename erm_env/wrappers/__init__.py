"""Wrappers that fit the environments to what learning libraries assume."""

from erm_env.views.padding import pad_region
from erm_env.wrappers.padded import PadObservations
from erm_env.wrappers.per_decision import PerDecision

__all__ = ["PadObservations", "PerDecision", "pad_region"]
