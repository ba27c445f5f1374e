"""What a planner knows of the work ahead: calls to plan with, job lengths and load."""

from dataclasses import replace

import numpy as np

from erm_env.scenario.model import HOUR_S, MAX_EPISODE_DAYS, Scenario, hour_of_week
from erm_env.settings import Settings
from erm_env.simulator.chains import FRESH, ChainSampler
from erm_env.simulator.records import Chain, City
from erm_env.simulator.rules import busy_s, mean_rules, operations_of, rule_table

PLANNING = FRESH + 1  # a family of chains from which no episode is ever drawn
MOST_PLACES = 300  # in a city that is searched whole


def is_large(scenario: Scenario) -> bool:
    """Whether searches there use that a move changes little that is far from it."""
    return len(scenario.depot_cells) > MOST_PLACES


def planning_chain(
    scenario: Scenario, city: City, settings: Settings, calls: int, number: int = 0
) -> Chain:
    """About `calls` calls under these settings, independent of every episode's."""
    days = float(np.clip(calls / (24 * scenario.mean_rates.sum()), 7, MAX_EPISODE_DAYS))
    return ChainSampler(city, replace(settings, episode_days=days)).draw(number, PLANNING)


def mean_job_s(scenario: Scenario, settings: Settings) -> float:
    """How long a call keeps a responder busy, if it comes from the nearest depot."""
    rules, factor = mean_rules(rule_table(scenario, settings), False), scenario.travel_factor.mean()
    drive_s = scenario.travel_tables[0][scenario.depot_cells].min(axis=0)
    trip_s = factor * scenario.hospital_trips_s[0] if len(scenario.hospital_cells) else None
    job_s = busy_s(rules[0], factor * drive_s, trip_s, operations_of(settings).ordinary_factor)
    return max(float(np.average(job_s, weights=scenario.mean_rates)), 1.0)


def busy_share(scenario: Scenario, settings: Settings) -> float:
    """The share of time that a responder on duty is busy, kept below 0.9."""
    erlangs = scenario.mean_rates.sum() * mean_job_s(scenario, settings) / HOUR_S
    return float(min(erlangs / settings.on_duty.mean(), 0.9))


def travel_table(scenario: Scenario, time_s: float) -> int:
    return int(scenario.table_of_hour[hour_of_week(time_s)])
