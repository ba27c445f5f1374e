"""Booked journeys, which wait by design and so say nothing of how fast the service responds."""

import numpy as np
import pandas as pd

from erm_env.build.reading.numbers import metres_between

SHORTEST_WAIT_S = 1200
TIMES_THE_QUICK = 5  # times the lower quartile of all responses
FEWEST_CALLS = 10


def booked_types(labels: pd.Series, response_s: np.ndarray, lonlat: np.ndarray) -> list[str]:
    """The labels whose median response is far longer than the rest's, and not for distance."""
    known = response_s > 0
    if known.sum() < FEWEST_CALLS:
        return []
    limit_s = max(SHORTEST_WAIT_S, TIMES_THE_QUICK * float(np.quantile(response_s[known], 0.25)))
    codes, distinct = pd.factorize(labels)
    counts = np.bincount(codes[known], minlength=len(distinct))
    late = np.bincount(codes[response_s > limit_s], minlength=len(distinct))
    slow = np.flatnonzero((counts >= FEWEST_CALLS) & (late > counts / 2))
    located = np.isfinite(lonlat[:, 0])
    if len(slow) and located.any():
        metres = pd.Series(metres_between(lonlat, np.median(lonlat[located], axis=0)))
        far_m = metres[~np.isin(codes, slow)].quantile(0.9)
        slow = np.array(
            [code for code in slow if not metres[codes == code].median() > max(far_m, 10_000)], int
        )
    return sorted(str(distinct[code]) for code in slow if distinct[code] != "")
