"""The page: one HTML file with no scripts, which needs no network."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from erm_agents.analyst import wording
from erm_agents.analyst.reporting import sheets, trust
from erm_agents.analyst.reporting.answer import Answer
from erm_agents.analyst.reporting.charts import week_charts
from erm_agents.analyst.reporting.maps import map_of
from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.causes import CAUSES, TOO_FAR
from erm_agents.analyst.simulating.groups import CHANGE
from erm_agents.analyst.simulating.outcome import FIGURES, PARTS, Estimate, Outcome
from erm_agents.analyst.simulating.ranges import Ranges
from erm_agents.analyst.wording import duration, percent, points, sign

ASSETS = Path(__file__).resolve().parent / "assets"
LISTED_DISTRICTS = 8  # the rest are folded away

Words = Callable[[float], str]
WORDS: dict[str, tuple[Words, Words]] = {
    "mean_response_s": (duration, duration),
    "p90_response_s": (duration, duration),
    "on_target_share": (percent, points),
}
FLEET_ROWS: dict[str, tuple[str, Words, Words]] = {
    "utilisation": ("Utilisation", percent, points),
    "overtime_hours_a_day": ("Overtime a day", wording.hours, wording.hours),
    "minutes_with_none_free_a_day": ("No crew free, a day", wording.minutes, wording.minutes),
    "empty_km_a_unit_day": ("Driving while free", wording.km, wording.km),
}


def render(
    answer: Answer,
    ranges: Ranges,
    shapes: dict[str, Any],
    districts: pd.DataFrame,
    **given: Any,
) -> str:
    """Every name reaches the page through the template's escaping.

    `districts` is by_district.csv, `shapes` are theirs, and the rest is `given` to the template.
    """
    today, *others = outcomes = answer.outcomes
    shown, scenario = others[: answer.shown] or [today], today.plan.scenario
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ASSETS),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters |= {"duration": duration, "percent": percent, "counted": wording.counted}
    lateness = [_lateness(each) for each in dict.fromkeys([today, *shown])]
    return templates.get_template("page.html").render(
        answer=answer,
        scenario=scenario,
        ranges=trust.range_table(answer, ranges),
        targets=[_targets(outcomes, n) for n in range(len(today.plan.operations.priorities))],
        maps=[
            (each.name, map_of(today, each, shapes), _districts(today, each, districts))
            for each in shown
        ],
        weeks=[(each.name, week_charts(today, each, answer.priority)) for each in shown],
        fleet_titles=[title for title, _, _ in FLEET_ROWS.values()],
        fleets=[_fleet(today, each) for each in outcomes],
        stations=_stations(list(dict.fromkeys([today, shown[0]]))),
        lateness=lateness,
        most_late=max((c["a_day"] for each in lateness for c in each["causes"]), default=1),
        fit=_fit(today.plan),
        verdict=(scenario.card.get("validation") or {}).get("verdict"),
        card={
            key: _texts(scenario.card, key)
            for key in ("measured", "assumed", "caveats", "warnings")
        },
        today=today,
        **given,
    )


def _fit(plan: Plan) -> list[dict[str, Any]]:
    """The whole city's recorded and simulated figures, by priority."""
    rows = trust.fit_rows(plan)
    return [
        {"priority": priority, "calls": own["calls"].iloc[0]}
        | {"is_first": own["column"].iloc[0] != "response_s"}
        | {row["figure"]: row for row in own.to_dict("records")}
        for priority, own in rows[rows["by"] == sheets.ALL].groupby("priority", sort=False)
    ]


