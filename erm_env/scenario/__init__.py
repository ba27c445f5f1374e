"""A city as data: the Scenario, its file format, its regions and its chains of calls."""

from erm_env.scenario.model import Scenario, Service
from erm_env.scenario.storage import load_scenario, save_scenario, shipped_scenarios

__all__ = ["Scenario", "Service", "load_scenario", "save_scenario", "shipped_scenarios"]
