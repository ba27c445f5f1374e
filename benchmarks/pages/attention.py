"""The attention agent against the planners."""

from benchmarks.pages.markdown import number, rows_where, table
from benchmarks.tables import Row

RIVALS = {
    "compliance": "`compliance`",
    "lookahead": "`lookahead`",
    "untrained": "Itself, untrained",
    "tuned dispatch": "Tuned dispatch",
}


def _gap(row: Row) -> str:
    return f"{number(row['gap_percent'], '+.2f')} ± {number(row['margin'], '.2f')}"


def attention_cities() -> str:
    """The shipped seed, in each real city and over the validation cities."""
    rows = rows_where("attention", study="test", seed="0")
    rows += rows_where("attention", city="generated", seed="0")
    found = {(row["city"], row["rival"]): row for row in rows}
    rivals = [name for name in RIVALS if any(row["rival"] == name for row in rows)]
    lines = [
        [
            "Nine validation cities" if city == "generated" else f"`{city}`",
            *(_gap(found[city, name]) if (city, name) in found else "" for name in rivals),
        ]
        for city in dict.fromkeys(row["city"] for row in rows)
    ]
    return table(["Against, in %", *map(RIVALS.get, rivals)], lines)


def attention_times() -> str:
    rows = [row for row in rows_where("attention_times") if "percentile" not in row["measure"]]
    lines = [[row["measure"].capitalize(), number(row["value"], ".2f")] for row in rows]
    return table(["Measure", "Figure"], lines)


def attention_goal() -> str:
    """On `benchmark-v2`, against the better planner in each city, or tuned dispatch."""
    rows = rows_where("benchmark_gaps", benchmark="benchmark-v2")
    lines = [
        [
            "Dispatching" if row["method"].endswith("dispatching") else "Stationing",
            _gap(row),
            row["cities_behind"],
            row["clearly_behind"],
            number(row["worst_percent"], "+.2f"),
        ]
        for row in rows
        if row["method"].startswith("attention")
        and row["rival"] in ("the better", "tuned dispatch")
    ]
    header = ["Both sides are", "All cities, %", "Cities behind", "Clearly so", "Worst city, %"]
    return table(header, lines)
