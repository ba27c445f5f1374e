"""An instance of the dispatch problem, given as arrays, drawn at random or taken from a city."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from erm_env.checks import as_indices, check_number, check_whole
from erm_env.scenario import Scenario, load_scenario
from erm_env.scenario.model import DAY_S, HOUR_S, MAX_CELLS, MAX_DEPOTS
from erm_env.settings import make_settings
from erm_env.simulator.rules import busy_s, rule_table

MIN_LOAD, MAX_LOAD = 1e-6, 1e3
MAX_SERVICE_SPREAD = 1e3  # the quickest unit's rate over the slowest's
MAX_RESPONSE_S = 1000 * DAY_S

RANDOM_SIDE_KM = 10.0
RANDOM_SPEED_KMH = 50.0
RANDOM_TURNOUT_S = 60.0


@dataclass(frozen=True, eq=False)
class DispatchProblem:
    """Poisson calls, exponential service, and no queue: a call that finds no unit free is lost.

    The model of Hua and Zaman, "Optimal Dispatch in Emergency Service System via Reinforcement
    Learning". The arrays are copied and locked.
    """

    call_rates: np.ndarray
    """(nodes,) float64, calls an hour."""
    service_rates: np.ndarray
    """(units,) float64, jobs that a busy unit ends an hour."""
    response_s: np.ndarray
    """(units, nodes) float64, seconds from the call to arrival."""

    def __post_init__(self) -> None:
        for name, dimensions in (("call_rates", 1), ("service_rates", 1), ("response_s", 2)):
            object.__setattr__(self, name, _locked(name, getattr(self, name), dimensions))
        _check_size(self.units, self.nodes)
        if self.response_s.shape != (self.units, self.nodes):
            raise ValueError(
                f"response_s has shape {self.response_s.shape}, but it must have shape "
                f"(units, nodes) = {self.units, self.nodes}."
            )
        check_number("the longest response_s", float(self.response_s.max()), high=MAX_RESPONSE_S)
        slowest, quickest = self.service_rates.min(), self.service_rates.max()
        if slowest == 0 or quickest > MAX_SERVICE_SPREAD * slowest:
            raise ValueError(
                f"service_rates spans {slowest:g} to {quickest:g}, but the rates must be above 0 "
                f"and within a factor of {MAX_SERVICE_SPREAD:g} of each other."
            )
        if not MIN_LOAD <= self.load <= MAX_LOAD:
            raise ValueError(
                f"call_rates add up to {self.load:g} times service_rates, but that load must be "
                f"from {MIN_LOAD:g} to {MAX_LOAD:g}. Give both as rates an hour."
            )

    @property
    def units(self) -> int:
        return len(self.service_rates)

    @property
    def nodes(self) -> int:
        return len(self.call_rates)

    @property
    def load(self) -> float:
        """The rate of calls over the rate at which a fully busy fleet ends jobs."""
        return float(self.call_rates.sum() / self.service_rates.sum())

    @classmethod
    def random(
        cls, units: int = 5, nodes: int = 30, load: float = 0.5, seed: int = 0
    ) -> "DispatchProblem":
        """Scatter units and nodes over a 10 km square; jobs take 48 to 80 minutes on average.

        Drives are straight, at 50 km/h, after 60 s of turnout.
        """
        _check_size(units, nodes)
        check_number("load", load, MIN_LOAD, MAX_LOAD)
        check_whole("seed", seed)
        rng = np.random.default_rng(seed)
        node_km = rng.uniform(0, RANDOM_SIDE_KM, (nodes, 2))
        demand = rng.dirichlet(np.ones(nodes))
        unit_km = rng.uniform(0, RANDOM_SIDE_KM, (units, 2))
        service_rates = rng.uniform(0.75, 1.25, units)
        distance_km = np.linalg.norm(unit_km[:, None] - node_km, axis=2)
        response_s = RANDOM_TURNOUT_S + distance_km / RANDOM_SPEED_KMH * HOUR_S
        return cls(demand * load * service_rates.sum(), service_rates, response_s)

    @classmethod
    def from_scenario(
        cls,
        scenario: str | os.PathLike[str] | Scenario,
        units: int | None = None,
        depots: Any = None,
        load: float | None = None,
    ) -> "DispatchProblem":
        """Average a city over its week. Node j is cell j.

        `depots` gives each unit's depot place. Without it, `units` (by default the city's fleet)
        are placed one by one, each where it most shortens the drive from the nearest depot.
        Every unit's mean job is that of a call answered from the nearest staffed depot, up to the
        end of the handover. `load` rescales the demand.
        """
        city = load_scenario(scenario)
        service, places = city.service, len(city.depot_cells)
        drive_s, transport_s = _weekly_drives(city)
        if depots is None:
            units = city.movers if units is None else units
            check_whole("units", units, 1, places)
            depots = _place_one_by_one(drive_s, city.mean_rates, units)
        else:
            depots = as_indices("depots", depots, places, None)
            if not len(depots) or units not in (None, len(depots)):
                raise ValueError(
                    f"depots has {len(depots)} entries and units={units!r}. "
                    "Give a depot for each of one or more units, and leave units out."
                )
        response_s = service.turnout_s + service.drive_fixed_s + drive_s[depots]
        rules = rule_table(city, make_settings(city, rules="papers"))[0]
        job_s = busy_s(rules, drive_s[depots].min(axis=0), transport_s, ordinary_factor=1.0)
        mean_job_s = float(np.average(job_s, weights=city.mean_rates))
        check_number("the scenario's mean job in seconds", mean_job_s, 1)
        service_rates = np.full(len(depots), HOUR_S / mean_job_s)
        call_rates = city.mean_rates
        if load is not None:
            check_number("load", load, MIN_LOAD, MAX_LOAD)
            call_rates = call_rates * load * service_rates.sum() / call_rates.sum()
        return cls(call_rates, service_rates, response_s)


def _weekly_drives(city: Scenario) -> tuple[np.ndarray, np.ndarray | None]:
    """Mean seconds over each cell's calls: (places, cells) to it, and (cells,) to any hospital."""
    hourly = city.rate_tables[city.period_of_hour]
    hourly = np.where(city.mean_rates > 0, hourly, 1.0)
    drive_s = np.zeros((len(city.depot_cells), len(city.mean_rates)))
    transport_s, trips_s = np.zeros(len(city.mean_rates)), city.hospital_trips_s
    for table, share, factor in city.table_use(hourly / hourly.sum(axis=0), np.arange(len(hourly))):
        drive_s += share * factor * city.travel_tables[table][city.depot_cells]
        transport_s += share * factor * trips_s[table]
    return drive_s, transport_s if len(city.hospital_cells) else None


def _place_one_by_one(drive_s: np.ndarray, rates: np.ndarray, units: int) -> np.ndarray:
    chosen: list[int] = []
    nearest_s = np.full(len(rates), np.inf)
    for _ in range(units):
        total = np.minimum(drive_s, nearest_s) @ rates
        total[chosen] = np.inf
        chosen.append(int(total.argmin()))
        nearest_s = np.minimum(nearest_s, drive_s[chosen[-1]])
    return np.array(chosen)


def _check_size(units: int, nodes: int) -> None:
    check_whole("units", units, 1, MAX_DEPOTS)
    check_whole("nodes", nodes, 1, MAX_CELLS)


def _locked(name: str, value: Any, dimensions: int) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a regular array of numbers.") from error
    if array.ndim != dimensions or array.dtype.kind not in "fiu" or not array.size:
        raise ValueError(
            f"{name} is {array.dtype} of shape {array.shape}, "
            f"but it must be a {dimensions}-D array of one or more numbers."
        )
    wrong = array[~np.isfinite(array) | (array < 0)]
    if wrong.size:
        raise ValueError(f"{name} holds {wrong[0]}, but its values must be finite and at least 0.")
    array = np.array(array, dtype=np.float64, order="C")
    array.setflags(write=False)
    return array
