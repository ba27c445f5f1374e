"""The files that `erm evaluate` writes in `out`.

Files:
    results.csv: A row for each case, policy and chain.
    summary.csv: A row for each case and policy.
    summary.md: The printed tables, in Markdown, and the cities' sources and licences.
    priorities.csv: Under the service rules, a row for each case, priority and policy.
    seeds.csv: The spread over training seeds, if any agent has several.
    scores.csv, city_scores.csv, profile.csv: A benchmark's scores.
    report.html: The tables, charts, a map of gains and losses, and a replay of the first day of
        each city's first case. It works offline.
    run.json: Each policy's full settings, hashes of the scenario and weights, and library versions.
    failures.log: The tracebacks, if a policy failed.
    episodes/: Each finished episode.
    datasets/: With `dataset=true`, a Minari dataset for each case and policy. A later command
        replaces it, unless it has been added to.
    .erm.json: A hash of each table and page, by which erm knows its own.

The tables describe the latest command only, and are replaced all together or not at all. The
command refuses a folder that holds a training run or an analyst's answer. It never replaces or
deletes a file that it did not write, or that you have changed since: it stops and names the file.
In the CSV files, a name that starts with `=`, `+`, `-` or `@` gets an apostrophe in front, so that
spreadsheets show it as text.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from erm_agents.evaluation.datasets import write_datasets
from erm_agents.evaluation.inputs import UNSTEADY
from erm_agents.evaluation.notes import note
from erm_agents.evaluation.plan import Failure
from erm_agents.evaluation.references import MEASURE, scoresheets
from erm_agents.evaluation.store import Store
from erm_agents.folders import EVALUATION, write_answer
from erm_agents.report import tables
from erm_agents.report.content import page_content
from erm_agents.report.page import render_page
from erm_agents.report.score_text import score_content, score_text
from erm_agents.report.scores import score_tables
from erm_agents.report.text import credits_text, for_markdown, for_terminal, summary_text
from erm_agents.results import FORMAT_VERSION, Result, Row, library_versions
from erm_env.scenario import load_scenario

_SCORE_FILES = ("scores.csv", "city_scores.csv", "profile.csv")
_DEFAULT_REFERENCES = ("best_static", "lookahead")


def publish(
    out: Path,
    store: Store,
    rows: Sequence[Row],
    failures: Sequence[Failure],
    references: Sequence[str],
) -> list[Failure]:
    """Write the files that describe `rows`, as far as `store` has them, and print the summary.

    Returns `failures`, with those of writing datasets.
    """
    planned, labels = rows, {row.policy for row in rows} | {each.policy for each in failures}
    for name in references:
        if name not in (*labels, *_DEFAULT_REFERENCES):
            note(f"references has {name!r}, but the policies are: {', '.join(sorted(labels))}.")
    rows, results = _saved(store, rows)
    _check_steady(rows, results)
    episodes = tables.results_table(rows, results)
    files = {"results.csv": tables.as_csv(episodes)}
    if rows:
        summary = tables.summary_table(episodes, references)
        seeds = tables.seeds_table(summary)
        priorities = tables.priorities_table(episodes, summary, results)
        files["summary.csv"] = tables.as_csv(summary)
        files["summary.md"] = summary_text(summary, seeds, priorities, for_markdown)
        for name, table in (("priorities.csv", priorities), ("seeds.csv", seeds)):
            if len(table):
                files[name] = tables.as_csv(table)
        unplanned = [
            (each.case, each.policy, each.group) for each in failures if each.chain is None
        ]
        scores = score_tables(scoresheets(planned, results, unplanned))
        printed = []
        # A benchmark has too many cases to print, unless its scores would show nothing.
        if not all(row.scored_as for row in rows) or scores.by_city[MEASURE].isna().all():
            printed.append(summary_text(summary, seeds, priorities, for_terminal))
        if len(scores.by_city):
            files |= dict(zip(_SCORE_FILES, map(tables.as_csv, scores), strict=True))
            files["summary.md"] = score_text(scores, for_markdown) + "\n" + files["summary.md"]
            printed.append(score_text(scores, for_terminal))
        benchmarks = score_content(scores) if len(scores.aggregates) else []
        content = page_content(rows, results, summary, seeds, priorities, benchmarks)
        files["summary.md"] += credits_text(content["credits"], for_markdown)
        files["report.html"] = render_page(content)
        print("\n".join(printed))
    failures = [*failures, *write_datasets(out, rows, results)]
    if failures:
        files["failures.log"] = _report_failures(failures)
    files["run.json"] = json.dumps(_provenance(rows, results), indent=1) + "\n"
    write_answer(out, EVALUATION, files)
    print(f"Wrote {', '.join(files)} to {out}")
    return failures


def preview(store: Store, rows: Sequence[Row], references: Sequence[str]) -> None:
    """Show the summary of `rows` on stderr, while other episodes are still to play."""
    rows, results = _saved(store, rows)
    if rows:
        episodes = tables.results_table(rows, results)
        summary = tables.summary_table(episodes, references)
        priorities = tables.priorities_table(episodes, summary, results)
        text = summary_text(summary, tables.seeds_table(summary), priorities, for_terminal)
        print(f"\n{text}\nThat is the first case. Now the others:", file=sys.stderr)


def _saved(store: Store, rows: Sequence[Row]) -> tuple[list[Row], dict[str, Result]]:
    results = {row.key: result for row in rows if (result := store.load(row.key))}
    return [row for row in rows if row.key in results], results


def _check_steady(rows: Sequence[Row], results: Mapping[str, Result]) -> None:
    """The report and the datasets read each city's file again."""
    for city, played in {(row.scenario, results[row.key].origin["scenario_hash"]) for row in rows}:
        if load_scenario(city).fingerprint != played:
            raise ValueError(f"{city} changed while evaluate ran. Repeat the command.")
    inputs = (pair for each in results.values() for pair in each.origin.get("inputs", {}).items())
    for name in {name.removeprefix("path:") for name, then in inputs if then == UNSTEADY}:
        note(f"{name} changed during play. If a policy reads it, its rows mix two versions.")


def _provenance(rows: Sequence[Row], results: Mapping[str, Result]) -> dict[str, Any]:
    cases: dict[str, dict[str, Any]] = defaultdict(dict)
    for row in rows:
        cases[row.case].setdefault(row.policy, results[row.key].origin)
    return {"format_version": FORMAT_VERSION, "versions": library_versions(), "cases": cases}


def _report_failures(failures: Sequence[Failure]) -> str:
    """Print a line for each distinct failure, and return the same with the tracebacks."""
    chains = defaultdict(list)
    for failure in failures:
        chains[failure.case, failure.policy, failure.message].append(failure.chain)
    log = []
    for (case, policy, message), lost in chains.items():
        where = "" if None in lost else f", chains {', '.join(map(str, lost))}"
        log.append(f"FAILED {policy} in {case}{where}: {message}\n")
        print(for_terminal(log[-1].splitlines()[0]), file=sys.stderr)
    return "\n".join(log)
