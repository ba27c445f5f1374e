"""The recipes of the shipped scenarios, which the public builder makes from their records.

`python -m erm_env.build.cities DATA_DIR` rebuilds them, and its help says which files it needs.
"""

import argparse
import warnings
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from erm_env.build.builder import build_scenario
from erm_env.build.fitting.kinds import FIRST_RESPONDER_TARGET_S
from erm_env.build.help import DATA_DIR, REBUILDING
from erm_env.build.options import ReadOptions
from erm_env.credits import credit_lines
from erm_env.scenario import (
    Breaks,
    Job,
    Kind,
    Operations,
    Priority,
    Scenario,
    Service,
    Shift,
    save_scenario,
)
from erm_env.scenario.storage import CITIES


@dataclass(frozen=True)
class Recipe:
    folder: str
    files: dict[str, str]
    options: dict[str, Any]
    publishers: dict[str, str]
    caveats: tuple[str, ...]

    @property
    def reading(self) -> ReadOptions:
        names = {field.name for field in fields(ReadOptions)}
        return ReadOptions(**{name: self.options[name] for name in names & set(self.options)})

    def paths(self, data: Path) -> dict[str, Path]:
        return {role: data / self.folder / name for role, name in self.files.items()}


SITES = {"depots": "stations.csv", "hospitals": "hospitals.csv"}
MAPS = {"boundary": "boundary.geojson", "roads": "roads.geojson"}
NASHVILLE_PUBLISHERS = {
    "depots": "Metro Nashville open data, fire stations, 2014",
    "hospitals": "Homeland Infrastructure Foundation-Level Data, 2019",
    "boundary": "US Census Bureau, TIGER/Line 2023",
    "roads": "US Census Bureau, TIGER/Line 2023",
}
SAN_FRANCISCO_PUBLISHERS = {
    "incidents": "DataSF, Fire Department Calls for Service",
    "depots": "DataSF, City Facilities, and the ambusim project",
    "hospitals": "the ambusim project",
}
# For a city whose records do not part a job into its stages; rounded from San Francisco's.
USUAL_JOB = Service(
    turnout_s=60,
    scene_s=1200,
    scene_distribution="lognormal",
    scene_cv=0.75,
    transport_share=0.75,
    handover_s=1800,
    handover_cv=0.4,
)
TWO_CLASSES = (
    Priority("urgent", 0.5, weight=4, target_s=480),
    Priority("routine", 0.5, weight=1, target_s=1200, siren=False),
)
TWELVE_HOUR_BREAK = Breaks(minutes=45, from_hour=4, to_hour=10)
DIVERSION_GAIN_S = 300


