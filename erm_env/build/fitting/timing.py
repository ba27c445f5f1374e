"""Fits the times of a job, and driving speed, to a log's response and unit times.

A log seldom says where a unit started, so speed cannot be read from it. Instead the recorded
calls are replayed with the stated fleet, and speed is set so that the simulated responses have
the measured distribution.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build.cleaning.records import WEEK_S, Records, replayable
from erm_env.build.fitting.arrivals import nth_of_call
from erm_env.build.fitting.responses import match_responses
from erm_env.build.geography.grid import Grid
from erm_env.scenario.model import MAX_EPISODE_DAYS, WEEK_HOURS, Scenario, Service
from erm_env.settings import make_settings
from erm_env.simulator.chains import ChainSampler
from erm_env.simulator.city import city_for
from erm_env.simulator.fleet import first_places, parked_units, spread_fleet
from erm_env.simulator.jobs import NO_RATES, first_state, play

RESPONSE_RANGE_S = (30, 3600)  # outside it, a button was pressed early or late
STAGE_RANGE_S = (0, 4 * 3600)
MIN_MEASURED = 200
ALL_LEAVE = 0.95  # of the jobs; a time that so many have marks leaving, with a patient or not
SHORTEST_TRIP_S = 120  # to hospital
# Assumed where the log ends as the unit leaves the scene; rounded from San Francisco's records
AFTER_THE_SCENE = Service(transport_share=0.75, handover_s=1800, handover_cv=0.4)
TOO_FEW = f"Under {MIN_MEASURED} calls have a credible response time, so none was used."
MAX_REPLAYED = 100_000
MAX_REPLAYED_WEEKS = MAX_EPISODE_DAYS // 7
ROUNDS = 4


@dataclass
class Timing:
    scenario: Scenario
    fitted: list[str] = field(default_factory=list)  # fields of Service, and "speed"
    notes: list[str] = field(default_factory=list)
    card: dict[str, Any] = field(default_factory=dict)  # entries to add to it


def measured_responses(records: Records) -> np.ndarray:
    """(calls,) seconds to the first arrival; NaN where there is no credible figure."""
    if "on_scene_s" not in records.unit_times:
        return np.full(len(records.history.time_s), np.nan)
    response = records.unit_times["on_scene_s"].astype(np.float64)
    credible = response.between(*RESPONSE_RANGE_S) & records.history.timed
    return response.where(credible).to_numpy()


def fit_timing(scenario: Scenario, records: Records) -> Timing:
    response = measured_responses(records)
    latest, time_s, cells = calls_to_replay(records, scenario)
    if np.isfinite(response[latest]).sum() < MIN_MEASURED:
        return Timing(scenario, notes=[TOO_FEW] if "on_scene_s" in records.unit_times else [])
    stages = records.unit_times[np.isfinite(response)]
    direct, away_s = stage_times(stages, has_hospitals=len(scenario.hospital_cells) > 0)
    service = replace(scenario.service, **({"turnout_s": np.nanmedian(response) / 2} | direct))
    scenario = replace(scenario, service=service, travel_factor=np.ones(WEEK_HOURS))

    response, depots = response[latest], spread_fleet(scenario, scenario.responders)
    for _ in range(ROUNDS):
        calls = replay(scenario, depots, time_s, cells)
        known = (service.turnout_s, service.turnout_cv) if "turnout_s" in direct else None
        match = match_responses(scenario, calls, response, known)
        times = {"turnout_s": float(match.delay_s[0]), "turnout_cv": match.delay_cv}
        times |= {} if away_s is None else handover(calls, away_s)
        service = replace(service, drive_cv=match.drive_cv, **times)  # type: ignore[arg-type]
        scenario = replace(scenario, service=service, travel_factor=match.travel_factor)

    notes = match.doubts
    if (waited := np.mean(calls["dispatch_s"] > calls["time_s"])) > 0.1:
        notes.append(
            f"With {scenario.responders} responders, {waited:.0%} of the recorded calls find "
            "nobody free, so the fitted times are doubtful. Raise --responders or --depot-capacity."
        )
    fitted = {"speed", "drive_cv", "turnout_s", "turnout_cv", *direct}
    fitted |= set() if away_s is None else {"handover_s", "handover_cv"}
    scenario = with_slowdown_in_table(scenario)
    calls = replay(scenario, depots, time_s, cells, chain=1)
    simulated_s = calls["arrive_s"] - calls["time_s"]
    fit = agreement(np.array(["all"]), np.full(len(calls), -1), response, simulated_s)
    return Timing(scenario, sorted(fitted), notes, {"fit": fit})


def waiting_places(scenario: Scenario) -> np.ndarray:
    """Each vehicle's station or, if they have none, places that spread them out."""
    settings = make_settings(scenario)
    if settings.vehicles or scenario.home_places:
        return first_places(scenario, settings)
    return spread_fleet(scenario, scenario.responders)


def replay(*arguments: Any, **options: Any) -> np.ndarray:
    """`replay_jobs`, with one row for each call: that of the job that may carry its patient."""
    return carrying(replay_jobs(*arguments, **options))


def carrying(jobs: np.ndarray) -> np.ndarray:
    return jobs[nth_of_call(jobs, jobs["role"], 0)]


