"""Limits on what any policy can achieve. fleet.py has the proof."""

from erm_agents.bounds.episode import every_depot_s, lower_bound_s
from erm_agents.bounds.fleet import fleet_bounds

__all__ = ["every_depot_s", "fleet_bounds", "lower_bound_s"]
