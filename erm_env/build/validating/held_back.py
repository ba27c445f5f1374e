"""The builder's own check: some days' times are hidden from the fit, and compared afterwards."""

from dataclasses import replace
from typing import Any

import numpy as np

from erm_env.build.cleaning.history import date_text, seconds
from erm_env.build.cleaning.records import Records
from erm_env.build.fitting.timing import MAX_REPLAYED, MIN_MEASURED, measured_responses
from erm_env.build.validating.check import judge, plain_rows
from erm_env.build.validating.figures import MEAN
from erm_env.build.validating.pairs import pair_up
from erm_env.build.validating.rows import compare
from erm_env.build.validating.verdict import listed, places_clearly_off
from erm_env.scenario import Scenario
from erm_env.scenario.model import DAY_S

EVERY = 5  # days; it shares no factor with 7, so that every weekday has its turn
FEWEST_DAYS, FEWEST_RESPONSES = 10, 2_000


def days_to_hold_back(records: Records) -> np.ndarray:
    """Every fifth day that has responses, or none if the fit would be left with too little."""
    day = records.history.time_s[np.isfinite(measured_responses(records))] // DAY_S
    days = np.unique(day[-MAX_REPLAYED:]).astype(np.int64)
    is_enough = len(days) >= FEWEST_DAYS and len(day) >= FEWEST_RESPONSES
    return days[EVERY // 2 :: EVERY] if is_enough else days[:0]


def without_times(records: Records, days: np.ndarray) -> Records:
    """The calls of these days stay, to keep crews busy. Their times and their units' rows go."""
    if not len(days):
        return records
    unit_times = records.unit_times.copy()
    unit_times.loc[np.isin(records.history.time_s // DAY_S, days)] = np.nan
    records = replace(records, unit_times=unit_times)
    if (log := records.log) is None or (call := records.call_of_row) is None:
        return records
    time_s = np.where(call >= 0, records.history.time_s[call], seconds(log.rows["time"]))
    kept = ~np.isin(time_s // DAY_S, days)
    if (other := log.other_work) is not None:
        other = other[~np.isin(seconds(other["time"]) // DAY_S, days)]
    log = replace(log, rows=log.rows[kept], other_work=other)
    return replace(records, log=log, call_of_row=call[kept])


def own_check(scenario: Scenario, records: Records, days: np.ndarray) -> dict[str, Any]:
    """The card's entry, if there are responses enough. `days` were held back from the fit."""
    if np.isfinite(measured_responses(records)[-MAX_REPLAYED:]).sum() < MIN_MEASURED:
        return {}
    pairs = pair_up(scenario, records, MAX_REPLAYED)
    fitted = np.setdiff1d(pairs.calls["day"], days)
    found = judge(scenario, records, pairs, fitted, unseen=len(days) > 0, brief=True)
    # A fifth of the calls are too few to show a small district, and nothing is fitted by district.
    is_compared = np.isfinite(pairs.recorded_s + pairs.simulated_s.sum(axis=1))
    places = compare(scenario, pairs[np.flatnonzero(is_compared)], ("distance", "district"), True)
    places = places[places["figure"] == MEAN]
    notes = list(found.notes)
    if not len(days):
        notes.append(
            f"No days were held back: that takes {FEWEST_DAYS} days and {FEWEST_RESPONSES:,} "
            "responses. Other periods will agree less well."
        )
    if len(off := places_clearly_off(places)):
        notes.append(f"Over the whole log, these are clearly off: {listed(off)}.")
    own = {"notes": notes, "held_back": [date_text(day * DAY_S) for day in days]}
    return {"validation": found.plain() | own | {"whole_log": plain_rows(places)}}
