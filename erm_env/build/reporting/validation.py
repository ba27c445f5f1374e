"""A check against records, for its own page and for the builder's."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.ndimage import binary_fill_holes

from erm_env.build.geography.grid import Grid
from erm_env.build.reporting.drawing import png, render
from erm_env.build.validating import rows as limits
from erm_env.build.validating.check import Validation
from erm_env.build.validating.figures import FIGURES, MEAN, WORDS
from erm_env.build.validating.rows import ALL, BANDS
from erm_env.scenario import Scenario
from erm_env.scenario.districts import district_names, district_of

RECORDED, SIMULATED, NO_FIGURE = "#1c2430", "#e8743b", "#cfd4da"
MAP_PIXELS = 500
SMALLEST_SCALE = 0.3  # of the map's error, so that a good fit looks pale
SHOWN_DISTRICTS = 12
UNDRAWN = 0.02  # of a district's calls


def validation_page(found: Validation, command: str) -> str:
    check = shown(found.scenario, found.plain())
    return render("validation.html", city=found.scenario, check=check, command=command)


def shown(scenario: Scenario, check: dict[str, Any]) -> dict[str, Any]:
    """What check.html needs, from `Validation.plain` or a card's entry."""
    rows = check["rows"]
    means = [row for row in check.get("whole_log", rows) if row["figure"] == MEAN]
    bands, districts = (
        [row for row in means if (row["by"], row["priority"]) == (by, ALL)]
        for by in ("distance", "district")
    )
    districts.sort(key=_worst_first)
    table = pd.DataFrame(rows).astype({"recorded_low": float, "recorded_high": float})
    charts: dict[str, dict[str, str]] = {}
    table = table[table["figure"].isin(FIGURES)]
    grouped = table[table["by"].isin(["hour", "distance"])].groupby(["priority", "by"], sort=False)
    for (priority, by), own in grouped:
        if len(own := own[own["calls"] >= limits.FEWEST_CALLS]):
            charts.setdefault(priority, {})[by] = png(_chart(own, by))
    return check | {
        "city": [row | {"name": WORDS[row["figure"]]} for row in rows if row["by"] == ALL],
        "bands": bands,
        "districts": districts,
        "charts": charts,
        "map": png(_map(scenario, districts)) if districts else None,
        "limits": limits,
        "shown_districts": SHOWN_DISTRICTS,
    }


def _worst_first(row: dict[str, Any]) -> tuple[int, bool, float]:
    is_near = row["within_tolerance"]
    return 2 if is_near is None else is_near, not row["in_verdict"], -abs(row["error"])


def _chart(rows: pd.DataFrame, by: str) -> Figure:
    figure = Figure(figsize=(4.8, 3.2), layout="constrained")
    axes = figure.subplots()
    bands = [band for band in BANDS if band in set(rows["group"])]
    for name, line in zip(FIGURES, ("-", "--"), strict=False):
        own = rows[rows["figure"] == name]
        x = own["group"].map(int if by == "hour" else bands.index)
        low, high = own["recorded_low"] / 60, own["recorded_high"] / 60
        axes.fill_between(x, low, high, color=RECORDED, alpha=0.12, linewidth=0)
        for source, colour in (("recorded", RECORDED), ("simulated", SIMULATED)):
            label = source if name == MEAN else None
            axes.plot(x, own[source] / 60, line, color=colour, marker=".", label=label)
    if by == "hour":
        axes.set(xlabel="hour of the day", xticks=range(0, 24, 3))
    else:
        labels = [band.removesuffix(" km").replace(" to ", "\u2013") for band in bands]
        axes.set(xlabel="km from the nearest station", xticks=range(len(bands)), xticklabels=labels)
    axes.set(ylabel="minutes", ylim=(0, 1.15 * rows[["recorded", "simulated"]].max(axis=None) / 60))
    axes.tick_params(labelsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _worth_drawing(scenario: Scenario, grid: Grid, has_figure: np.ndarray) -> np.ndarray:
    """The squares with nearly all of each district's calls, and so not the sea or empty country."""
    rates = pd.Series(scenario.mean_rates[: len(grid)])
    rates = rates[rates > 0].sort_values(kind="stable")
    district = district_of(scenario, scenario.cell_lonlat[rates.index])
    own = rates.groupby(district)
    is_busy = (own.cumsum() > UNDRAWN * own.transform("sum")).to_numpy()
    framed = is_busy & has_figure[district]
    corners = grid.squares[rates.index[framed if framed.any() else is_busy]]
    drawn = np.zeros(grid.squares.max(axis=0) + 1, bool)
    drawn[tuple(grid.squares[rates.index[is_busy]].T)] = True
    squares = np.argwhere(binary_fill_holes(drawn))
    return squares[
        ((squares >= corners.min(axis=0)) & (squares <= corners.max(axis=0))).all(axis=1)
    ]


def _map(scenario: Scenario, districts: list[dict[str, Any]]) -> Figure:
    """Numbers stand for the first of `districts`, since a font may lack their names' letters."""
    grid, names = Grid.of(scenario), district_names(scenario)
    error = np.full(len(names), np.nan)
    for row in districts:
        error[names.index(row["group"])] = np.nan if row["tolerance"] is None else row["error"]
    squares, km = _worth_drawing(scenario, grid, np.isfinite(error)), grid.size_m / 1000
    low, high = squares.min(axis=0), squares.max(axis=0) + 1
    step = (high - low).max() / MAP_PIXELS
    at = np.stack(np.meshgrid(*map(np.arange, low + step / 2, high, (step, step))), axis=2)
    lonlat = grid.corner + at.reshape(-1, 2) * grid.step
    inside = replace(grid, squares=squares).cells(lonlat) >= 0
    district: np.ndarray = np.full(len(lonlat), -1)
    district[inside] = district_of(scenario, lonlat[inside])
    district = district.reshape(at.shape[:2])

    most = np.nanmax([SMALLEST_SCALE, *np.abs(error)])
    colours = colormaps["RdBu_r"].with_extremes(bad=NO_FIGURE)
    figure = Figure(figsize=(4.8, 4.8), layout="constrained")
    axes = figure.subplots()
    style: dict[str, Any] = {"origin": "lower", "extent": np.c_[low, high].ravel() * km}
    image = axes.imshow(
        error[district], colours, Normalize(-most, most), alpha=1.0 * (district >= 0), **style
    )
    is_edge = (np.diff(district, axis=0, append=-1) != 0) | (np.diff(district, append=-1) != 0)
    axes.imshow(is_edge[..., None] * np.array([0.2, 0.2, 0.2, 0.6]), **style)
    axes.set_autoscale_on(False)
    for line in scenario.card.get("map", {}).get("boundary", []):
        axes.plot(*grid.position(np.array(line)).T * km, color=RECORDED, linewidth=0.5)
    east_km, north_km = scenario.cell_km[scenario.depot_cells].T
    axes.scatter(east_km, north_km, 9, RECORDED, linewidths=0)
    for number, row in enumerate(districts[:SHOWN_DISTRICTS], 1):
        own = at[district == names.index(row["group"])] * km
        if row["within_tolerance"] is False and len(own):
            x, y = own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()]
            box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.5}
            axes.text(x, y, str(number), ha="center", va="center", size=8, bbox=box)
    axes.set(xlabel="km east", ylabel="km north")
    axes.spines[["top", "right"]].set_visible(False)
    key = "error: red where the simulation is too slow"
    figure.colorbar(image, location="top", label=key, shrink=0.8, format=PercentFormatter(1, 0))
    return figure
