"""The kinds of unit in a log, and which jobs each class of call asks of them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from erm_env.build.cleaning.by_kind import kinds_of, of_kinds, second_unit_times
from erm_env.build.cleaning.records import Records
from erm_env.build.fitting.arrivals import are_of, nth_response_s
from erm_env.build.fitting.timing import (
    MIN_MEASURED,
    RESPONSE_RANGE_S,
    STAGE_RANGE_S,
    carrying,
    measured_responses,
)
from erm_env.build.options import ReadOptions
from erm_env.build.reading.labels import is_first_responder
from erm_env.scenario import Job, Kind, Operations, Scenario

LEAST_SHARE = 0.05  # of a class's calls, or of a kind's jobs; what is rarer is an exception
FEWEST_JOBS = 20
FIRST_PREFERENCE_S, MOST_PREFERENCE_S = 300.0, 3600.0
FIRST_RESPONDER_TARGET_S = 360.0  # NFPA 1710's minute of handling, one of turnout and four to drive


def carriers(operations: Operations | None) -> list[str]:
    """The kinds that transport."""
    return [kind.name for kind in operations.fleet_kinds if kind.transports] if operations else []


def with_kinds(assumed: Operations, records: Records, reading: ReadOptions) -> Operations:
    """With the kinds of --kinds, those that transport first. Any that `assumed` has stay so."""
    if not (names := kinds_of(records)):
        return assumed
    assert records.log is not None
    rows, stated = records.log.rows, {kind.name: kind for kind in assumed.kinds}
    if "transport_s" in rows and "on_scene_s" in rows:
        arrived = rows[rows["on_scene_s"].notna()]
        shares = arrived["transport_s"].notna().groupby(arrived["kind"], observed=False).mean()
        basis = "their times of transport"
        # Where every unit has a time of leaving, that says nothing of patients.
        is_told = shares[names].min() < 0.9 and shares[names].max() >= LEAST_SHARE
    if "transport_s" in rows and "on_scene_s" in rows and is_told:
        transports = (shares[names] >= LEAST_SHARE).to_dict()
    else:
        basis = "their names"
        transports = {
            name: not (is_first_responder(name) or all(map(is_first_responder, patterns)))
            for name, patterns in reading.patterns_of_kind.items()
        }
    if not any(transports.values()):  # as in a fire brigade, whose engines do the whole job
        transports[names[0]] = True
    kinds = [stated.get(name, Kind(name, transports[name], transports[name])) for name in names]
    kinds.sort(key=lambda kind: not kind.transports)
    if len(kinds) > 1:
        said = (
            f"{kind.name} {'transports' if kind.transports else 'does not'}"
            + " and keeps to its station" * (not kind.moves)
            for kind in kinds
        )
        told = records.notes if basis == "their names" else records.remarks
        told.append(f"By {basis}, {'; '.join(said)} (see --kinds).")
    return replace(assumed, kinds=tuple(kinds))


def uncounted_engines(records: Records) -> list[str]:
    """A warning if some call signs carry patients, and others that count alike never do."""
    jobs = records.responses()
    if jobs is None or not {"on_scene_s", "transport_s"} <= set(jobs):
        return []
    jobs = jobs[jobs["on_scene_s"].notna()]
    units = jobs.groupby("call_sign", observed=True)["transport_s"].agg(["size", "count"])
    units = units[units["size"] >= FEWEST_JOBS]
    is_idle = units["count"] < LEAST_SHARE * units["size"]
    if is_idle.all() or units["size"][is_idle].sum() < LEAST_SHARE * len(jobs):
        return []
    busiest = units["size"][is_idle].nlargest(5).index
    return [
        f"{is_idle.sum()} units hardly ever transport, as {', '.join(map(repr, busiest))}, but "
        "count as ambulances here. If they are engines or cars, tell them apart with --kinds."
    ]


def unit_times_by_kind(operations: Operations, records: Records) -> list[list[pd.DataFrame]]:
    """For the ambulances and then each other kind: the `unit_times` of its first and second."""
    groups = [carriers(operations)]
    groups += [[name] for name in kinds_of(records) if name not in groups[0]]
    owns = (of_kinds(records, group) for group in groups)
    return [[own.unit_times, second_unit_times(own)] for own in owns]


def with_jobs(operations: Operations, records: Records, classes: np.ndarray) -> Operations:
    """Each class asks for the units that reached its calls. `classes` are ranks, or -1.

    A unit that was stood down on the way did little work, and is not counted.
    """
    main = carriers(operations)
    others = [name for name in kinds_of(records) if name not in main]
    is_timed = np.isfinite(measured_responses(of_kinds(records, main)))
    if not (kinds_of(records) or "second_s" in records.unit_times) or not is_timed.any():
        return operations
    groups = unit_times_by_kind(operations, records)
    arrivals = {
        name: of_kinds(records, [name]).unit_times["on_scene_s"].notna().to_numpy() for name in main
    }
    priorities = []
    for rank, priority in enumerate(operations.priorities):
        own = is_timed & (classes == rank)
        own = own if own.sum() >= MIN_MEASURED / 4 else is_timed
        # A kind that takes more of this class than of the others is preferred for it.
        used = [name for name in main if arrivals[name][own].mean() >= LEAST_SHARE] or main
        used.sort(key=lambda name: -arrivals[name][own].mean() / arrivals[name][is_timed].mean())
        jobs = [Job(tuple(used))]
        for kinds, units in zip([used, *([name] for name in others)], groups, strict=True):
            is_first_to_help = kinds is not used and rank == 0
            target_s = (
                min(priority.target_s, FIRST_RESPONDER_TARGET_S) if is_first_to_help else None
            )
            for times in (each[own] for each in units[kinds is used :] if "on_scene_s" in each):
                if (share := times["on_scene_s"].notna().mean()) >= LEAST_SHARE:
                    job = Job(tuple(kinds), target_s=target_s, share=round(float(share), 3))
                    jobs.append(replace(job, **_own_times(times)))
        is_plain = len(jobs) == len(main) == 1
        priorities.append(
            replace(priority, jobs=priority.jobs or (() if is_plain else tuple(jobs)))
        )
    preference_s = FIRST_PREFERENCE_S if len(main) > 1 else operations.preference_s
    return replace(operations, priorities=tuple(priorities), preference_s=preference_s)


def counted_kinds(operations: Operations, records: Records) -> list[str]:
    """Those whose first arrival is what these records call the response."""
    if names := kinds_of(records):
        return names
    is_filtered = records.log is not None and "unit" in records.log.columns
    return carriers(operations) if is_filtered else [kind.name for kind in operations.fleet_kinds]


def with_closer_drives(
    scenario: Scenario, records: Records, latest: np.ndarray, jobs: np.ndarray
) -> Operations:
    """A step for each further job's `drive_fixed_s`. `jobs` are of a replay of the `latest` calls.

    A first responder counts only until the ambulance comes, since late ones were often sent late.
    """
    operations = scenario.operations
    assert operations is not None
    main, priorities = carriers(operations), list(operations.priorities)
    groups = [main, *([name] for name in kinds_of(records) if name not in main)]
    recorded = unit_times_by_kind(operations, records)
    ambulance_s = recorded[0][0]["on_scene_s"].to_numpy(float)[latest]
    played_s = nth_response_s(jobs, are_of(scenario, jobs, main))
    ranks = jobs["priority"][np.searchsorted(jobs["call"], np.arange(len(latest)))]
    for (group, kinds), (rank, priority) in product(enumerate(groups), enumerate(priorities)):
        asked = list(priorities[rank].jobs)
        numbers = [number for number, job in enumerate(asked) if set(job.kinds) <= set(kinds)]
        for nth, (number, times) in enumerate(zip(numbers, recorded[group], strict=False)):
            if (group, nth) == (0, 0) or "on_scene_s" not in times:
                continue
            own_s = times["on_scene_s"].to_numpy(float)[latest]
            simulated_s = nth_response_s(jobs, are_of(scenario, jobs, kinds), nth)
            both = np.isfinite(simulated_s) & (ranks == rank)
            counts = simulated_s < played_s if group else both
            if group:
                own_s, simulated_s = np.minimum(own_s, ambulance_s), np.fmin(simulated_s, played_s)
            both &= (own_s >= RESPONSE_RANGE_S[0]) & (
                np.fmax(own_s, simulated_s) <= RESPONSE_RANGE_S[1]
            )
            if both.sum() >= FEWEST_JOBS:
                tiers = asked[number], priority, scenario.service
                fixed_s = next(s for s in (each.drive_fixed_s for each in tiers) if s is not None)
                fixed_s += (own_s - simulated_s)[both].mean() / max(counts[both].mean(), 0.5)
                asked[number] = replace(asked[number], drive_fixed_s=max(round(fixed_s), 0))
        priorities[rank] = replace(priorities[rank], jobs=tuple(asked))
    return replace(operations, priorities=tuple(priorities))


def with_closer_preference(
    scenario: Scenario, records: Records, latest: np.ndarray, jobs: np.ndarray
) -> Operations:
    """A step for `preference_s`, towards the share of calls that got the kind they prefer."""
    operations, calls, counts = scenario.operations, carrying(jobs), np.ones((2, 2))
    assert operations is not None
    if len(carriers(operations)) < 2:
        return operations
    any_s = of_kinds(records, carriers(operations)).unit_times["on_scene_s"].to_numpy()[latest]
    for rank, priority in enumerate(operations.priorities):
        if len(kinds := operations.jobs_of(priority)[0].kinds) > 1:
            own = (calls["priority"] == rank) & np.isfinite(any_s)
            recorded = of_kinds(records, kinds[:1]).unit_times["on_scene_s"].to_numpy()[latest]
            got = np.array([recorded == any_s, are_of(scenario, calls, kinds[:1])])[:, own]
            counts += np.c_[got.sum(axis=1), (~got).sum(axis=1)]
    odds = counts[:, 0] / counts[:, 1]
    preference_s = operations.preference_s + 0.5 * calls["drive_s"].mean() * np.log(
        odds[0] / odds[1]
    )
    return replace(operations, preference_s=round(np.clip(preference_s, 0, MOST_PREFERENCE_S)))


def pooled_turnout_cv(scenario: Scenario, records: Records) -> float:
    """Jobs share one scatter. This one keeps the variance of all kinds' turnouts together."""
    service, operations = scenario.service, scenario.operations
    assert operations is not None
    ambulances, *helpers = (first for first, _ in unit_times_by_kind(operations, records))
    weight = ambulances["on_scene_s"].count() * service.turnout_s**2
    variance = weight * service.turnout_cv**2
    for times in (each for each in helpers if {"dispatch_s", "en_route_s"} <= set(each)):
        spans_s = (times["en_route_s"] - times["dispatch_s"]).astype(float)
        if len(spans_s := spans_s[spans_s.between(*STAGE_RANGE_S)]) >= FEWEST_JOBS:
            weight += len(spans_s) * spans_s.mean() ** 2
            variance += len(spans_s) * spans_s.var()
    return round(float(variance / weight) ** 0.5, 2)


def _own_times(times: pd.DataFrame) -> dict:
    found = {}
    for name, start, end in (
        ("turnout_s", "dispatch_s", "en_route_s"),
        ("scene_s", "on_scene_s", "available_s"),
    ):
        if start in times and end in times:
            end_s = times.get("transport_s", times[end]).fillna(times[end])
            spans_s = (end_s if name == "scene_s" else times[end]) - times[start]
            if len(spans_s := spans_s[spans_s.between(*STAGE_RANGE_S)]) >= FEWEST_JOBS:
                found[name] = round(float(spans_s.mean()))
    return found
