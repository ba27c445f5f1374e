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
    lines = [
        [
            "Nine validation cities" if city == "generated" else f"`{city}`",
            *(_gap(found[city, name]) if (city, name) in found else "" for name in RIVALS),
        ]
        for city in dict.fromkeys(row["city"] for row in rows)
    ]
    return table(["Against, in %", *RIVALS.values()], lines)


def attention_benchmarks() -> str:
    lines = [
        [
            f"`{row['benchmark']}`",
            RIVALS.get(row["rival"], "The better of those two"),
            _gap(row),
            f"{row['cities_behind']} ({row['clearly_behind']})",
        ]
        for row in rows_where("benchmark_gaps")
        if row["method"].startswith("attention")
    ]
    return table(["Benchmark", "Against", "Gap, %", "Cities behind (clearly)"], lines, labels=2)
