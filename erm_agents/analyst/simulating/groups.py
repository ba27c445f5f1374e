"""An outcome's calls in groups, such as districts, each beside the same group today."""

from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from erm_agents.analyst.simulating.outcome import ARRIVALS, Outcome
from erm_agents.report.statistics import margin

BLOCK_HOURS = 3  # single hours have too few calls to show more than chance
CHANGE, MARGIN = "mean_response_s_change", "mean_response_s_change_margin"


def by_district(today: Outcome, outcome: Outcome, priority: int | None = None) -> pd.DataFrame:
    """A row for each district, by its name."""
    names = today.plan.districts.labels
    return _compared(today, outcome, "district", len(names), priority).set_axis(names)


def by_time_of_day(today: Outcome, outcome: Outcome, priority: int | None = None) -> pd.DataFrame:
    """A row for each block of the day, by its first hour."""
    starts = range(0, 24, BLOCK_HOURS)
    table = _compared(today, outcome, "hour", len(starts), priority, BLOCK_HOURS)
    return table.set_axis(starts)


def _compared(
    today: Outcome, outcome: Outcome, by: str, count: int, priority: int | None, width: int = 1
) -> pd.DataFrame:
    """A `_change` is from today, and a `_margin` half of its 95% interval, paired run by run."""
    table: dict[str, Any] = {}
    figures: list[tuple[str, str, Any]] = [
        ("mean_response_s", "calls", itemgetter("response_s")),
        ("on_target_share", "calls", _in_time),
    ]
    if outcome.arrivals is not None:
        figures += [(f"mean_{name}", "arrivals", itemgetter(name)) for name in ARRIVALS]
    for name, source, values in figures:
        both = [getattr(each, source) for each in (today, outcome)]
        both = [x if priority is None else x[x["priority"] == priority] for x in both]
        groups = [(calls[by].to_numpy() // width) % count for calls in both]
        table.setdefault("calls", np.bincount(groups[1], minlength=count))
        (was, was_off), (now, now_off) = (
            _means(values(calls).to_numpy(), own, calls["run"].to_numpy(), count, today.sample.runs)
            for calls, own in zip(both, groups, strict=True)
        )
        table |= {name: now, f"{name}_margin": margin(now_off), f"{name}_change": now - was}
        table[f"{name}_change_margin"] = margin(now_off - was_off)
    return pd.DataFrame(table)


def _in_time(calls: pd.DataFrame) -> pd.Series:
    return ~calls["late"]


def _means(
    values: np.ndarray, group: np.ndarray, run: np.ndarray, groups: int, runs: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's mean, and (groups, runs) how far each run pulls it.

    A small group has no call in some runs, so the runs' own means would not do.
    """
    counts, sums = (
        np.bincount(group * runs + run, weights, groups * runs).reshape(groups, runs)
        for weights in (np.isfinite(values), np.nan_to_num(values))
    )
    calls = np.where(counts.any(axis=1), counts.sum(axis=1), np.nan)
    means = sums.sum(axis=1) / calls
    return means, (sums - means[:, None] * counts) * runs / calls[:, None]
