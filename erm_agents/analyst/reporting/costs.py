"""What each variant costs in a year, at the user's own rates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from erm_agents.analyst.simulating.outcome import Outcome
from erm_agents.analyst.wording import UNKNOWN, counted, listed, sign

YEAR_DAYS = 365
LATE = "late_calls_a_day"


class Prices(NamedTuple):
    """In any one currency. What is not given costs nothing."""

    unit_hour: float | None = None
    overtime_hour: float | None = None
    km: float | None = None


def cost_sheet(outcomes: Sequence[Outcome], prices: Prices) -> pd.DataFrame:
    """A row for each variant, today's first. An overwhelmed one has no figure for late calls."""
    rows = []
    for each in outcomes:
        daily = [each.figure(name).value for name in ("overtime_hours_a_day", "km_a_day")]
        amounts = YEAR_DAYS * np.array([each.plan.whole.unit_hours, *daily])
        late = YEAR_DAYS * np.array([each.figure(LATE).value, *each.less(outcomes[0], LATE)])
        late *= np.nan if each.is_overwhelmed else 1
        rows.append([each.name, *amounts, amounts @ [price or 0 for price in prices], *late])
    names = ["unit_hours", "overtime_hours", "km", "cost", "late_calls"]
    changes = ["late_calls_a_year_change", "late_calls_a_year_change_margin"]
    table = pd.DataFrame(rows, columns=["variant", *(f"{n}_a_year" for n in names), *changes])
    table.insert(5, "cost_a_year_change", table["cost_a_year"] - table["cost_a_year"][0])
    avoided = -table[changes[0]]
    per_call = table["cost_a_year_change"] / avoided.where(avoided > table[changes[1]])
    return table.assign(cost_a_late_call_avoided=per_call).round(2)


def cost_sentences(costs: pd.DataFrame, variant: str, prices: Prices) -> list[str]:
    row = costs.set_index("variant").loc[variant]
    more, late = row["cost_a_year_change"], row["late_calls_a_year_change"]
    text = f"At your rates the service costs {row['cost_a_year']:,.0f} a year"
    if round(more):
        text += f", {abs(more):,.0f} {'more' if more > 0 else 'less'} than today"
    if abs(late) > (within := row["late_calls_a_year_change_margin"]):
        calls = counted(abs(late), f"{'more' if late > 0 else 'fewer'} late call")
        text += f", with {calls} a year, give or take {within:,.0f}"
        if more * late < 0:
            each = "for each late call avoided" if late < 0 else "saved for each further late call"
            text += f": {abs(more / late):,.0f} {each}"
    words = ("unit hours", "overtime", "driving")
    free = [word for word, price in zip(words, prices, strict=True) if price is None]
    return [f"{text}." + (f" No rate was given for {listed(free)}." if free else "")]


def cost_table(costs: pd.DataFrame) -> list[tuple[str, ...]]:
    """For the page."""

    def said(value: float, signed: bool = False) -> str:
        return (
            (sign(round(value)) if signed or value < 0 else "") + f"{abs(value):,.0f}"
            if value == value
            else UNKNOWN
        )

    return [
        (
            row["variant"],
            said(row["cost_a_year"]),
            said(row["cost_a_year_change"], signed=True),
            said(row["late_calls_a_year"]),
            said(row["late_calls_a_year_change"], signed=True),
            said(row["cost_a_late_call_avoided"]),
        )
        for row in costs.to_dict("records")
    ]
