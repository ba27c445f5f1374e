"""Planners and learned agents for the environments in `erm_env`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from erm_agents.loading import load

__all__ = ["load"]


def __getattr__(name: str) -> Any:
    # These load on first use, so that the `erm` command starts at once, whatever is installed.
    if name == "load":
        return importlib.import_module("erm_agents.loading").load
    if name in ("checkpoints", "loading", "policy"):
        return importlib.import_module(f"erm_agents.{name}")
    raise AttributeError(f"module 'erm_agents' has no attribute {name!r}")
