"""An evaluation's tables: every episode, each policy's means and differences, and training seeds.

Columns of results.csv:
    case, scenario, policy, chain, calls: What was played. `policy` is the label.
    mean_response_s, p90_response_s: From the call to the responder's arrival, waiting included.
    late_share: The calls not reached within `env.late_s`, or within their priority's target.
    relocation_km, empty_km: Driven on orders to free responders; and while free, the way back from
        jobs included.
    decision_ms, decision_cpu_ms: The mean wall and CPU time of one `act()`. An episode's first two
        calls, and any in which Numba compiles, are left out.
    decisions, episode_cpu_s: The calls of `act()`, and the CPU time of the whole episode.
    lower_bound_s: A mean response that not even an oracle can beat on these calls. It is loose;
        `erm_agents.bounds.fleet_bounds` is tighter.
    every_depot_s: The mean if a free responder always stood at every depot. It is no bound.
    responders, regions, episode_days: As played.
    group, seed: Run folders whose training commands differ only in `seed` and `out` share a group.
    scenario_hash, key, format_version: The scenario's fingerprint, the file in `episodes/`, and 1.

Further columns under the service rules:
    rules: `service` or `papers`. A run with no service episode has none of these columns.
    weighted_response_s: Each job's response times its weight, summed and divided by the calls. A
        call's jobs weigh 1 on average.
    on_target_share: The calls reached within their priority's target.
    utilisation: Time on jobs over time staffed, overtime included.
    diversions, missed_breaks, overtime_s, refused: Totals for the episode and the whole fleet.
        `refused` counts orders that the move budget could not pay for.
    calls_NAME, mean_response_s_NAME, p90_response_s_NAME, on_target_share_NAME: For the priority
        called NAME.
    survival: The mean chance of surviving a cardiac arrest, by the formula of `reward="survival"`.
        That reward adds this column under the papers' rules too.
    weighted_late_share: The weights of the late jobs, over the calls.

Columns that only some runs have:
    arrival_s_KIND, bay_wait_s: With mixed fleets, the mean response of that kind's units; and
        with hospitals that fill, the mean wait for a bay.
    time_limit_ms, late_decisions: The limit, and the calls of `act()` that were over it.
    recorded_days: The days that a recorded week covers, if its file has gaps.
    own_reward: An episode's sum of your own reward function, less any `km_cost_s`.

`summary.csv` has the means over chains, each of which weighs the same. It gives the totals as
`NAME_per_day`, and the late decisions as `late_decision_share`. For each reference, `vs_NAME_s` is
the paired difference, `vs_NAME_low_s` and `vs_NAME_high_s` are its 95% interval, and `vs_NAME_p` is
its p-value. Under the service rules those are in weighted seconds, and a policy that plays the same
case under the papers' rules counts with its plain mean.

`priorities.csv` has each priority's `weight`, `target_s` and `calls`, the means of its three
figures, and `vs_NAME` columns for its mean response. `seeds.csv` has each group's `runs`, their
mean, and their `sd_s`, `best_s` and `worst_s`.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from erm_agents.report.statistics import paired
from erm_agents.results import FORMAT_VERSION, OWN_REWARD, Result, Row
from erm_env.files import inert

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
# What the service rules add: means, totals that the summary gives by the day, and for each priority
# the columns FIGURE_NAME.
WEIGHTED = "weighted_response_s"
SERVICE_MEANS = (WEIGHTED, "on_target_share", "utilisation")
SERVICE_TOTALS = ("diversions", "missed_breaks", "overtime_s", "refused")
PRIORITY_MEANS = ("mean_response_s", "p90_response_s", "on_target_share")
# These come last, so that the released columns keep their places.
OBJECTIVES = ("survival", "weighted_late_share", OWN_REWARD)
LATE_DECISIONS = "late_decision_share"  # in the summary, under a time limit
_PAIRED_SUFFIXES = ("s", "low_s", "high_s", "p")


def paired_columns(reference: str) -> list[str]:
    """The columns of the difference from `reference`, its interval's ends and its p-value."""
    return [f"vs_{reference}_{suffix}" for suffix in _PAIRED_SUFFIXES]


def is_mixed_mean(name: str) -> bool:
    """Whether it is one of the figures that mixed fleets and full hospitals add."""
    return name == "bay_wait_s" or name.startswith("arrival_s_")


def results_table(rows: Sequence[Row], results: Mapping[str, Result]) -> pd.DataFrame:
    lines, columns = [], dict.fromkeys(RESULT_COLUMNS)
    for row in rows:
        result = results[row.key]
        facts = result.origin["env"] | result.origin | {"format_version": FORMAT_VERSION}
        facts["rules"] = "service" if result.priorities else "papers"
        lines.append(vars(row) | facts | result.all_figures)
        if "late_decisions" in result.figures:
            columns |= dict.fromkeys(["time_limit_ms", "late_decisions"])
        if "recorded_days" in result.figures:
            columns["recorded_days"] = None
        if result.priorities:
            columns |= dict.fromkeys(["rules", *SERVICE_MEANS, *SERVICE_TOTALS])
        columns |= dict.fromkeys(filter(is_mixed_mean, result.figures))
        for priority in result.priorities:
            columns |= {f"{each}_{priority['name']}": None for each in ("calls", *PRIORITY_MEANS)}
    columns |= {name: None for name in OBJECTIVES if any(name in line for line in lines)}
    return pd.DataFrame(lines, columns=list(columns)).astype({"seed": "Int64"})


