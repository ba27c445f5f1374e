"""Plays best_static and lookahead through a benchmark, and stores them as its references.

    python -m benchmarks.references benchmark|validation [OUT] [JOBS]

The episodes are kept in OUT, by default runs/references, where `evaluate` can use them again.
"""

import sys
from dataclasses import replace
from pathlib import Path

from erm_agents.evaluation.cases import Case, Entry, read_suite
from erm_agents.evaluation.plan import make_plan
from erm_agents.evaluation.references import MEASURE, conditions, write_references
from erm_agents.evaluation.saved import unsaved
from erm_agents.evaluation.store import Store
from erm_agents.evaluation.sweeps import EPISODES
from erm_agents.evaluation.workers import run_tasks
from erm_agents.results import CityReferences
from erm_env.scenario.storage import GENERATED_PREFIX

POLICIES = (Entry("best_static"), Entry("lookahead"))


def references_for(cases: list[Case], store: Store, jobs: int) -> list[CityReferences]:
    plan = make_plan([replace(case, policies=POLICIES, scored_as="") for case in cases])
    errors = run_tasks(unsaved(list(plan.tasks.values()), store), store, jobs)
    for message in [*(failure.message for failure in plan.failures), *errors.values()]:
        sys.exit(f"A reference could not be played: {message}")
    cities = []
    for case in cases:
        rows = [row for row in plan.rows if row.case == case.name]
        zero, one = ([store.load(r.key) for r in rows if r.policy == p.label] for p in POLICIES)
        city = CityReferences(
            name=case.name,
            kind="generated" if case.scenario.startswith(GENERATED_PREFIX) else "real",
            fingerprint=zero[0].origin["scenario_hash"],
            conditions=conditions(zero[0].origin["env"]),
            chains=[row.chain for row in rows[: len(zero)]],
            calls=[int(result.figures["calls"]) for result in zero],
            best_static_s=[result.figures[MEASURE] for result in zero],
            lookahead_s=[result.figures[MEASURE] for result in one],
        )
        cities.append(city)
    return cities


def main(suite: str = "benchmark", out: str = "runs/references", jobs: str = "1") -> None:
    cases = read_suite(suite)
    if {case.scored_as for case in cases} != {suite}:
        sys.exit(f"The cases of {suite!r} are not all scored_as {suite!r}.")
    store = Store(Path(out).absolute() / EPISODES)
    write_references(suite, references_for(cases, store, int(jobs)))


if __name__ == "__main__":
    main(*sys.argv[1:])
