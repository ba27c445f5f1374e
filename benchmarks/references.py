"""Plays a benchmark's reference planners, and stores their responses.

    python -m benchmarks.references SUITE [OUT] [JOBS] [--dispatch-only]

best_static and lookahead set the scale. The third, with tuned dispatch rules, is the one to beat
in the dispatching track. The episodes are kept in OUT, where `evaluate` can use them again.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.learners.rivals import DISPATCH_ROUNDS, DISPATCH_RULES, TRIALS, Player, rivals
from benchmarks.planners.mixed_tuning import best_dispatcher
from benchmarks.tables import RESULTS, stored_rows
from erm_agents.evaluation.cases import Case, Entry, read_suite
from erm_agents.evaluation.plan import make_plan
from erm_agents.evaluation.references import (
    MEASURE,
    conditions,
    read_references,
    write_references,
)
from erm_agents.evaluation.saved import unsaved
from erm_agents.evaluation.store import Store
from erm_agents.evaluation.sweeps import EPISODES
from erm_agents.evaluation.workers import run_tasks
from erm_agents.results import CityReferences, Result
from erm_env.scenario.storage import GENERATED_PREFIX


def played(case: Case, entry: Entry, store: Store, jobs: int) -> dict[int, Result]:
    """By chain."""
    plan = make_plan([replace(case, policies=(entry,), scored_as="")])
    errors = run_tasks(unsaved(list(plan.tasks.values()), store), store, jobs)
    for message in [*(failure.message for failure in plan.failures), *errors.values()]:
        sys.exit(f"A reference could not be played: {message}")
    return {row.chain: store.load(row.key) for row in plan.rows}


def figures(results: dict[int, Result], name: str = MEASURE) -> list[float]:
    return [result.figures[name] for result in results.values()]


def scale_for(case: Case, store: Store, jobs: int) -> CityReferences:
    zero, one = (played(case, Entry(name), store, jobs) for name in ("best_static", "lookahead"))
    origin = next(iter(zero.values())).origin
    return CityReferences(
        name=case.name,
        kind="generated" if case.scenario.startswith(GENERATED_PREFIX) else "real",
        fingerprint=origin["scenario_hash"],
        conditions=conditions(origin["env"]),
        chains=list(zero),
        calls=[int(result.figures["calls"]) for result in zero.values()],
        best_static_s=figures(zero),
        lookahead_s=figures(one),
        overtime_s=figures(zero, "overtime_s"),
    )


def tuned_dispatch(city: str) -> Player:
    """The rule that did better on training chains. An untuned city gets the median reserve rule."""
    if "-v2" in city:
        return best_dispatcher(city)
    if tuned := rivals(city):
        trials = pd.read_csv(RESULTS / f"{TRIALS}.csv").query("scenario == @city").groupby("policy")
        latest_s = trials.tail(DISPATCH_ROUNDS[-1]).groupby("policy")["score_s"].mean()
        return tuned[latest_s[list(DISPATCH_RULES)].idxmin()]
    rules = [json.loads(row["env"]) for row in stored_rows("rivals") if row["policy"] == "reserve"]
    middle = pd.DataFrame(rules).median(numeric_only=True).round().astype(int).to_dict()
    return Player("lookahead", {}, {"dispatch": "reserve"} | middle)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite")
    parser.add_argument("--dispatch-only", action="store_true", help="keep the stored scale")
    parser.add_argument("out", nargs="?", default="runs/references")
    parser.add_argument("jobs", nargs="?", type=int, default=1)
    given = parser.parse_args()
    cases, store = read_suite(given.suite), Store(Path(given.out).absolute() / EPISODES)
    if {case.scored_as for case in cases} != {given.suite}:
        sys.exit(f"The cases of {given.suite!r} are not all scored_as {given.suite!r}.")
    if given.dispatch_only:
        cities = read_references(given.suite)
    else:
        cities = [scale_for(case, store, given.jobs) for case in cases]
    for index, case in enumerate(cases):
        planner = tuned_dispatch(case.scenario)._asdict()
        own = played(case, Entry(**planner), store, given.jobs)
        cities[index] = replace(
            cities[index],
            tuned_dispatch=planner,
            tuned_dispatch_s=figures(own),
            tuned_dispatch_overtime_s=figures(own, "overtime_s"),
        )
    write_references(given.suite, cities)


if __name__ == "__main__":
    main()
