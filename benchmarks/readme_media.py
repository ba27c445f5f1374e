"""Draws the README's animation and the results page's chart into docs/figures.

python -m benchmarks.readme_media animation [--policies best_static lookahead]
python -m benchmarks.readme_media results DIR/summary.csv
"""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.tables import FIGURES
from erm_agents.loading import env_for, load
from erm_agents.report.tables import is_service, paired_columns, score_s
from erm_env.engine.positions import Positions, Trail
from erm_env.files import atomic_path
from erm_env.scenario import Scenario, load_scenario
from erm_env.scenario.model import HOUR_S
from erm_env.views.render import CALL, DEMAND_RAMP, FAINT, INK, KINDS

TIMES_S = np.arange(15 * HOUR_S, 17.5 * HOUR_S, 60)  # a Monday's afternoon rush
FRAME_MS = 90
MAX_GIF_BYTES = 1_500_000
MARKERS = {"disc": "o", "arrow": "^", "diamond": "D"}
QUICKER, UNCLEAR, SLOWER = "#01665e", "#8a93a3", "#b01858"


def film(policy: str, scenario: Scenario) -> tuple[list[Positions], dict[str, np.ndarray]]:
    env = env_for(policy, scenario, episode_days=1)
    player = load(policy, env)
    observations, _ = env.reset(options={"chain": 0})
    if hasattr(player, "reset"):
        player.reset()
    trail = Trail(env, TIMES_S)
    while env.agents:
        observations = env.step(player.act(observations))[0]
        trail.record()
    return trail.frames, env.calls()


class Panel:
    """One policy's map. Only `moving` is drawn again for each frame."""

    def __init__(self, axes: Any, policy: str, scenario: Scenario) -> None:
        self._frames, self._calls = film(policy, scenario)
        self._km = km = scenario.cell_km
        columns, rows = scenario.cell_grid.T
        demand = np.full((rows.max() + 1, columns.max() + 1), np.nan)
        demand[rows, columns] = np.sqrt(scenario.mean_rates)
        north, east = np.array(demand.shape) * scenario.cell_size_m / 1000
        ramp = LinearSegmentedColormap.from_list("demand", DEMAND_RAMP[:3] / 255, N=12)
        axes.imshow(demand, ramp, origin="lower", extent=(0, east, 0, north), interpolation="none")
        axes.plot(
            *km[scenario.depot_cells].T, "s", ms=7, mfc="none", mec=FAINT, mew=0.7, label="Depot"
        )
        axes.set_title(policy, color=INK, weight="bold", parse_math=False)
        axes.set_axis_off()
        self._routes = [axes.plot([], [], color=c, lw=0.9)[0] for c, _, _ in KINDS.values()]
        self._fleet = [
            axes.plot([], [], MARKERS[shape], color=colour, ms=6, mec="white", mew=0.5, label=name)[
                0
            ]
            for name, (colour, shape, _) in KINDS.items()
        ]
        self._fleet[-1].set_label("")  # nobody is out of service here
        (self._waiting,) = axes.plot(
            [], [], "o", ms=11, mfc="none", mec=CALL, mew=1.5, label="Call"
        )
        self.moving = [*self._routes, *self._fleet, self._waiting]

    def show(self, index: int) -> None:
        fleet, age_s = self._frames[index], TIMES_S[index] - self._calls["time_s"]
        waiting = (age_s >= 0) & (age_s < self._calls["response_s"])
        self._waiting.set_data(*self._km[self._calls["cell"][waiting]].T)
        for markers, routes, kind in zip(self._fleet, self._routes, KINDS.values(), strict=True):
            own = np.isin(fleet.status, kind[2])
            markers.set_data(*fleet.km[own].T)
            breaks = np.full_like(fleet.km[own], np.nan)
            routes.set_data(
                *np.hstack([fleet.km[own], fleet.goal_km[own], breaks]).reshape(-1, 2).T
            )


