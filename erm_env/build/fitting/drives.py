"""Sets the fixed part of a drive, and the scatter, so that replayed responses are as recorded."""

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from erm_env.build.fitting.demand import PERIOD_OF_HOUR, PERIODS
from erm_env.build.fitting.responses import MAX_CV, PRIOR_CALLS, SLOWDOWN_RANGE, Match, scattered
from erm_env.build.fitting.slope import KNOWN, Slope, s_per_km
from erm_env.scenario.model import HOUR_S, WEEK_HOURS, Scenario
from erm_env.simulator.records import UNITS_PER_DEGREE

# Of groups of calls, by their distance from a station. The last has no say in the slope, since a
# wrongly placed call or an unlisted station puts quick responses there, where they weigh the most.
EDGES = (0.2, 0.4, 0.6, 0.8, 0.93, 0.98)
FAR = 4  # the first group that counts as far off
QUANTILES = {0.1: 0.3, 0.25: 0.5, 0.5: 1.0, 0.75: 1.0, 0.9: 3.0, 0.95: 0.5}  # and their weights
MODEL_ERROR = 0.015  # of a group's mean, however many calls it has
PACE_SPREAD = 0.25  # of the logarithm of a class's assumed pace


def match_drives(
    scenario: Scenario,
    calls: np.ndarray,
    group: np.ndarray,
    spans_s: tuple[np.ndarray, ...],
    slope: Slope,
    paces: np.ndarray,
) -> Match:
    """Make means agree near stations and far off, for each `group`, and then quantiles.

    `spans_s` are each replayed call's recorded response, or NaN, the recorded drive within it, the
    simulated time before its drive, and the response of any other unit. The slope and each group's
    `paces`, against those in force, leave what is known of them only as far as the records demand.
    """
    used = np.isfinite(spans_s[0])
    calls, group = calls[used], group[used]
    response_s, drive_s, before_s, rival_s = (each[used] for each in spans_s)
    hour = (calls["dispatch_s"] // HOUR_S).astype(np.int64) % WEEK_HOURS
    count, table_s, has_drive = len(paces), calls["drive_s"], np.isfinite(drive_s)
    band = _bands(scenario, calls)

    keys, part = np.unique((group * (len(EDGES) + 1) + band)[has_drive], return_inverse=True)
    sizes = np.bincount(part)
    recorded_s, modelled_s, of_part = (
        np.bincount(part, each[has_drive]) / sizes for each in (drive_s, table_s, group)
    )
    class_of = of_part.round().astype(int)
    noise_s = np.sqrt(np.nanvar(drive_s) / sizes + (MODEL_ERROR * recorded_s) ** 2 + 1)
    noise_s[keys % (len(EDGES) + 1) == len(EDGES)] = np.inf
    known = np.log([slope.s_per_km / s_per_km(scenario), *(paces[1:] / paces[0])])
    spreads = np.r_[slope.spread, np.full(count - 1, KNOWN if slope.paces else PACE_SPREAD)]

    def means(free: np.ndarray) -> np.ndarray:
        slowdown = np.exp(free[0] + np.r_[0, free[1:count]])[class_of]
        errors_s = slowdown * modelled_s + 100 * free[count:][class_of] - recorded_s
        return np.r_[errors_s / noise_s, (free[:count] - known) / spreads]

    bounds = np.r_[np.full(count, -np.inf), np.zeros(count)], np.inf
    free = least_squares(means, np.r_[known, np.ones(count)], bounds=bounds).x
    slowdown, pace = np.exp(free[0]), np.exp(np.r_[0, free[1:count]])
    table_s = slowdown * pace[group] * table_s
    left_s = np.bincount(group[has_drive], (drive_s - table_s)[has_drive], count)
    fixed_s = np.maximum(left_s / np.bincount(group[has_drive], minlength=count).clip(1), 0).round()

    factor = scenario.travel_factor * slowdown
    if slope.error is None:  # or else each period's slope has been measured
        level = factor[hour].mean()
        even_s = fixed_s[group] + table_s * level / factor[hour]
        factor = level * _by_period(hour[has_drive], even_s[has_drive], drive_s[has_drive])
    cvs = _scatters(response_s, before_s, rival_s, table_s, fixed_s[group], group, band)
    return Match(np.clip(factor, *SLOWDOWN_RANGE), cvs[0], pace, fixed_s, cvs[1])


def _bands(scenario: Scenario, calls: np.ndarray) -> np.ndarray:
    lonlat = np.column_stack([calls["longitude"], calls["latitude"]]) / UNITS_PER_DEGREE
    km = KDTree(scenario.cell_km[scenario.depot_cells]).query(scenario.km_of(lonlat))[0]
    return np.searchsorted(np.quantile(km, EDGES), km)


def _by_period(hour: np.ndarray, modelled_s: np.ndarray, recorded_s: np.ndarray) -> np.ndarray:
    """(168,) how each period's whole drives compare, with a mean of 1 over these calls."""
    period, prior = PERIOD_OF_HOUR[hour], PRIOR_CALLS / len(hour)
    recorded, modelled = (
        np.bincount(period, each, PERIODS) + prior * each.sum() for each in (recorded_s, modelled_s)
    )
    shape = np.clip(recorded / modelled * modelled_s.sum() / max(recorded_s.sum(), 1), 0.5, 2)
    return (shape / shape[period].mean())[PERIOD_OF_HOUR]


def _scatters(
    response_s: np.ndarray,
    before_s: np.ndarray,
    rival_s: np.ndarray,
    table_s: np.ndarray,
    fixed_s: np.ndarray,
    group: np.ndarray,
    band: np.ndarray,
) -> list[float]:
    """Of the table's part and of the fixed part. Far-off calls tell the two apart."""
    is_far = band >= FAR
    parts = [
        (group == each) & (is_far == far) for each in np.unique(group) for far in (False, True)
    ]
    parts = [part for part in parts if part.any()]
    trust = np.outer([part.mean() ** 0.5 for part in parts], [*QUANTILES.values()])
    normal = np.random.default_rng(0).standard_normal((2, len(group)))

    def quantiles(seconds: np.ndarray) -> np.ndarray:
        return np.log(np.maximum([np.quantile(seconds[part], [*QUANTILES]) for part in parts], 1))

    def misfit(cvs: np.ndarray) -> np.ndarray:
        drive_s = table_s * scattered(cvs[0], normal[0]) + fixed_s * scattered(cvs[1], normal[1])
        errors = trust * (quantiles(np.minimum(before_s + drive_s, rival_s)) - recorded)
        return np.r_[errors.ravel(), 0.01 * (cvs - 0.4)]  # which decides for a part of no length

    recorded = quantiles(response_s)
    best = least_squares(misfit, [0.3, 0.6], bounds=(0.01, MAX_CV), diff_step=0.03, xtol=1e-3)
    return best.x.round(2).tolist()
