"""Solvers and queueing models for the dispatch problem."""

from erm_agents.dispatch.queueing import Performance, hypercube, larson
from erm_agents.dispatch.solver import Solution, solve

__all__ = ["Performance", "Solution", "hypercube", "larson", "solve"]
