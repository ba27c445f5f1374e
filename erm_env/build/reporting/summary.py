"""The one-page HTML summary of a built scenario. It loads nothing from the network."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from erm_env.build.reading.calls import Example
from erm_env.build.reporting.drawing import png, render
from erm_env.build.reporting.example import shown_call
from erm_env.build.reporting.validation import shown
from erm_env.scenario.model import WEEK_HOURS, Scenario
from erm_env.scenario.regions import Regions, make_regions
from erm_env.settings import make_settings

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def summary_page(scenario: Scenario, example: Example | None = None) -> str:
    regions = make_regions(scenario, make_settings(scenario).regions)
    daily = 24 * np.bincount(regions.of_cell, scenario.mean_rates)
    return render(
        "summary.html",
        city=scenario,
        card=scenario.card,
        call=example and shown_call(example),
        calls_per_day=daily.sum(),
        regions=list(zip(daily, map(len, regions.places), strict=True)),
        demand_map=png(_demand_map(scenario)),
        region_map=png(_region_map(scenario, regions)),
        week=png(_week(scenario)),
        check=(check := scenario.card.get("validation")) and shown(scenario, check),
    )


def _map(scenario: Scenario, values: np.ndarray, **style: object) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(5.4, 5), layout="constrained")
    axes = figure.subplots()
    image = np.full(scenario.cell_grid.max(axis=0) + 1, np.nan)
    image[tuple(scenario.cell_grid[: scenario.squares].T)] = values[: scenario.squares]
    width_km, height_km = np.array(image.shape) * scenario.cell_size_m / 1000
    axes.imshow(image.T, origin="lower", extent=(0, width_km, 0, height_km), **style)  # type: ignore[arg-type]
    for cells, label, marker, colour, size in (
        (scenario.hospital_cells, "hospital", "P", "#1565c0", 90),
        (scenario.depot_cells, "depot", "o", "black", 24),
    ):
        if len(cells):
            x, y = scenario.cell_km[cells].T
            axes.scatter(x, y, size, colour, marker=marker, edgecolors="white", label=label)
    axes.set(xlabel="km east", ylabel="km north")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure, axes


def _demand_map(scenario: Scenario) -> Figure:
    daily = 24 * scenario.mean_rates
    scale = LogNorm(daily.max() / 1000, daily.max(), clip=True)
    figure, axes = _map(scenario, daily, cmap="YlOrRd", norm=scale)
    figure.colorbar(axes.images[0], label="calls a day in a cell", shrink=0.7, format="%g")
    return figure


def _region_map(scenario: Scenario, regions: Regions) -> Figure:
    palette = colormaps["Set3"]
    figure, axes = _map(scenario, regions.of_cell, cmap=palette, vmin=-0.5, vmax=palette.N - 0.5)
    for region in range(len(regions)):
        x, y = scenario.cell_km[regions.of_cell == region].mean(axis=0)
        box = {"boxstyle": "circle", "facecolor": "white", "edgecolor": "grey"}
        axes.text(x, y, str(region), ha="center", va="center", weight="bold", bbox=box)
    return figure


def _week(scenario: Scenario) -> Figure:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    calls, drives = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    edges = np.arange(WEEK_HOURS + 1)
    rates = scenario.rate_tables.sum(axis=1)[scenario.period_of_hour]
    calls.stairs(rates, edges, fill=True, color="#e8743b")
    calls.set(ylabel="calls an hour")
    nearest_s = scenario.travel_tables[:, scenario.depot_cells].min(axis=1)
    mean_s = nearest_s @ scenario.mean_rates / scenario.mean_rates.sum()
    drive_s = mean_s[scenario.table_of_hour] * scenario.travel_factor
    drives.stairs(drive_s, edges, baseline=None, color="#1565c0", linewidth=1.5)
    drives.set(ylabel="drive from the\nnearest depot, s", xlim=(0, WEEK_HOURS))
    drives.set_ylim(0, 1.2 * drive_s.max())
    drives.set_xticks(edges[::24], [])
    drives.set_xticks(edges[12::24], DAYS, minor=True)
    drives.tick_params(which="minor", length=0)
    for axes in (calls, drives):
        axes.grid(axis="x")
        axes.spines[["top", "right"]].set_visible(False)
    return figure
