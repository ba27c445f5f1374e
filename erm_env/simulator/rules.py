"""The papers' rules and a service's, as two sets of values for the same kernels."""

import math
from typing import Any

import numpy as np

from erm_env.scenario.model import DAY_S, Scenario
from erm_env.scenario.operations import OWN_TIMES, Operations, Priority
from erm_env.settings import Settings
from erm_env.simulator.records import RULES, Budget, City, Dispatching, Driving, Scatter

EXPONENTIAL = -1.0  # stands in place of a coefficient of variation


def operations_of(settings: Settings) -> Operations:
    """The settings' own, or those to which the papers' rules amount."""
    return settings.operations or Operations(
        priorities=(Priority("all", 1.0, target_s=max(min(settings.late_s, DAY_S), 1)),),
        ordinary_factor=1.0,
        turn_s=0.0,
        move_budget_km=None,
    )


def rule_table(scenario: Scenario, settings: Settings) -> np.ndarray:
    """(priorities,) RULES."""
    operations = operations_of(settings)
    hourly_calls = scenario.rate_tables.sum(axis=1)[scenario.period_of_hour]
    shares = hourly_calls @ operations.hourly_shares()
    shares /= shares.sum()
    mean_weight = shares @ [priority.weight for priority in operations.priorities]
    rows = []
    for priority, share in zip(operations.priorities, shares, strict=True):
        row = vars(settings.service) | vars(operations)
        row |= {name: value for name, value in vars(priority).items() if value is not None}
        row |= {
            "share": share,
            "weight": priority.weight / mean_weight,
            "pace": 1.0 if priority.siren else operations.ordinary_factor,
            "depot_turnout_s": 0.0 if settings.operations is None else row["turnout_s"],
            "diversion": priority in operations.diverting,
        }
        rows.append(tuple(row[name] for name in RULES.names or ()))
    return np.array(rows, RULES)


def variations(settings: Settings) -> dict[str, float]:
    """The coefficient of variation of each span of a job, in the order of `Scatter`."""
    service = settings.service
    scenes = {"fixed": 0.0, "exponential": EXPONENTIAL, "lognormal": service.scene_cv}
    cvs = {part: getattr(service, f"{part}_cv") for part in Scatter._fields[:5]}
    return cvs | {"scene": scenes[service.scene_distribution]}


def shared_rules(scenario: Scenario, settings: Settings, rules: np.ndarray) -> dict[str, Any]:
    """The fields of `City` that hold for every class of `rules`."""
    operations, cvs = operations_of(settings), variations(settings)
    budget_km, is_papers = operations.move_budget_km, settings.operations is None
    driving = Driving(
        ordinary_factor=float(operations.ordinary_factor),
        siren_factor=float(1 / operations.ordinary_factor),
        turn_s=float(operations.turn_s),
        order_turn_s=0.0 if is_papers else np.inf,
        turnout_on_road=is_papers,
        covers_both_ends=is_papers,
        cuts_across=scenario.positions is not None,
    )
    dispatching = Dispatching(
        coverage_weight=float(settings.coverage_weight * (settings.dispatch == "coverage")),
        diversion_gain_s=float(operations.diversion_gain_s),
        max_hold_s=float(settings.max_hold_s),
        shift_guard_s=float(operations.shift_guard_s),
        reserve=int(settings.reserve * (settings.dispatch == "reserve")),
    )
    budget = Budget(
        earned_km_per_s=float(budget_km or 0) / DAY_S,
        max_balance_km=np.inf if budget_km is None else float(budget_km * settings.on_duty.mean()),
        counts_duty=not is_papers,
    )
    sigmas = [math.sqrt(math.log1p(float(cv) * float(cv))) for cv in cvs.values()]
    is_certain = not any(sigmas) and all(share in (0, 1) for share in rules["transport_share"])
    scatter = Scatter._make([*sigmas, bool(cvs["scene"] == EXPONENTIAL), is_certain])
    return dict(driving=driving, dispatching=dispatching, budget=budget, scatter=scatter)


def mean_rules(rules: np.ndarray, weighted: bool) -> np.ndarray:
    """(1,) RULES: the classes as one, averaged over calls or over their weights."""
    mean = rules[:1].copy()
    shares = rules["share"] * (rules["weight"] if weighted else 1)
    for name in (*OWN_TIMES, "pace", "depot_turnout_s"):
        mean[name] = np.average(rules[name], weights=shares)
    mean["share"], mean["weight"], mean["diversion"] = 1, 1, False
    return mean


def as_one_class(city: City) -> City:
    """A planner's simpler city: one weighted class of calls, and the nearest is sent at once."""
    rules = mean_rules(city.rules, weighted=True)
    rules["call_handling_s"] = 0
    return city._replace(rules=rules, dispatching=city.dispatching._replace(coverage_weight=0.0))


def busy_s(rules: Any, drive_s: Any, hospital_trip_s: Any, ordinary_factor: float) -> Any:
    """The mean length of a job from a depot, given its two drives at siren speed.

    `hospital_trip_s` is None in a city without hospitals.
    """
    seconds = rules["turnout_s"] + rules["pace"] * drive_s + rules["scene_s"]
    seconds = seconds + rules["drive_fixed_s"]
    if hospital_trip_s is None:
        return seconds
    away_s = ordinary_factor * hospital_trip_s + rules["hospital_extra_s"] + rules["handover_s"]
    return seconds + rules["transport_share"] * away_s
