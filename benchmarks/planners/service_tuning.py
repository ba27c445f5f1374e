"""Tunes the planners for weighted response under the service rules, each by the same search.

    python -m benchmarks.planners.service_tuning [--policies NAME ...] [--scenarios NAME ...]

Every trial is one training chain under the expected reward. A Gaussian process is fitted to the
trials so far, each later round is drawn where it gives most hope, and the mean of its likely minima
is chosen, which leaves a setting that hardly matters near the middle of its range. The trials are
kept in results/service_trials.csv, so a stopped search goes on where it was. The optima are
flat and the trials noisy, so read the settings as good ones, not as exact.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from benchmarks.playing import expected_s
from benchmarks.tables import Row, stored_rows, update_table
from erm_env import load_scenario

SCENARIOS = ("san-francisco-service", "nashville-service")
CHAINS = 4
ROUNDS = (32, 16, 16)  # trials in each
SEARCH = ["policy", "scenario"]  # the columns that tell one search from another
# Each setting's range. One that starts above 0 is searched on a logarithmic scale.
Space = dict[str, tuple[float, float]]
PRICE: Space = {"scarce_price_s": (0.5, 40), "foresight": (-1, 3)}
SPACES: dict[str, Space] = {
    "dmexclp": {"radius_s": (100, 900), "busy": (0.05, 0.8)},
    "compliance": {"caution": (0, 1.5), "power": (1, 3), "reluctance": (1, 6), **PRICE},
    "lookahead": {"stretch": (1, 8), "backup": (0, 0.3), "backup_growth": (0, 0.08), **PRICE},
}


def settings_at(space: Space, point: np.ndarray) -> dict[str, float]:
    settings = {}
    for (key, (low, high)), share in zip(space.items(), point, strict=True):
        value = low * (high / low) ** share if low > 0 else low + (high - low) * share
        settings[key] = float(f"{value:.3g}")
    return settings


def fit(trials: pd.DataFrame) -> GaussianProcessRegressor:
    points = np.array([json.loads(point) for point in trials["point"]])
    gaps_s = trials["score_s"] - trials.groupby("chain")["score_s"].transform("mean")
    kernel = ConstantKernel() * RBF(np.ones(points.shape[1]), (0.3, 10)) + WhiteKernel(
        0.2, (0.01, 2)
    )
    with warnings.catch_warnings(action="ignore"):  # a length at its bound is an idle setting
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(points, gaps_s)


def likely_minima(trials: list[Row], grid: np.ndarray, count: int) -> np.ndarray:
    """The best point of each of `count` draws from the fitted process."""
    model = fit(pd.DataFrame(trials))
    mean, spread = model.predict(grid, return_std=True)
    hopeful = grid[np.argsort(mean - spread)[:300]]
    return hopeful[model.sample_y(hopeful, count, random_state=len(trials)).argmin(axis=0)]


def search(
    label: dict[str, str],
    space: Space,
    score_s: Callable[[dict[str, float], int], float],
    rounds: tuple[int, ...] = ROUNDS,
    table: str = "service_trials",
    chains: int = CHAINS,
) -> tuple[dict[str, float], list[Row]]:
    """The settings of least `score_s(settings, chain)`, and the trials, which `table` keeps."""
    rows = [
        row | {"chain": int(row["chain"]), "score_s": float(row["score_s"])}
        for row in stored_rows(table)
        if label.items() <= row.items()
    ]
    grid, done = qmc.Sobol(len(space), rng=0).random(4096).round(3), 0
    for count in rounds:
        points = likely_minima(rows[:done], grid, count) if done else grid[:count]
        for index, point in enumerate(points, done):
            if index >= len(rows):
                trial = {"chain": (chain := index % chains), "point": json.dumps(point.tolist())}
                seconds = score_s(settings_at(space, point), chain)
                rows.append(label | trial | {"score_s": round(seconds, 2)})
        done += count
        update_table(table, rows, SEARCH)
    return settings_at(space, likely_minima(rows, grid, 500).mean(axis=0)), rows


def tune(name: str, city: str) -> Row:
    scenario = load_scenario(city)
    label = {"policy": name, "scenario": city, "fingerprint": scenario.fingerprint}
    best, trials = search(label, SPACES[name], partial(expected_s, name, scenario))
    return label | {"trials": len(trials), "settings": json.dumps(best)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", nargs="+", choices=SPACES, default=list(SPACES))
    parser.add_argument("--scenarios", nargs="+", default=SCENARIOS)
    arguments = parser.parse_args()
    for scenario in arguments.scenarios:
        for name in arguments.policies:
            update_table("service_tuning", [tune(name, scenario)], SEARCH)


if __name__ == "__main__":
    main()
