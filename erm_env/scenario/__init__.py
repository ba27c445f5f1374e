"""A city as data: the Scenario, its file format, its regions and its chains of calls."""

from erm_env.scenario.kinds import Job, Kind
from erm_env.scenario.model import Scenario, Service
from erm_env.scenario.operations import Breaks, Operations, Priority, Shift
from erm_env.scenario.places import add_station, close_station, move_station
from erm_env.scenario.storage import load_scenario, save_scenario, shipped_scenarios

__all__ = [
    "Breaks",
    "Job",
    "Kind",
    "Operations",
    "Priority",
    "Scenario",
    "Service",
    "Shift",
    "add_station",
    "close_station",
    "load_scenario",
    "move_station",
    "save_scenario",
    "shipped_scenarios",
]
