"""Are drives true? python -m benchmarks.realism.drives DATA_DIR [STUDY ...]

bands: drives whose start is known, predicted by a city that never saw them.
closures: London's ten closures of 2014, predicted from 2013 and set beside 2017.
cells: the same answers from cells of 800 m and of a mile.
stations: what Nashville's responses say of the stations whose grounds it misses.

A band needs 100 drives, and London's times include the turnout. The closures' figure is the change
in the first engine's mean in the ten stations' grounds of 2013, less the change elsewhere; that
city is built with the names of two columns and no other setting. The answers of `cells` are no
forecasts, since no record says where the ambulances wait. Within a kilometre of a listed station,
Nashville's median response is 344 s, but at seven of them it is 487 to 683 s.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.tables import Row, save_table
from erm_env.build import build_scenario
from erm_env.build.cities import build_city
from erm_env.build.fitting.slope import known_drives
from erm_env.build.fitting.timing import measured_responses
from erm_env.build.geography.origins import place_origins
from erm_env.build.validating.files import city_records
from erm_env.scenario import Scenario, load_scenario, save_scenario
from erm_env.scenario.districts import district_names, district_of

MILE_M, BANDS_KM, FEWEST_DRIVES = 1609.344, (0, 0.5, 1, 1.5, 2, 3, 4, 6), 100
CLOSED = ["Belsize", "Bow", "Clerkenwell", "Downham", "Kingsland", "Knightsbridge", "Silvertown"]
CLOSED += ["Southwark", "Westminster", "Woolwich"]
LONDON = {"response_column": "first_s", "origin_column": "first_station"}
ENGINES = {"units": ["ENGINE"], "unit_column": "unit_type", "origin_column": "unit_station"}
# A folder, its calls and stations, how to read them, and the day that parts the two periods
KNOWN_STARTS = {
    "London, 2013": ("london", "calls_2013.csv.gz", "stations_2013.csv", LONDON, "2013-02-15"),
    "London, 2017": ("london", "calls.csv.gz", "stations.csv", LONDON, "2017-02-15"),
    "San Francisco's engines": (
        "san-francisco",
        "calls.csv.gz",
        "stations.csv",
        ENGINES,
        "2019-01-01",
    ),
}
# A change that an analyst might ask about
QUESTIONS = {
    "san-francisco-v2": ["--close-station", "Station 43,Station 15", "--withdraw"],
    "virginia-beach-v2": ["--close-station", "R09", "--withdraw"],
    "nashville-v2": ["--close-station", "Station 31", "--withdraw"],
}


def built(folder: Path, calls: str, stations: str, **options: Any) -> Scenario:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return build_scenario(folder / calls, folder / stations, rules="service", **options)


def drives_of(city: Scenario, calls: Path, **period: str) -> pd.DataFrame:
    records = city_records(city, calls, **period)
    place_origins(records.log, city.depot_names, city.cell_lonlat[city.depot_cells])
    return known_drives(city, records, None).query("fitted")


def bands(data: Path) -> Iterator[Row]:
    """London's times hold the turnout too. A line through zero stands beside ours."""
    for name, (folder, calls, stations, reading, split) in KNOWN_STARTS.items():
        city = built(data / folder, calls, stations, end=split, **reading)
        seen = drives_of(city, data / folder / calls, end=split)
        drives = drives_of(city, data / folder / calls, start=split)
        fixed_s = city.service.drive_fixed_s + city.service.turnout_s * ("en_route_s" not in drives)
        drives["predicted"] = fixed_s + drives["table_s"] * city.travel_factor[drives["hour"]]
        drives["in_proportion"] = drives["km"] * seen["seconds"].sum() / seen["km"].sum()
        for band, own in drives.groupby(pd.cut(drives["km"], BANDS_KM)):
            if len(own) >= FEWEST_DRIVES:
                recorded_s = own["seconds"].mean()
                yield {
                    "records": name,
                    "s_per_km": city.card["slope"]["s_per_km"],
                    "fixed_s": fixed_s,
                    "km": f"{band.left:g} to {band.right:g}",
                    "drives": len(own),
                    "recorded_s": recorded_s,
                    "error": own["predicted"].mean() / recorded_s - 1,
                    "error_in_proportion": own["in_proportion"].mean() / recorded_s - 1,
                }


