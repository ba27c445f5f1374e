"""A benchmark's scores: 0 at best_static and 1 at lookahead in each city, and their aggregates.

Columns of scores.csv:
    benchmark, method, cities: A row is one method over `all`, the `real` or the `generated` cities.
    runs, scored, missing: The training seeds; runs times cities; and those that lack an episode.
    iqm, low, high, worst: The interquartile mean, its 95% interval, and the lowest score.
    lead, lead_low, lead_high: The difference in IQM from the method below in its track, paired by
        chain.
    over_tuned, over_tuned_low, over_tuned_high: For a method that dispatches, the same from the
        planner with tuned dispatch rules.
    late_decision_share, overtime: The decisions over the time limit; and in the -v2 suites, the
        overtime as a share of best_static's.
    track, dispatch, sees: The track, and the two things that decide it.

`city_scores.csv` has, for each run and city, the `score`, whether the city `counts`, the three
weighted responses, `dispatch` and `sees`. `profile.csv` has, for each method, the `share` of cities
and runs that score at least each `threshold` from -1 to 2.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from erm_agents.report.statistics import RESAMPLES, margin, student_t
from erm_agents.results import CityReferences, Scoresheet, Track, overtime_ratio

LEAST_GAIN = 0.01  # of best_static's response, for a city to count
THRESHOLDS = np.arange(-20, 41) / 20  # of the performance profile
ALL = "all"
TO_BEAT = "tuned dispatch (reference)"


class Scores(NamedTuple):
    aggregates: pd.DataFrame  # a line for each set of cities and method, by track and rank
    by_city: pd.DataFrame  # a line for each run and city
    profile: pd.DataFrame  # a line for each method and threshold


class _Estimate(NamedTuple):
    iqm: float  # minus infinity if too much is missing
    by_chains: np.ndarray  # (RESAMPLES,) with each city's chains drawn again
    by_runs: float  # half the 95% interval that comes from the runs; 0 for one run


def counts(city: CityReferences) -> bool:
    """Whether lookahead's gain is large and sure enough to divide by."""
    gains_s = np.subtract(city.best_static_s, city.lookahead_s)
    if len(gains_s) < 2:
        return False
    return bool(gains_s.mean() > max(margin(gains_s), LEAST_GAIN * np.mean(city.best_static_s)))


def score_tables(sheets: Sequence[Scoresheet]) -> Scores:
    sheets = list(map(_with_the_one_to_beat, sheets))

    def table(lines: Any) -> pd.DataFrame:
        return pd.DataFrame(
            [{"benchmark": sheet.benchmark} | line for sheet in sheets for line in lines(sheet)]
        )

    return Scores(table(_aggregates), table(_by_city), table(_profile))


def _with_the_one_to_beat(sheet: Scoresheet) -> Scoresheet:
    """Beating planners that send the nearest proves little of a method that dispatches."""
    is_needed = any(track.dispatches for track in sheet.tracks.values())
    if not (is_needed and all(city.tuned_dispatch_s for city in sheet.cities)):
        return sheet
    run = {TO_BEAT: [np.array(city.tuned_dispatch_s) for city in sheet.cities]}
    track = Track.of_all(Track(city.tuned_dispatch["env"]["dispatch"]) for city in sheet.cities)
    responses_s, tracks = sheet.responses_s | {TO_BEAT: run}, sheet.tracks | {TO_BEAT: track}
    sums_s = ((sum(x.tuned_dispatch_overtime_s), sum(x.overtime_s)) for x in sheet.cities)
    overtime = sheet.overtime | {TO_BEAT: overtime_ratio(*zip(*sums_s, strict=True))}
    return replace(sheet, responses_s=responses_s, tracks=tracks, overtime=overtime)


def _track(sheet: Scoresheet, method: str) -> Track:
    return sheet.tracks.get(method, Track())


def _score(city: CityReferences, responses_s: np.ndarray) -> float:
    """With a chain missing it is the worst possible, so that no failure can raise an aggregate."""
    zero_s, one_s = np.mean(city.best_static_s), np.mean(city.lookahead_s)
    score = float((zero_s - responses_s.mean()) / (zero_s - one_s))
    return -math.inf if math.isnan(score) else score


def _counted(sheet: Scoresheet, kind: str = ALL) -> list[int]:
    return [i for i, city in enumerate(sheet.cities) if kind in (ALL, city.kind) and counts(city)]


def _matrix(sheet: Scoresheet, method: str, chosen: Sequence[int]) -> np.ndarray:
    """(runs, cities) scores."""
    runs = sheet.responses_s[method].values()
    return np.array([[_score(sheet.cities[i], run[i]) for i in chosen] for run in runs])


def _iqm(scores: np.ndarray) -> np.ndarray:
    """Over the last two axes: runs and cities."""
    return stats.trim_mean(scores.reshape(*scores.shape[:-2], -1), 0.25, axis=-1)


def _draws(count: int, stream: int) -> np.ndarray:
    """(RESAMPLES, count - 1) indices. A draw of `count` would understate a mean's variance."""
    return np.random.default_rng(stream).integers(count, size=(RESAMPLES, count - 1))


