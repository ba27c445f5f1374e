"""Time zones: from the clock that a file shows to the city's, and spans across a change of it."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from erm_env.build.cleaning.history import A_MONDAY, seconds
from erm_env.scenario.model import HOUR_S

# Hours ahead of UTC
ABBREVIATIONS = {
    **{"hst": -10, "akst": -9, "akdt": -8, "pst": -8, "pdt": -7, "mst": -7, "mdt": -6},
    **{"cst": -6, "cdt": -5, "est": -5, "edt": -4, "ast": -4, "adt": -3, "nst": -3.5, "ndt": -2.5},
    **{"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
STEP_S = 900  # clocks change on a quarter of an hour
CONVERTIBLE_S = 8e9  # a year further off is a mistake, whatever its zone


@dataclass(frozen=True)
class Times:
    """A column of moments, in seconds since `A_MONDAY`; NaN where unreadable."""

    local_s: np.ndarray  # on the city's clock
    shown_s: np.ndarray  # on the clock that the file shows
    ahead_s: np.ndarray | float = np.nan  # of the local clock on UTC; NaN where unknown
    twice: np.ndarray | bool = False  # in the hour that autumn repeats; `ahead_s` is the first's

    def since(self, earlier: "Times") -> np.ndarray:
        """The seconds that passed. A repeated hour is read so as to make them fewest."""
        change_s = np.subtract(self.ahead_s, earlier.ahead_s)
        span_s = self.local_s - earlier.local_s - np.where(abs(change_s) <= HOUR_S, change_s, 0)
        span_s += HOUR_S * (self.twice & (span_s < 0))
        return span_s - HOUR_S * (earlier.twice & (span_s >= HOUR_S))


def local_times(time_s: np.ndarray, zone: str | None) -> Times:
    """Times that are on the city's clock already."""
    if zone is None:
        return Times(time_s, time_s)
    first, second = (clock_ahead(time_s, zone, in_summer) for in_summer in (True, False))
    return Times(time_s, time_s, first, first > second)


def clock_ahead(clock_s: np.ndarray, zone: str, in_summer: bool = True) -> np.ndarray:
    """The zone's lead on UTC when its clocks show these times; `in_summer` settles a repeat."""
    codes, times = _steps(clock_s)
    zoned = times.tz_localize(zone, np.full(len(times), in_summer), "shift_forward")
    return _lead(zoned)[codes]


def utc_ahead(utc_s: np.ndarray, zone: str) -> np.ndarray:
    """The zone's lead on UTC at these moments."""
    codes, times = _steps(utc_s)
    return _lead(times.tz_localize("UTC").tz_convert(zone))[codes]


def _steps(time_s: np.ndarray) -> tuple[np.ndarray, pd.DatetimeIndex]:
    codes, steps = pd.factorize(np.where(abs(time_s) < CONVERTIBLE_S, time_s // STEP_S, np.nan))
    return codes, pd.DatetimeIndex(A_MONDAY + (steps * STEP_S).astype("timedelta64[s]"))


def _lead(times: pd.DatetimeIndex) -> np.ndarray:
    """With a last entry of NaN, for the times that have no step."""
    return np.append(seconds(times.tz_localize(None)) - seconds(times.tz_convert(None)), np.nan)


def named_offsets(names: pd.Series) -> np.ndarray:
    """Seconds ahead of UTC for abbreviations such as 'cdt'; NaN for all else."""
    codes, distinct = pd.factorize(names)
    return HOUR_S * np.array([ABBREVIATIONS.get(name, np.nan) for name in distinct], float)[codes]


def of_a_neighbour(names: pd.Series, zone: str) -> np.ndarray:
    """Where the abbreviation is that of another zone near the city's, as EST is for Chicago.

    Further off, the letters are more likely a local name that we do not know: AST is Arabia's too.
    """
    seasons = [datetime(2024, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7)]
    own = {str(moment.tzname()).lower() for moment in seasons}
    if own <= {"utc"}:  # --timezone UTC keeps the clock as shown
        return np.zeros(len(names), bool)
    lead = seasons[0].utcoffset()
    near = abs(named_offsets(names) - (lead.total_seconds() if lead else 0)) <= 4 * HOUR_S
    return near & ~names.isin(own).to_numpy()
