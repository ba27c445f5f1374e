"""The check of a city against records that have been read."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build.cleaning.history import A_MONDAY, date_text
from erm_env.build.cleaning.records import Records
from erm_env.build.fitting.timing import RESPONSE_RANGE_S, measured_responses
from erm_env.build.validating.pairs import Pairs, pair_up
from erm_env.build.validating.rows import ALL, FEWEST_CALLS, compare
from erm_env.build.validating.verdict import misses, small_places, verdict
from erm_env.scenario import Scenario
from erm_env.scenario.model import DAY_S

WINDOW = f"under {RESPONSE_RANGE_S[0]} s or over {RESPONSE_RANGE_S[1] // 60} minutes"
MORE_LEFT_OUT = 0.02  # of the simulated responses than of the recorded; beyond it, the city misses


@dataclass(frozen=True, eq=False)
class Validation:
    scenario: Scenario  # as it was played
    rows: pd.DataFrame  # those of validation.csv
    verdict: str
    agrees: bool
    used_for_fitting: str  # "wholly", "partly" or "not"
    period: tuple[str, str]  # the first and last date
    days: int
    calls: dict[str, int]  # how many were compared, and why the others were not
    notes: list[str]
    reading: list[str] = field(default_factory=list)  # how the file was read

    def plain(self) -> dict[str, Any]:
        """For a card or a page."""
        own = {name: value for name, value in vars(self).items() if name != "scenario"}
        return own | {"rows": plain_rows(self.rows), "period": list(self.period)}


def plain_rows(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return rows.astype(object).where(rows.notna(), None).to_dict("records")


def validate_records(scenario: Scenario, records: Records, unseen: bool = False) -> Validation:
    """With `unseen`, all calls are played, but only days that the fit never saw are compared."""
    _check_responses(records)
    return judge(scenario, records, pair_up(scenario, records), fitted_days(scenario.card), unseen)


def judge(
    scenario: Scenario,
    records: Records,
    pairs: Pairs,
    fitted: np.ndarray,
    unseen: bool,
    brief: bool = False,
) -> Validation:
    """`fitted` are the days whose times the fit saw. `brief` is for a card."""
    is_fitted = np.isin(pairs.calls["day"], fitted)
    has_time = records.unit_times["on_scene_s"].notna().to_numpy() & records.history.timed
    calls, kept = {}, np.ones(len(has_time), bool)
    for reason, drop in {
        "on days used for fitting": is_fitted & unseen,
        "too early in so long a log": np.isnan(pairs.simulated_s).any(axis=1),
        "no recorded response": ~has_time,
        f"a recorded response {WINDOW}": np.isnan(pairs.recorded_s),
    }.items():
        calls[reason], kept = int((kept & drop).sum()), kept & ~drop
    if kept.sum() < FEWEST_CALLS:
        raise ValueError(
            f"Only {kept.sum()} calls can be compared, and the check needs {FEWEST_CALLS}. Left "
            f"out: {'; '.join(f'{reason}: {count:,}' for reason, count in calls.items() if count)}"
            ". See --start, --end, --unseen and --response-unit."
        )
    pairs = pairs[np.flatnonzero(kept)]
    rows, days = compare(scenario, pairs, brief=brief), np.unique(pairs.calls["day"])
    incredible = calls[f"a recorded response {WINDOW}"]
    shares = 1 - pairs.is_credible.mean(), incredible / (incredible + kept.sum())
    left_out = (
        f"{shares[0]:.1%} of simulated responses take {WINDOW}, against {shares[1]:.1%} of "
        "recorded ones"
    )
    is_flattered = shares[0] > shares[1] + MORE_LEFT_OUT
    notes = ([] if brief else small_places(rows)) + _unknown_priorities(scenario, records, pairs)
    if shares[0] >= 0.0005:
        notes.append(f"{left_out}. Both are left out of the figures.")
    if pairs.tick_s:
        notes.append("The log's times are whole minutes, so the simulated ones are read likewise.")
    use, on_days = _use(float(is_fitted[kept].mean()))
    return Validation(
        scenario,
        rows,
        verdict(rows, on_days, left_out * bool(is_flattered)),
        misses(rows).empty and not is_flattered,
        use,
        (date_text(days[0] * DAY_S), date_text(days[-1] * DAY_S)),
        len(days),
        {"compared": int(kept.sum())} | {reason: n for reason, n in calls.items() if n},
        notes,
    )


def fitted_days(card: dict[str, Any]) -> np.ndarray:
    """The days that a city was built from, less those that the builder held back."""

    def day(dates: Any) -> np.ndarray:
        return (np.array(dates, "datetime64[D]") - A_MONDAY) // np.timedelta64(1, "D")

    stretches = day(card.get("records", {}).get("stretches", []))
    built = [each for first, last in stretches for each in range(first, last + 1)]
    return np.setdiff1d(built, day(card.get("validation", {}).get("held_back", [])))


def _use(fitted_share: float) -> tuple[str, str]:
    if fitted_share == 0:
        return "not", "on days not used for fitting"
    if fitted_share == 1:
        return "wholly", "on days that were all used for fitting"
    share = np.clip(fitted_share, 0.01, 0.99)
    return "partly", f"on days partly used for fitting ({share:.0%} of the calls)"


def _check_responses(records: Records) -> None:
    if np.isfinite(measured_responses(records)).any():
        return
    name = records.log.path if records.log else "The log"
    if "on_scene_s" in records.unit_times:
        raise ValueError(
            f"{name} has no credible response: all are blank, or take {WINDOW}. See "
            "--response-unit, --on-scene-column and --timezone."
        )
    raise ValueError(
        f"{name} has no response times, so there is nothing to hold the city against. If a column "
        "has them, name it with --on-scene-column or --response-column; if another file has, "
        "give it to --unit-times."
    )


def _unknown_priorities(scenario: Scenario, records: Records, pairs: Pairs) -> list[str]:
    is_unknown = pairs.calls["priority"] < 0
    if not (scenario.operations and scenario.operations.priorities[1:] and is_unknown.any()):
        return []
    own = [] if records.priority is None else records.priority[pairs.calls.index[is_unknown]]
    strange = sorted(set(own) - {""})[:8]
    known = scenario.card.get("priority_labels") or [p.name for p in scenario.operations.priorities]
    return [
        f"{is_unknown.sum():,} calls have no known priority. Theirs is drawn from the city's "
        f"shares, and they count only under {ALL!r}."
        + f" The labels {strange} are not among the city's {known}."
        * bool(strange)
    ]
