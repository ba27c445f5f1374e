"""The Scenario: everything about a city that does not change during an episode."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from erm_env.checks import as_indices, as_reals, check_choice, check_number, check_whole
from erm_env.scenario.district_map import Districts
from erm_env.scenario.hospitals import check_hospitals_fit
from erm_env.scenario.operations import DAY_S, HOUR_S, NO_RULE, WEEK_HOURS, Operations
from erm_env.scenario.plain import new_fields, plain, released_fields
from erm_env.scenario.positions import Positions
from erm_env.scenario.roster import fleet_for, kind_of, station_place
from erm_env.scenario.streets import STREET_ARRAYS, Streets, metres_per_degree

MAX_CELLS = 8_000
MAX_DEPOTS = 1_000
MAX_RESPONDERS = 2_000  # of which those that move need a place each
MAX_TRAVEL_TABLES = 8
MAX_EPISODE_DAYS = 3_660

ARRAY_FIELDS = (
    "cell_lonlat",
    "cell_grid",
    "depot_cells",
    "hospital_cells",
    "rate_tables",
    "period_of_hour",
    "travel_tables",
    "table_of_hour",
    "travel_factor",
)


def hour_of_week(time_s: float) -> int:
    return int(time_s // HOUR_S) % WEEK_HOURS


@dataclass(frozen=True)
class Service:
    """How long the parts of a job take. The defaults are the papers' setting, and a scenario may
    have its own.

    Times are means. A `_cv` is a log-normal's standard deviation over its mean; 0 is no scatter. A
    time that is passed to an environment also replaces those of the scenario's classes and jobs.
    """

    turnout_s: float = 0.0
    """From being sent to setting off. The papers' rules count call handling in it, and every
    responder pays it. Under the service rules, only one that stands at a depot does.
    """
    turnout_cv: float = 0.0
    """The scatter of the turnout."""
    drive_cv: float = 0.0
    """The scatter of the drive to the scene round the table's time. The dispatcher does not know
    it, and no observed position gives it away.
    """
    scene_s: float = 1200.0
    """The time on scene."""
    scene_distribution: str = "fixed"
    """Of the time on scene: "fixed", "exponential" or "lognormal"."""
    scene_cv: float = 0.5
    """The scatter of the time on scene, if that is "lognormal"."""
    transport_share: float = 1.0
    """The share of calls whose patient is taken to hospital. The others end at the scene."""
    handover_s: float = 0.0
    """The time at hospital."""
    handover_cv: float = 0.0
    """The scatter of the handover."""
    drive_fixed_s: float = field(default=0.0, metadata=NO_RULE)
    """Paid once by each drive to a call, whatever its length: setting off, parking, the door."""
    drive_fixed_cv: float = field(default=0.0, metadata=NO_RULE)
    """The scatter of that fixed part."""
    hospital_extra_s: float = field(default=0.0, metadata=NO_RULE)
    """What a trip to hospital takes beyond the drive to the nearest: loading, and going further."""

    def __post_init__(self) -> None:
        for name in ("turnout_s", "drive_fixed_s", "scene_s", "hospital_extra_s", "handover_s"):
            check_number(name, getattr(self, name), high=DAY_S)
        for name in ("turnout_cv", "drive_cv", "drive_fixed_cv", "scene_cv", "handover_cv"):
            check_number(name, getattr(self, name), high=10)
        check_number("transport_share", self.transport_share, high=1)
        check_choice(
            "scene_distribution", self.scene_distribution, ("fixed", "exponential", "lognormal")
        )


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A city's cells, demand, travel times, depots and hospitals.

    Time is in seconds from Monday 00:00, local. Construction checks every array, so that no
    kernel can index outside one.
    """

    name: str
    """What reports call the city."""
    cell_size_m: float
    """The side of a square of the map."""
    cell_lonlat: np.ndarray
    """(cells, 2) float64, degrees of each cell's centre. At most 8,000 cells."""
    cell_grid: np.ndarray
    """(cells, 2) int64, column (eastwards) and row (northwards)."""
    depot_cells: np.ndarray
    """(places,) int64; a cell appears once for each place in it. At most 1,000 places."""
    hospital_cells: np.ndarray
    """(hospitals,) int64; if empty, jobs end at the scene."""
    rate_tables: np.ndarray
    """(periods, cells) float64, each cell's Poisson rate in calls an hour."""
    period_of_hour: np.ndarray
    """(168,) int64, the row of `rate_tables` for each hour of the week."""
    travel_tables: np.ndarray
    """(tables, cells, cells) float32 seconds at siren speed, in at most 8 tables. They need not be
    symmetric. The diagonal is the inner trip: the mean drive within a cell.
    """
    table_of_hour: np.ndarray
    """(168,) int64, index into `travel_tables`."""
    travel_factor: np.ndarray
    """(168,) float64, multiplies that hour's table. With streets, change speeds by this."""
    responders: int
    """The default fleet: at most one for each place, and 2,000 with those that do not move."""
    episode_days: float
    """The default length of an episode."""
    service: Service = Service()
    """How long the parts of a job take."""
    depot_names: tuple[str, ...] = ()
    """One for each place, or none."""
    card: dict[str, Any] = field(default_factory=dict)
    """The sources, an account of their rows, and what is measured or assumed."""
    operations: Operations | None = None
    """With these, the service rules are the default."""
    streets: Streets | None = None
    """A street graph. With one, `travel_tables` must be its `mean_travel_s`."""
    home_places: tuple[int, ...] = ()
    """Where each responder starts, if there is no roster."""
    positions: Positions | None = field(default=None, metadata=NO_RULE)
    """In place of streets: the points within each square from which calls come."""
    districts: Districts | None = field(default=None, metadata=NO_RULE | {"hashed": False})
    """The named areas by which results are reported. They change no simulation."""

    def __post_init__(self) -> None:
        for name, array in self._checked_arrays().items():
            array.setflags(write=False)
            object.__setattr__(self, name, array)
        if not (isinstance(self.name, str) and isinstance(self.card, dict)):
            raise ValueError(f"name={self.name!r} must be text, and card must be a dict.")
        places = len(self.depot_cells)
        check_whole("the number of depot places", places, 1, MAX_DEPOTS)
        check_whole("responders", self.responders, 1, MAX_RESPONDERS)
        check_number("cell_size_m", self.cell_size_m, 1)
        check_number("episode_days", self.episode_days, 0.001, MAX_EPISODE_DAYS)
        if not self.mean_rates.sum() > 0:
            raise ValueError("rate_tables is zero everywhere, so the city would have no calls.")
        if len(self.depot_names) not in (0, places):
            raise ValueError(f"depot_names has {len(self.depot_names)} names for {places} places.")
        object.__setattr__(self, "depot_names", tuple(map(str, self.depot_names)))
        if not isinstance(self.operations, Operations | None):
            raise ValueError(f"operations={self.operations!r}, but it must be an Operations.")
        check_whole("responders", self.movers, 0, places)
        if not isinstance(self.districts, Districts | None):
            raise ValueError(f"districts={self.districts!r}, but it must be a Districts.")
        homes = as_indices("home_places", self.home_places, places, None).tolist()
        if len(set(homes)) < len(homes):
            raise ValueError(f"home_places={homes}, but a place holds only one responder.")
        object.__setattr__(self, "home_places", tuple(homes))
        if self.streets is not None:
            shape = (1, *np.shape(getattr(self.streets, "cell_node", 0)) * 2)
            if not isinstance(self.streets, Streets) or self.travel_tables.shape != shape:
                raise ValueError("streets must be a Streets with these cells, and one table.")
        if self.positions is not None:
            if not isinstance(self.positions, Positions) or self.streets is not None:
                raise ValueError("positions must be a Positions, in a city without streets.")
            if len(self.travel_tables) > 1 or self.squares > len(self.cell_lonlat):
                raise ValueError("positions needs a cell for each of its squares, and one table.")
        if self.operations is not None:
            self.check_fit(self.operations)

    def check_fit(self, operations: Operations) -> None:
        """Refuse settings that name other stations, hospitals or cells than this city has."""
        for shift in (shift for shift in operations.roster if shift.station is not None):
            station_place(shift.station, self.depot_names, len(self.depot_cells))  # type: ignore[arg-type]
        check_hospitals_fit(operations, len(self.hospital_cells), self.squares)
        for priority in operations.priorities:
            if (count := len(priority.share_by_cell)) not in (0, self.squares):
                raise ValueError(
                    f"share_by_cell of {priority.name!r} has {count} values, but the map has "
                    f"{self.squares} cells."
                )

    @cached_property
    def movers(self) -> int:
        """How many of the default fleet can be moved, and so hold a place."""
        if (operations := self.operations) is None or not operations.roster:
            return self.responders
        fleet = fleet_for(operations, len(self.depot_cells), self.responders)
        return sum(kind_of(operations, vehicle).moves for vehicle in fleet)

    @property
    def ground(self) -> Streets | Positions | None:
        """What gives calls, stations and hospitals positions of their own, if anything does."""
        return self.streets or self.positions

    @property
    def squares(self) -> int:
        """How many of the cells, counted from the first, are squares of the map."""
        return len(self.cell_lonlat) if self.ground is None else self.ground.squares

    @property
    def rules(self) -> str:
        """The rules that an environment follows unless it is told otherwise."""
        return "papers" if self.operations is None else "service"

    def _checked_arrays(self) -> dict[str, np.ndarray]:
        cells, periods, tables = map(len, (self.cell_lonlat, self.rate_tables, self.travel_tables))
        check_whole("the number of cells", cells, 1, MAX_CELLS)
        check_whole("the number of periods", periods, 1, WEEK_HOURS)
        check_whole("the number of travel tables", tables, 1, MAX_TRAVEL_TABLES)
        indices = {
            "cell_grid": (100_000, (cells, 2)),
            "depot_cells": (cells, None),
            "hospital_cells": (cells, None),
            "period_of_hour": (periods, (WEEK_HOURS,)),
            "table_of_hour": (tables, (WEEK_HOURS,)),
        }
        reals = {
            "cell_lonlat": (np.float64, (cells, 2), -360, 360),
            "rate_tables": (np.float64, (periods, cells), 0, 1e6),
            "travel_tables": (np.float32, (tables, cells, cells), 0, 10 * DAY_S),
            "travel_factor": (np.float64, (WEEK_HOURS,), 0.01, 100),
        }
        return {
            name: as_indices(name, getattr(self, name), *rule) for name, rule in indices.items()
        } | {name: as_reals(name, getattr(self, name), *rule) for name, rule in reals.items()}

    def rates(self, time_s: float) -> np.ndarray:
        """(cells,) calls an hour."""
        return self.rate_tables[self.period_of_hour[hour_of_week(time_s)]]

    def travel(self, time_s: float, origins: Any = slice(None)) -> np.ndarray:
        """(origins, cells) seconds at siren speed, from the row's cell to the column's."""
        hour = hour_of_week(time_s)
        return self.travel_tables[self.table_of_hour[hour]][origins] * self.travel_factor[hour]

    def by_hour(self, seconds: np.ndarray) -> np.ndarray:
        """(168, ...) from times (tables, ...) that were read off each table."""
        return (seconds[self.table_of_hour].T * self.travel_factor).T

    def table_use(self, rates: np.ndarray, hours: np.ndarray) -> list[tuple[int, Any, Any]]:
        """For each table used in `hours`: its number, each cell's calls, and their mean factor.

        `rates` is (168, cells).
        """
        uses = []
        for table in np.unique(self.table_of_hour[hours]).tolist():
            own = hours[self.table_of_hour[hours] == table]
            calls = rates[own].sum(axis=0)
            factor = self.travel_factor[own] @ rates[own] / np.where(calls > 0, calls, 1)
            uses.append((table, calls, factor))
        return uses

    @cached_property
    def nearest_hospital(self) -> np.ndarray:
        """(tables, cells) the cell of the hospital that is nearest in time, or -1."""
        hospitals = np.full(self.travel_tables.shape[:2], -1, np.int32)
        if len(cells := self.hospital_cells):
            hospitals[:] = cells[self.travel_tables[:, :, cells].argmin(axis=2)]
        hospitals.setflags(write=False)
        return hospitals

    @property
    def hospital_trips_s(self) -> np.ndarray:
        """(tables, cells) the drive there, before the hour's factor; 0 without hospitals."""
        hospitals = self.nearest_hospital[..., None]
        return (np.take_along_axis(self.travel_tables, hospitals, 2) * (hospitals >= 0))[..., 0]

    @cached_property
    def mean_rates(self) -> np.ndarray:
        """(cells,) calls an hour, averaged over the week."""
        rates = self.rate_tables[self.period_of_hour].mean(axis=0)
        rates.setflags(write=False)
        return rates

    @cached_property
    def cell_km(self) -> np.ndarray:
        """(cells, 2) kilometres east and north of the grid's corner."""
        position = (self.cell_grid + 0.5) * self.cell_size_m / 1000
        position[self.squares :] = self.km_of(self.cell_lonlat[self.squares :])
        position.setflags(write=False)
        return position

    def km_of(self, lonlat: np.ndarray) -> np.ndarray:
        """(n, 2) positions in the frame of `cell_km`."""
        centres = self.cell_lonlat[: self.squares]
        middle_km = ((self.cell_grid[: self.squares] + 0.5) * self.cell_size_m / 1000).mean(axis=0)
        return middle_km + (lonlat - centres.mean(0)) * metres_per_degree(centres) / 1000

    def mean_km(self, origins_km: np.ndarray) -> np.ndarray:
        """(origins, cells) in a city with `positions`: the distances that its table times."""
        assert self.positions is not None
        point_km = self.km_of(self.positions.point_lonlat)
        return self.positions.mean_km(point_km, self.cell_km, origins_km)

    @cached_property
    def paces(self) -> np.ndarray:
        """(cells, cells) float32 in a city with `positions`: the table's seconds a straight km."""
        paces = self.travel_tables[0] / self.mean_km(self.cell_km)
        paces.setflags(write=False)
        return paces

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that affects a simulation; names, districts and the card are left out."""
        numbers = [self.cell_size_m, self.responders, self.episode_days]
        times = released_fields(self.service).values()
        service = [v if isinstance(v, str) else float(v) for v in times]
        digest = hashlib.sha256(json.dumps([*map(float, numbers), *service]).encode())
        for name in ARRAY_FIELDS:
            digest.update(getattr(self, name).data)
        if self.operations is not None:
            digest.update(json.dumps(plain(self.operations)).encode())
        if self.streets is not None:
            digest.update(json.dumps([float(self.streets.off_road_kmh), self.squares]).encode())
            for name in STREET_ARRAYS:
                digest.update(getattr(self.streets, name).data)
        if self.home_places:
            digest.update(json.dumps(self.home_places).encode())
        for part in (self, self.service, self.streets):
            if part is not None and (new := new_fields(part)):
                in_floats = json.loads(json.dumps(new), parse_int=float)  # so 7 equals 7.0
                digest.update(json.dumps(in_floats).encode())
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        calls = 24 * self.mean_rates.sum()
        return (
            f"Scenario({self.name!r}: {len(self.cell_lonlat)} cells, {len(self.depot_cells)} "
            f"places, {calls:.{0 if calls >= 10 else 2}f} calls a day)"
        )
