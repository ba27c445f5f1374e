"""What the records show of shifts' ends: whether crews are spared, and how far jobs run over."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build.cleaning.records import Records
from erm_env.build.fitting.duty import MAX_JOB_S, in_spells, unit_jobs
from erm_env.build.fitting.priorities import order_of_urgency
from erm_env.build.fitting.timing import Timing, calls_to_replay, measured_responses, replay
from erm_env.build.options import ModelOptions
from erm_env.build.reading.roster import read_crews
from erm_env.build.reading.station_names import plain_name
from erm_env.scenario import Scenario, Shift
from erm_env.scenario.operations import DAY_S, HOUR_S, WEEK_S
from erm_env.settings import make_settings

ASSUMED_GUARD_S = 1800.0
GUARDS_S = np.arange(300.0, 2 * HOUR_S + 1, 300)
EXCEPTIONS = 0.1  # the share of the usual less urgent calls that a spared crew is sent to even so
DECISIVE = 5.0  # the logarithm of a likelihood ratio
SHIFT_S = (6 * HOUR_S, 14 * HOUR_S)  # a spell of such a length is one crew's
LEAST_EFFECT = 0.04  # the share of less urgent last jobs that a guard of half an hour replaces
ROSTERED_SHARE = 0.8  # of the jobs, which must fall in their units' shifts


def with_guard(
    crews: Timing, records: Records | None, model: ModelOptions, given: Sequence[str]
) -> Timing:
    """`shift_guard_s` as stated, or else measured, or else assumed. `given` is --priorities."""
    operations, guard_s, fitted = crews.scenario.operations, model.shift_guard_s, []
    assert operations is not None
    if guard_s is None:
        labels = _labels(records, given)
        has_classes = len(labels or operations.priorities) > 1
        if operations.shift_guard_s or model.format_version < 3:
            return crews
        if not (operations.roster and has_classes):
            return crews
        if records is not None and labels:
            guard_s = _measured_guard_s(crews.scenario, records, model, labels[0])
        fitted = [] if guard_s is None else ["shift_guard_s"]
    operations = replace(operations, shift_guard_s=ASSUMED_GUARD_S if guard_s is None else guard_s)
    scenario = replace(crews.scenario, operations=operations)
    return replace(crews, scenario=scenario, fitted=crews.fitted + fitted)


def with_overtime(fit: Timing, records: Records, model: ModelOptions) -> Timing:
    """Adds the minutes a day by which jobs outlast shifts: simulated and, if known, recorded."""
    scenario = fit.scenario
    if model.format_version < 3 or not (scenario.operations and scenario.operations.roster):
        return fit
    jobs, history = simulated_jobs(scenario, records), records.history
    simulated = round(overrun_s(jobs).mean() / 60 * len(history.time_s) / history.days)
    said = f"Simulated jobs run {simulated:,} minutes a day past the ends of shifts"
    recorded, notes = None, fit.notes
    if (rostered := _rostered(scenario, records, model)) is not None:
        recorded = round(overrun_s(rostered).sum() / 60 / history.days)
        said += f", and recorded ones {recorded:,}. Overtime is that and the drive to the station."
        if abs(simulated - recorded) > max(simulated, recorded, 60) / 2:
            notes = [*notes, f"{said} Do not rely on the simulated overtime."]
    else:
        said += (
            ". The records do not show the true figure; a --roster whose column call_sign covers "
            "the log's units would."
        )
        if "estimated roster" in fit.fitted:
            said += (
                " An estimated shift ends with a crew's usual last job, so much of the simulated "
                "overtime may lie within the true shifts."
            )
    if notes is fit.notes:
        records.remarks.append(said)
    card = {
        "overtime": [{"simulated_minutes_a_day": simulated, "recorded_minutes_a_day": recorded}]
    }
    return replace(fit, notes=notes, card=fit.card | card)


def recorded_jobs(records: Records, most_urgent: str = "") -> pd.DataFrame | None:
    """`unit_jobs`, with `urgent`: 1 or 0, and NaN where the priority is unknown."""
    if (responses := records.responses()) is None:
        return None
    labels = (
        np.full(len(records.history.time_s), "") if records.priority is None else records.priority
    )
    urgent = np.append(np.where(labels == "", np.nan, labels == most_urgent), np.nan)
    jobs = unit_jobs(responses)
    return jobs.assign(urgent=urgent[responses["call"][jobs.index]])


def simulated_jobs(scenario: Scenario, records: Records) -> pd.DataFrame:
    """The same for a replay of the calls, with each job's `shift_end_s`."""
    _, time_s, cells = calls_to_replay(records, scenario)
    calls = replay(scenario, None, time_s, cells, chain=1)
    columns = {"unit": "responder", "start_s": "dispatch_s", "end_s": "free_s"}
    jobs = pd.DataFrame({name: calls[field] for name, field in columns.items()})
    jobs["urgent"] = 1.0 * (calls["priority"] == 0)
    return _with_shift_ends(jobs, dict(enumerate(make_settings(scenario).vehicles)))


