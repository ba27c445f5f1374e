"""The check of a city against a file."""

from dataclasses import replace
from typing import Any

from erm_env.build.cleaning.as_built import flags_to_store, read_as_built
from erm_env.build.cleaning.records import Records, columns_read
from erm_env.build.fitting.crews import with_crews
from erm_env.build.geography.districts import given_districts
from erm_env.build.opening.files import FilePath
from erm_env.build.options import ModelOptions, ReadOptions
from erm_env.build.reading.calls import OTHER_PRIORITY, OTHER_TYPE
from erm_env.build.reading.stages import STAGES
from erm_env.build.validating.check import Validation, validate_records
from erm_env.scenario import Scenario, load_scenario
from erm_env.scenario.roster import kind_of


def validate(
    city: Scenario | FilePath,
    incidents: FilePath,
    *,
    roster: FilePath | None = None,
    estimate_roster: bool = False,
    unseen: bool = False,
    districts: FilePath | None = None,
    district_field: str | None = None,
    **reading: Any,
) -> Validation:
    """Recorded responses beside simulated ones, on the calls of a file.

    `reading` are the builder's options for reading calls, and `start` and `end`. The period may
    bring its own crews, as a `roster` file or estimated from its call signs. `districts`, or a
    `district_column`, replace the city's own. With `unseen`, all calls are played, but only the
    days that the fit never saw are compared.

    Returns:
        A `Validation`. Its `verdict` is one sentence, `agrees` says whether every figure passed,
        `used_for_fitting` is "wholly", "partly" or "not", and `rows` is validation.csv.
    """
    if roster and estimate_roster:
        raise ValueError("--roster and --estimate-roster each set the crews. Give only one.")
    scenario = load_scenario(city)
    if (roster or estimate_roster) and scenario.operations is None:
        raise ValueError(
            f"{scenario.name} follows the papers' rules, which have no shifts. For a roster, "
            "build it with --rules service."
        )
    records, notes = city_records(scenario, incidents, **reading), list[str]()
    if roster or estimate_roster:
        scenario, notes = with_own_crews(scenario, records, roster)
    column = ReadOptions(crs=reading.get("crs"), district_column=reading.get("district_column"))
    polygons = ModelOptions(districts=str(districts or ""), district_field=district_field)
    if own := given_districts(scenario, records.log, column, polygons, notes):
        scenario = replace(scenario, districts=own)
    found = validate_records(scenario, records, unseen)
    return replace(found, notes=found.notes + notes + records.notes, reading=_account(records))


def city_records(scenario: Scenario, incidents: FilePath, **reading: Any) -> Records:
    """The file's calls, read by default with the flags that the city was built with."""
    from erm_env.build.cities import RECIPES  # it runs with -m, so the package must not load it

    card, lost = scenario.card, list[str]()
    if "reading" in card:
        stored = card["reading"]
    elif "publishers" in card and scenario.name in RECIPES:
        stored = flags_to_store(RECIPES[scenario.name].reading, ModelOptions())
    else:
        stored, lost = _older_flags(card, reading)
    records = read_as_built(incidents, scenario, stored, reading)
    records.notes.extend(
        f"The city was built with {flags}, but its file does not say with which values. Give them "
        "again, or other calls are compared than it was built for."
        for flags in lost
    )
    return records


def _older_flags(card: dict[str, Any], given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """What the card of an earlier release shows of its flags, and the filters that it does not."""
    columns, set_aside = card.get("columns", {}), card.get("records", {}).get("set_aside", {})
    roles = ("time", "response", "priority", "call_sign", "type", "unit", *STAGES)
    stored: dict[str, Any] = {
        f"{role}_column": columns[role] for role in roles if " + " not in columns.get(role, " + ")
    }
    if OTHER_PRIORITY in set_aside and "priority_labels" in card:
        stored["priorities"] = card["priority_labels"]
    lost = {
        "--units": "unit" in columns and "units" not in given,
        "--types or --exclude-types": OTHER_TYPE in set_aside
        and not {"types", "exclude_types"} & given.keys(),
        "--priorities": OTHER_PRIORITY in set_aside and "priorities" not in stored | given,
    }
    return stored, [flags for flags, is_lost in lost.items() if is_lost]


def with_own_crews(
    scenario: Scenario, records: Records, roster: FilePath | None = None
) -> tuple[Scenario, list[str]]:
    """The city with a roster file's crews, or else with those of these call signs; and notes."""
    assert scenario.operations is not None
    model = ModelOptions(rules="service", roster=str(roster) if roster else None)
    own = scenario.operations
    fixed = replace(own, roster=tuple(s for s in own.roster if not kind_of(own, (s,)).moves))
    bare = replace(scenario, operations=None, home_places=(), responders=scenario.movers)
    crews = with_crews(bare, fixed, records, model)
    if not crews.fitted:
        raise ValueError(
            "--estimate-roster needs call signs, and enough jobs with an end to show the shifts. "
            "See --call-sign-column and --available-column, or give --roster."
        )
    said = [f"The crews are those of {roster}, not the city's own."] if roster else []
    return crews.scenario, said + crews.notes


def _account(records: Records) -> list[str]:
    assert records.log is not None
    account = records.account()
    aside = "; ".join(f"{reason}: {count:,}" for reason, count in account["set_aside"].items())
    return [
        f"{records.log.path.name} has {account['rows']:,} rows, and {account['calls']:,} calls "
        f"in the city.{aside and f' Set aside: {aside}.'}",
        f"{columns_read(records.log.columns)}.",
        *records.remarks,
    ]
