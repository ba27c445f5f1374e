"""Fits a scenario for the service rules: its priorities, and the times of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from erm_env.build.cleaning.by_kind import kinds_of, of_kinds
from erm_env.build.cleaning.records import Records, positions_of
from erm_env.build.fitting import timing
from erm_env.build.fitting.absence import away_share, first_stations
from erm_env.build.fitting.arrivals import are_of, nth_response_s, race
from erm_env.build.fitting.class_mix import with_mix_by_place
from erm_env.build.fitting.class_times import ClassTimes, wait_s
from erm_env.build.fitting.destinations import with_destinations
from erm_env.build.fitting.kinds import (
    carriers,
    counted_kinds,
    pooled_turnout_cv,
    with_closer_drives,
    with_closer_preference,
    with_jobs,
)
from erm_env.build.fitting.priorities import assumed_classes, order_of_urgency, with_shares
from erm_env.build.fitting.slope import USUAL_FIXED_S, Slope, first_slope
from erm_env.build.fitting.timing import MIN_MEASURED, Timing, measured_responses
from erm_env.build.options import ModelOptions
from erm_env.scenario import Operations, Scenario

ROUNDS = 7
SETTLED = 2  # rounds, after which jobs last about as long as recorded
SPELL_S, FALSE_WAIT_S = 2 * 3600, 60
STOOD_DOWN_WITHIN_S = 1800
DIVERTED_WITHIN_S = 60
MIN_UNFINISHED = 30
WAITING_SHARE = 0.25  # of calls; beyond it the roster cannot be the one that served them


def fit_service(
    scenario: Scenario,
    records: Records | None,
    given: Sequence[str],
    model: ModelOptions,
    has_speeds: bool,
    hospital: np.ndarray,
) -> Timing:
    """`scenario.operations` holds the roster and all assumptions; `given` is --priorities.

    `has_speeds` says that streets or a router gave the table its times. `hospital` is each
    call's destination, or -1.
    """
    assert scenario.operations is not None
    fit, classes, slope = Timing(scenario), None, None
    own = records and of_kinds(records, carriers(scenario.operations))
    if records is not None and own is not None:
        response = measured_responses(own)
        operations, classes, labels = _classes(
            scenario.operations, records, response, given, fit.notes
        )
        fit.scenario = replace(scenario, operations=operations)
        fit.card |= {"priority_labels": labels} if labels else {}
        fit.fitted += ["shares"] if (classes >= 0).any() else []
        if model.has_true_drives:
            _fit_calls(fit, records, classes, hospital)
    if model.has_true_drives:
        fit.scenario, slope = first_slope(fit.scenario, own, classes, model.s_per_km, has_speeds)
        fit.fitted += ["speed"] * (slope.error is not None)
    is_fitted = (
        records is not None and classes is not None and _fit_times(fit, records, classes, slope)
    )
    if slope is not None:
        if not (is_fitted or has_speeds or scenario.service.drive_fixed_s):
            service = replace(scenario.service, drive_fixed_s=USUAL_FIXED_S)
            fit.scenario = replace(fit.scenario, service=service)
        fit.card["slope"] = slope.entry(fit.scenario, is_fitted)
    return fit


def _fit_calls(found: Timing, records: Records, classes: np.ndarray, hospital: np.ndarray) -> None:
    """Add to `found` what the calls show with no replay: jobs, local mixes and destinations."""
    assert found.scenario.operations is not None
    operations = with_jobs(found.scenario.operations, records, classes)
    found.fitted += ["jobs"] * (operations != found.scenario.operations)
    scenario = replace(found.scenario, operations=operations)
    found.scenario = with_mix_by_place(scenario, records.history, classes)
    found.fitted += ["share_by_cell"] * (found.scenario is not scenario)
    if (hospital >= 0).any():
        found.scenario = with_destinations(found.scenario, records, hospital, classes)
        found.fitted.append("destination")


def _fit_times(found: Timing, whole: Records, classes: np.ndarray, slope: Slope | None) -> bool:
    """Add to `found` what replays of the calls show. Returns whether there were enough."""
    scenario, notes, operations = found.scenario, found.notes, found.scenario.operations
    assert operations is not None
    records = of_kinds(whole, carriers(operations))
    response = measured_responses(records)
    counted = carriers(operations) if kinds_of(whole) else counted_kinds(operations, whole)
    latest, time_s, where = timing.calls_to_replay(records, scenario)
    if np.isfinite(response[latest]).sum() < MIN_MEASURED:
        notes += [timing.TOO_FEW] if "on_scene_s" in records.unit_times else []
        return False
    stations, cell = np.full(len(latest), -1), where
    if slope is not None:
        cells = records.history.cell.copy()
        cells[latest] = where
        where = positions_of(records, scenario, cells)[latest]
        stations = np.where(records.history.cell >= 0, first_stations(scenario, records), -1)[
            latest
        ]

    stages = records.unit_times.astype(np.float64).assign(on_scene_s=response, rank=classes)
    responses = records.responses()
    stages["stood_down"] = _stood_down(responses, np.arange(len(stages)))
    if (share := _share_of_calls(stages["stood_down"].sum(), responses)) >= 0.005:
        records.remarks.append(
            f"In {share:.0%} of the calls the unit was stood down before it arrived. They count "
            "as no time on scene and no transport."
        )
    stages = stages.iloc[latest].reset_index(drop=True)
    fit = ClassTimes(scenario, stages, _diverted_share(responses, classes), slope)
    is_swamped = np.zeros(len(latest), bool)
    drawn = operations.draw_priorities(time_s, np.random.default_rng(1), cell)
    played = np.where(classes[latest] >= 0, classes[latest], drawn)
    for step in range(ROUNDS):
        city = fit.scenario
        jobs = timing.replay_jobs(city, None, time_s, where, played)
        first, calls = race(jobs, are_of(city, jobs, counted)), timing.carrying(jobs)
        if slope is not None and step == SETTLED:
            fit.leave_out(is_swamped := _swamped(calls, stages))
        if "jobs" in found.fitted:
            fit.operations = with_closer_drives(city, whole, latest, jobs)
            fit.operations = with_closer_preference(fit.scenario, whole, latest, jobs)
        match = fit.improve(first, calls)
        if kinds_of(whole) and "turnout_cv" in fit.fitted:
            fit.service = replace(fit.service, turnout_cv=pooled_turnout_cv(fit.scenario, whole))
        share = away_share(fit.scenario, first.due, where, stations)
        fit.operations = replace(fit.operations, away_share=share)
    notes += match.doubts
    if is_swamped.mean() >= 0.005:
        records.remarks.append(
            f"For {is_swamped.mean():.1%} of the calls the replay has long queues that the records "
            "do not, so more crews must have been on duty. Their responses are not fitted."
        )
    if (waited := np.mean(wait_s(calls) > 1)) > WAITING_SHARE:
        notes.append(
            f"With these crews, {waited:.0%} of the recorded calls find nobody free, so the fitted "
            "times are doubtful. Check --roster, or raise --responders or --depot-capacity."
        )
    found.fitted += ["away_share"] * (share != operations.away_share)
    found.scenario = timing.with_slowdown_in_table(fit.scenario)
    found.fitted += sorted(fit.fitted)
    jobs = timing.replay_jobs(found.scenario, None, time_s, where, played, chain=1)
    simulated_s = nth_response_s(jobs, are_of(found.scenario, jobs, counted))
    names = np.array([*(each.name for each in operations.priorities), "all"])
    found.card["fit"] = timing.agreement(names, classes[latest], response[latest], simulated_s)
    return True


def _swamped(calls: np.ndarray, stages: pd.DataFrame) -> np.ndarray:
    """(calls,) whether in its spell the replay's waits alone outlast the recorded time to send.

    A service staffs up for a night such as New Year's, and one roster for all days does not.
    """
    sent_s = stages.get("dispatch_s", stages["on_scene_s"] / 2)
    spells = pd.DataFrame({"wait_s": wait_s(calls), "sent_s": sent_s})
    means = spells.groupby(calls["time_s"] // SPELL_S).transform("mean")
    is_swamped = (means["wait_s"] > means["sent_s"] + FALSE_WAIT_S).to_numpy()
    return is_swamped & (is_swamped.mean() < WAITING_SHARE)


def _classes(
    assumed: Operations,
    records: Records,
    response: np.ndarray,
    given: Sequence[str],
    notes: list[str],
) -> tuple[Operations, np.ndarray, list[str]]:
    """The operations with the records' priorities, each call's rank or -1, and their labels."""
    labels, history = records.priority, records.history
    if labels is None or not (labels != "").any():
        return assumed, np.full(len(response), -1), []
    names = order_of_urgency(labels, response, given, records.remarks)
    classes = pd.Index(names).get_indexer(labels)
    if (blank := np.mean(classes < 0)) > 0.05:
        notes.append(f"{blank:.0%} of the calls have no priority, and are shared like the others.")
    stated = assumed.priorities if len(assumed.priorities) == len(names) > 1 else None
    hours = np.where(history.timed, history.hour_of_week, -1)
    priorities = with_shares(stated or assumed_classes(names), classes, hours)
    return replace(assumed, priorities=priorities), classes, names


def _stood_down(responses: pd.DataFrame | None, calls: np.ndarray) -> np.ndarray:
    """(calls,) whether the units sent were all soon free again, and none arrived."""
    if responses is None or "available_s" not in responses:
        return np.zeros(len(calls), bool)
    worked = responses.filter(["on_scene_s", "transport_s"]).notna().any(axis=1)
    worked |= ~(responses["available_s"] < STOOD_DOWN_WITHIN_S)
    return np.isin(calls, responses["call"]) & ~np.isin(calls, responses["call"][worked])


def _share_of_calls(count: int, responses: pd.DataFrame | None) -> float:
    """Among the calls whose units are known, which those of held-back days are not."""
    calls = 0 if responses is None else responses["call"][responses["call"] >= 0].nunique()
    return float(count / max(calls, 1))


def _diverted_share(responses: pd.DataFrame | None, classes: np.ndarray) -> float | None:
    """The share of calls whose unit never arrived, but went straight to a more urgent one."""
    if responses is None or classes.max() < 1:
        return None
    if not {"dispatch_s", "on_scene_s", "available_s"} <= set(responses):
        return None
    if responses["on_scene_s"].isna().sum() < MIN_UNFINISHED:
        return None  # the log lists only the units that arrived
    jobs = responses.assign(
        start_s=responses["time_s"] + responses["dispatch_s"],
        rank=np.where(responses["call"] >= 0, classes[responses["call"]], -1),
    ).sort_values("start_s", kind="stable")
    following = jobs.groupby("call_sign")[["start_s", "rank"]].shift(-1)
    at_once = following["start_s"] - jobs["time_s"] - jobs["available_s"] <= DIVERTED_WITHIN_S
    diverted = jobs["on_scene_s"].isna() & at_once & following["rank"].between(0, jobs["rank"] - 1)
    return _share_of_calls(diverted.sum(), responses)