def _estimate(sheet: Scoresheet, method: str, chosen: Sequence[int]) -> _Estimate:
    scores = _matrix(sheet, method, chosen)
    if np.isinf(scores).any():
        return _Estimate(float(_iqm(scores)), np.full(RESAMPLES, np.nan), math.nan)
    redrawn = np.empty((RESAMPLES, *scores.shape))
    for column, index in enumerate(chosen):
        city = sheet.cities[index]
        gains_s = np.subtract(city.best_static_s, city.lookahead_s)
        played_s = np.array([run[index] for run in sheet.responses_s[method].values()])
        # The ratio to first order, which stays finite when a draw has little gain.
        errors = (city.best_static_s - played_s - scores[:, [column]] * gains_s) / gains_s.mean()
        # Every method gets the same draws, which pairs their differences.
        drawn = errors[:, _draws(len(gains_s), 1 + index)].mean(axis=-1)
        redrawn[:, :, column] = scores[:, column] + drawn.T
    runs, by_runs = len(scores), 0.0
    if runs > 1:  # a run is drawn whole, since a poor seed is poor in many cities
        by_runs = student_t(runs) * float(_iqm(scores[_draws(runs, 0)]).std())
    return _Estimate(float(_iqm(scores)), _iqm(redrawn), by_runs)


def _aggregates(sheet: Scoresheet) -> list[dict[str, Any]]:
    kinds = list(dict.fromkeys(city.kind for city in sheet.cities))
    lines = []
    for kind in [ALL, *kinds * (len(kinds) > 1)]:
        if chosen := _counted(sheet, kind):
            lines += [{"cities": kind} | line for line in _ranking(sheet, chosen)]
    return lines


def _ranking(sheet: Scoresheet, chosen: Sequence[int]) -> list[dict[str, Any]]:
    # Only the middle half of the cities carries an IQM, so only their chains inform its spread.
    t = student_t(1 + math.ceil(sum(len(sheet.cities[i].chains) - 1 for i in chosen) / 2))
    estimates = {method: _estimate(sheet, method, chosen) for method in sheet.responses_s}
    tracks = {method: _track(sheet, method) for method in estimates}

    def rank(method: str) -> tuple[Any, ...]:
        track, own = tracks[method], estimates[method]
        return track.dispatches, track.sees, math.isnan(own.by_runs), -own.iqm

    def lead(column: str, own: _Estimate, other: _Estimate | None) -> dict[str, float]:
        ahead = reach = math.nan
        if other is not None and not math.isnan(own.by_runs + other.by_runs):
            spread = (own.by_chains - other.by_chains).std()
            ahead, reach = own.iqm - other.iqm, math.hypot(t * spread, own.by_runs, other.by_runs)
        return {column: ahead, f"{column}_low": ahead - reach, f"{column}_high": ahead + reach}

    ranked, lines = sorted(estimates, key=rank), []
    for method, below in zip(ranked, [*ranked[1:], None], strict=True):
        own, scores, track = estimates[method], _matrix(sheet, method, chosen), tracks[method]
        reach = math.hypot(t * own.by_chains.std(), own.by_runs)
        line = {"method": method, "runs": len(scores), "scored": scores.size}
        line |= {"missing": int(np.isinf(scores).sum()), "iqm": _finite(own.iqm)}
        line |= {"low": own.iqm - reach, "high": own.iqm + reach, "worst": _finite(scores.min())}
        is_rival = below is not None and tracks[below].name == track.name
        line |= lead("lead", own, estimates[str(below)] if is_rival else None)
        line |= {"late_decision_share": sheet.late_share.get(method, math.nan)}
        line |= {"overtime": sheet.overtime.get(method, math.nan)}
        line |= {"track": track.name} | track._asdict()
        must_beat = track.dispatches and method != TO_BEAT
        lines.append(line | lead("over_tuned", own, estimates.get(TO_BEAT) if must_beat else None))
    return lines


def _by_city(sheet: Scoresheet) -> list[dict[str, Any]]:
    counted = set(_counted(sheet))
    return [
        {"method": method, "policy": label, "city": city.name, "kind": city.kind}
        | {"counts": index in counted, "weighted_response_s": run[index].mean()}
        | {"best_static_s": np.mean(city.best_static_s), "lookahead_s": np.mean(city.lookahead_s)}
        | {"score": _finite(_score(city, run[index])) if index in counted else math.nan}
        | _track(sheet, method)._asdict()
        for method, runs in sheet.responses_s.items()
        for label, run in runs.items()
        for index, city in enumerate(sheet.cities)
    ]


def _profile(sheet: Scoresheet) -> list[dict[str, Any]]:
    chosen, lines = _counted(sheet), []
    for method in sheet.responses_s if chosen else ():
        scores = _matrix(sheet, method, chosen).round(9)  # so that the references reach 0 and 1
        for threshold in THRESHOLDS:
            share = np.mean(scores >= threshold)
            lines.append({"method": method, "threshold": threshold, "share": share})
    return lines


def _finite(value: float) -> float:
    return float(value) if math.isfinite(value) else math.nan
