"""Planners and learned agents for the environments in `erm_env`."""

from erm_agents.loading import load

__all__ = ["load"]
