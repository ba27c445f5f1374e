"""A benchmark's stored references, and the episodes that may be scored against them.

`stored_references/SUITE.json` holds each chain's weighted response under best_static, lookahead and
the planner with tuned dispatch rules. `python -m benchmarks.references SUITE` writes it. Run that
after changing either planner, a city or the suite; scores from before and after do not compare.

In each city, tuned dispatch is lookahead or compliance under the reserve or the coverage rule, with
a threshold for diversions. `benchmarks.planners.mixed_tuning` chose these on training chains, or
for the -v1 cities `benchmarks.learners.rivals`. In `validation` it is lookahead as shipped, under
the median of the tuned reserve rules. A policy's `env_settings` cannot set the threshold, but with
`dispatch="agent"` it decides each diversion itself.
"""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from erm_agents.evaluation.identity import RECIPE_OPTIONS, digest
from erm_agents.evaluation.notes import note
from erm_agents.results import (
    CityReferences,
    Result,
    Row,
    Scoresheet,
    Track,
    library_versions,
    overtime_ratio,
)
from erm_env.credits import credit_lines
from erm_env.files import write_text
from erm_env.scenario.storage import load_scenario, shipped_scenarios

FOLDER = Path(__file__).resolve().parent / "stored_references"
FORMAT_VERSION = 2  # 1 had no planner with tuned dispatch rules
MEASURE = "weighted_response_s"


def benchmark_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.json"))


def conditions(settings: Mapping[str, Any]) -> str:
    """A hash of `Settings.as_dict()`, without what a policy may choose or only a table reads."""
    return digest({k: v for k, v in settings.items() if k not in (*RECIPE_OPTIONS, "late_s")})


def read_references(benchmark: str) -> list[CityReferences]:
    if benchmark not in benchmark_names():
        known = ", ".join(benchmark_names())
        raise ValueError(f"scored_as={benchmark!r}, but references are stored for: {known}.")
    stored = json.loads((FOLDER / f"{benchmark}.json").read_text(encoding="utf-8"))
    if stored["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"The references of {benchmark!r} are of another release of erm.")
    return [CityReferences(**city) for city in stored["cities"]]


def write_references(benchmark: str, cities: Sequence[CityReferences]) -> None:
    shipped = (city.name for city in cities if city.name in shipped_scenarios())
    about = {"format_version": FORMAT_VERSION, "versions": library_versions()}
    head = json.dumps(about | {"licences": {n: credit_lines(load_scenario(n)) for n in shipped}})
    lines = ",\n".join(json.dumps(asdict(city)) for city in cities)
    write_text(FOLDER / f"{benchmark}.json", f'{head[:-1]}, "cities": [\n{lines}\n]}}\n')


def scoresheets(
    rows: Sequence[Row], results: Mapping[str, Result], unplanned: Sequence[tuple[str, str, str]]
) -> list[Scoresheet]:
    """One for each benchmark that `rows` are scored as. Rows without a result count as missing.

    `unplanned` has the case, label and group of each run that failed before it had any rows.
    """
    sheets = []
    for benchmark in dict.fromkeys(row.scored_as for row in rows if row.scored_as):
        own = [row for row in rows if row.scored_as == benchmark]
        cases = {row.case for row in own}
        sheets.append(_sheet(benchmark, own, results, [u for u in unplanned if u[0] in cases]))
    return sheets


def _sheet(
    benchmark: str,
    rows: Sequence[Row],
    results: Mapping[str, Result],
    unplanned: Sequence[tuple[str, str, str]],
) -> Scoresheet:
    cities = read_references(benchmark)
    index_of = {city.fingerprint: index for index, city in enumerate(cities)}
    responses_s: dict[str, dict[str, list[np.ndarray]]] = defaultdict(dict)
    decisions: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    unscored: dict[str, dict[str, None]] = defaultdict(dict)
    overtime_s: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, len(cities))))
    allowed: dict[str, set[Track]] = defaultdict(set)

    def enter(case: str, label: str, group: str) -> tuple[str, list[np.ndarray]]:
        # What the command changed is in the case's name, and makes another method.
        method = " ".join([group or label, *(word for word in case.split() if "=" in word)])
        blank = [np.full(len(city.chains), np.nan) for city in cities]
        return method, responses_s[method].setdefault(label, blank)

    for failed in unplanned:
        enter(*failed)
    for row in rows:
        method, run = enter(row.case, row.policy, row.group)
        if (result := results.get(row.key)) is None:
            continue
        origin = result.origin
        allowed[method].add(Track(origin["env"]["dispatch"], origin.get("sees", "model")))
        index = index_of.get(origin["scenario_hash"])
        if reason := _inapplicable(None if index is None else cities[index], row, result):
            unscored[reason][row.case] = None
        elif index is not None:
            at = cities[index].chains.index(row.chain)
            # Of two episodes that claim one place, the worse counts.
            run[index][at] = np.fmax(run[index][at], result.figures[MEASURE])
            if usual_s := cities[index].overtime_s:
                overtime_s[method][:, index] += result.figures["overtime_s"], usual_s[at]
            if "late_decisions" in result.figures:
                decisions[method] += result.figures["late_decisions"], result.figures["decisions"]
    for reason, cases in unscored.items():
        which = next(iter(cases)) + f" and {len(cases) - 1} more" * (len(cases) > 1)
        note(f"Episodes of {which} are not scored: {reason}.")
    late_share = {method: float(late / total) for method, (late, total) in decisions.items()}
    tracks = {method: Track.of_all(own) for method, own in allowed.items()}
    overtime = {method: overtime_ratio(*sums_s) for method, sums_s in overtime_s.items()}
    return Scoresheet(benchmark, cities, dict(responses_s), late_share, tracks, overtime)


def _inapplicable(city: CityReferences | None, row: Row, result: Result) -> str | None:
    if city is None:
        return "no reference is for a scenario with their fingerprint"
    if result.origin["recorded"] or conditions(result.origin["env"]) != city.conditions:
        return "the references were played with other settings of the environment"
    if row.chain not in city.chains:
        return "the references were played on other chains"
    if result.figures["calls"] != city.calls[city.chains.index(row.chain)]:
        return "they met other calls than the references did; use the NumPy of constraints.txt"
    return None
