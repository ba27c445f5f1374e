"""The files of an analyst's answer.

Most tables have a column `variant`, which names today or a changed plan. Names in `_s` are seconds.
A `_change` is from today, a `_margin` is half of a 95% interval for chance, and `_low` and `_high`
span the uncertain inputs. With `--replay`, the `recorded_` columns are the log's own figures.

In a mixed fleet the responses are those of one `kind`, over the calls that ask for it.
`mean_first_arrival_s` and `mean_ambulance_arrival_s` stand beside them, over all calls. Costs and
overtime are the whole fleet's, and the time with none free counts ambulances only.

Files:
    `report.html`: The answer as a page, which needs no network.
    `answer.xlsx`: The answer's words, and every table but the late calls.
    `what_if.csv`: A row for each priority, with `mean_response_s`, `p90_response_s`,
        `on_target_share` and the fleet's figures. `utilisation` is its hours on jobs over its
        staffed hours. The other commands name this file `comparison.csv`.
    `by_district.csv`: The responses of each district, by priority and for `all` together.
    `districts.geojson`: Those for all priorities, on the districts' shapes.
    `by_hour.csv`: The responses by priority and hour of the week, and the crews `on_duty` and
        `busy`.
    `by_area.csv`: The responses in each square that has calls.
    `by_station.csv`: Each station's vehicles, unit hours and jobs.
    `late_calls.csv`: Each late call and its `cause`. Its handling, queue, turnout and drive add up
        to its response. `usually_in_reach` marks one that was too far only by a slow step.
    `ranges.csv`: The figures by priority, with each uncertain `input` at a `value` at each end of
        its range. The slope's range is the card's, or else 45 to 130 s a kilometre; the fixed part
        of a drive then keeps today's mean. An assumed fleet is varied by a tenth, and the handover
        or the time on scene by a quarter. At most about 60,000 calls are played for these.
    `costs.csv`: With a `--cost-` flag, the cost and the late calls in a year, and the cost of
        each late call avoided. Trips to calls and hospitals count as straight lines.
    `today_roster.csv`, `changed_roster.csv`: The crews of today and of the headline's plan, with
        their stations, as `--roster` reads them. `size` writes `proposed_roster.csv` instead of
        the second.
    `new_stations.csv`: From `stations --add`, each new site and the nearest of today's stations.
    `closures.csv`: From `stations --close`, what each closure did in the first, rough round.
    `compliance_table.csv`: From `table`, the `stations` to cover for each number of `free_crews`.
"""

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
from erm_env.credits import credit_lines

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
    credits, short = credit_lines(today.scenario), {n: tables[n] for n in tables if n != LATE_FILE}
    files[MAP_FILE] = districts_geojson(shapes, tables[DISTRICTS_FILE], credits)
    files[WORKBOOK] = workbook([*said, *credits, command], short)
    files[PAGE] = page.render(
        answer,
        ranges,
        shapes,
        tables[DISTRICTS_FILE],
        paragraphs=paragraphs,
        notes=notes,
        costs=costs,
        credits=credits,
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