def draw_animation(policies: list[str], scenario: Scenario, path: Path) -> None:
    figure = Figure(figsize=(8.8, 4.8), dpi=100)
    canvas = FigureCanvasAgg(figure)
    figure.subplots_adjust(0.01, 0.08, 0.99, 0.92, wspace=0.02)
    sides = figure.subplots(1, 2)
    panels = [Panel(axes, name, scenario) for axes, name in zip(sides, policies, strict=True)]
    key = sides[0].get_legend_handles_labels()
    figure.legend(
        *key,
        loc="lower center",
        ncols=7,
        frameon=False,
        handletextpad=0,
        columnspacing=1,
        fontsize=9,
    )
    clock = figure.text(0.5, 0.93, "", ha="center", color=FAINT, size=11)
    canvas.draw()
    backdrop, frames = canvas.copy_from_bbox(figure.bbox), []
    for index, time_s in enumerate(TIMES_S):
        canvas.restore_region(backdrop)
        clock.set_text(f"Monday {time_s // HOUR_S:02.0f}:{time_s % HOUR_S // 60:02.0f}")
        for panel in panels:
            panel.show(index)
        for artist in [clock, *(artist for panel in panels for artist in panel.moving)]:
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # With one palette and no dithering, the GIF stores only what moves.
    palette = frames[len(frames) // 2].quantize(255)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    with atomic_path(path) as scratch:
        first.save(scratch, save_all=True, append_images=rest, duration=FRAME_MS, loop=0)
        if (size := scratch.stat().st_size) > MAX_GIF_BYTES:
            raise ValueError(
                f"The GIF has {size:,} bytes, over {MAX_GIF_BYTES:,}. Shorten TIMES_S."
            )


def draw_results(summary: pd.DataFrame, reference: str, path: Path) -> None:
    gap, low, high, _ = paired_columns(reference)
    if gap not in summary:
        raise ValueError(f"The summary has no differences from {reference!r}. Give --reference.")
    cases = [
        (name, lines)
        for name, lines in summary.groupby("case", sort=False)
        if lines[gap].notna().any()
    ]
    columns = min(len(cases), 2)
    rows = math.ceil(len(cases) / columns)
    height = rows * (1.0 + 0.22 * max(len(lines) for _, lines in cases))
    figure = Figure(figsize=(2.5 + 4 * columns, height), dpi=130)
    figure.set_layout_engine("constrained", wspace=0.08, hspace=0.06)
    for index, (name, lines) in enumerate(cases):
        axes = figure.add_subplot(rows, columns, index + 1)
        for place, line in enumerate(lines.fillna({gap: 0}).to_dict("records")):
            colour = QUICKER if line[high] < 0 else SLOWER if line[low] > 0 else UNCLEAR
            axes.barh(place, line[gap], 0.66, color=colour, alpha=0.8)
            axes.plot([line[low], line[high]], [place, place], color=INK, lw=1.1)
        places = range(len(lines))
        axes.set_yticks(places, lines["policy"], parse_math=False)
        axes.set_ylim(len(lines) - 0.4, -0.6)
        means = axes.secondary_yaxis("right")
        means.set_yticks(places, [f"{mean:.1f} s" for mean in score_s(lines)], color=FAINT)
        axes.axvline(0, color=INK, lw=0.8)
        axes.set_title(
            f"{name} ({lines['chains'].max()} chains)",
            loc="left",
            weight="bold",
            size=11,
            parse_math=False,
        )
        measure = "Weighted" if is_service(lines) else "Mean"
        axes.set_xlabel(f"{measure} response less {reference}'s, s (95% interval)", color=FAINT)
        axes.grid(axis="x", color="#e2e4e9")
        axes.set_axisbelow(True)
        for each in (axes, means):
            each.spines[:].set_visible(False)
            each.tick_params(length=0)
    with atomic_path(path) as scratch:
        figure.savefig(scratch)


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the manual's pictures of policies.")
    commands = parser.add_subparsers(dest="picture", required=True)
    animation = commands.add_parser("animation", help="two policies on the same calls")
    animation.add_argument("--policies", nargs=2, default=["best_static", "lookahead"])
    animation.add_argument("--scenario", default="nashville")
    animation.add_argument("--out", type=Path, default=FIGURES / "replay.gif")
    results = commands.add_parser("results", help="paired differences from an evaluation")
    results.add_argument("summary", type=Path, help="a summary.csv")
    results.add_argument("--reference", default="best_static")
    results.add_argument("--out", type=Path, default=FIGURES / "results.png")
    options = parser.parse_args()
    try:
        if options.picture == "animation":
            draw_animation(options.policies, load_scenario(options.scenario), options.out)
        else:
            draw_results(pd.read_csv(options.summary), options.reference, options.out)
    except (OSError, ValueError) as error:
        parser.exit(1, f"Error: {error}\n")
    print(f"Wrote {options.out} ({options.out.stat().st_size:,} bytes)")


if __name__ == "__main__":
    main()
