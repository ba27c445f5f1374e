"""Planners and learned agents for the environments in `erm_env`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from erm_agents.loading import env_for, load
    from erm_agents.planning.assignment import cheapest_places
    from erm_agents.policy import CityPolicy, LevelPolicy, play

__all__ = ["CityPolicy", "LevelPolicy", "cheapest_places", "env_for", "load", "play"]

_MODULE_OF = {
    "CityPolicy": "policy",
    "LevelPolicy": "policy",
    "cheapest_places": "planning.assignment",
    "env_for": "loading",
    "load": "loading",
    "play": "policy",
}


def __getattr__(name: str) -> Any:
    # These load on first use, so that the `erm` command starts at once, whatever is installed.
    if name in _MODULE_OF:
        return getattr(importlib.import_module(f"erm_agents.{_MODULE_OF[name]}"), name)
    if name in ("checkpoints", "loading", "policy"):
        return importlib.import_module(f"erm_agents.{name}")
    raise AttributeError(f"module 'erm_agents' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