def twelve_hour_shifts(crews: int) -> tuple[Shift, ...]:
    """So many on duty at all hours, who change over at six and at seven."""
    counts = {6: crews - crews // 2, 7: crews // 2}
    return tuple(Shift(start + night, 12, counts[start]) for night in (0, 12) for start in counts)


def jemss(
    city: str, people: str, stations: str, hospitals: str, caveat: str, **options: Any
) -> Recipe:
    """One of the models that come with the JEMSS simulator, with its published settings."""
    by_way = ", by way of JEMSS (Samuel Ridler, University of Auckland; Apache 2.0)"
    roads = f"© OpenStreetMap contributors, ODbL{by_way}"
    files = {"demand_points": "demand", "depots": "stations", "hospitals": "hospitals"}
    return Recipe(
        f"jemss/{city}",
        {
            role: f"{name}.csv.gz"
            for role, name in (files | {"nodes": "nodes", "arcs": "arcs"}).items()
        },
        options,
        {
            "demand_points": people + by_way,
            "depots": stations + by_way,
            "hospitals": hospitals + by_way,
            "nodes": roads,
            "arcs": roads,
        },
        (
            "This is a published model of the city, not a record of its calls. Demand is resident "
            "population, and speeds follow the roads' classes.",
            caveat,
            "Handover is log-normal here, with the published mean and scatter.",
            "JEMSS gives each station five places. The weights of the priorities, the move budget "
            "and the time to turn round are ours.",
        ),
    )


RECIPES = {
    "nashville": Recipe(
        "nashville",
        {"incidents": "incidents.csv.gz", **SITES, **MAPS},
        {"calls_per_day": 173, "responders": 26, "episode_days": 11},
        {
            "incidents": "Tennessee Department of Transportation, by way of StatResp",
            **NASHVILLE_PUBLISHERS,
        },
        (
            "The records are crashes on main roads, not ambulance calls.",
            "Rate, fleet and episode length follow Sivagnanam et al. (2024).",
        ),
    ),
    "seattle": Recipe(
        "seattle",
        {"incidents": "crashes_2012_2014.csv.gz", **SITES, **MAPS},
        {"calls_per_day": 27, "responders": 25, "episode_days": 9, "hospital_reach_km": 3},
        {
            "incidents": "Seattle Fire Department, Real Time Fire 911 Calls",
            "depots": "City of Seattle GIS, 2018",
            "hospitals": "City of Seattle GIS, 2016",
            "boundary": "City of Seattle",
            "roads": "Seattle Department of Transportation, 2018 traffic counts",
        },
        (
            "The roads lack I-5, I-90 and SR 520.",
            "Not every listed hospital takes ambulances.",
            "Rate, fleet and episode length follow Sivagnanam et al. (2024).",
        ),
    ),
    "nashville-ems": Recipe(
        "nashville",
        {"incidents": "calls_2019.csv.gz", **SITES, **MAPS},
        {"types": ["medical", "crash"], "responders": 26},
        {"incidents": "Nashville Fire Department, by way of StatResp", **NASHVILLE_PUBLISHERS},
        (
            "The measured response is the first unit's, which may be a fire engine.",
            "The fleet is the city's own, as Pettet et al. (2020) report it.",
        ),
    ),
    "san-francisco": Recipe(
        "san-francisco",
        {"incidents": "calls.csv.gz", **SITES},
        {"units": ["MEDIC", "PRIVATE"], "cell_size": 804.672, "responders": 32},
        SAN_FRANCISCO_PUBLISHERS,
        (
            "The city's ambulances wait at street posts; fire stations stand in for those.",
            "The fleet is not recorded. This one seldom runs out and leaves 13 places spare.",
            "Driving is slower than on the street, and slowest at night, because it also stands "
            "for units that start further off than the model's.",
            "Half of the days fall in the stay-at-home order of April 2020.",
        ),
    ),
    "san-francisco-service": Recipe(
        "san-francisco",
        {"incidents": "unit_responses.csv.gz", **SITES},
        {
            "rules": "service",
            "units": ["MEDIC", "PRIVATE"],
            "unit_column": "unit_type",
            "priority_column": "final_priority",
            "cell_size": 804.672,
            "operations": Operations(
                priorities=(
                    Priority("emergency", 0.5, weight=4, target_s=600),
                    Priority("non-emergency", 0.5, weight=1, target_s=1200, siren=False),
                ),
                breaks=Breaks(minutes=30, from_hour=3, to_hour=7),
            ),
        },
        SAN_FRANCISCO_PUBLISHERS,
        (
            "No roster is published. This one is an estimate from the ambulances' call signs, and "
            "runs low at night.",
            "The classes are the final priorities 3 and 2; about one call in twenty was first "
            "given the other.",
            "The records include a New Year's night. Replayed with the usual crews, it leaves "
            "non-emergency calls waiting for hours, and so raises their simulated mean.",
            "The targets are the city's standards for an ambulance, 10 and 20 minutes.",
            "The city's ambulances wait at street posts; fire stations stand in for those.",
            "A call whose ambulance was stood down counts as no time on scene and no transport.",
            "Half of the days fall in the stay-at-home order of April 2020.",
        ),
    ),
    "nashville-service": Recipe(
        "nashville",
        {"incidents": "calls_2019.csv.gz", **SITES, **MAPS},
        {
            "rules": "service",
            "no_streets": True,  # the file has only the larger roads, and no one-way streets
            "types": ["medical", "crash"],
            "responders": 26,
            "service": USUAL_JOB,
            "operations": Operations(
                TWO_CLASSES,
                diversion_gain_s=DIVERSION_GAIN_S,
                roster=twelve_hour_shifts(26),
                breaks=TWELVE_HOUR_BREAK,
            ),
        },
        {"incidents": "Nashville Fire Department, by way of StatResp", **NASHVILLE_PUBLISHERS},
        (
            "The records hold no priorities, roster or job times, so all of those are assumed.",
            "The measured response is the first unit's, which may be a fire engine. The two "
            "classes are fitted to it together.",
            "The fleet is the city's own, as Pettet et al. (2020) report it; its shifts are not.",
            "The share of urgent calls, the time on scene and the share transported are rounded "
            "from San Francisco's records. Handover lies between San Francisco's 36 minutes at "
            "hospital and England's 27 in 2025.",
            "Turnout is the NFPA 1710 standard, and the break is London's rule of 2007.",
        ),
    ),
    "virginia-beach": Recipe(
        "virginia-beach",
        {"incidents": "calls.csv.gz", **SITES, "boundary": "boundary.geojson"},
        {
            "rules": "service",
            "priorities": ["1", "2"],
            "call_sign_column": "",  # a squad is a station, not a unit
            "responders": 16,
            "service": USUAL_JOB,
            "operations": Operations(
                TWO_CLASSES,
                diversion_gain_s=DIVERSION_GAIN_S,
                roster=twelve_hour_shifts(16),
                breaks=TWELVE_HOUR_BREAK,
            ),
        },
        {
            "incidents": "City of Virginia Beach, EMS Calls for Service, by way of urbanSpatial",
            "depots": "not stated; by way of the Inundation_Traffic_Simulation project",
            "hospitals": "Virginia Department of Health, judging by its fields",
            "boundary": "US Census Bureau, TIGER/Line 2019",
        },
        (
            "The classes are priorities 1 and 2. Priority 3, 2% of calls, looks like stand-by "
            "duty and is left out.",
            "Times are whole minutes. An arrival may be a fire engine's, so part of the gap "
            "between the classes may be who was sent, and not how they drove.",
            "The fleet is not recorded. This one is a unit for each of the 16 stations that a "
            "second list names as EMS stations.",
            "Only a job's end is recorded. Time on scene and the share transported are assumed, "
            "and handover is what is left of the measured length.",
            "There are no roads, and half of the boundary is water, which routes cross.",
        ),
    ),
    "auckland": jemss(
        "auckland",
        "2013 census, by way of Koordinates, CC BY 3.0 NZ",
        "St John, 2010, from Zenbu by way of Koordinates, CC BY 3.0 NZ",
        "Google Maps",
        "The streets are those of 2017, from tertiary roads up.",
        calls_per_day=280,
        off_road_kmh=47,
        max_capacity=2,
        service=Service(
            scene_s=720,
            scene_distribution="exponential",
            transport_share=0.8,
            handover_s=720,
            handover_cv=1,
        ),
        operations=Operations(
            (
                Priority("high", 0.57, weight=4, target_s=480),
                Priority("medium", 0.245, weight=2, target_s=480),
                Priority("low", 0.185, weight=1, target_s=1200, siren=False),
            ),
            call_handling_s=50,
            diversion="high",
        ),
    ),
    "edmonton": jemss(
        "edmonton",
        "Statistics Canada, 2016 census",
        "placed by their street addresses",
        "source not stated",
        "The streets are those of 2019, from tertiary roads up.",
        calls_per_day=192,
        off_road_kmh=45,
        max_capacity=2,
        service=Service(
            scene_s=720,
            scene_distribution="exponential",
            transport_share=0.75,
            handover_s=1826,  # those of a Weibull with shape 2.5 and scale 2,058 s
            handover_cv=0.428,
        ),
        operations=Operations(
            (
                Priority("high", 0.75, weight=4, target_s=480),
                Priority("low", 0.25, weight=1, target_s=720, siren=False),
            ),
            call_handling_s=40,
            turn_s=75,  # what turning back took on these mostly one-way roads, in a training chain
        ),
    ),
    "manhattan": jemss(
        "manhattan",
        "2000 census, by way of Cornell's CUGIR",
        "Google Maps",
        "Google Maps",
        "Twelve ambulances with such short jobs are far from the real service, and two of the "
        "stations are made up.",
        calls_per_day=451.2,
        off_road_kmh=14.667,
        max_capacity=3,
        service=Service(
            scene_s=456,
            scene_distribution="exponential",
            transport_share=0.85,
            handover_s=240,
            handover_cv=1,
        ),
        operations=Operations(
            (
                Priority("high", 0.42, weight=4, target_s=480),
                Priority("low", 0.58, weight=1, target_s=630, siren=False),
            ),
            call_handling_s=150,
            diversion=False,
        ),
    ),
}


def again(name: str, kept: list[int], caveats: list[str], **options: Any) -> Recipe:
    """A released city's files for today's builder, with those of its caveats that still hold."""
    old = RECIPES[name]
    still = [old.caveats[index] for index in kept]
    return replace(old, options=old.options | TODAY | options, caveats=(*caveats, *still))


def with_engines(name: str) -> dict[str, Any]:
    """The options for a log whose arrival may be an engine's, from any station."""
    operations = RECIPES[name].options["operations"]
    classes = [
        replace(priority, jobs=(Job(("medic",)), Job(("engine",), target_s=target_s, share=share)))
        for priority, (share, target_s) in zip(operations.priorities, ENGINE_JOBS, strict=True)
    ]
    kinds = Kind("medic"), Kind("engine", transports=False, moves=False)
    return {"operations": replace(operations, priorities=classes, kinds=kinds)}


# The share of each class that an engine reaches, rounded from San Francisco's, and its target
ENGINE_JOBS = ((0.8, FIRST_RESPONDER_TARGET_S), (0.2, None))
TODAY = {"format_version": 3, "keep_order": False}
RECIPES |= {
    "san-francisco-v2": again(
        "san-francisco-service",
        [0, 1, 2, 3, 4, 5, 6],
        [
            "Ambulances' starts are not recorded. The slope is that of the city's engines.",
            "The records lack the engines' fires and alarms. Trucks and cars are left out.",
        ],
        s_per_km=94,  # as benchmarks.realism.drives measures it on the records before 2019
        units=(),
        kinds={"medic": ["MEDIC", "PRIVATE"], "engine": ["ENGINE"]},
    ),
    "nashville-v2": again(
        "nashville-service",
        [0, 2, 3, 4],
        [
            "The measured response is the first unit's, which may be a fire engine. An engine at "
            "each of the 38 stations is assumed, and is sent as often as in San Francisco.",
            "The list of stations is from 2014. Responses suggest that some had moved by 2019.",
        ],
        **with_engines("nashville-service"),
    ),
    "virginia-beach-v2": again(
        "virginia-beach",
        [0, 2, 3, 4],
        [
            "Times are whole minutes, and an arrival may be a fire engine's. An engine at each "
            "of the 21 stations is assumed, and is sent as often as in San Francisco.",
            "Nearly half of the calls over 5 km from a station stand on two wrongly placed points.",
        ],
        **with_engines("virginia-beach"),
    ),
    "london-v2": Recipe(
        "london",
        {"incidents": "calls.csv.gz", "depots": "stations.csv"},
        TODAY
        | {"rules": "service", "response_column": "first_s", "origin_column": "first_station"}
        | {"second_response_column": "second_s", "depot_capacity": 2}
        | {"operations": Operations(kinds=(Kind("engine"),))},
        {
            "incidents": "London Fire Brigade, Incident Records, Open Government Licence",
            "depots": "London Fire Brigade, Open Government Licence",
        },
        (
            "These are fire engines, from January to March 2017. A call takes one or two.",
            "A response runs from mobilising, so it has no call handling. None over 20 minutes "
            "is published.",
            "Times on scene are not recorded, and are assumed.",
        ),
    ),
}


def build_city(name: str, data: Path, **overrides: Any) -> Scenario:
    recipe = RECIPES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the card keeps them
        options: dict[str, Any] = {
            "keep_order": True,
            "format_version": 2,
            **recipe.paths(data),
            **recipe.options,
            **overrides,
        }
        scenario = build_scenario(name=name, **options)
    about = {"publishers": recipe.publishers, "caveats": list(recipe.caveats)}
    scenario = replace(scenario, card=scenario.card | about)
    # For whoever gets the file without erm's NOTICE.
    return replace(scenario, card=scenario.card | {"licences": credit_lines(scenario)})


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m erm_env.build.cities",
        description=REBUILDING,
        epilog=DATA_DIR,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "data", type=Path, metavar="DATA_DIR", help="the records, laid out as below"
    )
    parser.add_argument("names", nargs="*", help=f"default: {' '.join(RECIPES)}")
    parser.add_argument("--out", type=Path, default=CITIES, help="default: inside the package")
    return parser


def main() -> None:
    parser = make_parser()
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(RECIPES):
        parser.error(f"{name!r} is not one of {', '.join(RECIPES)}")
    for name in arguments.names or RECIPES:
        try:
            scenario = build_city(name, arguments.data)
            save_scenario(scenario, arguments.out / f"{name}.npz")
        except (ValueError, OSError) as error:
            parser.exit(1, f"error: {error}\n")
        print(scenario, scenario.fingerprint)


if __name__ == "__main__":
    main()
