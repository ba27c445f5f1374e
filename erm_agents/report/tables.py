"""The tables: every episode, each policy's means and paired differences, and training seeds."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from erm_agents.evaluation.plan import Row
from erm_agents.evaluation.store import FORMAT_VERSION, Result
from erm_agents.report.statistics import paired

MEANS = (
    "mean_response_s",
    "p90_response_s",
    "late_share",
    "relocation_km",
    "empty_km",
    "decision_ms",
    "decision_cpu_ms",
    "lower_bound_s",
    "every_depot_s",
)
RESULT_COLUMNS = (
    *("case", "scenario", "policy", "chain", "calls"),
    *MEANS,
    *("decisions", "episode_cpu_s", "responders", "regions", "episode_days", "group", "seed"),
    *("scenario_hash", "key", "format_version"),
)
_PAIRED_SUFFIXES = ("s", "low_s", "high_s", "p")


def paired_columns(reference: str) -> list[str]:
    """The columns of the difference from `reference`, its interval's ends and its p-value."""
    return [f"vs_{reference}_{suffix}" for suffix in _PAIRED_SUFFIXES]


def results_table(rows: Sequence[Row], results: Mapping[str, Result]) -> pd.DataFrame:
    lines = []
    for row in rows:
        result = results[row.key]
        facts = result.origin["env"] | result.origin | {"format_version": FORMAT_VERSION}
        lines.append(vars(row) | facts | result.figures)
    return pd.DataFrame(lines, columns=RESULT_COLUMNS).astype({"seed": "Int64"})


def _references_in(policies: Sequence[str], references: Sequence[str]) -> list[str]:
    """The references among a case's policies; failing that, its first policy."""
    return [name for name in references if name in policies] or list(policies[:1])


def summary_table(results: pd.DataFrame, references: Sequence[str]) -> pd.DataFrame:
    """A line for each case and policy, best first. Those that lack chains come last."""
    lines = []
    for case, episodes in results.groupby("case", sort=False):
        by_chain = episodes.pivot(index="chain", columns="policy", values="mean_response_s")
        present = _references_in(list(episodes["policy"].unique()), references)
        ranked = []
        for policy, own in episodes.groupby("policy", sort=False):
            line = {"case": case, "scenario": own["scenario"].iloc[0], "policy": policy}
            line |= {"chains": len(own), "calls": own["calls"].sum()}
            line |= own[list(MEANS)].mean().to_dict()
            line["relocation_km_per_day"] = (own["relocation_km"] / own["episode_days"]).mean()
            line |= {"total_cpu_s": own["episode_cpu_s"].sum(), "group": own["group"].iloc[0]}
            for reference in present:
                if reference != policy:
                    gap = paired(by_chain[policy], by_chain[reference])
                    line |= dict(zip(paired_columns(reference), gap, strict=False))
            ranked.append(line)
        lines += sorted(ranked, key=lambda line: (-line["chains"], line["mean_response_s"]))
    return pd.DataFrame(lines)


def references_of(lines: pd.DataFrame) -> list[str]:
    """The policies that one case's lines of the summary are compared with."""
    columns = list(lines.dropna(axis="columns", how="all").columns)
    used = [policy for policy in lines["policy"] if paired_columns(policy)[0] in columns]
    return sorted(used, key=lambda policy: columns.index(paired_columns(policy)[0]))


def seeds_table(summary: pd.DataFrame) -> pd.DataFrame:
    """The spread of mean response over the runs of each group that has several."""
    is_whole = summary["chains"] == summary.groupby("case")["chains"].transform("max")
    runs = summary[is_whole & (summary["group"] != "")]
    spread = runs.groupby(["case", "group"], sort=False)["mean_response_s"].agg(
        runs="size", mean_response_s="mean", sd_s="std", best_s="min", worst_s="max"
    )
    return spread[spread["runs"] > 1].reset_index()


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""

    def inert(value: object) -> object:
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else value

    text = table.select_dtypes(exclude=np.number).columns
    safe = table.assign(**{name: table[name].map(inert) for name in text})
    return safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")
