"""An answer's files, and the lines that are printed."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from erm_agents.analyst.reporting import page, sheets, summary
from erm_agents.analyst.reporting.answer import Answer
from erm_agents.analyst.reporting.costs import Prices, cost_sentences, cost_sheet, cost_table
from erm_agents.analyst.reporting.geojson import districts_geojson
from erm_agents.analyst.reporting.workbook import workbook
from erm_agents.analyst.simulating.playing import Policy
from erm_agents.analyst.simulating.ranges import Ranges
from erm_agents.analyst.simulating.study import PROPOSED
from erm_agents.report.tables import as_csv
from erm_env.build.geography.districts import district_shapes
from erm_env.build.reporting.roster import roster_table

PAGE, MAP_FILE, WORKBOOK = "report.html", "districts.geojson", "answer.xlsx"
DISTRICTS_FILE, RANGES_FILE, COSTS_FILE = "by_district.csv", "ranges.csv", "costs.csv"
LATE_FILE = "late_calls.csv"  # too long for the workbook
SHEETS: dict[str, Callable[..., pd.DataFrame]] = {
    LATE_FILE: sheets.late_calls,
    "by_hour.csv": sheets.hours,
    "by_area.csv": sheets.areas,
    "by_station.csv": sheets.crews,
}
ROSTER_FILES = "today_roster.csv", "changed_roster.csv"
USUAL_FILES = (PAGE, MAP_FILE, WORKBOOK, DISTRICTS_FILE, RANGES_FILE, COSTS_FILE, *SHEETS)


def written(
    answer: Answer, ranges: Ranges, prices: Prices, policy: Policy, command: str, main_sheet: str
) -> tuple[list[str], dict[str, str | bytes]]:
    """The answer's paragraphs, and its files by name."""
    tables, today = _tables(answer, ranges, main_sheet), answer.outcomes[0].plan
    priced, costs = [], []
    if prices != Prices():
        tables[COSTS_FILE] = cost_sheet(answer.outcomes, prices)
        priced = cost_sentences(tables[COSTS_FILE], answer.outcome.name, prices)
        costs = cost_table(tables[COSTS_FILE])
    paragraphs = summary.paragraphs(answer, ranges, priced)
    notes = summary.notes(answer, ranges, policy.name is not None)
    said = [answer.headline, *paragraphs, *notes]
    outlines = district_shapes(today.districts, today.scenario)
    shapes = dict(zip(today.districts.labels, outlines, strict=True))
    files: dict[str, str | bytes] = {name: as_csv(rows) for name, rows in tables.items()}
    files[MAP_FILE] = districts_geojson(shapes, tables[DISTRICTS_FILE])
    files[WORKBOOK] = workbook([*said, command], {n: tables[n] for n in tables if n != LATE_FILE})
    files[PAGE] = page.render(
        answer,
        ranges,
        shapes,
        tables[DISTRICTS_FILE],
        paragraphs=paragraphs,
        notes=notes,
        costs=costs,
        policy=policy.name,
        command=command,
        files=list(files),
    )
    return said, files


def _tables(answer: Answer, ranges: Ranges, main_sheet: str) -> dict[str, pd.DataFrame]:
    ranged = {main_sheet: sheets.figures, DISTRICTS_FILE: sheets.districts}
    makers = {name: partial(sheet, ranges=ranges) for name, sheet in ranged.items()} | SHEETS
    today, tables = answer.outcomes[0], dict(answer.files)
    for name, sheet in makers.items():
        variants = {outcome.name: sheet(today, outcome) for outcome in answer.outcomes}
        tables[name] = pd.concat(variants, names=["variant"]).reset_index(level=0)
    rosters = [each.plan.whole.merged_roster() for each in (today, answer.outcome)]
    tables[ROSTER_FILES[0]] = roster_table(rosters[0])
    if rosters[0] != rosters[1] and answer.outcome.name != PROPOSED:  # which has a file of its own
        tables[ROSTER_FILES[1]] = roster_table(rosters[1])
    return tables | {RANGES_FILE: ranges.rows.round(4)}
