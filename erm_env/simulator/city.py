"""Lays a Scenario and its settings out for the kernels."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from erm_env.checks import lock
from erm_env.scenario.model import WEEK_HOURS, Scenario, Service
from erm_env.scenario.streets import door_ticks, mean_travel_s
from erm_env.settings import Settings, make_settings
from erm_env.simulator.fleet import parked_units, shift_table
from erm_env.simulator.records import HOUR, STEP, City
from erm_env.simulator.routes import (
    ROUTE_TOLERANCE_S,
    hops_to_places,
    route_lengths,
    slack_for,
    steps_to_cells,
)
from erm_env.simulator.rules import city_rules

__all__ = ["ROUTE_TOLERANCE_S", "city_for", "make_city", "parked_units"]

NO_DOORS, NO_PACES = np.zeros((0, 0), np.uint16), np.zeros((0, 0), np.float32)


def city_for(scenario: Scenario, settings: Settings) -> City:
    rules, is_service = city_rules(scenario, settings), settings.operations is not None
    slack, stands_down = slack_for(scenario, is_service), len(rules["extras"]) > 0
    stops_on_way = rules["rules"]["diversion"].any() or (stands_down and rules["fleet"].has_waits)
    city = City(
        **_geography(scenario),
        hops=hops_to_places(scenario, slack),
        route_km=route_lengths(scenario, slack) if is_service else np.zeros((0, 0, 0)),
        toward=steps_to_cells(scenario, slack) if stops_on_way else np.zeros((0, 0, 0), STEP),
        shifts=shift_table(scenario, settings),
        **rules,
    )
    lock(*city)  # every environment of the scenario shares most of these
    return city


def make_city(
    scenario: Scenario, service: Service | None = None, coverage_weight: float = 0.0
) -> City:
    """The city under the papers' rules."""
    settings = make_settings(
        scenario, rules="papers", dispatch="coverage", coverage_weight=coverage_weight
    )
    return city_for(scenario, replace(settings, service=service or scenario.service))


@lru_cache(maxsize=8)
def _geography(scenario: Scenario) -> dict[str, Any]:
    travel, depots = scenario.travel_tables, scenario.depot_cells
    to_depot = np.ascontiguousarray(travel[:, :, depots])
    to_depot[:, depots, np.arange(len(depots))] = 0
    hours = np.zeros(WEEK_HOURS, HOUR)
    hours["factor"] = scenario.travel_factor
    hours["table"] = scenario.table_of_hour
    hours["period"] = scenario.period_of_hour
    return dict(
        travel=travel,
        to_depot=to_depot,
        hospital=scenario.nearest_hospital,
        nearest_depot=travel[:, depots].argmin(axis=1).astype(np.int32),
        depot_cell=depots.astype(np.int32),
        cell_km=scenario.cell_km,
        rates=scenario.rate_tables.astype(np.float32),
        hours=hours,
        doors=_doors(scenario),
        paces=NO_PACES if scenario.positions is None else scenario.paces,
    )


def _doors(scenario: Scenario) -> np.ndarray:
    if scenario.streets is None:
        return NO_DOORS
    sites = np.unique(scenario.depot_cells)
    if np.abs(mean_travel_s(scenario.streets, sites) - scenario.travel_tables[0, sites]).max() > 1:
        raise ValueError(
            "travel_tables does not agree with the scenario's streets, which set the true drives. "
            "To change the speed of driving, change travel_factor."
        )
    return door_ticks(scenario.streets)