def what_if(city: Scenario, *flags: str) -> pd.DataFrame:
    """Each district's calls, and its mean response before and after."""
    with tempfile.TemporaryDirectory() as folder:
        save_scenario(city, path := Path(folder, "city.npz"))
        command = [sys.executable, "-m", "erm_agents.cli", "what-if", str(path), *flags]
        subprocess.run([*command, "--no-ranges", "--out", f"{folder}/answer"], check=True)
        rows = pd.read_csv(Path(folder, "answer", "by_district.csv"))
    before, after = (
        own.set_index("district")
        for _, own in rows[rows["priority"] == "all"].groupby("variant", sort=False)
    )
    return before[["calls"]].assign(lost_s=after["mean_response_s"] - before["mean_response_s"])


def _lost_s(districts: pd.DataFrame) -> float:
    districts = districts.dropna()
    return float(np.average(districts["lost_s"], weights=districts["calls"]))


def recorded_loss(city: Scenario, folder: Path) -> Row:
    """The change in the closed grounds less the change elsewhere; whole days are resampled."""
    closed = np.flatnonzero(np.isin(district_names(city), CLOSED))
    rng, gaps_s = np.random.default_rng(0), []
    for calls in ("calls_2013.csv.gz", "calls.csv.gz"):
        records = city_records(city, folder / calls)
        table = pd.DataFrame(
            {
                "day": records.history.time_s // 86400,
                "closed": np.isin(district_of(city, records.lonlat), closed),
                "seconds": measured_responses(records),
            }
        ).dropna()
        days = table.pivot_table("seconds", "day", "closed", ["sum", "count"], fill_value=0)
        times = rng.multinomial(len(days), np.full(len(days), 1 / len(days)), 2_000)
        times = np.vstack([np.ones(len(days)), times])
        means_s = times @ days["sum"].to_numpy() / (times @ days["count"].to_numpy())
        gaps_s.append(means_s[:, 1] - means_s[:, 0])
    lost_s = gaps_s[1] - gaps_s[0]
    low, high = np.quantile(lost_s[1:], [0.025, 0.975])
    return {"case": "recorded", "lost_s": lost_s[0], "low": low, "high": high}


def closures(data: Path) -> Iterator[Row]:
    cases: dict[str, dict[str, Any]] = {
        "default": LONDON,
        "cells of 800 m": LONDON | {"cell_size": 800},
        "without --origin-column": {"response_column": "first_s"},
    }
    for case, options in cases.items():
        city = built(data / "london", "calls_2013.csv.gz", "stations_2013.csv", **options)
        if case == "default":
            yield recorded_loss(city, data / "london")
        districts = what_if(city, "--close-station", ",".join(CLOSED), "--withdraw")
        own_s, elsewhere_s = _lost_s(districts.loc[CLOSED]), _lost_s(districts.drop(CLOSED))
        yield {"case": case, "lost_s": own_s - elsewhere_s, "elsewhere_s": elsewhere_s} | {
            "s_per_km": city.card["slope"]["s_per_km"],
            "away_share": city.operations.away_share,
        }


def cells(data: Path) -> Iterator[Row]:
    for name, flags in QUESTIONS.items():
        for size_m in (800, MILE_M):
            districts = what_if(build_city(name, data, cell_size=size_m), *flags)
            yield {"scenario": name, "closed": flags[1], "cell_size_m": size_m} | {
                "lost_there_s": _lost_s(districts.loc[flags[1].split(",")]),
                "lost_in_city_s": _lost_s(districts),
            }


def stations(data: Path) -> Iterator[Row]:
    """Next to a station that is where it is listed, responses are quick, and further off slow."""
    city = load_scenario("nashville-v2")
    records = city_records(city, data / "nashville" / "calls_2019.csv.gz")
    sites = city.cell_km[np.unique(city.depot_cells)] @ (1, 1j)
    km = np.abs((city.km_of(records.lonlat) @ (1, 1j))[:, None] - sites).min(axis=1)
    calls = pd.DataFrame({"km": km, "seconds": measured_responses(records)})
    calls["ground"] = np.array(district_names(city))[district_of(city, records.lonlat)]
    for ground, own in [("all", calls), *calls.dropna().groupby("ground")]:
        near, far = own["seconds"][own["km"] < 1], own["seconds"][own["km"].between(2, 5)]
        yield {"ground": ground, "median_within_1_km_s": near.median()} | {
            "median_2_to_5_km_s": far.median()
        }


STUDIES = {each.__name__: each for each in (bands, closures, cells, stations)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    given = parser.parse_args()
    for name in set(given.studies) - set(STUDIES):
        parser.error(f"Unknown study {name!r}.")
    for name in given.studies or STUDIES:
        save_table(f"drives_{name}", list(STUDIES[name](given.data)), digits=3)


if __name__ == "__main__":
    main()
