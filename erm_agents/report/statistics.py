"""95% intervals: of a mean, and of the difference of two policies that met the same chains."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import stdtrit

__all__ = ["Paired", "paired"]

CONFIDENCE = 0.95
RESAMPLES = 9_999
# A resampled mean cannot leave the range of the values, which with few of them often misses the
# truth. Fewer than this get Student's t interval.
FEWEST_TO_RESAMPLE = 10
_BATCH = 1_000  # resamples held in memory at once


class Paired(NamedTuple):
    difference: float  # the mean of a - b
    low: float  # 95% interval of that mean; NaN with fewer than two pairs
    high: float
    p: float  # two-sided permutation test of no difference; exact up to 13 pairs
    pairs: int


def paired(a: ArrayLike, b: ArrayLike) -> Paired:
    """Compare `a` with `b`, one value a chain in each. A pair that holds a NaN is left out.

    Returns the mean `difference`, the ends `low` and `high` of its 95% interval, `p` and the number
    of `pairs`. One pair has no interval, and two to nine have Student's t. Ten or more have a
    percentile bootstrap on 9,999 resamples, with its percentiles widened by Student's t. `p` is
    from a two-sided permutation test, exact up to 13 pairs; under six it cannot reach 0.05.
    """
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
    # With one sample, this flips signs, which is the same as swapping within pairs.
    test = stats.permutation_test(
        (gaps,), np.mean, permutation_type="samples", n_resamples=RESAMPLES, batch=_BATCH, rng=0
    )
    return Paired(float(gaps.mean()), *_interval(gaps), float(test.pvalue), len(gaps))


def _interval(gaps: np.ndarray) -> tuple[float, float]:
    if len(gaps) < FEWEST_TO_RESAMPLE:
        reach = margin(gaps)
        return float(gaps.mean() - reach), float(gaps.mean() + reach)
    low, high = stats.bootstrap(
        (gaps,),
        np.mean,
        confidence_level=widened_confidence(len(gaps)),
        method="percentile",
        n_resamples=RESAMPLES,
        batch=_BATCH,
        rng=0,
    ).confidence_interval
    return float(low), float(high)


def widened_confidence(count: int) -> float:
    """The share of resamples of `count` things that a 95% interval must span.

    These are expanded percentiles: on ten chains the plain ones cover only about 90%.
    """
    return 1 - 2 * stats.norm.sf(math.sqrt(count / (count - 1)) * student_t(count))


def margin(values: ArrayLike) -> Any:
    """Half of Student's interval for the mean over the last axis. A NaN is left out."""
    values = np.asarray(values, float)
    known = np.isfinite(values)
    count = np.where(known.sum(axis=-1) > 1, known.sum(axis=-1), np.nan)
    mean = np.where(known, values, 0).sum(axis=-1) / count
    squares = np.where(known, (values - np.asarray(mean)[..., None]) ** 2, 0).sum(axis=-1)
    return student_t(count) * np.sqrt(squares / (count - 1) / count)


def student_t(count: Any) -> Any:
    """The standard errors that a 95% interval reaches each way, for a mean of `count` values."""
    return stdtrit(count - 1, (1 + CONFIDENCE) / 2)
