"""A mixed fleet as its planners see it: for each kind that moves, a city with only its jobs."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from erm_env.scenario import Job, Kind, Operations, Scenario, Service
from erm_env.scenario.kinds import JOB_TIMES
from erm_env.settings import Settings
from erm_env.simulator.records import RANK_BITS
from erm_env.simulator.rules import class_mix, operations_of, rule_tables

ANY = "any"  # the one kind of such a city


@dataclass(frozen=True, eq=False)
class OneKind:
    responders: np.ndarray  # their numbers in the whole fleet
    scenario: Scenario
    settings: Settings
    jobs_per_call: np.ndarray  # (cells,) float32, more where they weigh more


def is_mixed(settings: Settings) -> bool:
    """Whether units differ, a call is not one job, or the classes' mix varies by place."""
    operations = operations_of(settings)
    return bool(operations.kinds or any(x.jobs or x.share_by_cell for x in operations.priorities))


def one_kinds(scenario: Scenario, settings: Settings) -> list[OneKind]:
    """A kind answers for the jobs that ask for it first or, if none does, for all that list it.

    Kinds that answer for the same jobs count as one.
    """
    operations, groups = operations_of(settings), dict[tuple[int, ...], list[int]]()
    rules = [row for table in rule_tables(scenario, settings) for row in table]
    kinds = [operations.fleet_kinds.index(kind) for kind in settings.kinds]
    for responder, kind in enumerate(kinds[: settings.movers]):
        listed = [n for n, row in enumerate(rules) if row["kinds"] >> kind & 1 and row["share"]]
        first = [n for n in listed if _first_choice(rules[n], set(kinds)) == _rank(rules[n], kind)]
        if any(rules[n]["weight"] for n in first or listed):
            groups.setdefault(tuple(first or listed), []).append(responder)
    parts = []
    for types, responders in groups.items():
        own, alone, factors = _city(scenario, operations, settings.service, types)
        vehicles = [settings.vehicles[n] for n in responders if settings.vehicles]
        changes: dict[str, Any] = {
            "operations": alone,
            "responders": len(responders),
            "vehicles": tuple(tuple(replace(x, kind=None) for x in crews) for crews in vehicles),
            "failures": round(settings.failures * len(responders) / settings.responders),
        }
        parts.append(OneKind(np.array(responders), own, replace(settings, **changes), factors))
    return parts


def _rank(rules: Any, kind: int) -> int:
    return int(rules["ranks"]) >> RANK_BITS * kind & 2**RANK_BITS - 1


def _first_choice(rules: Any, kinds: set[int]) -> int:
    return min(_rank(rules, kind) for kind in kinds if rules["kinds"] >> kind & 1)


@lru_cache(maxsize=16)  # planners keep their tables by scenario
def _city(
    scenario: Scenario, operations: Operations, service: Service, types: tuple[int, ...]
) -> tuple[Scenario, Operations, np.ndarray]:
    """Each job of these types is a call there, of the class that it had."""
    settings = Settings(1, 1, 1, service, operations=operations)
    rules = np.concatenate(rule_tables(scenario, settings))[list(types)]
    priorities = []
    for index, priority in enumerate(operations.priorities):
        own = rules[rules["priority"] == index]
        changes: dict[str, Any] = {"share_by_hour": (), "share_by_cell": (), "jobs": ()}
        changes["share"] = own["share"].sum() / rules["share"].sum()
        if len(own):
            means = {
                x: np.average(own[x], weights=own["share"]) for x in (*JOB_TIMES, "pace", "weight")
            }
            changes |= {
                "jobs": (Job((ANY,), **means),),
                "transport_share": own["transport_share"].max(),
            }
        priorities.append(replace(priority, **changes))
    alone = replace(operations, priorities=tuple(priorities), kinds=(Kind(ANY),), roster=())
    factors = np.full(len(scenario.cell_km), rules["share"].sum())
    if len(mix := class_mix(scenario, operations)):
        local = (rules["asked"] * rules["weight"]) @ mix.mean(axis=0)[rules["priority"]]
        factors *= local / np.average(local, weights=scenario.mean_rates)
    if not np.allclose(factors, 1):
        rates = scenario.rate_tables * factors
        scenario = replace(scenario, rate_tables=rates, operations=None, responders=1)
    return scenario, alone, factors.astype(np.float32)


def at_stations(
    cells: np.ndarray, wanted: np.ndarray, held: np.ndarray, barred: np.ndarray
) -> np.ndarray:
    """Distinct places at the stations of those `wanted`, or where one is full, those `held`.

    `cells` has each place's, and `barred` lists the places that other kinds hold.
    """
    cost, rows = 8.0 * (cells[wanted, None] != cells), np.arange(len(wanted))
    cost[rows, held] -= 3
    cost[rows, wanted] -= 1
    cost[:, barred] = np.inf
    return linear_sum_assignment(cost)[1]
