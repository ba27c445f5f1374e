from erm_env.scenario import Scenario, load_scenario

__all__ = ["Scenario", "load_scenario"]
