"""The summary as Markdown, which reads as well in a terminal as in a document."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import pandas as pd

from erm_agents.report.tables import (
    LATE_DECISIONS,
    WEIGHTED,
    is_mixed_mean,
    is_service,
    paired_columns,
    references_of,
)
from erm_agents.results import OWN_REWARD

Escape = Callable[[str], str]
Column = tuple[str, str, str]  # its title, its name in the table, and its format

_MEAN, _P90 = ("Mean, s", "mean_response_s", ".1f"), ("p90, s", "p90_response_s", ".0f")
_ON_TARGET = ("On target", "on_target_share", ".1%")
_COSTS = (
    ("Moved, km/day", "relocation_km_per_day", ".0f"),
    ("CPU ms/decision", "decision_cpu_ms", ".2f"),
)
RANKING = (_MEAN, _P90, ("Late", "late_share", ".1%"), *_COSTS)
_OVERTIME = ("Overtime, min/day", "overtime_minutes", ".0f")
SERVICE_RANKING = (("Weighted, s", WEIGHTED, ".1f"), _OVERTIME, _ON_TARGET, *_COSTS)
BY_PRIORITY = (_MEAN, _P90, _ON_TARGET)
OBJECTIVES = (
    ("Late, weighted", "weighted_late_share", ".1%"),
    ("Cardiac survival", "survival", ".2%"),
    ("Own reward", OWN_REWARD, ".5g"),
)
CREWS = (
    ("Utilisation", "utilisation", ".1%"),
    ("Diversions/day", "diversions_per_day", ".1f"),
    ("Missed breaks/day", "missed_breaks_per_day", ".1f"),
    ("Refused orders/day", "refused_per_day", ".1f"),
)

# Each is said once, above the first table that needs it.
CHAINS_MEAN = (
    "A chain is one random sequence of calls, and every policy meets the same chains. Each vs "
    "column is the difference from that policy on those chains, with its 95% interval; below 0 is "
    "quicker. Moved is the driving that orders added for free responders, and p90 is the time "
    "within which nine calls in ten were reached."
)
PAPERS_MEAN = (
    "Policies are ranked by mean response, the time from a call until a responder arrives. Late is "
    "the share of calls that took longer than env.late_s, which is 8 minutes by default."
)
SERVICE_MEAN = (
    "Policies are ranked by weighted response: the mean time from a call until a responder "
    "arrives, in which urgent calls count for more. A call is on target if it is reached within "
    "its priority's target."
)
LIMIT_MEANS = "A late decision took longer than the time limit, and so moved nobody."
CREWS_MEAN = (
    "Utilisation is the time on jobs as a share of the time staffed. A diversion takes a responder "
    "off one call for a more urgent one. An order is refused if the move budget cannot pay for it."
)
OBJECTIVES_MEAN = {
    "weighted_late_share": "The weighted late share counts each missed target by its weight.",
    "survival": "Cardiac survival is the chance of surviving a cardiac arrest, given the "
    "responses to the most urgent calls.",
    OWN_REWARD: "Own reward is an episode's sum of your reward function.",
}


def for_terminal(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name)


def for_markdown(name: str) -> str:
    # An underscore inside a word is no markup, and most policies' names have one.
    return re.sub(r"[\\`*\[\]<>|&~#]|\b_|_\b", lambda mark: "\\" + mark[0], for_terminal(name))


def summary_text(
    summary: pd.DataFrame, seeds: pd.DataFrame, priorities: pd.DataFrame, escape: Escape
) -> str:
    parts, said = [], set()

    def explained(opening: str, *meanings: str) -> str:
        new = [text for text in meanings if text not in said]
        said.update(new)
        return " ".join([opening, *new])

    for case, lines in summary.groupby("case", sort=False):
        best, references = lines.iloc[0], references_of(lines)
        chains = f"{best['chains']} chain{'s' * int(best['chains'] > 1)}"
        facts = explained(
            f"This case has {best['calls']:,} calls in {chains}.",
            CHAINS_MEAN,
            SERVICE_MEAN if is_service(lines) else PAPERS_MEAN,
        )
        if is_service(lines):
            lines = lines.assign(overtime_minutes=lines["overtime_s_per_day"] / 60)
        elif not math.isnan(every_s := best["every_depot_s"]):
            facts += f" A free responder always at every depot would give {every_s:.1f} s."
        columns: Sequence[Column] = SERVICE_RANKING if is_service(lines) else RANKING
        if LATE_DECISIONS in lines and lines[LATE_DECISIONS].notna().any():
            columns = (*columns, ("Late decisions", LATE_DECISIONS, ".2%"))
            facts = explained(facts, LIMIT_MEANS)
        parts += [f"### {escape(str(case))}", facts, _policies(lines, columns, references, escape)]
        for name, own in priorities[priorities["case"] == case].groupby("priority", sort=False):
            parts += [_priority_facts(escape(str(name)), own)]
            parts += [_policies(own, BY_PRIORITY, references, escape)]
        if is_service(lines):
            parts += [explained("These figures are for the whole fleet's crews.", CREWS_MEAN)]
            parts += [_policies(lines, (*CREWS, *_mixed_columns(lines, escape)), [], escape)]
        known = lines.dropna(axis="columns", how="all")
        if objectives := [column for column in OBJECTIVES if column[1] in known]:
            meanings = (OBJECTIVES_MEAN[name] for _, name, _ in objectives)
            parts += [explained("These other objectives do not affect the ranking.", *meanings)]
            parts += [_policies(lines, objectives, [], escape)]
        if len(groups := seeds[seeds["case"] == case]):
            parts += ["A run is one training seed, and SD is the standard deviation over runs."]
            parts += [_seeds(groups, columns[0], escape)]
    return "\n\n".join(parts) + "\n"


def credits_text(credits: Mapping[str, str], escape: Escape) -> str:
    """A closing section, if any scenario has sources to credit."""
    lines = "".join(f"- {escape(city)}. {escape(text)}\n" for city, text in credits.items())
    return lines and f"\n### Sources and licences\n\n{lines}"


def _mixed_columns(lines: pd.DataFrame, escape: Escape) -> Iterator[Column]:
    for name in filter(is_mixed_mean, lines.dropna(axis="columns", how="all").columns):
        kind = escape(name.removeprefix("arrival_s_"))
        yield "Wait for a bay, s" if name == "bay_wait_s" else f"Arrival, {kind}, s", name, ".0f"


def _priority_facts(name: str, lines: pd.DataFrame) -> str:
    if len(lines[["calls", "weight", "target_s"]].drop_duplicates()) > 1:
        return f"Priority {name}, whose calls, weight or target differ between the policies:"
    calls, weight, target_s = (lines[each].iloc[0] for each in ("calls", "weight", "target_s"))
    return f"Priority {name}: {calls:,} calls, weight {weight:g}, target {target_s:g} s."


def _policies(
    lines: pd.DataFrame, columns: Sequence[Column], references: Sequence[str], escape: Escape
) -> str:
    """A row for each policy, with its differences from `references` after the first column."""
    first, *rest = (title for title, _, _ in columns)
    cells = [["Policy", first, *(f"vs {escape(name)}, s" for name in references), *rest]]
    chains = lines["chains"].max() if "chains" in lines else 0
    for line in lines.to_dict("records"):
        is_partial = line.get("chains", 0) < chains
        partial = f" ({line['chains']} of {chains} chains)" if is_partial else ""
        first, *rest = (number_text(line[name], form) for _, name, form in columns)
        gaps = [[line.get(c, math.nan) for c in paired_columns(name)[:3]] for name in references]
        cells.append([escape(line["policy"]) + partial, first, *(_gap(*g) for g in gaps), *rest])
    return table_text(cells)


def _seeds(groups: pd.DataFrame, measure: Column, escape: Escape) -> str:
    cells = [["Over training seeds", "Runs", measure[0], "SD, s", "Best, s", "Worst, s"]]
    for line in groups.to_dict("records"):
        figures = [line[name] for name in (measure[1], "sd_s", "best_s", "worst_s")]
        cells.append([escape(line["group"]), str(line["runs"]), *(f"{x:.1f}" for x in figures)])
    return table_text(cells)


def _gap(difference: float, low: float, high: float) -> str:
    return number_text(difference, "+.1f") + (
        "" if math.isnan(low) else f" ({low:+.1f}, {high:+.1f})"
    )


def number_text(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def table_text(cells: Sequence[Sequence[str]]) -> str:
    first, *widths = (max(3, *map(len, column)) for column in zip(*cells, strict=True))
    rule = ["-" * first, *("-" * (width - 1) + ":" for width in widths)]
    return "\n".join(
        "| " + " | ".join([name.ljust(first), *map(str.rjust, rest, widths)]) + " |"
        for name, *rest in [cells[0], rule, *cells[1:]]
    )