def is_service(lines: pd.DataFrame) -> bool:
    """Whether any of these lines of the results or the summary is under the service rules."""
    return "rules" in lines and bool((lines["rules"] == "service").any())


def score_s(lines: pd.DataFrame) -> pd.Series:
    """What policies are ranked and compared on. Under the papers' rules every call weighs 1."""
    mean_s = lines["mean_response_s"]
    return lines[WEIGHTED].fillna(mean_s) if WEIGHTED in lines else mean_s


def _references_in(policies: Sequence[str], references: Sequence[str]) -> list[str]:
    """The references among a case's policies; failing that, its first policy."""
    return [name for name in references if name in policies] or list(policies[:1])


def _by_chain(episodes: pd.DataFrame, seconds: pd.Series) -> pd.DataFrame:
    return episodes.assign(s=seconds).pivot(index="chain", columns="policy", values="s")


def _gaps(by_chain: pd.DataFrame, policy: str, references: Sequence[str]) -> dict[str, float]:
    gaps: dict[str, float] = {}
    for reference in references:
        if reference != policy:
            gap = paired(by_chain[policy], by_chain[reference])
            gaps |= dict(zip(paired_columns(reference), gap, strict=False))
    return gaps


def summary_table(results: pd.DataFrame, references: Sequence[str]) -> pd.DataFrame:
    """A line for each case and policy, best first. Those that lack chains come last."""
    lines = []
    for case, episodes in results.groupby("case", sort=False):
        by_chain = _by_chain(episodes, score_s(episodes))
        present = _references_in(list(episodes["policy"].unique()), references)
        ranked = []
        for policy, own in episodes.groupby("policy", sort=False):
            line = {"case": case, "scenario": own["scenario"].iloc[0], "policy": policy}
            line |= {"chains": len(own), "calls": own["calls"].sum()}
            line |= own[list(MEANS)].mean().to_dict()
            totals = ["relocation_km"]
            if is_service(episodes):
                means = [*SERVICE_MEANS, *filter(is_mixed_mean, own.columns)]
                line |= {"rules": own["rules"].iloc[0]} | own[means].mean().to_dict()
                line[WEIGHTED] = score_s(own).mean()
                totals += SERVICE_TOTALS
            days = own.get("recorded_days", own["episode_days"]).fillna(own["episode_days"])
            line |= {f"{name}_per_day": (own[name] / days).mean() for name in totals}
            line |= {"total_cpu_s": own["episode_cpu_s"].sum(), "group": own["group"].iloc[0]}
            if "late_decisions" in own:
                line[LATE_DECISIONS] = (
                    own["late_decisions"].sum(min_count=1) / own["decisions"].sum()
                )
            line |= _gaps(by_chain, str(policy), present)
            ranked.append(line | {name: own[name].mean() for name in OBJECTIVES if name in own})
        measure = WEIGHTED if is_service(episodes) else "mean_response_s"
        lines += sorted(ranked, key=lambda line: (-line["chains"], line[measure]))
    summary = pd.DataFrame(lines)
    return summary[sorted(summary.columns, key=lambda name: name in OBJECTIVES)]


def priorities_table(
    results: pd.DataFrame, summary: pd.DataFrame, stored: Mapping[str, Result]
) -> pd.DataFrame:
    """A line for each case, priority and policy under the service rules, in the summary's order."""
    lines = []
    for case, ranking in summary.groupby("case", sort=False):
        episodes, references = results[results["case"] == case], references_of(ranking)
        by_name: dict[str, list[dict]] = {}
        for policy in ranking["policy"]:
            own = episodes[episodes["policy"] == policy]
            for priority in stored[own["key"].iloc[0]].priorities:
                name = priority["name"]
                line = {"case": case, "priority": name, "policy": policy}
                line |= {each: priority[each] for each in ("weight", "target_s")}
                line["calls"] = int(own[f"calls_{name}"].sum())
                line |= {each: own[f"{each}_{name}"].mean() for each in PRIORITY_MEANS}
                by_chain = _by_chain(episodes, episodes[f"mean_response_s_{name}"])
                by_name.setdefault(name, []).append(line | _gaps(by_chain, policy, references))
        lines += [line for own_lines in by_name.values() for line in own_lines]
    return pd.DataFrame(lines, columns=None if lines else ["case", "priority", "policy"])


def references_of(lines: pd.DataFrame) -> list[str]:
    """The policies that one case's lines of the summary are compared with."""
    columns = list(lines.dropna(axis="columns", how="all").columns)
    used = [policy for policy in lines["policy"] if paired_columns(policy)[0] in columns]
    return sorted(used, key=lambda policy: columns.index(paired_columns(policy)[0]))


def seeds_table(summary: pd.DataFrame) -> pd.DataFrame:
    """The spread of the ranking's measure over the runs of each group that has several."""
    is_whole = summary["chains"] == summary.groupby("case")["chains"].transform("max")
    runs = summary.assign(score_s=score_s(summary))[is_whole & (summary["group"] != "")]
    means = {name: (name, "mean") for name in ("mean_response_s", WEIGHTED) if name in summary}
    spread = runs.groupby(["case", "group"], sort=False).agg(
        runs=("score_s", "size"),
        **means,
        sd_s=("score_s", "std"),
        best_s=("score_s", "min"),
        worst_s=("score_s", "max"),
    )
    return spread[spread["runs"] > 1].reset_index()


def as_csv(table: pd.DataFrame) -> str:
    """In which text stays text."""
    text = table.select_dtypes(exclude=np.number).columns
    safe = table.assign(**{name: table[name].map(inert) for name in text}).rename(columns=inert)
    return safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")
