"""How far an answer can be trusted: its range over doubtful inputs, and the scenario's fit."""

from typing import Any

import numpy as np
import pandas as pd

from erm_agents.analyst.reporting.answer import Answer
from erm_agents.analyst.service.kinds import kind_named
from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.groups import CHANGE, MARGIN, by_district
from erm_agents.analyst.simulating.outcome import Outcome
from erm_agents.analyst.simulating.ranges import AS_BUILT, Ranges
from erm_agents.analyst.wording import calls_of, duration, listed, percent, points, sign, way

POOR_FIT = 0.1  # a simulated figure that is further than this share from the recorded one
NOTICEABLE_S = 5  # a district whose mean changes by less is not touched by an answer
FEWEST_CALLS = 20  # recorded in a district, for its fit to count
DRIFT = 0.02  # of today's mean, which a varied slope should keep
SAME_LEVEL = 0.01
NAMED = 3
FIT_COLUMNS = ["by", "group", "priority", "figure", "recorded", "simulated", "calls"]
MEANINGS = {
    "slope": "The slope is what each further kilometre adds to a drive.",
    "handover": "The handover is a crew's time at the hospital.",
}
FIT_FIGURES = {"mean_response_s": "mean", "p90_response_s": "90th percentile"}


def how_sure(answer: Answer, ranges: Ranges) -> list[str]:
    """The answer's own figure, with its sampling interval and its range side by side."""
    today, outcome, priority = answer.outcomes[0], answer.outcome, answer.priority
    if (rows := ranges.of(outcome, priority)).empty:
        return []
    inputs = listed(
        f"the {doubt.source} {doubt.name} ({' and '.join(end.words for end in doubt.ends)}, where "
        f"the scenario has {doubt.words})"
        for doubt in ranges.doubts
    )
    if answer.share is None:
        change = outcome.less(today, "mean_response_s", priority)
        low, high = ranges.span(outcome, CHANGE, priority)
        calls = calls_of(today.plan.operations, priority)
        text = (
            f"Chance in the simulation leaves the change for {calls}"
            f" within {duration(change.margin)} of {way(change.value)}. Over the uncertain inputs "
            f"it runs from {way(low)} to {way(high)}."
        ) + " So even its direction is in doubt." * bool(low < -1 and high > 1)
    else:
        own = outcome.figure("on_target_share", priority)
        low, high = ranges.span(outcome, "on_target_share", priority)
        text = (
            f"Chance in the simulation leaves {'today' if outcome is today else 'this roster'}'s "
            f"share in time within {points(own.margin)} of {percent(own.value)}. Over the "
            f"uncertain inputs it runs from {percent(low)} to {percent(high)}."
        ) + " At the low end it would take more hours." * bool(
            outcome is not today and low < answer.share
        )
    text = f"How sure? {text} That is with {inputs}, varied one at a time."
    text += "".join(f" {MEANINGS[each.name]}" for each in ranges.doubts if each.name in MEANINGS)
    if answer.is_searched and outcome is not today:
        text += " The plan is the same throughout; under other inputs another might be best."
    if swamped := [_end(ranges, row) for _, row in rows[rows["overwhelmed"]].iterrows()]:
        text += f" With {listed(swamped)}, the crews cannot keep up, and the range has no end."
    return [text]


def range_table(answer: Answer, ranges: Ranges) -> pd.DataFrame:
    """For the page: today's mean and the answer's figures at each end."""
    today, own = (ranges.of(each, answer.priority) for each in (answer.outcomes[0], answer.outcome))
    rows = [
        (
            _end(ranges, row),
            *(["cannot keep up"] * 3 if row["overwhelmed"] else ()),
            duration(before["mean_response_s"]),
            sign(row[CHANGE]) + duration(row[CHANGE]),
            percent(row["on_target_share"]),
        )[:4]
        for (_, before), (_, row) in zip(today.iterrows(), own.iterrows(), strict=False)
    ]
    return pd.DataFrame(rows, columns=["With", "Today's mean", "Change in the mean", "On target"])


def _end(ranges: Ranges, row: Any) -> str:
    for doubt in ranges.doubts:
        for end in doubt.ends:
            if (doubt.name, end.value) == (row["input"], row["value"]):
                return f"a {doubt.name} of {end.words}"
    return f"the scenario {AS_BUILT}"


def range_notes(answer: Answer, ranges: Ranges, is_under_policy: bool) -> list[str]:
    today = answer.outcomes[0]
    if not ranges.doubts:
        is_known = {"assumed", "measured"} & set(today.plan.scenario.card)
        silent = "The scenario does not say which inputs are assumed, so the answer has no range."
        return [] if is_known else [silent]
    notes, rows = [], ranges.of(today, answer.priority)
    slopes, own_s = rows[rows["input"] == "slope"], rows["mean_response_s"].iloc[0]
    if len(slopes) and "slope" not in today.plan.scenario.card:
        notes.append(
            "Nothing in this scenario measured the slope, since a speed that fits the mean "
            "response does not show it. So it counts as assumed, with the default range."
        )
    for _, row in slopes[(slopes["mean_response_s"] - own_s).abs() > DRIFT * own_s].iterrows():
        notes.append(
            f"With {_end(ranges, row)}, no time for setting off and parking keeps today's mean "
            "response as it is, so that end of the range starts from "
            f"{duration(row['mean_response_s'])}."
        )
    if is_under_policy:
        notes.append("The range was found with crews that return to their stations.")
    return notes


