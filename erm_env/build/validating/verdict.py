"""What the rows come to, in words."""

from typing import Any

import pandas as pd

from erm_env.build.validating.figures import HELPER_FIRST, MEAN, WORDS
from erm_env.build.validating.rows import ALL, VERDICT_CALLS

NAMED = 5  # places in one sentence
CLEAR = 1.5  # times the interval's reach, since one of many places falls outside it by chance


def misses(rows: pd.DataFrame) -> pd.DataFrame:
    """The figures that count in the verdict and are off, the worst first."""
    off = rows[rows["in_verdict"] & ~rows["within_tolerance"].fillna(True)]
    return off.loc[(off["error"].abs() / off["tolerance"]).nlargest(len(off)).index]


def verdict(rows: pd.DataFrame, on_days: str, left_out: str) -> str:
    """One sentence. `left_out` is a clause, if too many simulated responses are not credible."""
    judged, off = rows[rows["in_verdict"]], misses(rows)
    if len(off):
        return (
            f"The city misses these records {on_days}: {len(off)} of {len(judged)} figures "
            f"{'are' if len(off) > 1 else 'is'} off{', most of all' if len(off) > 1 else ','} "
            f"{_miss(off.iloc[0])}{left_out and f', and {left_out}'}."
        )
    if left_out:
        return f"The city misses these records {on_days}: {left_out}."
    by_interval = int((judged["error"].abs() > judged["tolerance"]).sum())
    but = f", {by_interval} only because the records' own interval is wider" * bool(by_interval)
    return (
        f"The city agrees with these records {on_days}: all {len(judged)} figures are within "
        f"tolerance{but}."
    )


def places_clearly_off(rows: pd.DataFrame) -> pd.DataFrame:
    """Districts and bands of any size whose miss is more than chance, the worst first."""
    rows = rows[rows["by"].isin(["distance", "district"]) & (rows["priority"] == ALL)]
    rows = rows[(rows["figure"] == MEAN) & ~rows["within_tolerance"].fillna(True)]
    reach = rows["recorded_high"] - rows["recorded"]
    rows = rows[(rows["simulated"] - rows["recorded"]).abs() > CLEAR * reach]
    return rows.loc[rows["error"].abs().nlargest(len(rows)).index]


def small_places(rows: pd.DataFrame) -> list[str]:
    off = places_clearly_off(rows[~rows["in_verdict"]])
    lead = (
        f"With under {VERDICT_CALLS} calls these do not count in the verdict, but are clearly off"
    )
    return [f"{lead}: {listed(off)}."] if len(off) else []


def listed(off: pd.DataFrame) -> str:
    said = [
        f"{place(row)} ({row['simulated']:,.0f} s simulated, {row['recorded']:,.0f} s recorded)"
        for _, row in off[:NAMED].iterrows()
    ]
    return "; ".join(said) + f"; and {len(off) - NAMED} more" * (len(off) > NAMED)


def place(row: Any) -> str:
    return f"{row['group']} from a station" if row["by"] == "distance" else str(row["group"])


def _miss(row: Any) -> str:
    where = {ALL: "", "distance": f" {place(row)}", "district": f" in {place(row)}"}[row["by"]]
    whose = "" if row["priority"] == ALL else f" for priority {row['priority']}"
    what = f"the {WORDS[row['figure']]}{whose}{where}"
    if row["figure"] == HELPER_FIRST:
        return f"{what}, which is {row['simulated']:.0f} against {row['recorded']:.0f}"
    return (
        f"{what}, which is {abs(row['error']):.0%} too "
        f"{'long' if row['error'] > 0 else 'short'} ({row['simulated']:,.0f} s against "
        f"{row['recorded']:,.0f} s)"
    )