def replay_jobs(
    scenario: Scenario,
    depots: np.ndarray | None,
    time_s: np.ndarray,
    cells: np.ndarray,
    classes: np.ndarray | None = None,
    chain: int = 0,
    lonlat: np.ndarray | None = None,
) -> np.ndarray:
    """The simulator's record of each job of these sorted calls, with nobody relocated.

    `cells` may be positions (calls, 2). With no `depots`, vehicles have their `waiting_places`.
    """
    settings = make_settings(scenario)
    city = city_for(scenario, settings)
    depots = waiting_places(scenario) if depots is None else depots
    if cells.ndim == 2:
        grid, lonlat = Grid.of(scenario), cells
        cells = grid.tree.query(grid.position(lonlat))[1]
    sampler = ChainSampler(city, settings, scenario)
    drawn = sampler.draw(chain, recorded=(time_s, cells, classes), lonlat=lonlat)
    play(city, first_state(city, parked_units(city, depots), drawn), NO_RATES, np.inf)
    return drawn.rows()


def agreement(
    names: np.ndarray, classes: np.ndarray, recorded_s: np.ndarray, simulated_s: np.ndarray
) -> list[dict]:
    """Recorded and simulated responses of the calls that were fitted, for each class."""
    seconds = pd.DataFrame({"recorded": recorded_s, "simulated": simulated_s})
    timed = np.isfinite(recorded_s)
    return [
        {"priority": str(names[rank]), "calls": len(own)}
        | {f"{source}_mean_s": round(own[source].mean()) for source in own}
        | {f"{source}_p90_s": round(own[source].quantile(0.9)) for source in own}
        for rank, own in seconds[timed].groupby(classes[timed])
        if rank >= 0 or (classes < 0).all()
    ]


def stage_times(stages: pd.DataFrame, has_hospitals: bool) -> tuple[dict, np.ndarray | None]:
    """The Service fields that the log gives directly, and the spans from leaving to being free."""

    def credible(spans: pd.Series) -> np.ndarray | None:
        spans = spans[spans.between(*STAGE_RANGE_S, inclusive="right")]
        return spans.to_numpy(np.float64) if len(spans) >= MIN_MEASURED / 2 else None

    missing = pd.Series(np.nan, stages.index)
    en_route, on_scene, left, free = (
        stages.get(f"{name}_s", missing)
        for name in ("en_route", "on_scene", "transport", "available")
    )
    fields: dict = {}
    if (turnout := credible(en_route[en_route <= on_scene])) is not None:
        fields |= _mean_and_cv("turnout", turnout)
    has_end = "available_s" in stages
    is_timed = (left.notna() | free.notna()) if has_end else on_scene.notna()
    if (all_leave := left[is_timed].notna().mean() > ALL_LEAVE) and has_end:
        left = left.mask(free - left < SHORTEST_TRIP_S)
    # Without hospitals, or a time of leaving, the whole job counts as time on scene.
    away_s = credible(free - left) if has_hospitals else None
    scene_end = free if away_s is None and has_end else left.fillna(free)
    if (scene := credible(scene_end - on_scene)) is not None:
        fields |= _mean_and_cv("scene", scene) | {"scene_distribution": "lognormal"}
        if has_end and away_s is None:
            fields["transport_share"] = 0.0
        elif has_end or not all_leave:
            fields["transport_share"] = round(float(left[is_timed].notna().mean()), 3)
    return fields, away_s


def _mean_and_cv(name: str, spans: np.ndarray) -> dict[str, float]:
    mean = float(spans.mean())
    return {f"{name}_s": round(mean, 0), f"{name}_cv": round(min(float(spans.std()) / mean, 3), 2)}


def calls_to_replay(records: Records, city: Scenario) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As many of the latest calls as one episode holds: their indices, times and cells."""
    time_s, cells = replayable(records.history, city)
    latest = np.argsort(time_s, kind="stable")[-MAX_REPLAYED:]
    week = np.unique(time_s[latest] // WEEK_S, return_inverse=True)[1]  # empty ones are skipped
    week -= max(week[-1] + 1 - MAX_REPLAYED_WEEKS, 0)
    latest, week = latest[week >= 0], week[week >= 0]
    return latest, week * WEEK_S + time_s[latest] % WEEK_S, cells[latest]


def handover(calls: np.ndarray, away_s: np.ndarray) -> dict[str, float]:
    """Handover is what is left of the measured span after the drive to the nearest hospital."""
    trip_s = (calls["end_cell_s"] - calls["arrive_s"] - calls["scene_s"])[calls["transported"]]
    if not len(trip_s):
        return {}
    mean_s = max(float(away_s.mean() - trip_s.mean()), 1.0)
    cv = min(float(np.sqrt(max(away_s.var() - trip_s.var(), 0))) / mean_s, 3)
    return {"handover_s": round(mean_s, 0), "handover_cv": round(cv, 2)}


def with_slowdown_in_table(scenario: Scenario) -> Scenario:
    """Keep the hourly factor near one. Eighths are exact in float32, so routes still add up."""
    if scenario.streets is not None:  # they set the table
        return replace(scenario, travel_factor=scenario.travel_factor.round(2))
    scale = max(round(8 * scenario.travel_factor.mean()), 1) / 8
    return replace(
        scenario,
        travel_tables=scenario.travel_tables * np.float32(scale),
        travel_factor=(scenario.travel_factor / scale).round(2),
    )
