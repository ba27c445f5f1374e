"""The survival-regression demand model of Pettet et al. (2020), section 2.1.

The time to a cell's next call is exponential, with a log rate that is linear in covariates: the
period of the week, and how many calls the cell and its surroundings had on other days. With
covariates that are constant over stretches of time, and the wait at each stretch's end censored,
that likelihood is a Poisson regression's. It splits into a part for periods and one for cells.
"""

import numpy as np
from sklearn.linear_model import PoissonRegressor

from erm_env.build.cleaning.history import History
from erm_env.build.fitting.demand import FOLDS, city_rates, counts_by_fold, gaussian_kernel
from erm_env.build.geography.grid import Grid

COVARIATES = ("own_calls", "nearby_calls", "district_calls")
WIDTHS = (1.0, 3.0)  # cells, of "nearby" and "district"


def survival_rates(history: History, grid: Grid) -> tuple[np.ndarray, dict[str, float]]:
    """(periods, cells) calls an hour, and the coefficients of the cells' covariates."""
    folds = counts_by_fold(history, len(grid)).sum(axis=1)
    total = folds.sum(axis=0)
    if not folds.any(axis=1).all():
        raise ValueError(
            f"--demand survival needs calls on at least {FOLDS} days running. Give a longer "
            "history, or use --demand smoothed."
        )
    kernels = [gaussian_kernel(grid, width) for width in WIDTHS]

    def covariates(counts: np.ndarray) -> np.ndarray:
        counts = counts * total.sum() / counts.sum()
        return np.log(np.column_stack([counts, *(kernel @ counts for kernel in kernels)]) + 0.5)

    # A call may not explain itself, so each fold's covariates come from the other folds.
    features = np.vstack([covariates(total - fold) for fold in folds])
    exposure = np.repeat(folds.sum(axis=1) / total.sum(), len(grid))
    model = PoissonRegressor(alpha=1e-6, solver="newton-cholesky")
    model.fit(features, folds.ravel() / exposure, sample_weight=exposure)
    weights = model.predict(covariates(total))
    coefficients = dict(zip(COVARIATES, model.coef_.round(3).tolist(), strict=True))
    return np.outer(city_rates(history), weights / weights.sum()), coefficients
