"""The leaderboard and the bounds, under the papers' rules."""

from benchmarks.pages.markdown import interval, number, rows_where, table


def nashville() -> str:
    """The hundred chains were not timed, so times come from the ten of the standard suite."""
    timed = {row["policy"]: row for row in rows_where("suite_standard", case="nashville")}
    lines = [
        [
            f"`{row['policy']}`",
            number(row["mean_response_s"]),
            interval(row, *(f"vs_best_static{end}_s" for end in ("", "_low", "_high"))),
            number(row["relocation_km_per_day"], ",.0f"),
            number(timed[row["policy"]]["decision_cpu_ms"], ".2f"),
        ]
        for row in rows_where("suite_fresh", case="nashville")
    ]
    header = ["Policy", "Mean response, s", "Against `best_static`, s"]
    return table([*header, "Fleet's moves, km a day", "Decision, ms"], lines)


def bounds() -> str:
    lines = [
        [
            f"`{row['scenario']}`",
            f"`{row['policy']}`",
            number(row["bound"]),
            interval(row, "gap", "low", "high", ".1f"),
        ]
        for row in rows_where("bound", measure="mean_response_s", hop_limit_h="")
    ]
    return table(["City", "Best policy", "Bound, s", "Its gap, s"], lines, labels=2)
