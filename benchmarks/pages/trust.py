"""The shipped cities against records that they were not fitted to."""

from itertools import groupby

from benchmarks.pages.markdown import interval, number, rows_where, table
from benchmarks.tables import Row

# The cases' periods, by the records that lie in them
PERIODS = {
    "2019-07-01/": "Jul-Dec 2019",
    "/2019-07-01": "Jan-Jun 2019",
    "2017-04-24/": "Apr-Aug 2017",
    "/2017-04-24": "Jan-Apr 2017",
    "2017-02-15/": "Feb-Mar 2017",
    "/2017-02-15": "Jan-Feb 2017",
    "/2018-01-01": "Jan 2017",
    "2018-01-01/2019-01-01": "Jan 2018",
    "2019-01-01/2020-04-11": "early April",
    "2020-04-11/": "mid-April",
    "2019-01-01/": "April 2020",
    "/2019-01-01": "both Januaries",
}


def _is_off(row: Row) -> bool:
    return row["within_tolerance"] == "False"


def _error(row: Row) -> str:
    text = number(row["error"], "+.1%")
    return f"**{text}**" if _is_off(row) else text


def _misses(rows: list[Row]) -> str:
    errors = [float(row["error"]) for row in rows if _is_off(row)]
    worst = f" ({max(errors, key=abs):+.0%})" if errors else ""
    return f"{len(errors)}/{len(rows)}{worst}"


def _checks(is_v2: bool) -> str:
    header = ["City", "Tested on", "Mean", "90th percentile", "City-wide", "Bands", "Districts"]
    rows = [row for row in rows_where("validation") if row["recipe"].endswith("-v2") == is_v2]
    lines, last = [], ""
    for (city, tested), group in groupby(rows, lambda row: (row["recipe"], row["tested"])):
        own = list(group)
        whole = {row["figure"]: row for row in own if row["by"] == row["priority"] == "all"}
        errors = [_error(whole[f"{name}_response_s"]) for name in ("mean", "p90")]
        groups = ([row for row in own if row["by"] == by] for by in ("all", "distance", "district"))
        lines.append(
            [f"`{city}`" * (city != last), PERIODS[tested], *errors, *map(_misses, groups)]
        )
        last = city
    return table(header, lines, labels=2)


def checks_of_v2_cities() -> str:
    return _checks(is_v2=True)


def checks_of_older_cities() -> str:
    return _checks(is_v2=False)


def london_closures() -> str:
    rows = {row["case"]: row for row in rows_where("drives_closures")}
    lines = [
        ["Recorded (95% interval)", interval(rows["recorded"], "lost_s", "low", "high", ".0f")]
    ]
    for case, label in {
        "default": "Predicted",
        "without --origin-column": "Predicted without the engines' starts",
    }.items():
        lines.append([label, number(rows[case]["lost_s"], ".0f")])
    return table(["", "Seconds lost"], lines)


def other_fleets() -> str:
    header = ["City", "Crews on duty", "Error of the mean", "Cost of that handover, s"]
    columns = {"crews": ".0f", "mean_error": "+.1%", "longer_handover_s": ".0f"}
    lines = []
    for city, group in groupby(rows_where("validation_fleets"), lambda row: row["recipe"]):
        own = list(group)
        cells = (
            ", ".join(number(row[name], form) for row in own) for name, form in columns.items()
        )
        lines.append([f"`{city}`", *cells])
    return table(header, lines)


def gains_on_real_calls() -> str:
    gains = {
        (row["records"], row["calls"]): interval(row, "difference_s", "low_s", "high_s")
        for name in ("replay_gains", "replay_gains_service")
        for row in rows_where(name, policy="lookahead")
    }
    cities = dict.fromkeys(city for city, _ in gains)
    lines = [[f"`{city}`", gains[city, "sampled"], gains[city, "real"]] for city in cities]
    return table(["City", "Sampled calls, s", "Real calls, s"], lines)
