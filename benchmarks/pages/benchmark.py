"""The shipped policies' scores on the two benchmarks, and the generalist's own test."""

from benchmarks.pages.markdown import interval, number, rows_where, table

SCALE = ("best_static", "lookahead")  # 0 and 1 by definition
PLANNERS_TRACK = "stationing, model"  # of rows that were stored before there were tracks


def _scores(suite: str) -> str:
    """A column that is empty for every method is left out."""
    rows = {(row["method"], row["cities"]): row for row in rows_where("benchmark", benchmark=suite)}
    overall = [row for (name, part), row in rows.items() if part == "all" and name not in SCALE]
    lines = [
        {
            "Policy": f"`{row['method'].removesuffix(' dispatching')}`",
            "Track": row["track"] or PLANNERS_TRACK,
            "Score": interval(row, "iqm", "low", "high", ".2f"),
            "Real cities": number(rows[row["method"], "real"]["iqm"], ".2f"),
            "Generated": number(rows[row["method"], "generated"]["iqm"], ".2f"),
            "Worst city": number(row["worst"], ".2f"),
            "Overtime": number(row["overtime"], ".0%"),
            "Over tuned dispatch": interval(
                row, "over_tuned", "over_tuned_low", "over_tuned_high", "+.2f"
            ),
        }
        for row in sorted(overall, key=lambda row: -float(row["iqm"]))
    ]
    header = [column for column in lines[0] if any(line[column] for line in lines)]
    return table(header, ([line[column] for column in header] for line in lines), labels=2)


def benchmark_v2() -> str:
    return _scores("benchmark-v2")


def benchmark_v1() -> str:
    return _scores("benchmark")


def generalist() -> str:
    rows = rows_where("generalist", measure="weighted_response_s")
    found = {(row["setting"], row["cities"]): row for row in rows}
    lines = [
        [
            setting.capitalize(),
            *(interval(found[setting, part], "percent", "low", "high") for part in ("all", "real")),
            number(found[setting, "all"]["worst_city"], "+.1f"),
        ]
        for setting in ("stationing", "dispatching")
    ]
    return table(["Both sides are", "All cities, %", "Real cities, %", "Worst city, %"], lines)
