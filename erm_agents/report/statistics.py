"""Paired comparison of two policies that met the same chains."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

__all__ = ["Paired", "paired"]

CONFIDENCE = 0.95
RESAMPLES = 9_999
_BATCH = 1_000  # resamples held in memory at once


class Paired(NamedTuple):
    difference: float  # the mean of a - b
    low: float  # 95% bootstrap interval of that mean; NaN with fewer than two pairs
    high: float
    p: float  # two-sided permutation test of no difference; exact up to 13 pairs
    pairs: int


def paired(a: ArrayLike, b: ArrayLike) -> Paired:
    """Compare `a` with `b`, one value a chain in each. A pair that holds a NaN is left out."""
    first, second = np.asarray(a, float), np.asarray(b, float)
    if first.ndim != 1 or first.shape != second.shape:
        raise ValueError(
            f"a has shape {first.shape} and b has shape {second.shape}, but they must be lists of "
            "the same length: one value for each chain."
        )
    if np.isinf(first).any() or np.isinf(second).any():
        raise ValueError("a or b holds an infinity. Mark a missing chain with NaN.")
    gaps = (first - second)[~np.isnan(first - second)]
    if len(gaps) == 0:
        return Paired(math.nan, math.nan, math.nan, math.nan, 0)
    if len(gaps) == 1:
        return Paired(float(gaps[0]), math.nan, math.nan, 1.0, 1)
    interval = stats.bootstrap(
        (gaps,),
        np.mean,
        confidence_level=_widened_confidence(len(gaps)),
        method="percentile",
        n_resamples=RESAMPLES,
        batch=_BATCH,
        rng=0,
    ).confidence_interval
    # With one sample, this flips signs, which is the same as swapping within pairs.
    test = stats.permutation_test(
        (gaps,), np.mean, permutation_type="samples", n_resamples=RESAMPLES, batch=_BATCH, rng=0
    )
    mean = float(gaps.mean())
    return Paired(mean, float(interval.low), float(interval.high), float(test.pvalue), len(gaps))


def _widened_confidence(pairs: int) -> float:
    """The expanded percentile level: on ten chains a plain 95% interval covers only about 90%."""
    reach = math.sqrt(pairs / (pairs - 1)) * stats.t.ppf((1 + CONFIDENCE) / 2, pairs - 1)
    return min(1 - 2 * stats.norm.sf(reach), 1 - 1 / RESAMPLES)
