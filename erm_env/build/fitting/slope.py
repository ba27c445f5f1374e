"""What a further kilometre costs: measured where a log says where units started, else assumed.

Any slope can be fitted to the mean response, and every answer about places rests on it.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from erm_env.build.cleaning.records import LONLAT, Records
from erm_env.build.fitting.demand import PERIOD_OF_HOUR, PERIODS
from erm_env.build.fitting.timing import MIN_MEASURED, RESPONSE_RANGE_S
from erm_env.scenario import Scenario
from erm_env.scenario.positions import between_km

# Rounded from the fire engines of San Francisco and London, whose starting points are known.
USUAL_S_PER_KM, USUAL_FIXED_S = 84.0, 114.0
# How far from its value a slope may be, as the standard deviation of its logarithm.
ASSUMED, LENT, KNOWN = 0.35, 0.1, 0.001
RANGE = 1.55  # an assumed slope is taken to lie within this factor
LEAST_MEASURED_RANGE = 1.1  # a straight line is itself a simplification
STATIONS = 3  # a call is taken to be answered from one of so many nearest
FASTEST_KMH, LONGEST_SHARE = 130, 0.99  # beyond either, the unit was not where the log says
CROWDING_KM = 2.0  # the width of the neighbourhood whose calls stand for its traffic
PRIOR_DRIVES = 1_000  # pull a period's slope towards the week's


@dataclass(frozen=True)
class Slope:
    """What is known of it before any calls are replayed."""

    s_per_km: float
    spread: float
    basis: str
    error: float | None = None  # if it is measured, its standard error as a share
    paces: dict[int, float] = field(default_factory=dict)  # measured, by class, against the first

    def entry(self, scenario: Scenario, is_fitted: bool) -> dict[str, Any]:
        """For the card. `is_fitted` says that recorded responses have had their say."""
        value = s_per_km(scenario)
        if self.error is not None:
            reach = max(np.exp(2 * self.error), LEAST_MEASURED_RANGE)
            low, high = value / reach, value * reach
        else:
            low, high = min(value / RANGE, self.s_per_km), max(value * RANGE, self.s_per_km)
        moved = ", moved by how responses grow away from stations"
        return {
            "s_per_km": round(value, 1),
            "low": round(low),
            "high": round(high),
            "source": "assumed" if self.error is None else "measured",
            "basis": self.basis + moved * (is_fitted and self.spread > KNOWN),
        }


def s_per_km(scenario: Scenario) -> float:
    """Seconds at siren speed for a straight kilometre, over the week's drives from stations."""
    stations, rates = np.unique(scenario.depot_cells), scenario.mean_rates
    km = _straight_km(scenario, stations)
    near = np.argsort(km, axis=0, kind="stable")[:STATIONS]
    seconds, km = (
        np.take_along_axis(each, near, 0).sum(axis=0) @ rates
        for each in (scenario.travel_tables[0, stations], km)
    )
    hourly_calls = scenario.rate_tables.sum(axis=1)[scenario.period_of_hour]
    return float(seconds / km * np.average(scenario.travel_factor, weights=hourly_calls))


def first_slope(
    scenario: Scenario,
    records: Records | None,
    classes: np.ndarray | None,
    stated: float | None,
    has_speeds: bool,
) -> tuple[Scenario, Slope]:
    """The city at the best slope there is. `has_speeds` says that streets or a router gave some."""
    drives = known_drives(scenario, records, classes)
    if stated is not None:
        slope = Slope(stated, KNOWN, "as given")
    elif drives["fitted"].sum() >= MIN_MEASURED:
        return _measured(scenario, drives[drives["fitted"]])
    elif len(drives) >= MIN_MEASURED:
        scenario, lent = _measured(scenario, drives.assign(rank=0))
        slope = Slope(lent.s_per_km, LENT, f"from {len(drives):,} drives of other kinds of unit")
    elif has_speeds:
        slope = Slope(s_per_km(scenario), ASSUMED, "from the roads' speeds")
    else:
        slope = Slope(USUAL_S_PER_KM, ASSUMED, "from fire engines in other cities")
    factor = scenario.travel_factor * slope.s_per_km / s_per_km(scenario)
    return replace(scenario, travel_factor=factor), slope


def known_drives(
    scenario: Scenario, records: Records | None, classes: np.ndarray | None
) -> pd.DataFrame:
    """A row for each credible one: its seconds, kilometres, cells, hour, class and table's time."""
    if records is None or (drives := records.drives()) is None or drives.empty:
        return pd.DataFrame({"fitted": np.zeros(0, bool)})
    call = drives["call"].to_numpy()
    start_s = drives.get("en_route_s", drives.get("dispatch_s", 0))
    origin_km = scenario.km_of(drives[LONLAT].to_numpy(float))
    drives = drives.assign(
        seconds=drives["on_scene_s"] - start_s,
        km=np.hypot(*(scenario.km_of(records.lonlat[call]) - origin_km).T),
        origin=KDTree(scenario.cell_km).query(origin_km)[1],
        cell=records.history.cell[call],
        hour=records.history.hour_of_week[call],
        rank=0 if classes is None else classes[call].clip(0),
    )
    drives = drives[drives["seconds"].between(*RESPONSE_RANGE_S) & (drives["cell"] >= 0)]
    drives = drives[drives["km"] < drives["seconds"] * FASTEST_KMH / 3600]
    drives = drives[drives["km"] <= drives["km"].quantile(LONGEST_SHARE)]
    cells, of_drive = np.unique(drives["origin"], return_inverse=True)
    paces = scenario.travel_tables[0, cells] / _straight_km(scenario, cells)
    return drives.assign(table_s=drives["km"] * paces[of_drive, drives["cell"]])


