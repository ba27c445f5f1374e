"""What several planners need: times to depots, matching, and calls of their own to plan with."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from erm_env.checks import check_number
from erm_env.scenario.model import HOUR_S, MAX_EPISODE_DAYS, Scenario, hour_of_week
from erm_env.settings import Settings
from erm_env.simulator.chains import FRESH, ChainSampler
from erm_env.simulator.reach import depot_times as depot_times
from erm_env.simulator.rules import busy_s, mean_rules, rule_table
from erm_env.simulator.state import Chain, City

PLANNING = FRESH + 1  # a family of chains from which no episode is ever drawn
STAY_S = 1e-3  # settles ties in favour of the place that a responder holds
NO_WISH = -1
FIRST_S = 1e9  # outweighs any sum of drives


def cheapest_places(
    cost_s: np.ndarray, held: np.ndarray, allowed: np.ndarray | bool = True
) -> np.ndarray:
    """A distinct, allowed column for each row, at the least total cost."""
    costs = np.where(allowed, cost_s.astype(float), np.inf)
    costs[np.arange(len(held)), held] -= STAY_S
    return linear_sum_assignment(costs)[1]


def fill(
    wanted: np.ndarray, seconds: np.ndarray, held: np.ndarray, allowed: np.ndarray | bool = True
) -> np.ndarray:
    """Places that take up as many of the `wanted` ones as can be, with the least driving."""
    cost_s = seconds.astype(float)
    cost_s[:, wanted] -= FIRST_S
    return cheapest_places(cost_s, held, allowed)


def grant(
    wishes: np.ndarray, seconds: np.ndarray, held: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """Each responder's wish, and for those with NO_WISH the nearest of the places left."""
    cost_s, asking = seconds.astype(float), np.flatnonzero(wishes != NO_WISH)
    cost_s[asking, wishes[asking]] -= FIRST_S
    return cheapest_places(cost_s, held, allowed)


def travel_table(scenario: Scenario, time_s: float) -> int:
    return int(scenario.table_of_hour[hour_of_week(time_s)])


class Metronome:
    """Lets a planner rebalance at its first decision in each period; with period 0, at all."""

    def __init__(self, period_s: float) -> None:
        check_number("period_s", period_s)
        self.period_s = float(period_s)
        self.reset()

    def reset(self) -> None:
        self._latest_s = 0.0

    def is_due(self, now: float) -> bool:
        if not self.period_s or now // self.period_s > self._latest_s // self.period_s:
            self._latest_s = now
        return now == self._latest_s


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
    job_s = busy_s(rules[0], factor * drive_s, trip_s)
    return max(float(np.average(job_s, weights=scenario.mean_rates)), 1.0)


def busy_share(scenario: Scenario, settings: Settings) -> float:
    """The share of time that a responder on duty is busy, kept below 0.9."""
    erlangs = scenario.mean_rates.sum() * mean_job_s(scenario, settings) / HOUR_S
    return float(min(erlangs / settings.on_duty.mean(), 0.9))
