"""How the mix of classes varies by place, if days that the fit never saw agree that it does."""

from dataclasses import replace
from itertools import product

import numpy as np

from erm_env.build.cleaning.history import History
from erm_env.build.fitting.demand import FOLDS, WIDTHS, gaussian_kernel
from erm_env.build.geography.grid import Grid
from erm_env.scenario import Scenario
from erm_env.scenario.model import DAY_S

PRIOR_CALLS = (10, 30, 100, 300, 1_000)  # that pull a neighbourhood's mix towards the city's
CLEAR = 3.0  # standard errors of the gain; it is the best of several settings


def with_mix_by_place(scenario: Scenario, history: History, classes: np.ndarray) -> Scenario:
    """`classes` are each call's rank, or -1. The shares by hour are already in `scenario`."""
    operations, known = scenario.operations, (classes >= 0) & (history.cell >= 0)
    assert operations is not None
    day = np.unique(history.time_s[known] // DAY_S, return_inverse=True)[1]
    if len(operations.priorities) < 2 or day.max(initial=0) < 2 * FOLDS - 1:
        return scenario
    grid, cell, rank = Grid.of(scenario), history.cell[known], classes[known]
    usual = operations.hourly_shares()[history.hour_of_week[known]].clip(1e-4)
    seen, expected = np.zeros((2, FOLDS, len(grid), usual.shape[1]))
    np.add.at(seen, (day % FOLDS, cell, rank), 1)
    np.add.at(expected, (day % FOLDS, cell), usual)
    # A call counts fully in its own cell, and less further off.
    kernels = {width: gaussian_kernel(grid, width) for width in WIDTHS}
    kernels = {width: each / each.diagonal()[:, None] for width, each in kernels.items()}

    def factors(folds: np.ndarray, width: float, prior: float) -> np.ndarray:
        near = [kernels[width] @ each[folds].sum(axis=0) for each in (seen, expected)]
        return (near[0] + prior * usual.mean(axis=0)) / (near[1] + prior * usual.mean(axis=0))

    def daily_gains(setting: tuple[float, float]) -> np.ndarray:
        rest = np.array([factors(np.arange(FOLDS) != fold, *setting) for fold in range(FOLDS)])
        own = rest[day % FOLDS, cell]
        return np.bincount(day, np.log(own[np.arange(len(own)), rank] / (own * usual).sum(axis=1)))

    best = max(product(WIDTHS, PRIOR_CALLS), key=lambda setting: daily_gains(setting).sum())
    gains = daily_gains(best)
    if gains.mean() <= CLEAR * gains.std(ddof=1) / len(gains) ** 0.5:
        return scenario
    by_cell = factors(np.arange(FOLDS), *best).round(2).clip(0.01)
    priorities = tuple(
        replace(priority, share_by_cell=tuple(own.tolist()))
        for priority, own in zip(operations.priorities, by_cell.T, strict=True)
    )
    return replace(scenario, operations=replace(operations, priorities=priorities))
