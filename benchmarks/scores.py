"""The shipped policies' rows on a benchmark: python -m benchmarks.scores SUITE [METHOD ...]

A method is a policy's name, or "NAME dispatching" for one that also chooses who is sent. Each is
played by `erm evaluate`. Its rows replace those in results/benchmark.csv and benchmark_cities.csv,
and benchmark_plays.csv keeps each chain's response. results/benchmark_gaps.csv is worked out from
those: each learned agent against each planner of its track, in percent.
"""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.learners.training_runs import percent_over
from benchmarks.tables import Row, save_table, stored_rows, update_table
from erm_agents.evaluation.references import MEASURE, read_references
from erm_agents.report.statistics import margin

LEARNED = ("attention", "generalist", "ppo_any_city")
REFERENCES = {"lookahead": "lookahead_s", "tuned dispatch": "tuned_dispatch_s"}


def score(suite: str, method: str, runs: Path) -> None:
    policy, *dispatches = method.split()
    entry = f"policy:{policy},label:'{method}'" + ",env:{dispatch:agent}" * bool(dispatches)
    out = runs / f"{suite}-{method.replace(' ', '-')}"
    words = [f"suite={suite}", f"policies=[{{{entry}}}]", "jobs=1", f"out={out}"]
    subprocess.run([sys.executable, "-m", "erm_agents.evaluate", *words], check=True)
    for name, file in (("benchmark", "scores"), ("benchmark_cities", "city_scores")):
        found = pd.read_csv(out / f"{file}.csv").query("method == @method").astype(object)
        found = found.drop(columns=["lead", "lead_low", "lead_high"], errors="ignore").fillna("")
        update_table(name, found.to_dict("records"), ["benchmark", "method"])
    rows = [
        {"benchmark": suite, "method": method, "city": city}
        | {MEASURE: " ".join(f"{x:.2f}" for x in own.sort_values("chain")[MEASURE])}
        for city, own in pd.read_csv(out / "results.csv").groupby("case", sort=False)
    ]
    update_table("benchmark_plays", rows, ["benchmark", "method"])


def stored(suite: str, method: str) -> np.ndarray:
    """(cities, chains) its weighted responses; empty if it has not been played."""
    cities = read_references(suite)
    if method in REFERENCES:
        return np.array([getattr(city, REFERENCES[method]) for city in cities])
    key = {"benchmark": suite, "method": method}.items()
    rows = {row["city"]: row for row in stored_rows("benchmark_plays") if key <= row.items()}
    return np.array([rows[city.name][MEASURE].split() for city in cities if rows], float)


def rivals(suite: str, method: str) -> dict[str, np.ndarray]:
    """The better planner is chosen on the test chains themselves, which favours it a little."""
    if method.endswith("dispatching"):
        return {"tuned dispatch": stored(suite, "tuned dispatch")}
    found = {name: own for name in ("lookahead", "compliance") if len(own := stored(suite, name))}
    if len(found) > 1:
        first, second = found.values()
        is_first = (first - second).mean(axis=1) < 0
        found["the better"] = np.where(is_first[:, None], first, second)
    return found


def gaps() -> Iterator[Row]:
    played = dict.fromkeys((x["benchmark"], x["method"]) for x in stored_rows("benchmark_plays"))
    for suite, method in (each for each in played if each[1].startswith(LEARNED)):
        own, names = stored(suite, method), [city.name for city in read_references(suite)]
        for rival, theirs in rivals(suite, method).items():
            percent = percent_over(own, theirs)
            by_city, margins = percent.mean(axis=1), margin(percent)
            yield {"benchmark": suite, "method": method, "rival": rival} | {
                "gap_percent": by_city.mean(),
                "margin": margin(percent.mean(axis=0)).item(),
                "cities_behind": int((by_city > 0).sum()),
                "clearly_behind": int((by_city > margins).sum()),
                "worst_percent": by_city.max(),
                "worst_city": names[by_city.argmax()],
            }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("suite", choices=("benchmark", "benchmark-v2"))
    parser.add_argument("methods", nargs="*", metavar="METHOD")
    parser.add_argument("--runs", type=Path, default=Path("runs/scores"), metavar="DIR")
    arguments = parser.parse_args()
    for method in arguments.methods:
        score(arguments.suite, method, arguments.runs)
    save_table("benchmark_gaps", gaps(), digits=2)


if __name__ == "__main__":
    main()
