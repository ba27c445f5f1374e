"""The default demand model: counts by cell and period, smoothed as held-out days prefer."""

import itertools

import numpy as np
from scipy import sparse

from erm_env.build.cleaning.history import History
from erm_env.build.geography.grid import Grid
from erm_env.scenario.model import DAY_S, WEEK_HOURS

PERIOD_HOURS = 3
BLOCKS = 24 // PERIOD_HOURS
PERIODS = 2 * BLOCKS  # weekdays, then weekends
HOURS = np.arange(WEEK_HOURS)
PERIOD_OF_HOUR = HOURS % 24 // PERIOD_HOURS + BLOCKS * (HOURS >= 5 * 24)

FOLDS = 5
WIDTHS = (0.5, 1.0, 2.0)  # of the Gaussian kernel, in cells
SPREADS = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)  # share of each call that the kernel spreads
PRIOR_CALLS = (1e2, 3e2, 1e3, 3e3, 1e4, 1e5)  # weight of the week's map in a period's map
ANYWHERE = 0.001  # share of calls spread evenly, so that no cell is impossible


def smoothed_rates(history: History, grid: Grid) -> tuple[np.ndarray, dict[str, float]]:
    """(periods, cells) calls an hour, and the smoothing that cross-validation chose."""
    folds = counts_by_fold(history, len(grid))
    counts = folds.sum(axis=0)

    kernels = {width: gaussian_kernel(grid, width) for width in WIDTHS}
    score = dict.fromkeys(itertools.product(WIDTHS, SPREADS, PRIOR_CALLS), 0.0)
    for held_out, width in itertools.product(folds, WIDTHS):
        rest = counts - held_out
        blurred, seen = rest @ kernels[width], held_out > 0
        for spread, prior in itertools.product(SPREADS, PRIOR_CALLS):
            shares = _shares(rest, blurred, spread, prior)
            score[width, spread, prior] += held_out[seen] @ np.log(shares[seen])

    width, spread, prior = max(score, key=score.__getitem__)
    shares = _shares(counts, counts @ kernels[width], spread, prior)[:PERIODS]
    chosen = {"kernel_width_cells": width, "share_spread": spread, "prior_calls": prior}
    return city_rates(history)[:, None] * shares, chosen


def counts_by_fold(history: History, cells: int) -> np.ndarray:
    """(folds, periods + 1, cells) calls. Days take turns; the extra period is 'hour unknown'."""
    located = history.cell >= 0
    period = np.where(history.timed, PERIOD_OF_HOUR[history.hour_of_week], PERIODS)
    fold = (history.time_s // DAY_S).astype(np.int64) % FOLDS
    shape = (FOLDS, PERIODS + 1, cells)
    index = np.ravel_multi_index((fold[located], period[located], history.cell[located]), shape)
    return np.bincount(index, minlength=np.prod(shape)).reshape(shape).astype(np.float64)


def city_rates(history: History) -> np.ndarray:
    """(periods,) calls an hour in the whole city, those of unknown place or hour included."""
    hour = history.hour_of_week
    exposure = hours_by_period(history)
    counts = np.bincount(PERIOD_OF_HOUR[hour[history.timed]], minlength=PERIODS)
    # Each period leans a little on the same hours of all days, which also fills unseen periods.
    mean = max(counts.sum(), 1e-9) / exposure.sum()
    by_block = (counts.reshape(2, -1).sum(0) + 1) / (exposure.reshape(2, -1).sum(0) + 1 / mean)
    rates = (counts + 1) / (exposure + 1 / np.tile(by_block, 2))
    for weekend, part in enumerate(np.split(np.arange(PERIODS), 2)):
        calls = ((hour >= 5 * 24) == weekend).sum()
        if calls and exposure[part].any():
            rates[part] *= calls / (rates[part] @ exposure[part])
        else:
            rates[part] *= len(hour) / (np.tile(by_block, 2) @ exposure)
    return rates * len(hour) / (rates @ exposure)


def hours_by_period(history: History) -> np.ndarray:
    return np.bincount(PERIOD_OF_HOUR[history.hours % WEEK_HOURS], minlength=PERIODS)


def gaussian_kernel(grid: Grid, width: float) -> sparse.csr_array:
    """(cells, cells) weights whose rows sum to one, so that no call leaks off the map."""
    near = grid.tree.sparse_distance_matrix(grid.tree, 3 * width, output_type="ndarray")
    weight = np.exp(-0.5 * (near["v"] / width) ** 2)
    weight /= np.bincount(near["i"], weight)[near["i"]]
    return sparse.csr_array((weight, (near["i"], near["j"])), shape=(len(grid),) * 2)


def _shares(counts: np.ndarray, blurred: np.ndarray, spread: float, prior: float) -> np.ndarray:
    smooth = (1 - spread) * counts + spread * blurred
    week = smooth.sum(axis=0)
    week += max(1.0, ANYWHERE * week.sum()) / len(week)
    shares = smooth + prior * week / week.sum()
    return shares / shares.sum(axis=1, keepdims=True)
