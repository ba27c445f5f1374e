"""The planners in the real -v2 cities."""

from benchmarks.pages.markdown import number, rows_where, table
from benchmarks.tables import Row

REFERENCE = "best_static"
MEANINGS = {
    "lookahead": "`lookahead`, a short search",
    "compliance": "`compliance`, a table of depots",
    "dmexclp": "`dmexclp`, which only places freed ambulances",
    REFERENCE: "`best_static`, which never moves",
}


def _gap(row: Row) -> str:
    if row["policy"] == REFERENCE:
        return ""
    return f"{number(row['gap_s'], '+.1f')} ± {number(row['margin_s'])}"


def headline() -> str:
    header = ["Policy", "Weighted response, s", "Against the best static fleet, s"]
    header += ["Emergencies first reached on target", "Overtime, hours a day"]
    rows = rows_where("service_mixed", scenario="san-francisco-v2")
    lines = [
        [
            MEANINGS[row["policy"]],
            number(row["weighted_s"]),
            _gap(row),
            number(row["urgent_on_target_share"], ".1%"),
            number(row["overtime_hours_a_day"]),
        ]
        for row in sorted(rows, key=lambda row: float(row["weighted_s"]))
        if row["policy"] in MEANINGS
    ]
    return table(header, lines)


def service_cities() -> str:
    rows = {(row["scenario"], row["policy"]): row for row in rows_where("service_mixed")}
    others = [name for name in (*MEANINGS, "static") if name != REFERENCE]
    lines = [
        [f"`{city}`", number(row["weighted_s"]), *(_gap(rows[city, name]) for name in others)]
        for (city, policy), row in rows.items()
        if policy == REFERENCE
    ]
    return table(["City", f"`{REFERENCE}`, s", *(f"`{name}`" for name in others)], lines)