def fit_rows(plan: Plan) -> pd.DataFrame:
    """The card's comparison with its records, in the columns of validation.csv, and `is_off`.

    It is of the ambulance if the plan is, and the records tell. `column` says which arrival.
    """
    scenario = plan.scenario
    checked = scenario.card.get("validation") or {}
    rows = checked.get("rows") or [
        {"by": "all", "group": "all", "priority": row["priority"], "calls": row["calls"]}
        | {"figure": f"{figure}_response_s"}
        | {source: row[f"{source}_{figure}_s"] for source in ("recorded", "simulated")}
        for row in scenario.card.get("fit", [])
        for figure in ("mean", "p90")
    ]
    rows = [row for row in rows if row["figure"] in FIT_FIGURES]
    table = pd.DataFrame(rows, columns=[*FIT_COLUMNS, "within_tolerance"])
    table["column"] = "first_arrival_s" if plan.is_mixed else "response_s"
    of_ambulance = table[table["figure"].astype(str).str.endswith("_ambulance_s")]
    if len(of_ambulance) and kind_named(plan.operations, plan.kind).transports:
        figures = of_ambulance["figure"].str.replace("ambulance", "response")
        table = of_ambulance.assign(figure=figures, column="response_s")
    table = table[table["figure"].isin(list(FIT_FIGURES))].copy()
    table["error"] = (table["simulated"] / table["recorded"] - 1).astype(float)
    is_off = table["within_tolerance"].eq(False) if checked else table["error"].abs() > POOR_FIT
    return table.assign(is_off=is_off & (table["calls"] >= FEWEST_CALLS))


def fit_warnings(answer: Answer) -> list[str]:
    today, outcome = answer.outcomes[0], answer.outcome
    if (rows := fit_rows(today.plan)).empty:
        return [
            "This scenario was never checked against recorded response times, so trust the changes "
            "more than the times themselves. The command erm validate checks it."
        ]
    off, found = rows[rows["is_off"]].sort_values("error", key=np.abs, ascending=False), []
    city = off[off["by"] == "all"].drop_duplicates("priority")
    if len(city):
        misses = listed(
            f"the {FIT_FIGURES[row['figure']]} for {'all ' * (row['priority'] == 'all')}"
            f"{_calls(today, row['priority'])} ({_gap(row)})"
            for _, row in city[:NAMED].iterrows()
        )
        found.append(
            f"The scenario misses its records in {misses}, so trust the changes more than the "
            "times themselves."
        )
    bands = off[(off["by"] == "distance") & (off["priority"] == "all")]
    for _, row in bands[:1].iterrows():
        found.append(
            f"The scenario misses the records {row['group']} from a station ({_gap(row)}), so it "
            "may misjudge what distance costs."
        )
    districts = off[(off["by"] == "district") & (off["priority"] == "all")]
    changes = by_district(today, outcome)
    is_touched = changes[CHANGE].abs() > np.maximum(changes[MARGIN], NOTICEABLE_S)
    touched = changes[CHANGE][is_touched].abs().sort_values(ascending=False).index
    named = districts.set_index("group").reindex(touched).dropna(subset="error")
    if len(named):
        places = [f"{name} ({_gap(row)})" for name, row in named[:NAMED].iterrows()]
        places += [f"{len(named) - NAMED} more"] * (len(named) > NAMED)
        found.append(
            f"This answer touches districts that the scenario fits badly: {listed(places)}."
        )
    elif len(districts):
        places = list(districts["group"][:NAMED])
        places += [f"{len(districts) - NAMED} more"] * (len(districts) > NAMED)
        found.append(
            "The scenario fits some districts badly, though none that this answer clearly "
            f"changes: {listed(places)}."
        )
    return found


def level_warning(today: Outcome, priority: int) -> str:
    """A target is a level, so the model's own error is bought, or saved, in unit hours."""
    rows, names = fit_rows(today.plan), [p.name for p in today.plan.operations.priorities]
    rows = rows[(rows["by"] == "all") & (rows["figure"] == "p90_response_s")].set_index("priority")
    if names[priority] in rows.index:
        label = names[priority]
    elif "all" in rows.index:
        label = "all"
    else:
        return (
            "The hours follow from the simulated response times, and the scenario has no "
            "recorded ones to hold those against."
        )
    recorded_s, column = rows.loc[[label], ["recorded", "column"]].iloc[0]
    calls = today.calls if today.arrivals is None or column == "response_s" else today.arrivals
    calls = calls[calls["priority"] == priority] if label == names[priority] else calls
    own_s, by = calls[column].quantile(0.9), " by some unit" * (column != "response_s")
    levels = (
        "The hours follow from the simulated times, not the recorded ones. Today nine in ten "
        f"{_calls(today, label)} are reached{by} within {duration(own_s)} in the model, and "
        f"within {duration(recorded_s)} in the records."
    )
    if abs(own_s - recorded_s) <= SAME_LEVEL * recorded_s:
        return levels
    allowed_s = today.plan.operations.priorities[priority].target_s * own_s / recorded_s
    return (
        f"{levels} So the model asks for {'more' if own_s > recorded_s else 'fewer'} hours than "
        f"the service would need. To allow for that, ask again with --within-s {allowed_s:.0f}."
    )


def _calls(today: Outcome, label: str) -> str:
    names = [priority.name for priority in today.plan.operations.priorities]
    return calls_of(today.plan.operations, names.index(label)) if label in names else "calls"


def _gap(row: Any) -> str:
    return f"{duration(row['simulated'])} simulated, {duration(row['recorded'])} recorded"
