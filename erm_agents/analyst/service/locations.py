"""Stations and hospitals as an analyst knows them: by name, number or position."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from erm_env.scenario import Scenario
from erm_env.scenario.districts import distinct, named_stations, plain_name
from erm_env.scenario.places import cells_at, with_sites
from erm_env.scenario.streets import metres_per_degree

NUMBER = r"[-+]?\d{1,3}(?:\.\d+)?"
POSITION = re.compile(rf"\(?\s*({NUMBER})\s*[,; ]\s*({NUMBER})\s*\)?")
HOSPITAL_WITHIN_CELLS = 1.5  # of a position that stands for it

Position = tuple[float, float]  # longitude and latitude

_ROUTED = WeakKeyDictionary[Scenario, Scenario]()


class Station(NamedTuple):
    name: str  # no two are alike
    cell: int
    room: int  # for so many vehicles


@lru_cache(maxsize=64)
def stations_of(scenario: Scenario) -> tuple[tuple[Station, ...], np.ndarray]:
    """The stations, and (places,) the one that each place belongs to."""
    names, cells, of_place = named_stations(scenario)
    return tuple(map(Station, names, cells, np.bincount(of_place).tolist())), of_place


@lru_cache(maxsize=8)
def with_stations(scenario: Scenario, stations: tuple[Station, ...]) -> Scenario:
    """The city with just these stations. Its crews are dropped, since a Plan holds them."""
    if stations == stations_of(scenario)[0]:
        return scenario
    places = [station for station in stations for _ in range(station.room)]
    changed = replace(
        scenario,
        depot_cells=np.array([station.cell for station in places]),
        depot_names=tuple(station.name for station in places),
        responders=1,
        home_places=(),
        operations=scenario.operations and replace(scenario.operations, roster=()),
    )
    if np.isin(changed.depot_cells, routed(scenario).depot_cells).all():
        _ROUTED[changed] = routed(scenario)
    return changed


def routed(scenario: Scenario) -> Scenario:
    """The same map with these stations and perhaps more, whose routes may be known already."""
    return _ROUTED.get(scenario, scenario)


def with_site(scenario: Scenario, position: Position) -> tuple[Scenario, int]:
    """The same stations on a map that has a cell for `position`, and that cell."""
    square_at(scenario, position)
    grown, cells = with_sites(scenario, [position])
    return grown, int(cells[0])


def square_at(scenario: Scenario, position: Position) -> int:
    def square(lonlat: Position) -> int | None:
        try:
            return int(cells_at(scenario, [lonlat])[0])
        except ValueError:
            return None

    if (found := square(position)) is not None:
        return found
    hint = ""
    if square(position[::-1]) is not None:
        hint = " Latitude comes first."
    elif square((-position[0], position[1])) is not None:
        hint = " The longitude seems to have the wrong sign."
    middle = written(scenario.cell_lonlat.mean(axis=0))
    raise ValueError(f"{written(position)} is off the map, which lies around {middle}.{hint}")


def position_of(scenario: Scenario, cell: int) -> Position:
    """Where a station in this cell stands, as nearly as the scenario knows."""
    lonlat = scenario.cell_lonlat[cell]
    if scenario.streets is not None and cell < scenario.squares:
        lonlat = scenario.streets.node_lonlat[scenario.streets.cell_node[cell]]
    return round(float(lonlat[0]), 5), round(float(lonlat[1]), 5)


def written(position: Sequence[float] | np.ndarray) -> str:
    return f"{position[1]:.4f},{position[0]:.4f}"


def read_position(text: str) -> Position:
    if not (found := POSITION.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))):
        raise ValueError(f"{text!r} is not a latitude and a longitude, such as 36.85,-76.10.")
    return float(found[2]), float(found[1])


def km_from(scenario: Scenario, position: Position, cells: Sequence[int]) -> np.ndarray:
    apart = (scenario.cell_lonlat[list(cells)] - position) * metres_per_degree(scenario.cell_lonlat)
    return np.hypot(*apart.T) / 1000


def hospital_names(scenario: Scenario) -> list[str]:
    names, count = scenario.card.get("map", {}).get("hospitals", []), len(scenario.hospital_cells)
    if len(names) != count:
        names = [f"Hospital {number + 1}" for number in range(count)]
    return distinct(list(map(str, names)))


def find_hospital(scenario: Scenario, text: str) -> int:
    names, cells = hospital_names(scenario), scenario.hospital_cells.tolist()
    known = "; ".join(
        f"{name} at {written(scenario.cell_lonlat[cell])}"
        for name, cell in zip(names, cells, strict=True)
    )
    try:
        if not POSITION.fullmatch(text.strip()):
            return find(text, names, "hospital")
        km = km_from(scenario, read_position(text), cells)
        if 1000 * km.min() > HOSPITAL_WITHIN_CELLS * scenario.cell_size_m:
            raise ValueError(f"No hospital is at {text}: the nearest is {km.min():,.1f} km off.")
        return int(km.argmin())
    except ValueError as error:
        raise ValueError(f"{error} The hospitals are: {known}.") from None


def split_names(text: str, names: Sequence[str]) -> list[str]:
    """The text between commas, but for those within one of the names."""
    parts, plain = text.split(","), set(map(plain_name, names))
    found, start = list[str](), 0
    while start < len(parts):
        ends = range(len(parts), start, -1)
        end = next((n for n in ends if plain_name(",".join(parts[start:n])) in plain), start + 1)
        if (name := ",".join(parts[start:end]).strip()) or not found:
            found.append(name)
        start = end
    return found


def find(text: str, names: Sequence[str], noun: str) -> int:
    """The index of this name. Case and spacing do not count, and 5 finds "Station 05"."""
    plain = list(map(plain_name, names))
    if plain_name(text) in plain:
        return plain.index(plain_name(text))
    if text.strip().isdecimal():
        numbers = [list(map(int, re.findall(r"\d+", name))) for name in names]
        if numbers.count([int(text)]) == 1:
            return numbers.index([int(text)])
    holding = [name for name in plain if plain_name(text) and plain_name(text) in name]
    alike = difflib.get_close_matches(plain_name(text), plain, cutoff=0)
    nearest = [repr(names[plain.index(name)]) for name in dict.fromkeys(holding[:3] + alike)]
    raise ValueError(f"No {noun} is named {text!r}. The nearest names are {', '.join(nearest)}.")
