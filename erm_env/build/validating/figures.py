"""A figure of some responses, and how far another period of the same service might move it.

Calls of one day share its weather and its queues, so an interval leaves out whole days in turn
(the jackknife). A percentile's is that of the share of calls below it, read back (Woodruff's).
A `tick_s` above 0 says that times are whole ticks. Each then counts as spread evenly over its own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

P90 = 0.9


@dataclass(frozen=True)
class Figure:
    value: Callable[[np.ndarray, float], float]  # of seconds and tick_s
    interval: Callable[[np.ndarray, np.ndarray, float], tuple[float, float]]  # days come second


def mean_interval(seconds: np.ndarray, days: np.ndarray, tick_s: float) -> tuple[float, float]:
    mean, margin = float(seconds.mean()), _margin(seconds, days)
    return float(np.maximum(mean - margin, 0)), mean + margin


def p90_interval(seconds: np.ndarray, days: np.ndarray, tick_s: float) -> tuple[float, float]:
    p90 = quantile(seconds, P90, tick_s)
    below = np.clip((p90 - seconds) / tick_s + 0.5, 0, 1) if tick_s else 1.0 * (seconds <= p90)
    if np.isnan(margin := _margin(below, days)):
        return margin, margin
    low, high = np.clip([P90 - margin, P90 + margin], 0, 1)
    return quantile(seconds, low, tick_s), quantile(seconds, high, tick_s)


def quantile(seconds: np.ndarray, share: float, tick_s: float) -> float:
    if not tick_s:
        return float(np.quantile(seconds, share))
    ticks, counts = np.unique(np.rint(seconds / tick_s), return_counts=True)
    so_far = counts.cumsum()
    at = np.searchsorted(so_far, share * len(seconds))
    return float(tick_s * (ticks[at] + 0.5 - (so_far[at] - share * len(seconds)) / counts[at]))


def _margin(values: np.ndarray, days: np.ndarray) -> float:
    """Half of the 95% interval for their mean; NaN if they are all of one day."""
    day = np.unique(days, return_inverse=True)[1]
    if (count := day.max() + 1) < 2:
        return np.nan
    without_each = (values.sum() - np.bincount(day, values)) / (len(day) - np.bincount(day))
    return float(stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * without_each.var()))


_MEAN = Figure(lambda seconds, _: float(seconds.mean(dtype=float)), mean_interval)
_P90 = Figure(lambda seconds, tick_s: quantile(seconds, P90, tick_s), p90_interval)
MEAN, HELPER_FIRST = "mean_response_s", "first_responder_first_percent"
FIGURES = {MEAN: _MEAN, "p90_response_s": _P90}
# Those of each thing that a call may have on record
FIGURES_OF = {
    "response": FIGURES,
    "ambulance": {"mean_ambulance_s": _MEAN, "p90_ambulance_s": _P90},
    "second": {"mean_second_s": _MEAN, "p90_second_s": _P90},
    "helper first": {HELPER_FIRST: _MEAN},
}
WORDS = {
    MEAN: "mean response",
    "p90_response_s": "90th percentile",
    "mean_ambulance_s": "ambulance's mean",
    "p90_ambulance_s": "ambulance's 90th percentile",
    "mean_second_s": "second unit's mean",
    "p90_second_s": "second unit's 90th percentile",
    HELPER_FIRST: "percentage that a first responder reaches first",
}
