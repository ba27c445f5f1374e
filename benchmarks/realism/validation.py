"""Build each city from one period, and hold it against another as `erm validate` does.

python -m benchmarks.realism.validation DATA_DIR [RECIPE ...] [--fleets]

validation.csv has every figure that counts in a verdict, in the columns of `erm validate`'s own.
With --fleets each shift is made a fifth smaller or larger, the earlier period is fitted again, and
the later one is replayed, also with ten more minutes of handover; see validation_fleets.csv.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.tables import Row, update_table
from erm_env.build.cities import RECIPES, build_city
from erm_env.build.validating.check import Validation, validate_records
from erm_env.build.validating.files import city_records, validate
from erm_env.scenario import Scenario


class Case(NamedTuple):
    recipe: str
    fitted: str  # a period, as START/END; either may be blank
    tested: str
    own_roster: bool = False  # estimated from the tested period's call signs


CASES = [
    Case("nashville-ems", "/2019-07-01", "2019-07-01/"),
    Case("nashville-ems", "2019-07-01/", "/2019-07-01"),
    Case("san-francisco", "/2019-01-01", "2019-01-01/"),
    Case("san-francisco", "2019-01-01/", "/2019-01-01"),
    Case("san-francisco-service", "/2019-01-01", "2019-01-01/"),
    Case("san-francisco-service", "2019-01-01/", "/2019-01-01"),
    Case("nashville-service", "/2019-07-01", "2019-07-01/"),
    Case("nashville-service", "2019-07-01/", "/2019-07-01"),
    Case("virginia-beach", "/2017-04-24", "2017-04-24/"),
    Case("virginia-beach", "2017-04-24/", "/2017-04-24"),
    Case("san-francisco-v2", "/2018-01-01", "2018-01-01/2019-01-01", own_roster=True),
    Case("san-francisco-v2", "2018-01-01/2019-01-01", "/2018-01-01", own_roster=True),
    Case("san-francisco-v2", "2019-01-01/2020-04-11", "2020-04-11/", own_roster=True),
    Case("san-francisco-v2", "2020-04-11/", "2019-01-01/2020-04-11", own_roster=True),
    Case("san-francisco-v2", "/2019-01-01", "2019-01-01/", own_roster=True),
    Case("san-francisco-v2", "2019-01-01/", "/2019-01-01", own_roster=True),
    Case("nashville-v2", "/2019-07-01", "2019-07-01/"),
    Case("nashville-v2", "2019-07-01/", "/2019-07-01"),
    Case("virginia-beach-v2", "/2017-04-24", "2017-04-24/"),
    Case("virginia-beach-v2", "2017-04-24/", "/2017-04-24"),
    Case("london-v2", "/2017-02-15", "2017-02-15/"),
    Case("london-v2", "2017-02-15/", "/2017-02-15"),
]
FLEET_SCALES = (0.8, 1.0, 1.2)
LONGER_HANDOVER_S = 600


def period(text: str) -> dict[str, Any]:
    return {name: day or None for name, day in zip(("start", "end"), text.split("/"), strict=True)}


@cache
def built(recipe: str, data: Path, fitted: str) -> Scenario:
    return build_city(recipe, data, **period(fitted))


def checked(case: Case, data: Path) -> Validation:
    city, calls = (
        built(case.recipe, data, case.fitted),
        RECIPES[case.recipe].paths(data)["incidents"],
    )
    found = validate(city, calls, estimate_roster=case.own_roster, **period(case.tested))
    if found.used_for_fitting != "not":
        raise ValueError(f"The periods of {case} overlap.")
    return found


def with_fleet(name: str, data: Path, usual: Scenario, scale: float, **options: Any) -> Scenario:
    """The city fitted again, with every shift of `usual` made larger or smaller."""
    if scale == 1:
        return usual
    roster = usual.operations.roster
    counts = np.diff(np.round(scale * np.cumsum([0, *(shift.count for shift in roster)])))
    roster = [replace(shift, count=int(count)) for shift, count in zip(roster, counts, strict=True)]
    assumed = replace(RECIPES[name].options["operations"], roster=roster)
    return build_city(name, data, operations=assumed, responders=None, **options)


def fleet_rows(case: Case, data: Path) -> Iterator[Row]:
    """How well other fleets fit, and a conclusion drawn from each."""
    usual = built(case.recipe, data, case.fitted)
    calls = RECIPES[case.recipe].paths(data)["incidents"]
    records = city_records(usual, calls, **period(case.tested))
    for scale in FLEET_SCALES:
        city = with_fleet(case.recipe, data, usual, scale, **period(case.fitted))
        slower = [
            replace(
                each, handover_s=(each.handover_s or city.service.handover_s) + LONGER_HANDOVER_S
            )
            for each in city.operations.priorities
        ]
        changed = replace(city, operations=replace(city.operations, priorities=slower))
        rows, after = (validate_records(each, records).rows for each in (city, changed))
        yield {
            "recipe": case.recipe,
            "scale": scale,
            "crews": sum(shift.count * shift.hours for shift in city.operations.roster) / 24,
            "mean_error": rows["error"][0],
            "p90_error": rows["error"][1],
            "longer_handover_s": after["simulated"][0] - rows["simulated"][0],
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("recipes", nargs="*", help="default: all that have cases")
    parser.add_argument("--fleets", action="store_true", help="other rosters too, for a first case")
    given, rows, verdicts, firsts = parser.parse_args(), [], [], {}
    for name in set(given.recipes) - {case.recipe for case in CASES}:
        parser.error(f"{name!r} has no case")
    for case in (case for case in CASES if case.recipe in given.recipes or not given.recipes):
        found = checked(case, given.data)
        judged = found.rows[found.rows["in_verdict"]].drop(columns="in_verdict")
        rows += [case._asdict() | row for row in judged.to_dict("records")]
        verdicts.append(f"{case.recipe}, {case.tested}: {found.verdict}")
        firsts.setdefault(case.recipe, case)
    update_table("validation", rows, by=["recipe"])
    print(*verdicts, sep="\n", flush=True)
    for case in firsts.values() if given.fleets else ():
        operations = built(case.recipe, given.data, case.fitted).operations
        if operations and operations.roster and not operations.kinds:
            update_table("validation_fleets", list(fleet_rows(case, given.data)), by=["recipe"])


if __name__ == "__main__":
    main()
