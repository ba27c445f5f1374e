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

    timezone: str | None = _flag("the city's zone; times that carry a zone are converted to it")
    source_timezone: str | None = _flag("the zone of times that carry none, if it is not local")
    date_order: str | None = _flag("how to read 01/02/2024", choices=("day-first", "month-first"))
    crs: str | None = _flag("the projection of any file that is not in degrees, as EPSG:2274")
    encoding: str | None = _flag("the text encoding, as cp1252")
    decimal: str | None = _flag("the decimal mark", choices=(".", ","))
    sheet: str | None = _flag("the Excel sheet")
    time_column: str | None = _flag("when the call came; the clock time alone with --date-column")
    date_column: str | None = _flag("the date, if it stands apart from the time")
    latitude_column: str | None = _flag("latitude or Y")
    longitude_column: str | None = _flag("longitude or X")
    point_column: str | None = _flag("positions written as POINT (lon lat) or (lat, lon)")
    id_column: str | None = _flag("the call's number; '' to merge rows by time and position")
    types: Sequence[str] = _words("keep only these call types; * is a wildcard")
    type_column: str | None = _flag("the column that --types and --exclude-types look at")
    units: Sequence[str] = _words("fit times to these unit types only; * as above")
    kinds: Sequence[str] = _words("kinds of unit, as medic=MEDIC,PRIVATE engine=ENGINE; * as above")
    unit_column: str | None = _flag("the column that --units and --kinds look at")
    response_column: str | None = _flag("call to arrival, in seconds, minutes or H:MM:SS")
    second_response_column: str | None = _flag("the same for a second unit, where one came")
    response_unit: str | None = _flag("the unit of that column", choices=("seconds", "minutes"))
    en_route_column: str | None = _flag("when the unit set off")
    on_scene_column: str | None = _flag("when it arrived")
    transport_column: str | None = _flag("when it left the scene with a patient")
    hospital_column: str | None = _flag("when it reached the hospital")
    destination_column: str | None = _flag("the name of that hospital")
    available_column: str | None = _flag("when it was free again")
    dispatch_column: str | None = _flag("when it was assigned")
    call_sign_column: str | None = _flag("the unit's call sign")
    origin_column: str | None = _flag("the station that the unit came from, a point, or LAT+LON")
    exclude_types: Sequence[str] = _words("leave out these call types; * as above")
    priorities: Sequence[str] = _words("keep only these priorities, the most urgent first")
    priority_column: str | None = _flag("the call's priority")
    unit_times: str | None = _flag("a second file, with a row for each unit and the call's number")
    join_column: str | None = _flag("the call's number in that file")
    addresses: str | None = _flag("address points or postcodes' centres, to place rows by")
    address_column: str | None = _flag("the address or postcode; several as NUMBER+STREET")
    address_key: str | None = _flag("the same in --addresses")
    station_column: str | None = _flag("the call's station, if stations have no positions")
    district_column: str | None = _flag("the call's district, if there is no file of --districts")
    near: Sequence[float] | None = _flag(
        "a place in the city, if no file has plain degrees",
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
        "metres across a cell (default: a mile; with streets, by the area)", 1609.344, type=float
    )
    responders: int | None = _flag(
        "the default fleet (default: two thirds of the places)", type=int
    )
    every_station: bool = _flag(
        "put a vehicle at every station before any gets a second", False, action="store_true"
    )
    depot_capacity: int = _flag("places at a depot with no capacity of its own", 1, type=int)
    max_capacity: int | None = _flag("the most places at any depot; fewer run quicker", type=int)
    episode_days: float = _flag("the length of an episode (default: 7)", 7.0, type=float)
    calls_per_day: float | None = _flag("scale demand to this mean", type=float)
    demand: str = _flag("the demand model", "smoothed", choices=("smoothed", "survival"))
    start: str | None = _flag("use calls from this date on, as 2019-01-01")
    end: str | None = _flag("use calls before this date")
    assume_times: bool = _flag("ignore any response and unit times", False, action="store_true")
    rules: str = _flag(
        "'service' adds priorities and crews", "papers", choices=("papers", "service")
    )
    roster: str | None = _flag("shifts: start, hours, count and perhaps station, days and kind")
    transport_share: float | None = _flag(
        "the share taken to hospital, for --rules service on records that do not say", type=float
    )
    handover_s: float | None = _flag("seconds at hospital, if the records do not say", type=float)
    shift_guard_s: float | None = _flag(
        "a crew so near its shift's end takes only the most urgent calls", type=float
    )
    hospital_reach_km: float | None = _flag("leave out hospitals further off the map", type=float)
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
    districts: str | None = _flag("named polygons, to report by (default: the stations' grounds)")
    district_field: str | None = _flag("the field of --districts that holds their names")
    keep_order: bool = _flag(
        "let the files' order count, and start the fleet at the first stations",
        False,
        action="store_true",
    )
    s_per_km: float | None = _flag(
        "seconds at siren speed for each further straight kilometre, if you know them", type=float
    )
    format_version: int = _flag(
        "2 builds as older releases did: drives between cells' centres, with no fixed part",
        3,
        type=int,
        choices=(2, 3),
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
        _as_words(self, "highways", "main_roads", "oneway_values")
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