def _districts(today: Outcome, outcome: Outcome, rows: pd.DataFrame) -> dict[str, Any]:
    """Those that lose most come first, or for today itself those that are slowest."""
    rows = rows[rows["variant"] == outcome.name]
    rows = rows[(rows["priority"] == sheets.ALL) & (rows["calls"] > 0)]
    rows = rows.sort_values([CHANGE, "mean_response_s"], ascending=False)

    def cells(row: dict[str, Any]) -> list[dict[str, str]]:
        mean, share = (
            _said(
                name,
                row[name],
                row[f"{name}_margin"],
                None
                if outcome is today
                else Estimate(row[f"{name}_change"], row[f"{name}_change_margin"]),
                *WORDS[name],
            )
            for name in ("mean_response_s", "on_target_share")
        )
        return [mean, {"value": duration(row["p90_response_s"])}, share]

    days = outcome.sample.days
    shown = [(row["district"], row["calls"] / days, cells(row)) for row in rows.to_dict("records")]
    return {"first": shown[:LISTED_DISTRICTS], "rest": shown[LISTED_DISTRICTS:]}


def _texts(card: dict[str, Any], key: str) -> list[str]:
    return list(map(str, card.get(key, [])))


def _cell(
    today: Outcome, outcome: Outcome, name: str, priority: int, level: Words, gap: Words
) -> dict[str, str]:
    change = None if outcome is today else outcome.less(today, name, priority)
    return _said(name, *outcome.figure(name, priority), change, level, gap)


def _said(
    name: str, value: float, margin: float, change: Estimate | None, level: Words, gap: Words
) -> dict[str, str]:
    """A figure, and under it today's margin or else the change from today."""
    if change is None:
        return {"value": level(value), "change": "", "margin": gap(margin), "tone": ""}
    is_worse = (change.value > 0) != (name == "on_target_share")
    tone = ("worse" if is_worse else "better") if change.is_clear and name in FIGURES else ""
    said = {"change": sign(change.value) + gap(change.value), "margin": gap(change.margin)}
    return {"value": level(value), "tone": tone} | said


def _targets(outcomes: list[Outcome], number: int) -> dict[str, Any]:
    rows = [
        (each.name, [_cell(outcomes[0], each, name, number, *WORDS[name]) for name in FIGURES])
        for each in outcomes
    ]
    if (recorded := sheets.recorded(outcomes[0], number)).get("recorded_calls"):
        cells = [{"value": WORDS[name][0](recorded[f"recorded_{name}"])} for name in FIGURES]
        rows.insert(0, ("recorded", cells))
    operations = outcomes[0].plan.operations
    title = wording.calls_of(operations, number)
    return {"title": title, "target_s": operations.priorities[number].target_s, "rows": rows}


def _fleet(today: Outcome, outcome: Outcome) -> tuple[str, Plan, list[dict[str, str]]]:
    cells = [_cell(today, outcome, name, 0, *words) for name, (_, *words) in FLEET_ROWS.items()]
    return outcome.name, outcome.plan, cells


def _stations(outcomes: list[Outcome]) -> dict[str, Any]:
    tables = [sheets.crews(outcomes[0], each).set_index("station") for each in outcomes]
    names = dict.fromkeys(name for table in tables for name in table.index[table["vehicles"] > 0])

    def said(table: Any, name: str) -> str:
        if name not in table.index or not (row := table.loc[name])["vehicles"]:
            return wording.UNKNOWN
        return f"{row['job_hours_a_day']:.1f} of {row['unit_hours_a_day']:.0f} h"

    rows = [(name, [said(table, name) for table in tables]) for name in names]
    return {"variants": [each.name for each in outcomes], "rows": rows}


def _lateness(outcome: Outcome) -> dict[str, Any]:
    late, days = outcome.calls[outcome.calls["late"]], outcome.sample.days
    causes = []
    for cause in CAUSES:
        if len(own := late[late["cause"] == cause]):
            parts = dict(
                own[PARTS].mean().clip(lower=0).rename(lambda name: name.removesuffix("_s"))
            )
            unlucky = own["usually_in_reach"].mean() if cause == TOO_FAR else 0
            causes.append(
                {"name": cause, "share": len(own) / len(late), "a_day": len(own) / days}
                | {"parts": parts, "total_s": sum(parts.values()), "unlucky": unlucky}
            )
    share = len(late) / max(len(outcome.calls), 1)
    return {"name": outcome.name, "share": share, "a_day": len(late) / days, "causes": causes}
