"""The dispatch problem: which free unit to send to a call."""

from erm_env.dispatch.env import DispatchEnv
from erm_env.dispatch.problem import DispatchProblem

__all__ = ["DispatchEnv", "DispatchProblem"]
