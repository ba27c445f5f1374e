"""One call as it was read, beside its raw row. It goes on the page, and never into the scenario."""

from typing import Any

import pandas as pd

from erm_env.build.reading.calls import Example
from erm_env.build.reading.stages import STAGES, WORDS

LONGEST_VALUE = 120


def shown_call(example: Example) -> dict[str, Any]:
    """`steps` are what, when, how long after the last, and from which column."""
    read, roles = example.read, example.roles

    def source(role: str) -> str:
        return " + ".join(example.names[i] for i in roles.get(role, roles.get("response", ())))

    steps = [("The call", f"{read['time']:%a %d %b %Y, %H:%M:%S}", "", source("time"))]
    before_s = 0.0
    for stage in (stage for stage in STAGES if f"{stage}_s" in read):
        moment = span = ""
        if pd.notna(after_s := float(read[f"{stage}_s"])):
            moment = f"{read['time'] + pd.Timedelta(seconds=round(after_s)):%H:%M:%S}"
            span, before_s = _span(after_s - before_s), after_s
        steps.append((WORDS[stage].capitalize(), moment or "blank", span, source(stage)))
    north, east = read["latitude"], read["longitude"]
    place = f"{abs(north):.5f}° {'SN'[int(north >= 0)]}, {abs(east):.5f}° {'WE'[int(east >= 0)]}"
    steps.append(("Position", place, "", source("position")))
    for role in ("type", "priority", "call_sign", "origin"):
        if role in read:
            steps.append((role.replace("_", " ").capitalize(), read[role], "", source(role)))
    role_of = {i: WORDS.get(role, role).replace("_", " ") for role in roles for i in roles[role]}
    raw = [
        (example.names[i], value[:LONGEST_VALUE], role_of.get(i, ""))
        for i, value in example.raw.items()
    ]
    return {"row": example.row, "steps": steps, "raw": raw}


def _span(span_s: float) -> str:
    minutes, rest_s = divmod(round(abs(span_s)), 60)
    return f"{'+-'[span_s < 0]}{minutes} min {rest_s:02} s"
