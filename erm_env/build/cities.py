"""The recipes of the shipped scenarios: python -m erm_env.build.cities DATA_DIR [NAME ...]."""

import argparse
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from erm_env.build import build_scenario
from erm_env.scenario import Scenario, save_scenario
from erm_env.scenario.storage import CITIES


@dataclass(frozen=True)
class Recipe:
    folder: str
    files: dict[str, str]
    options: dict[str, Any]
    publishers: dict[str, str]
    caveats: tuple[str, ...]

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
        {
            "incidents": "DataSF, Fire Department Calls for Service",
            "depots": "DataSF, City Facilities, and the ambusim project",
            "hospitals": "the ambusim project",
        },
        (
            "The city's ambulances wait at street posts; fire stations stand in for those.",
            "The fleet is not recorded. This one seldom runs out and leaves 13 places spare.",
            "Driving is slower than on the street, and slowest at night, because it also stands "
            "for units that start further off than the model's.",
            "Half of the days fall in the stay-at-home order of April 2020.",
        ),
    ),
}


def build_city(name: str, data: Path, **overrides: Any) -> Scenario:
    recipe = RECIPES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the card keeps them
        scenario = build_scenario(**recipe.paths(data), name=name, **(recipe.options | overrides))
    about = {"publishers": recipe.publishers, "caveats": list(recipe.caveats)}
    return replace(scenario, card=scenario.card | about)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m erm_env.build.cities")
    parser.add_argument("data", type=Path, help="a folder for each city; see docs/scenarios.md")
    parser.add_argument("names", nargs="*", help=f"default: {' '.join(RECIPES)}")
    parser.add_argument("--out", type=Path, default=CITIES, help="default: inside the package")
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
