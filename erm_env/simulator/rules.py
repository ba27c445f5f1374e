"""The papers' rules and a service's, as two sets of values for the same kernels."""

import math
from typing import Any

import numpy as np

from erm_env.scenario.hospitals import CHOICES, has_hospital_rules
from erm_env.scenario.model import DAY_S, Scenario
from erm_env.scenario.operations import OWN_TIMES, Operations, Priority
from erm_env.settings import Settings
from erm_env.simulator.records import (
    HOSPITAL,
    RANK_BITS,
    RULES,
    Budget,
    City,
    Dispatching,
    Driving,
    Fleet,
    Scatter,
)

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
    """(priorities,) RULES, of each class's main job."""
    return rule_tables(scenario, settings)[0]


def rule_tables(scenario: Scenario, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """`City.rules` and `extras`. A class's main job is always asked for, by transport if any is."""
    operations, mains, extras = operations_of(settings), [], list[dict[str, Any]]()
    names = [kind.name for kind in operations.fleet_kinds]
    shares, transporting = _class_shares(scenario, operations), _transporting(operations)
    for index, priority in enumerate(operations.priorities):
        rows: list[dict[str, Any]] = []
        pace = 1.0 if priority.siren else operations.ordinary_factor
        for number, job in enumerate(operations.jobs_of(priority)):
            row: dict[str, Any] = vars(settings.service) | vars(operations) | {"pace": pace}
            for part in (priority, job):
                row |= {name: value for name, value in vars(part).items() if value is not None}
            kinds = [names.index(name) for name in job.kinds]
            ranks = enumerate(kinds if priority.jobs else ())
            row |= {
                "share": shares[index] * job.share,
                "depot_turnout_s": 0.0 if settings.operations is None else row["turnout_s"],
                "diversion": priority in operations.diverting,
                "priority": index,
                "number": number,
                "kinds": sum(1 << kind for kind in kinds),
                "ranks": sum(rank << RANK_BITS * kind for rank, kind in ranks),
                "asked": job.share,
            }
            row["transport_share"] *= bool(row["kinds"] & transporting)
            rows.append(row)
        main = min(rows, key=lambda row: (row["asked"] < 1, bool(row["kinds"] & ~transporting)))
        mains.append(main)
        extras += [row for row in rows if row is not main]
    table = np.array([tuple(x[name] for name in RULES.names or ()) for x in mains + extras], RULES)
    table["weight"] /= table["share"].copy() @ table["weight"].copy()
    if operations.hospital_handover_s:  # the classes keep their ratios, round the hospitals' mean
        usual_s = np.average(table["handover_s"][: len(mains)], weights=shares)
        table["handover_s"] = table["handover_s"] / usual_s if usual_s else 1
        table["handover_s"] *= np.mean(operations.hospital_handover_s)
    return table[: len(mains)], table[len(mains) :]


def _transporting(operations: Operations) -> int:
    return sum(kind.transports << index for index, kind in enumerate(operations.fleet_kinds))


def _class_shares(scenario: Scenario, operations: Operations) -> np.ndarray:
    if len(mix := class_mix(scenario, operations)):
        rates = scenario.rate_tables[scenario.period_of_hour].reshape(-1, len(mix), mix.shape[2])
        shares = np.einsum("hc,hpc->p", rates.sum(axis=0), mix)
    else:
        hourly_calls = scenario.rate_tables.sum(axis=1)[scenario.period_of_hour]
        shares = hourly_calls @ operations.hourly_shares()
    return shares / shares.sum()


def class_mix(scenario: Scenario, operations: Operations) -> np.ndarray:
    """`City.mix`, for as many hours as it takes to repeat."""
    if not any(priority.share_by_cell for priority in operations.priorities):
        return np.zeros((0, 0, 0), np.float32)
    hours = np.arange(max(len(priority.share_by_hour) or 1 for priority in operations.priorities))
    shares = operations.local_shares(hours[:, None], np.arange(len(scenario.cell_km)))
    return np.ascontiguousarray(shares.transpose(0, 2, 1), np.float32)


def hospital_table(scenario: Scenario, operations: Operations) -> np.ndarray:
    """`City.hospitals`."""
    if not (has_hospital_rules(operations) and len(scenario.hospital_cells)):
        return np.zeros((0, 0), HOSPITAL)
    shares = np.array(operations.hospital_shares or [[1]], float)
    if len(shares) > 1:  # stations and hospitals are cells too
        shares = np.vstack([shares, *[shares.mean(axis=0)] * (len(scenario.cell_km) - len(shares))])
    table = np.zeros((len(shares), len(scenario.hospital_cells)), HOSPITAL)
    table["share"], table["cell"] = shares, scenario.hospital_cells
    table["bays"] = [count or 0 for count in np.atleast_1d(np.array(operations.hospital_bays))]
    means_s = np.array(operations.hospital_handover_s or [1])
    table["handover_factor"] = means_s / (means_s.mean() or 1)
    bits = {priority.name: 1 << index for index, priority in enumerate(operations.priorities)}
    table["accepts"] = [
        sum({bits[x] for x in own}) for own in operations.hospital_accepts or [bits]
    ]
    return table


def variations(settings: Settings) -> dict[str, float]:
    """The coefficient of variation of each span of a job, in the order of `Scatter`."""
    service = settings.service
    scenes = {"fixed": 0.0, "exponential": EXPONENTIAL, "lognormal": service.scene_cv}
    cvs = {part: getattr(service, f"{part}_cv") for part in Scatter._fields[:5]}
    return cvs | {"scene": scenes[service.scene_distribution]}


def city_rules(scenario: Scenario, settings: Settings) -> dict[str, Any]:
    """The fields of `City` that are no part of its map."""
    operations, cvs = operations_of(settings), variations(settings)
    (rules, extras), hospitals = (
        rule_tables(scenario, settings),
        hospital_table(scenario, operations),
    )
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
        preference_s=operations.preference_s,
        hospital_choice=CHOICES.index(operations.hospital_choice),
    )
    budget = Budget(
        earned_km_per_s=float(budget_km or 0) / DAY_S,
        max_balance_km=np.inf if budget_km is None else float(budget_km * settings.on_duty.mean()),
        counts_duty=not is_papers,
    )
    transporting, kinds = _transporting(operations), np.r_[rules["kinds"], extras["kinds"]]
    stands_down = len(extras) and (kinds & transporting).any() and (kinds & ~transporting).any()
    fixed = settings.responders - settings.movers
    fleet = Fleet(transporting, int(fixed), has_waits=bool(stands_down or hospitals.size))
    sigmas = [math.sqrt(math.log1p(float(cv) * float(cv))) for cv in cvs.values()]
    is_certain = not any(sigmas) and all(share in (0, 1) for share in rules["transport_share"])
    is_certain &= not fleet.has_waits
    scatter = Scatter._make([*sigmas, bool(cvs["scene"] == EXPONENTIAL), is_certain])
    tables = dict(rules=rules, extras=extras, hospitals=hospitals)
    shared = dict(driving=driving, dispatching=dispatching, budget=budget, scatter=scatter)
    return tables | shared | dict(mix=class_mix(scenario, operations), fleet=fleet)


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
    nearest = city.dispatching._replace(coverage_weight=0.0)
    return city._replace(rules=rules, extras=rules[:0], mix=city.mix[:0], dispatching=nearest)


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
