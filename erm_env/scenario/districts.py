"""A scenario's districts: its own, or else its stations' grounds."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from erm_env.scenario.district_map import Districts
from erm_env.scenario.model import Scenario


@lru_cache(maxsize=8)
def districts_of(scenario: Scenario) -> Districts:
    """To compare changes of stations by district, take those of the unchanged city."""
    return scenario.districts or station_grounds(scenario)


def district_names(scenario: Scenario) -> tuple[str, ...]:
    """The names of a scenario's districts. After those that have outlines comes one more, for all
    that lies outside them.
    """
    return districts_of(scenario).labels


def district_of(scenario: Scenario, lonlat: np.ndarray) -> np.ndarray:
    """(n,) the index in `district_names` of each (longitude, latitude), or -1 where it is NaN."""
    return districts_of(scenario).locate(lonlat)


def station_grounds(scenario: Scenario) -> Districts:
    """What is nearest to each station in a straight line. Those at one position share a ground."""
    sharing: dict[tuple[float, ...], list[str]] = {}
    for name, cell in zip(*named_stations(scenario)[:2], strict=True):
        sharing.setdefault(tuple(scenario.cell_lonlat[cell]), []).append(name)
    names = distinct([" / ".join(names) for names in sharing.values()])
    return Districts(tuple(names), np.array(list(sharing)), np.arange(len(names)))


def named_stations(scenario: Scenario) -> tuple[list[str], list[int], np.ndarray]:
    """Each station's name, unlike any other's, and its cell; and (places,) the station of each."""
    cells = scenario.depot_cells.tolist()
    keys = list(zip(scenario.depot_names or [""] * len(cells), cells, strict=True))
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    names = distinct([name or f"Station {number + 1}" for (name, _), number in numbers.items()])
    return names, [cell for _, cell in numbers], np.array([numbers[key] for key in keys])


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number after any that repeats an earlier one."""
    found: dict[str, str] = {}
    for name in names:
        unused, count = name, 1
        while plain_name(unused) in found:
            unused = f"{name} ({(count := count + 1)})"
        found[plain_name(unused)] = unused
    return list(found.values())


def plain_name(name: str) -> str:
    """Case and spacing do not tell two names apart."""
    return " ".join(name.casefold().split())
