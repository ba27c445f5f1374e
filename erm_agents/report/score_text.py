"""A benchmark's scores as Markdown."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from erm_agents.report.scores import ALL, TO_BEAT, Scores
from erm_agents.report.text import LIMIT_MEANS, Escape, number_text, table_text

SHOWN_THRESHOLDS = (-0.5, 0, 0.25, 0.5, 0.75, 1, 1.25)
COSTS = (
    ("Overtime, of best_static's", "overtime", ".0%"),
    ("Late decisions", "late_decision_share", ".2%"),
)
SCALE = (
    "In each city, best_static (the best placement that never changes) scores 0, the planner "
    "lookahead scores 1, and more is better. Scores come from the weighted response: the mean "
    "seconds from a call until a responder arrives, in which urgent calls count for more."
)
PROFILE = "The performance profile is the share of cities and runs that reach at least each score."
EXPLANATION = (
    "The IQM (interquartile mean) is the mean of the scores of all cities and runs, without the "
    "lowest and highest quarters. Brackets hold 95% intervals. A run is one training seed of a "
    "method. Methods are ranked only within a track, which says whether they also chose who is "
    "sent, and whether they saw the simulator's model or only observations."
)
DISPATCHING = (
    f"A method that chooses who is sent should beat {TO_BEAT}, a planner with tuned dispatch "
    "rules, since best_static and lookahead always send the nearest."
)
MISSING = (
    "A city in which a run lacks an episode counts as the worst possible, so that method's IQM is "
    "a lower bound. With over a quarter missing it has none."
)


def score_text(scores: Scores, escape: Escape) -> str:
    parts = []
    for benchmark, by_city in scores.by_city.groupby("benchmark", sort=False):
        parts += [f"### Scores: {benchmark}", SCALE]
        if not by_city["counts"].any():
            parts += ["In no city is lookahead's gain clear enough to score against."]
            continue
        lines = scores.aggregates[scores.aggregates["benchmark"] == benchmark]
        methods = list(lines[lines["cities"] == ALL]["method"])
        profile = scores.profile[scores.profile["benchmark"] == benchmark]
        parts += [table_text(city_cells(by_city, methods, escape))]
        parts += [PROFILE]
        parts += [table_text(_profile_cells(profile, methods, escape))]
        parts += [_explanation(lines)]
        parts += [table_text(ranking_cells(lines, escape))]
    return "\n\n".join(parts) + "\n"


def _explanation(lines: pd.DataFrame) -> str:
    applies = {DISPATCHING: (lines["method"] == TO_BEAT).any(), MISSING: lines["missing"].any()}
    applies[LIMIT_MEANS] = lines["late_decision_share"].notna().any()
    return " ".join([EXPLANATION, *(text for text in applies if applies[text])])


def ranking_cells(lines: pd.DataFrame, escape: Escape) -> list[list[str]]:
    kinds = [kind for kind in lines["cities"].unique() if kind != ALL]
    costs = [column for column in COSTS if lines[column[1]].notna().any()]
    leads = {"lead": "Lead over the next"}
    if lines["over_tuned"].notna().any():
        leads["over_tuned"] = "Lead over tuned dispatch"
    head = ["Method", "Track", "Dispatch", "Runs", "IQM", *leads.values()]
    head += [f"IQM, {kind}" for kind in kinds]
    cells = [[*head, "Worst city", *(title for title, _, _ in costs)]]
    by_name = {(line["method"], line["cities"]): line for line in lines.to_dict("records")}
    for line in lines[lines["cities"] == ALL].to_dict("records"):
        row = [escape(line["method"]), line["track"], line["dispatch"], str(line["runs"])]
        row += [_iqm(line)]
        row += [_with_interval(line[n], line[f"{n}_low"], line[f"{n}_high"]) for n in leads]
        row += [_iqm(by_name[line["method"], kind]) for kind in kinds]
        paid = [number_text(line[name], form) for _, name, form in costs]
        cells.append([*row, number_text(line["worst"], "z.2f"), *paid])
    return cells


def city_cells(by_city: pd.DataFrame, methods: list[str], escape: Escape) -> list[list[str]]:
    """Each method's mean over its runs; in seconds where the city does not count."""
    cells = [["City", "best_static, s", "lookahead, s", *map(escape, methods)]]
    for city, lines in by_city.groupby("city", sort=False):
        first = lines.iloc[0]
        column, form = ("score", "z.2f") if first["counts"] else ("weighted_response_s", ".1f")
        means = [lines[lines["method"] == m][column].mean(skipna=False) for m in methods]
        unit, mark = ("", "") if first["counts"] else (" s", " (gain too small to count)")
        shown = ["missing" if math.isnan(mean) else format(mean, form) + unit for mean in means]
        references = [f"{first[name]:.1f}" for name in ("best_static_s", "lookahead_s")]
        cells.append([escape(str(city)) + mark, *references, *shown])
    return cells


def _profile_cells(profile: pd.DataFrame, methods: list[str], escape: Escape) -> list[list[str]]:
    shares = profile.set_index(["method", "threshold"])["share"].to_dict()
    rows = [[escape(m), *(f"{shares[m, at]:.0%}" for at in SHOWN_THRESHOLDS)] for m in methods]
    return [["Method", *(f"{at:g}" for at in SHOWN_THRESHOLDS)], *rows]


def _iqm(line: Mapping[Any, Any]) -> str:
    if not line["missing"]:
        return _with_interval(line["iqm"], line["low"], line["high"])
    bound = "none" if math.isnan(line["iqm"]) else f"at least {line['iqm']:z.2f}"
    return f"{bound} ({line['missing']} of {line['scored']} missing)"


def _with_interval(value: float, low: float, high: float) -> str:
    return "" if math.isnan(value) else f"{value:z.2f} ({low:z.2f}, {high:z.2f})"


def score_content(scores: Scores) -> list[dict[str, Any]]:
    """The same tables for the report's page, with the whole profile."""
    content = []
    for benchmark, lines in scores.aggregates.groupby("benchmark", sort=False):
        overall = lines[lines["cities"] == ALL]
        by_city, profile = (each[each["benchmark"] == benchmark] for each in scores[1:])
        methods = [
            {"name": name, "shares": list(profile[profile["method"] == name]["share"])}
            for name in overall["method"]
        ]
        content.append(
            {
                "name": benchmark,
                "note": f"{SCALE} {_explanation(lines)}",
                "profile_note": PROFILE,
                "ranking": ranking_cells(lines, str),
                "cities": city_cells(by_city, list(overall["method"]), str),
                "thresholds": profile["threshold"].unique(),
                "methods": methods,
            }
        )
    return content