class _Line(NamedTuple):
    fixed_s: np.ndarray  # by class
    slowdown: np.ndarray
    crowding: float  # the power of the density of calls, by which driving slows


def _measured(scenario: Scenario, drives: pd.DataFrame) -> tuple[Scenario, Slope]:
    """A line for each class through the drives, on which each counts by its relative error."""
    common = drives["rank"].map(drives["rank"].value_counts()) >= MIN_MEASURED / 2
    drives = drives[common] if common.any() else drives.assign(rank=0)
    ranks, own = np.unique(drives["rank"], return_inverse=True)
    seconds, table_s = drives["seconds"].to_numpy(float), drives["table_s"].to_numpy(float)
    density = _log_density(scenario)
    along = (density[drives["origin"]] + density[drives["cell"]]) / 2

    def line(free: np.ndarray) -> _Line:
        return _Line(100 * free[: len(ranks)], np.exp(free[len(ranks) : -1]), free[-1])

    def driving_s(fit: _Line) -> np.ndarray:
        return fit.slowdown[own] * table_s * np.exp(fit.crowding * along)

    scale_s = np.full(len(seconds), seconds.mean())

    def misfit(free: np.ndarray) -> np.ndarray:
        fit = line(free)
        errors = (fit.fixed_s[own] + driving_s(fit) - seconds) / scale_s
        return np.r_[errors, 2 * fit.crowding, np.diff(np.log(fit.slowdown))]

    free = np.r_[np.ones(len(ranks)), np.zeros(len(ranks) + 1)]
    for _ in range(2):
        best = least_squares(misfit, free)
        fit, free = line(best.x), best.x
        scale_s = np.maximum(fit.fixed_s[own] + driving_s(fit), seconds.mean() / 3)
    variances = np.diag(np.linalg.pinv(best.jac.T @ best.jac)) * np.mean(best.fun**2)

    tables = scenario.travel_tables
    if scenario.positions is not None:
        each_end = np.exp(fit.crowding * density / 2).astype(np.float32)
        tables = np.rint(tables * each_end * each_end[:, None]).clip(1)
    shape = _by_period(drives["hour"].to_numpy(), driving_s(fit), seconds - fit.fixed_s[own])
    factor = np.clip(fit.slowdown[0] * shape, 0.05, 20)
    scenario = replace(scenario, travel_tables=tables, travel_factor=factor)
    return scenario, Slope(
        s_per_km(scenario),
        KNOWN,
        f"from {len(drives):,} drives whose start is known",
        float(variances[len(ranks)] ** 0.5),
        dict(zip(ranks.tolist(), (fit.slowdown / fit.slowdown[0]).tolist(), strict=True)),
    )


def _by_period(hour: np.ndarray, modelled_s: np.ndarray, driven_s: np.ndarray) -> np.ndarray:
    """(168,) each period's own slope, which a slower turnout at night must not pass for."""
    shape = np.ones(PERIODS)
    for period in range(PERIODS):
        if (count := (own := PERIOD_OF_HOUR[hour] == period).sum()) > 2:
            apart_s = modelled_s[own] - modelled_s[own].mean()
            slope = apart_s @ driven_s[own] / max(apart_s @ apart_s, 1.0)
            shape[period] = (count * slope + PRIOR_DRIVES) / (count + PRIOR_DRIVES)
    shape = shape.clip(0.5, 2)[PERIOD_OF_HOUR]
    return shape / shape[hour].mean()


def _log_density(scenario: Scenario) -> np.ndarray:
    """(cells,) of the calls nearby, less its mean over calls. Streets have speeds of their own."""
    if scenario.positions is None:
        return np.zeros(len(scenario.cell_km))
    cell_km, rates = scenario.cell_km, scenario.mean_rates / scenario.mean_rates.sum()
    nearby = np.exp(-0.5 * (between_km(cell_km, cell_km) / CROWDING_KM) ** 2) @ rates
    density = np.log(nearby + 0.02 * (nearby @ rates))
    return density - density @ rates


def _straight_km(scenario: Scenario, origins: np.ndarray) -> np.ndarray:
    """(origins, cells) the distances that go with the table's times."""
    if scenario.positions is not None:
        return scenario.mean_km(scenario.cell_km[origins])
    km = between_km(scenario.cell_km[origins], scenario.cell_km)
    return np.maximum(km, 0.4 * scenario.cell_size_m / 1000)
