"""The summary as Markdown, which reads as well in a terminal as in a document."""

import math
import re
from collections.abc import Callable, Sequence

import pandas as pd

from erm_agents.report.tables import paired_columns, references_of

Escape = Callable[[str], str]


def for_terminal(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name)


def for_markdown(name: str) -> str:
    # An underscore inside a word is no markup, and most policies' names have one.
    return re.sub(r"[\\`*\[\]<>|&~#]|\b_|_\b", lambda mark: "\\" + mark[0], for_terminal(name))


def summary_text(summary: pd.DataFrame, seeds: pd.DataFrame, escape: Escape) -> str:
    parts = []
    for case, lines in summary.groupby("case", sort=False):
        best = lines.iloc[0]
        facts = f"{best['chains']} chain{'s' * int(best['chains'] > 1)}, {best['calls']:,} calls."
        if not math.isnan(best["lower_bound_s"]):
            facts += f" Lower bound: {best['lower_bound_s']:.1f} s."
            facts += f" With a responder always at every depot: {best['every_depot_s']:.1f} s."
        parts += [f"### {escape(str(case))}", facts, _ranking(lines, escape)]
        if len(groups := seeds[seeds["case"] == case]):
            parts.append(_seeds(groups, escape))
    parts.append("Differences are paired by chain, with 95% intervals; below 0 is better.")
    return "\n\n".join(parts) + "\n"


def _ranking(lines: pd.DataFrame, escape: Escape) -> str:
    references, chains = references_of(lines), lines["chains"].max()
    head = ["Policy", "Mean, s", *(f"vs {escape(name)}, s" for name in references)]
    cells = [[*head, "p90, s", "Late", "Moved, km/day", "CPU ms/decision"]]
    for line in lines.to_dict("records"):
        partial = f" ({line['chains']} of {chains} chains)" if line["chains"] < chains else ""
        gaps = [[line[column] for column in paired_columns(name)[:3]] for name in references]
        cells.append(
            [
                escape(line["policy"]) + partial,
                _number(line["mean_response_s"], ".1f"),
                *(_gap(*gap) for gap in gaps),
                _number(line["p90_response_s"], ".0f"),
                _number(line["late_share"], ".1%"),
                _number(line["relocation_km_per_day"], ".0f"),
                _number(line["decision_cpu_ms"], ".2f"),
            ]
        )
    return _table(cells)


def _seeds(groups: pd.DataFrame, escape: Escape) -> str:
    cells = [["Over training seeds", "Runs", "Mean, s", "SD, s", "Best, s", "Worst, s"]]
    for line in groups.to_dict("records"):
        figures = [line[name] for name in ("mean_response_s", "sd_s", "best_s", "worst_s")]
        cells.append([escape(line["group"]), str(line["runs"]), *(f"{x:.1f}" for x in figures)])
    return _table(cells)


def _gap(difference: float, low: float, high: float) -> str:
    return _number(difference, "+.1f") + ("" if math.isnan(low) else f" ({low:+.1f}, {high:+.1f})")


def _number(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def _table(cells: Sequence[Sequence[str]]) -> str:
    first, *widths = (max(3, *map(len, column)) for column in zip(*cells, strict=True))
    rule = ["-" * first, *("-" * (width - 1) + ":" for width in widths)]
    return "\n".join(
        "| " + " | ".join([name.ljust(first), *map(str.rjust, rest, widths)]) + " |"
        for name, *rest in [cells[0], rule, *cells[1:]]
    )
