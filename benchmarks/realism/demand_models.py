"""Score the demand models on held-out months, against a flat rate and raw counts.

python -m benchmarks.realism.demand_models DATA_DIR

The score is the Poisson log-likelihood of each held-out call, in nats, with 95% intervals paired
by day. A raw count of zero would score minus infinity, so each raw model adds the pseudo-count that
suits the held-out calls best.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.tables import save_table
from erm_agents.report.statistics import margin
from erm_env.build.builder import split_options
from erm_env.build.cities import RECIPES
from erm_env.build.cleaning.history import History
from erm_env.build.cleaning.records import make_records
from erm_env.build.fitting.demand import (
    PERIOD_OF_HOUR,
    PERIODS,
    city_rates,
    counts_by_fold,
    hours_by_period,
    smoothed_rates,
)
from erm_env.build.fitting.survival import survival_rates
from erm_env.build.geography.grid import Grid
from erm_env.build.reading.calls import read_log
from erm_env.scenario import load_scenario

HELD_OUT_FROM = {
    "nashville": "2019-07-01",
    "seattle": "2014-01-01",
    "nashville-ems": "2019-10-01",
    "san-francisco": "2019-01-01",
}
PSEUDO_COUNTS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)


def daily_log_likelihood(rates: np.ndarray, history: History) -> np.ndarray:
    """(days,) of a Poisson process with these (periods, cells) rates, for fully known calls."""
    days, day_of_hour = np.unique(history.hours // 24, return_inverse=True)
    expected = np.bincount(day_of_hour, rates.sum(axis=1)[PERIOD_OF_HOUR[history.hours % 168]])
    known = history.timed & (history.cell >= 0)
    at_calls = rates[PERIOD_OF_HOUR[history.hour_of_week[known]], history.cell[known]]
    day_of_call = np.searchsorted(days, history.time_s[known] // 86400)
    return np.bincount(day_of_call, np.log(at_calls), len(days)) - expected


def score(name: str, data: Path) -> list[dict]:
    grid, (reading, _) = Grid.of(load_scenario(name)), split_options(RECIPES[name].options)
    log = read_log(RECIPES[name].paths(data)["incidents"], reading, with_unit_times=False)
    fit = make_records(log, grid, end=HELD_OUT_FROM[name]).history
    held_out = make_records(log, grid, start=HELD_OUT_FROM[name]).history
    by_period = counts_by_fold(fit, len(grid)).sum(axis=0)
    counts, hours = by_period[:PERIODS], hours_by_period(fit)
    # A raw count of zero would score minus infinity. These two get the pseudo-count that suits
    # the held-out calls best, an advantage that the models do not have.
    candidates = {
        "flat": [np.ones_like(counts)],
        "counts by cell and period": [(counts + extra) / hours[:, None] for extra in PSEUDO_COUNTS],
        "counts by cell": [
            np.outer(city_rates(fit), by_period.sum(axis=0) + extra) for extra in PSEUDO_COUNTS
        ],
        "survival": [survival_rates(fit, grid)[0]],
        "smoothed": [smoothed_rates(fit, grid)[0]],
    }

    def daily(rates: np.ndarray) -> np.ndarray:
        return daily_log_likelihood(rates * counts.sum() / (hours @ rates.sum(axis=1)), held_out)

    scores = {model: max(map(daily, tables), key=np.sum) for model, tables in candidates.items()}
    calls = int((held_out.timed & (held_out.cell >= 0)).sum())
    rows = []
    for model, days in scores.items():
        behind = (days - scores["smoothed"]) * len(days) / calls
        rows.append(
            {
                "scenario": name,
                "model": model,
                "fitted_calls": len(fit.time_s),
                "held_out_calls": calls,
                "gain_over_flat": (days - scores["flat"]).sum() / calls,
                "against_smoothed": behind.mean(),
                "half_width_95": margin(behind),
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    save_table("demand_models", [row for name in HELD_OUT_FROM for row in score(name, data)])


if __name__ == "__main__":
    main()
