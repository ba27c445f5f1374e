"""Clock times that stand for "unknown": those far commoner than chance allows."""

import numpy as np

from erm_env.scenario.model import DAY_S, HOUR_S

SMALLEST_SHARE = 0.005  # of the calls; a rarer placeholder cannot bend the day's profile
# Written for a bare date whatever the zone, so that converting one would change its day
DAY_MARKS = (0, 1, 60, 43_200, 86_340, 86_399)  # the day's start, noon and end


def placeholder_clocks(time_s: np.ndarray) -> np.ndarray:
    """Seconds since midnight. Each is judged against the same minute and second of nearby hours,
    so that times which are merely rounded have none."""
    counts = np.bincount((time_s % DAY_S).astype(np.int64), minlength=int(DAY_S))
    common = np.flatnonzero(counts >= max(SMALLEST_SHARE * len(time_s), 8))
    nearby = (common[:, None] + int(HOUR_S) * np.array([-3, -2, -1, 1, 2, 3])) % int(DAY_S)
    usual = np.median(counts[nearby], axis=1)
    found = common[counts[common] > 4 * usual + 5 * np.sqrt(usual + 1)]
    # A placeholder recurs from day to day, which the minute of one large incident does not.
    days = (np.unique(time_s[time_s % DAY_S // 1 == clock] // DAY_S) for clock in found)
    found = found[np.array([len(each) > 2 for each in days], bool)]
    step_s = int(np.gcd.reduce(np.diff(found))) if len(found) > 3 else 0
    if step_s >= 2 * HOUR_S:  # rounded to blocks of hours
        return found[:0]
    # Midnight is so often the placeholder that less evidence will do.
    usual = (counts[int(HOUR_S)] + counts[-int(HOUR_S)]) / 2
    return np.union1d(found, [0]) if counts[0] > 2 * usual + 4 * np.sqrt(usual + 1) else found


def has_known_time(time_s: np.ndarray) -> np.ndarray:
    """False for calls stamped with a placeholder."""
    return ~np.isin(time_s % DAY_S // 1, placeholder_clocks(time_s))


def without_placeholders(
    time_s: np.ndarray, shift_s: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The times with each placeholder moved to its day's midnight, which are real, and the clocks.

    `shift_s` is what a change of zone added to each time.
    """
    timed, clocks = np.ones(len(time_s), bool), []
    if shift_s is not None and shift_s.any():
        shown_s = time_s - shift_s
        marks = np.intersect1d(placeholder_clocks(shown_s), DAY_MARKS)
        timed = ~np.isin(shown_s % DAY_S // 1, marks) | (time_s % DAY_S == 0)
        time_s, clocks = np.where(timed, time_s, shown_s), marks.tolist()
    found = placeholder_clocks(time_s[timed])
    timed &= ~np.isin(time_s % DAY_S // 1, found)
    return (
        np.where(timed, time_s, time_s - time_s % DAY_S),
        timed,
        sorted({*clocks, *found.tolist()}),
    )


def clock_text(clock_s: int) -> str:
    return f"{clock_s // 3600:02}:{clock_s // 60 % 60:02}:{clock_s % 60:02}"