def overrun_s(jobs: pd.DataFrame) -> pd.Series:
    return (jobs["end_s"] - jobs["shift_end_s"]).clip(lower=0).fillna(0)


def last_jobs(jobs: pd.DataFrame) -> tuple[pd.Series, pd.Series] | None:
    """`urgent` for the last job of each crew's spell, and for the others; None if few are clear."""
    if (spells := in_spells(jobs)) is None:
        return None
    spell = spells.groupby(spells["first"].cumsum())
    length_s = spell["end_s"].transform("max") - spell["start_s"].transform("min")
    if (is_shift := length_s.between(*SHIFT_S)).mean() < 0.5:
        return None
    urgent = spells["urgent"][is_shift].dropna()
    return urgent[spells["last"]], urgent[~spells["last"]]


def _labels(records: Records | None, given: Sequence[str]) -> list[str]:
    if records is None or records.priority is None or not (records.priority != "").any():
        return []
    return order_of_urgency(records.priority, measured_responses(records), given, [])


def _measured_guard_s(
    scenario: Scenario, records: Records, model: ModelOptions, most_urgent: str
) -> float | None:
    """Its length needs the shifts' true ends. That there is none shows in the spells' last jobs."""
    if (jobs := _rostered(scenario, records, model, most_urgent)) is not None:
        jobs = jobs.dropna()
        left_s, urgent = jobs["shift_end_s"] - jobs["start_s"], jobs["urgent"]
        usual = float(np.clip(np.nan_to_num(1 - urgent[left_s > GUARDS_S[-1]].mean()), 0.01, 0.99))
        for_guard = np.where(
            urgent, np.log((1 - EXCEPTIONS * usual) / (1 - usual)), np.log(EXCEPTIONS)
        )
        evidence = np.array([for_guard[left_s <= guard_s].sum() for guard_s in GUARDS_S])
        if evidence.max() > DECISIVE:
            return float(GUARDS_S[evidence.argmax()])
        return 0.0 if evidence[GUARDS_S == ASSUMED_GUARD_S] < -DECISIVE else None
    if (jobs := recorded_jobs(records, most_urgent)) is None or not (found := last_jobs(jobs)):
        return None
    last, others = found
    most = last.mean() - others.mean() + 2 * np.hypot(last.sem(), others.sem())
    if not most < LEAST_EFFECT * (1 - others.mean()):
        return None
    records.remarks.append(
        f"Of the crews' last jobs {last.mean():.0%} are of the most urgent class, and of their "
        f"others {others.mean():.0%}, so no shift guard is set (see --shift-guard-s)."
    )
    return 0.0


def _rostered(
    scenario: Scenario, records: Records, model: ModelOptions, most_urgent: str = ""
) -> pd.DataFrame | None:
    """The recorded jobs with `shift_end_s`, if the roster's file gives nearly all of them one."""
    if not model.roster or (jobs := recorded_jobs(records, most_urgent)) is None:
        return None
    shifts = defaultdict(list)
    for shift, signs in read_crews(Path(model.roster), scenario.depot_names, []):
        for sign in re.split("[,;/]", signs):
            shifts[_sign(sign)].append(shift)
    jobs = jobs[(jobs["end_s"] - jobs["start_s"]).between(0, MAX_JOB_S)]
    jobs = _with_shift_ends(jobs.assign(unit=jobs["unit"].map(_sign)), shifts)
    return jobs if jobs["shift_end_s"].notna().mean() >= ROSTERED_SHARE else None


def _sign(text: str) -> str:
    return plain_name(text).replace(" ", "")


def _with_shift_ends(jobs: pd.DataFrame, shifts: Mapping[Any, Sequence[Shift]]) -> pd.DataFrame:
    """`shift_end_s` is that of the unit's shift in which the job began; NaN if it was in none."""
    sent_s, ends_s = jobs["start_s"].to_numpy(), np.full(len(jobs), np.nan)
    for unit, rows in jobs.groupby("unit").indices.items():
        for shift in shifts.get(unit, ()):
            for day in shift.days:
                since_s = (sent_s[rows] - day * DAY_S - round(shift.start * 60) * 60) % WEEK_S
                left_s = shift.hours * HOUR_S - since_s
                ends_s[rows[left_s > 0]] = (sent_s[rows] + left_s)[left_s > 0]
    return jobs.assign(shift_end_s=ends_s)
