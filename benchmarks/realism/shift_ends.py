"""Compare the ends of San Francisco's spells of duty with simulated ones, under several guards.

python -m benchmarks.realism.shift_ends DATA_DIR

The records hold no roster, so they cannot give overtime. Both sides are measured in ways that
need none: the classes of a spell's last jobs, and how far spells run past their usual end.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tables import save_table
from erm_env.build.cities import RECIPES, build_city
from erm_env.build.cleaning.as_built import read_as_built
from erm_env.build.fitting.duty import in_spells
from erm_env.build.fitting.shift_ends import (
    SHIFT_S,
    last_jobs,
    overrun_s,
    recorded_jobs,
    simulated_jobs,
)
from erm_env.scenario.operations import DAY_S, HOUR_S

NAME = "san-francisco-service"
GUARDS_S = (0, 1800, 3600)
FEWEST_SPELLS = 8
REGULAR_S = 3 * HOUR_S  # a spell that ends further from its unit's usual end is another shift


def figures(jobs: pd.DataFrame) -> dict[str, float]:
    spells, found = in_spells(jobs), last_jobs(jobs)
    assert spells is not None and found is not None
    last, others = found
    spells = spells.groupby(spells["first"].cumsum()).agg(
        unit=("unit", "first"), on_s=("start_s", "min"), off_s=("end_s", "max")
    )
    spells = spells[(spells["off_s"] - spells["on_s"]).between(*SHIFT_S)]
    past_s = []
    for _, ends_s in spells.groupby(["unit", spells["on_s"] // (100 * DAY_S)])["off_s"]:
        after_s = (ends_s.to_numpy() - ends_s.to_numpy()[:, None] + DAY_S / 2) % DAY_S - DAY_S / 2
        after_s = after_s[np.abs(after_s).sum(axis=1).argmin()]  # from the median on the clock
        if (is_regular := np.abs(after_s) < REGULAR_S).sum() >= FEWEST_SPELLS:
            past_s += list(np.maximum(after_s[is_regular] - np.median(after_s[is_regular]), 0))
    return {
        "spells": len(last),
        "last_jobs_urgent_points": 100 * (last.mean() - others.mean()),
        "margin_points": 196 * np.hypot(last.sem(), others.sem()),
        "regular_spells": len(past_s),
        "minutes_past_usual_end": np.mean(past_s) / 60,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    city = build_city(NAME, data, format_version=3)
    records = read_as_built(RECIPES[NAME].paths(data)["incidents"], city, city.card["reading"], {})
    jobs = recorded_jobs(records, city.card["priority_labels"][0])
    rows = [{"source": "records"} | figures(jobs)]
    for guard_s in GUARDS_S:
        guarded = replace(city, operations=replace(city.operations, shift_guard_s=guard_s))
        jobs = simulated_jobs(guarded, records)
        # Crews share vehicles, so each is given a call sign of its own.
        jobs["unit"] = DAY_S * jobs["unit"] + jobs["shift_end_s"].round() % DAY_S
        minutes = overrun_s(jobs).sum() / 60 / records.history.days
        rows.append(
            {"source": f"guard {guard_s} s"} | figures(jobs) | {"overrun_minutes_a_day": minutes}
        )
    for each in city.operations.priorities:
        print(f"{each.name}: handover {each.handover_s} s, extra trip {each.hospital_extra_s} s")
    print(f"fitted guard: {city.operations.shift_guard_s} s")
    save_table("shift_ends", rows, digits=1)


if __name__ == "__main__":
    main()
