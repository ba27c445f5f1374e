"""Sets speed, delay and scatter for drives in proportion to their length, as in the papers."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from erm_env.build.fitting.demand import PERIOD_OF_HOUR, PERIODS
from erm_env.scenario.model import HOUR_S, WEEK_HOURS, Scenario

GROUPS = 5  # of cells, by the drive from their nearest depot
QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
SLOWDOWN_RANGE = (0.2, 8.0)
MAX_CV = 2
PRIOR_CALLS = 100  # pulls a period's speed towards the week's


@dataclass(frozen=True, eq=False)
class Match:
    travel_factor: np.ndarray  # (168,) that suits the first class
    drive_cv: float
    pace: np.ndarray  # (classes,) how much longer each class's drives must be besides
    delay_s: np.ndarray  # (classes,) the mean of the time that does not grow with distance
    delay_cv: float

    @property
    def doubts(self) -> list[str]:
        """A warning if the fit ran into a limit, as it does when the model cannot be right."""
        limited = np.isin(self.travel_factor, SLOWDOWN_RANGE).mean() > 0.25
        found = {
            f"driving takes {self.travel_factor.mean():.1f} times as long as assumed": limited,
            f"drives scatter by {self.drive_cv:.0%}": self.drive_cv >= 0.95 * MAX_CV,
            f"the time besides driving scatters by {self.delay_cv:.0%}": self.delay_cv >= MAX_CV,
        }
        if not any(found.values()):
            return []
        return [
            f"The fit of response times ended at a limit: {', and '.join(filter(found.get, found))}"
            ". Check the times' columns and unit, the fleet and --cell-size, and leave out booked "
            "journeys with --exclude-types."
        ]


def scattered(cv: float, normal: np.ndarray) -> np.ndarray:
    """Log-normal factors with a mean of 1."""
    variance = np.log1p(cv * cv)
    return np.exp(np.sqrt(variance) * normal - variance / 2)


def match_responses(
    scenario: Scenario,
    calls: np.ndarray,
    measured_s: np.ndarray,
    delay: tuple[float, float] | None,
    classes: np.ndarray | None = None,
    besides_s: np.ndarray | None = None,
) -> Match:
    """Make quantiles agree, for each class, in near cells and in far ones.

    Each replayed call's `measured_s`, unless NaN, is explained as a delay, `besides_s` and the
    drive. `delay` is the delay's mean and scatter, or None to fit them.
    """
    used = np.isfinite(measured_s)
    rank = np.zeros(used.sum(), np.int64) if classes is None else classes[used]
    calls, measured_s = calls[used], measured_s[used]
    fixed_s = 0.0 if besides_s is None else besides_s[used]
    drive_s = calls["drive_s"]  # waits are left out, so that speed cannot offset a small fleet
    remoteness = scenario.travel_tables[0][scenario.depot_cells].min(axis=0)[calls["cell"]]
    outwards, count = np.argsort(remoteness, kind="stable"), rank.max() + 1
    groups = [
        group
        for each in range(count)
        for group in np.array_split(outwards[rank[outwards] == each], GROUPS)
    ]
    trust = np.repeat(np.sqrt(np.bincount(rank) / len(rank)), GROUPS * len(QUANTILES))
    noise = np.random.default_rng(0).standard_normal((2, len(calls)))

    def quantiles(seconds: np.ndarray) -> np.ndarray:
        found = np.concatenate([np.quantile(seconds[each], QUANTILES) for each in groups])
        return np.log(np.maximum(found, 1))

    def named(free: np.ndarray) -> tuple[float, float, np.ndarray, np.ndarray, float]:
        rest = free[count + 1 :] if delay is None else np.r_[[delay[0] / 60] * count, delay[1]]
        return free[0], free[1], np.r_[1, free[2 : count + 1]], 60 * rest[:-1], rest[-1]

    def misfit(free: np.ndarray) -> np.ndarray:
        slowdown, drive_cv, pace, delay_s, delay_cv = named(free)
        before_s = delay_s[rank] * scattered(delay_cv, noise[0]) + fixed_s
        driven_s = slowdown * pace[rank] * drive_s * scattered(drive_cv, noise[1])
        return trust * (quantiles(before_s + driven_s) - measured)

    measured = quantiles(measured_s)
    ranges = [(0.1, 1, 10), (0.01, 0.4, MAX_CV), *[(0.1, 1, 10)] * (count - 1)]
    if delay is None:
        ranges += [*[(0, np.median(measured_s) / 120, 60)] * count, (0.01, 0.4, MAX_CV)]
    low, start, high = np.array(ranges).T
    best = least_squares(misfit, start, bounds=(low, high), diff_step=0.01, xtol=1e-3, ftol=1e-4)
    slowdown, drive_cv, pace, delay_s, delay_cv = named(best.x)

    spare_s = measured_s - delay_s[rank] - fixed_s
    factor = _by_period(scenario, calls, pace[rank] * drive_s, spare_s, slowdown)
    return Match(
        factor, round(float(drive_cv), 2), pace, delay_s.round(), round(float(delay_cv), 2)
    )


def _by_period(
    scenario: Scenario, calls: np.ndarray, drive_s: np.ndarray, left_s: np.ndarray, slowdown: float
) -> np.ndarray:
    """(168,) factors under which drives take `slowdown` times as long, shaped like `left_s`."""
    hour = (calls["dispatch_s"] // HOUR_S).astype(np.int64) % WEEK_HOURS
    period = PERIOD_OF_HOUR[hour]
    spare_s = np.bincount(period, left_s, PERIODS)
    modelled_s = np.bincount(period, drive_s / scenario.travel_factor[hour], PERIODS)
    prior = PRIOR_CALLS / len(calls)
    shape = (spare_s + prior * spare_s.sum()) / (modelled_s + prior * modelled_s.sum())
    shape = np.clip(shape * modelled_s.sum() / spare_s.sum(), 0.5, 2)
    factor = (shape * slowdown * drive_s.sum() / (shape @ modelled_s))[PERIOD_OF_HOUR]
    return np.clip(factor, *SLOWDOWN_RANGE)
