"""Gymnasium and PettingZoo environments for emergency responder management."""

import importlib
import warnings
from typing import Any

import erm_env.command  # noqa: F401  (first, so that Ctrl-C is quiet while the rest load)

# isort: split
import gymnasium
import pettingzoo

from erm_env.generation import generate_city
from erm_env.moved import old_modules
from erm_env.scenario import Scenario, load_scenario
from erm_env.views.padded import parallel_vec
from erm_env.views.parallel import aec_env, parallel_env

__all__ = ["Scenario", "aec_env", "generate_city", "load_scenario", "parallel_env", "parallel_vec"]

_SCENARIO_OF_ID = {
    "ERM-v0": None,
    "ERM-Nashville-v0": "nashville",
    "ERM-Seattle-v0": "seattle",
    "ERM-NashvilleEMS-v0": "nashville-ems",
    "ERM-SanFrancisco-v0": "san-francisco",
    "ERM-v1": None,
    "ERM-Nashville-v1": "nashville-service",
    "ERM-SanFrancisco-v1": "san-francisco-service",
    "ERM-VirginiaBeach-v1": "virginia-beach",
    "ERM-Auckland-v1": "auckland",
    "ERM-Edmonton-v1": "edmonton",
    "ERM-Manhattan-v1": "manhattan",
    "ERM-v2": None,
    "ERM-SanFrancisco-v2": "san-francisco-v2",
    "ERM-Nashville-v2": "nashville-v2",
    "ERM-VirginiaBeach-v2": "virginia-beach-v2",
    "ERM-London-v2": "london-v2",
}

for _id, _scenario in _SCENARIO_OF_ID.items():
    _kwargs = {
        "scenario": _scenario,
        "rules": "papers" if _id.endswith("v0") else "service",
        "decide_on_release": _id.endswith("v2"),
    }
    gymnasium.register(
        _id,
        entry_point="erm_env.views.single:make",
        vector_entry_point="erm_env.views.padded:make_batch",
        kwargs=_kwargs,
    )
    pettingzoo.register("parallel", _id, entry_point="erm_env:parallel_env", kwargs=_kwargs)
    pettingzoo.register("aec", _id, entry_point="erm_env:aec_env", kwargs=_kwargs)
gymnasium.register("ERM-Dispatch-v0", entry_point="erm_env.dispatch:DispatchEnv")
# Gymnasium calls an id out of date once a higher version exists, but each keeps its own problem.
warnings.filterwarnings(
    "ignore", r".*The environment ERM\S*-v[01] is out of date", DeprecationWarning
)


def __getattr__(name: str) -> Any:
    # These load on first use; the builder needs pandas and more.
    if name in ("build", "wrappers"):
        return importlib.import_module(f"erm_env.{name}")
    return old_modules(__name__)(name)
