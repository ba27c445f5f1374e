"""The builder's settings. Each field is a keyword in Python and a flag on the command line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from erm_env.checks import check_choice, check_number, check_whole
from erm_env.scenario.model import DAY_S, MAX_DEPOTS, MAX_EPISODE_DAYS


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _flag(explanation: str, default: Any = None, **argument: Any) -> Any:
    return field(default=default, metadata={"help": explanation, **argument})


def _words(explanation: str) -> Any:
    return _flag(explanation, (), nargs="+", action="extend", metavar="WORD")


def _as_words(options: object, *names: str) -> None:
    for name in names:
        value = getattr(options, name)
        values = (value,) if isinstance(value, str | int) else () if value is None else value
        object.__setattr__(options, name, tuple(str(each) for each in values if each != ""))


@dataclass(frozen=True)
class ReadOptions:
    """How to read the file of calls, where it cannot speak for itself."""

    timezone: str | None = _flag(
        "the city's zone, as America/Chicago. Times that carry an offset are converted to it, and "
        "times in UTC need it. UTC keeps a local clock that is labelled UTC"
    )
    source_timezone: str | None = _flag("the zone of times that carry none, if it is not local")
    date_order: str | None = _flag(
        "how to read 01/02/2024, if no day over 12 settles it", choices=("day-first", "month-first")
    )
    crs: str | None = _flag("the projection of any file that is not in degrees, as EPSG:2274")
    encoding: str | None = _flag(
        "the text encoding, as cp1252 (default: UTF, or a guess with a warning)"
    )
    decimal: str | None = _flag("the decimal mark, where 1,234 could be either", choices=(".", ","))
    sheet: str | None = _flag("the Excel sheet (default: the only one that holds calls)")
    time_column: str | None = _flag(
        "when the call came (default: the time that comes first in nine rows of ten). With "
        "--date-column it is the clock time alone, or its parts as Hour+Minute"
    )
    date_column: str | None = _flag(
        "the date, if it stands apart from the time, or its parts as Year+Month+Day"
    )
    latitude_column: str | None = _flag("latitude or Y")
    longitude_column: str | None = _flag("longitude or X")
    point_column: str | None = _flag("positions written as POINT (lon lat) or (lat, lon)")
    id_column: str | None = _flag(
        "the call's number. Rows that share it within a day are one call; '' merges rows by time "
        "and position instead"
    )
    types: Sequence[str] = _words(
        "keep only these call types; case is ignored, and * is a wildcard"
    )
    type_column: str | None = _flag("the column that --types and --exclude-types look at")
    units: Sequence[str] = _words(
        "fit times to these unit types only, such as the ambulances; * as above. Under the "
        "service rules, with call signs, a call that got none of them is set aside"
    )
    kinds: Sequence[str] = _words(
        "build a mixed fleet, in place of --units. Each kind lists unit types or call signs, as "
        "medic=MEDIC,PRIVATE engine='E*'. A unit is of the first kind that fits it, and units of "
        "no kind are left out"
    )
    unit_column: str | None = _flag("the column that --units and --kinds look at")
    response_column: str | None = _flag("the time from call to arrival, as 401, 6:41 or 6 min 41 s")
    second_response_column: str | None = _flag("the same for a second unit, where one came")
    response_unit: str | None = _flag(
        "the unit of those columns (default: seconds if the median is 90 or more, and minutes if "
        "it is 25 or less)",
        choices=("seconds", "minutes"),
    )
    en_route_column: str | None = _flag("when the unit set off")
    on_scene_column: str | None = _flag("when it arrived")
    transport_column: str | None = _flag("when it left the scene with a patient")
    hospital_column: str | None = _flag(
        "when it reached the hospital. Without it, loading the patient and any drive beyond the "
        "nearest hospital count as handover"
    )
    destination_column: str | None = _flag(
        "the name of that hospital, as --hospitals has it. With 200 such trips, each hospital "
        "gets its own share of each area, its own handover, and the priorities that it accepts"
    )
    available_column: str | None = _flag("when it was free again")
    dispatch_column: str | None = _flag("when it was assigned")
    call_sign_column: str | None = _flag(
        "the unit's call sign, from which a roster can be estimated"
    )
    origin_column: str | None = _flag(
        "where the unit started: a station's name or number, a point, or two columns as LAT+LON. "
        "With 200 such drives, what a further kilometre takes is measured. It is never chosen "
        "unasked, since the station in whose area a call lies is no origin"
    )
    exclude_types: Sequence[str] = _words("leave out these call types; * as above")
    priorities: Sequence[str] = _words(
        "keep only these priorities, the most urgent first (default: all, up to 16, in the order "
        "of their responses)"
    )
    priority_column: str | None = _flag("the call's priority")
    unit_times: str | None = _flag(
        "a second file, with a row for each unit and the call's number. The flags for times, "
        "units and origins may name columns of either file"
    )
    join_column: str | None = _flag("the call's number in that file")
    addresses: str | None = _flag(
        "a position for each address, postcode or zone, to place rows that have no coordinates. "
        "Case, accents, flat numbers and common abbreviations are ignored, but misspellings are "
        "not matched"
    )
    address_column: str | None = _flag(
        "the address or postcode; several as NUMBER+STREET. '' also keeps the calls at a point "
        "that looks like a geocoder's fallback"
    )
    address_key: str | None = _flag("the same in --addresses")
    station_column: str | None = _flag(
        "the call's station, if stations have no positions. Each is put at the median of its "
        "calls, of which it needs five. That flatters the stations, so do not choose sites in "
        "such a city"
    )
    district_column: str | None = _flag(
        "the call's district, if there is no file of --districts. Each 100 m square takes its "
        "commonest"
    )
    near: Sequence[float] | None = _flag(
        "a place in the city, if every file's degrees have lost their decimal point",
        nargs=2,
        type=float,
        metavar=("LAT", "LON"),
    )

    def __post_init__(self) -> None:
        if isinstance(self.kinds, Mapping):
            kinds = [f"{k}={','.join(map(str, np.ravel(v)))}" for k, v in self.kinds.items()]
            object.__setattr__(self, "kinds", kinds)
        _as_words(self, "types", "units", "kinds", "exclude_types", "priorities")
        if self.patterns_of_kind and self.units:
            raise ValueError("--units and --kinds each choose the units. Give only one.")
        if self.near is not None:
            if np.shape(self.near) != (2,):
                raise ValueError(
                    f"--near is {self.near!r}, but it takes a latitude and a longitude."
                )
            check_number("near's latitude", self.near[0], -90, 90)
            check_number("near's longitude", self.near[1], -180, 180)
        check_choice("date_order", self.date_order, (None, "day-first", "month-first"))
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("response_unit", self.response_unit, (None, "seconds", "minutes"))
        for zone in filter(None, (self.timezone, self.source_timezone)):
            try:
                ZoneInfo(str(zone))
            except (KeyError, ValueError, OSError) as error:
                raise ValueError(
                    f"The time zone {zone!r} is unknown. Give --timezone a name such as "
                    "America/Chicago."
                ) from error
        if self.source_timezone and not self.timezone:
            raise ValueError("--source-timezone needs --timezone, the zone to convert to.")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError as error:
            raise ValueError(f"--encoding {self.encoding!r} is unknown. Try cp1252.") from error

    @property
    def patterns_of_kind(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for entry in self.kinds:
            name, _, values = (part.strip() for part in entry.partition("="))
            patterns = [each.strip() for each in values.split(",") if each.strip()]
            if not (name and patterns):
                raise ValueError(
                    f"--kinds has {entry!r}, but each entry is a name and its units' values, with "
                    "no space between them, as medic=MEDIC,PRIVATE."
                )
            found.setdefault(name, []).extend(patterns)
        return found

    @property
    def unit_patterns(self) -> list[str]:
        """Of the units whose times are read; none stands for all."""
        return [*self.units, *(each for own in self.patterns_of_kind.values() for each in own)]

    def for_maps(self) -> "ReadOptions":
        """Those that hold for the other files too."""
        return ReadOptions(crs=self.crs, decimal=self.decimal, near=self.near)


@dataclass(frozen=True)
class ModelOptions:
    """What to make of the records."""

    name: str | None = _flag("the scenario's name (default: from the output file)")
    cell_size: float = _flag(
        "metres across a cell (default: a mile; with streets, what gives about 450 cells). Under "
        "the service rules, answers hardly depend on it",
        1609.344,
        type=float,
    )
    responders: int | None = _flag(
        "the vehicles, if there is no roster. Give the true number, since fitted speeds depend on "
        "it (default: two thirds of the places)",
        type=int,
    )
    every_station: bool = _flag(
        "put a vehicle at every station before any gets a second", False, action="store_true"
    )
    depot_capacity: int = _flag(
        "places at a depot with no capacity of its own. Each vehicle holds one place, and moving "
        "needs spare ones (default: 1)",
        1,
        type=int,
    )
    max_capacity: int | None = _flag("the most places at any depot; fewer run quicker", type=int)
    episode_days: float = _flag("the length of an episode (default: 7)", 7.0, type=float)
    calls_per_day: float | None = _flag(
        "scale demand to this mean (default: as recorded)", type=float
    )
    demand: str = _flag(
        "how each cell's rate of calls is fitted: by smoothing its counts (the default), or by "
        "the survival model of Pettet et al. (2020)",
        "smoothed",
        choices=("smoothed", "survival"),
    )
    start: str | None = _flag("use calls from this date on, as 2019-01-01")
    end: str | None = _flag("use calls before this date")
    assume_times: bool = _flag("ignore any response and unit times", False, action="store_true")
    rules: str = _flag(
        "'service' adds priorities, crews, kinds of unit, and drives between true positions "
        "(default: papers)",
        "papers",
        choices=("papers", "service"),
    )
    roster: str | None = _flag(
        "the shifts, as described below (default: estimated from call signs, or else all day)"
    )
    transport_share: float | None = _flag(
        "the share taken to hospital, for --rules service on records that do not say", type=float
    )
    handover_s: float | None = _flag(
        "seconds at hospital, if the records do not say (default: 1800 if the log ends when the "
        "unit leaves the scene)",
        type=float,
    )
    shift_guard_s: float | None = _flag(
        "a crew so near its shift's end takes only the most urgent calls (default: measured if "
        "the roster has a column call_sign; else 0 if the call signs clearly show no such habit; "
        "else 1800)",
        type=float,
    )
    hospital_reach_km: float | None = _flag(
        "leave out hospitals further off the map (default: 25, or 150 for one that is some cell's "
        "nearest)",
        type=float,
    )
    travel_time_unit: str | None = _flag(
        "the unit of --travel-times (default: by its speeds)",
        choices=("seconds", "minutes", "hours"),
    )
    road_class_column: str | None = _flag("the field of --roads that holds each line's class")
    highways: Sequence[str] = _flag("its values for highways; * is a wildcard", (), nargs="+")
    main_roads: Sequence[str] = _flag("its values for main roads", (), nargs="+")
    oneway_column: str | None = _flag("the field that marks one-way streets; '' if none does")
    oneway_values: Sequence[str] = _flag("its value for as drawn, then for against", (), nargs="+")
    speed_unit: str | None = _flag("of speed limits that state none", choices=("kmh", "mph"))
    no_streets: bool = _flag(
        "make no street graph of --roads; they only speed up the grid", False, action="store_true"
    )
    off_road_kmh: float | None = _flag(
        "from the nearest street to a door (default: as the slowest streets)", type=float
    )
    weight_column: str | None = _flag("the column of --demand-points that holds their weight")
    districts: str | None = _flag(
        "named polygons to report by. An overlap goes to the smaller (default: the stations' "
        "grounds, which are the areas nearest to each)"
    )
    district_field: str | None = _flag("the field of --districts that holds their names")
    keep_order: bool = _flag(
        "let the order of rows break ties, and start the fleet at the first stations, as the "
        "older shipped cities do",
        False,
        action="store_true",
    )
    s_per_km: float | None = _flag(
        "seconds at siren speed for each further straight kilometre (default: measured with "
        "--origin-column; else from the streets or --travel-times; else about 84)",
        type=float,
    )
    format_version: int = _flag(
        "2 builds as older releases did: drives run between cells' centres and have no fixed "
        "part, and no days are held back for the check",
        3,
        type=int,
        choices=(2, 3),
    )
    credit: Sequence[str] = _flag(
        "a source and its licence, to show on every page about this city. --roads from "
        "OpenStreetMap are credited unasked; --arcs or --travel-times made from it are not",
        (),
        action="append",
        metavar="TEXT",
    )

    @property
    def has_true_drives(self) -> bool:
        """Drives then have a fixed part, and run between the places' own positions."""
        return self.rules == "service" and self.format_version > 2

    def __post_init__(self) -> None:
        check_choice("format_version", self.format_version, (2, 3))
        if self.s_per_km is not None:
            check_number("s_per_km", self.s_per_km, 10, 1_000)
            if not self.has_true_drives:
                raise ValueError("--s-per-km needs --rules service, in format version 3.")
        _as_words(self, "highways", "main_roads", "oneway_values", "credit")
        if len(self.oneway_values) > 2:
            raise ValueError("--oneway-values takes the value for as drawn, and that for against.")
        check_choice(
            "travel_time_unit", self.travel_time_unit, (None, "seconds", "minutes", "hours")
        )
        check_choice("rules", self.rules, ("papers", "service"))
        if self.roster and self.rules != "service":
            raise ValueError("--roster needs --rules service. The papers' rules have no shifts.")
        if self.transport_share is not None:
            check_number("transport_share", self.transport_share, 0.01, 0.99)
            if self.rules != "service":
                raise ValueError("--transport-share needs --rules service.")
        if self.handover_s is not None:
            check_number("handover_s", self.handover_s, 0, DAY_S)
        if self.shift_guard_s is not None:
            check_number("shift_guard_s", self.shift_guard_s, 0, DAY_S)
            if self.rules != "service":
                raise ValueError("--shift-guard-s needs --rules service.")
        if self.hospital_reach_km is not None:
            check_number("hospital_reach_km", self.hospital_reach_km, 0, 1_000)
        check_number("cell_size", self.cell_size, 50, 50_000)
        check_whole("depot_capacity", self.depot_capacity, 1, MAX_DEPOTS)
        check_number("episode_days", self.episode_days, 0.001, MAX_EPISODE_DAYS)
        check_choice("demand", self.demand, ("smoothed", "survival"))
        check_choice("speed_unit", self.speed_unit, (None, "kmh", "mph"))
        if self.off_road_kmh is not None:
            check_number("off_road_kmh", self.off_road_kmh, 2, 200)
        if self.max_capacity is not None:
            check_whole("max_capacity", self.max_capacity, 1, MAX_DEPOTS)
        if self.responders is not None:
            check_whole("responders", self.responders, 1, MAX_DEPOTS)
        if self.calls_per_day is not None:
            check_number("calls_per_day", self.calls_per_day, 0.001, 1e6)
