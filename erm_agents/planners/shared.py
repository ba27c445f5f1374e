"""What several planners need: times to depots, matching, and calls of their own to plan with."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from erm_env.jit import kernel
from erm_env.scenario.model import MAX_EPISODE_DAYS, Scenario
from erm_env.settings import Settings
from erm_env.simulator.chains import FRESH, ChainSampler
from erm_env.simulator.driving import depot_reach_row, hour_at
from erm_env.simulator.state import Chain, City

PLANNING = FRESH + 1  # a family of chains from which no episode is ever drawn
STAY_S = 1e-3  # settles ties in favour of the place that a responder holds
FIRST_S = 1e9  # outweighs any sum of drives


@kernel(allocates=True)
def depot_times(city: City, units: np.ndarray, now: float) -> np.ndarray:
    """(responders, places) float32 seconds until each could stand at each."""
    seconds = np.empty((len(units), len(city.depot_cell)), np.float32)
    for responder in range(len(units)):
        depot_reach_row(city, hour_at(city, now), units[responder], now, seconds[responder])
    return seconds


def cheapest_places(
    cost_s: np.ndarray, held: np.ndarray, allowed: np.ndarray | bool = True
) -> np.ndarray:
    """A distinct, allowed column for each row, at the least total cost."""
    costs = np.where(allowed, cost_s.astype(float), np.inf)
    costs[np.arange(len(held)), held] -= STAY_S
    return linear_sum_assignment(costs)[1]


def planning_chain(
    scenario: Scenario, city: City, settings: Settings, calls: int, number: int = 0
) -> Chain:
    """About `calls` calls under these settings, independent of every episode's."""
    days = float(np.clip(calls / (24 * scenario.mean_rates.sum()), 7, MAX_EPISODE_DAYS))
    return ChainSampler(city, replace(settings, episode_days=days)).draw(number, PLANNING)


def mean_job_s(scenario: Scenario, settings: Settings) -> float:
    """How long a call keeps a responder busy, if it comes from the nearest depot."""
    service, travel = settings.service, scenario.travel_tables[0]
    drive_s = travel[scenario.depot_cells].min(axis=0)
    fixed_s = service.turnout_s + service.scene_s
    if len(scenario.hospital_cells):
        drive_s = drive_s + service.transport_share * travel[:, scenario.hospital_cells].min(axis=1)
        fixed_s += service.transport_share * service.handover_s
    mean_drive_s = np.average(drive_s, weights=scenario.mean_rates) * scenario.travel_factor.mean()
    return max(float(fixed_s + mean_drive_s), 1.0)


def busy_share(scenario: Scenario, settings: Settings) -> float:
    """The share of time that a responder on duty is busy, kept below 0.9."""
    on_duty = settings.responders if settings.shifts is None else np.mean(settings.shifts)
    erlangs = scenario.mean_rates.sum() * mean_job_s(scenario, settings) / 3600
    return float(min(erlangs / on_duty, 0.9))
