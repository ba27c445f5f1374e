"""Draws the city: demand, regions, depots, hospitals, responders and calls, beside a legend."""

from functools import cache
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from erm_env.engine import positions as where
from erm_env.engine.record import summary_so_far
from erm_env.engine.state import Episode
from erm_env.scenario.model import Scenario, hour_of_week
from erm_env.scenario.regions import Regions
from erm_env.settings import Settings, make_settings
from erm_env.simulator.city import city_for
from erm_env.simulator.queues import queued

WIDTH, HEIGHT, PANEL, MARGIN = 960, 720, 240, 28  # pixels
TEXT_X = WIDTH - PANEL + 24
OVERSAMPLE = 2  # Pillow draws hard edges, so we draw large and shrink
FRAMES_PER_S = 8
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

PAPER, CARD, INK, FAINT, BORDER = "#f7f6f2", "#ffffff", "#1d2433", "#6b7280", "#4b5568"
CALL = "#d7263d"
DEMAND_RAMP = np.array([(233, 233, 228), (245, 229, 188), (246, 196, 128), (235, 143, 88)])
# Each kind of responder has its own colour and shape, so the picture also reads in grey.
KINDS = {
    "Free at a depot": ("#0b7a5c", "disc", (where.PARKED,)),
    "Free, driving": ("#1f9bd1", "arrow", (where.TO_DEPOT,)),
    "Sent to a call": (CALL, "arrow", (where.TO_SCENE,)),
    "On scene": (CALL, "diamond", (where.ON_SCENE,)),
    "With a patient": ("#6a3fb5", "diamond", (where.TO_HOSPITAL, where.AT_HOSPITAL)),
    "Out of service": ("#9aa0ab", "disc", (where.OUT,)),
}
SERVICE_KINDS = {
    "On a break": ("#b5820a", "disc", (where.ON_BREAK,)),
    "Off duty": ("#d3d6dc", "disc", (where.OFF_DUTY,)),
}
LESS_URGENT_CALL = "#1d2433"
OUTLINES = {
    "diamond": np.array([1.25, 1.25j, -1.25, -1.25j]),
    "arrow": np.array([1.5, -1 + 1.1j, -0.45, -1 - 1.1j]),
}


class Renderer:
    """Returns frames of HEIGHT x WIDTH x 3 bytes for `rgb_array`; fills a window for `human`."""

    def __init__(
        self,
        scenario: Scenario,
        regions: Regions,
        render_mode: str,
        settings: Settings | None = None,
    ) -> None:
        self._settings = settings = settings or make_settings(scenario)
        self._scenario, self._regions, self._city = scenario, regions, city_for(scenario, settings)
        self._panel = _Panel(settings)
        self._window = _Window(scenario.name) if render_mode == "human" else None
        cell_km = scenario.cell_size_m / 1000
        low, high = scenario.cell_km.min(axis=0), scenario.cell_km.max(axis=0)
        room = np.array([WIDTH - PANEL, HEIGHT]) - 2 * MARGIN
        self._px_per_km = float((room / (high - low + cell_km)).min())
        self._middle_km, self._cell_px = (low + high) / 2, cell_km * self._px_per_km
        self._cells = self._to_pixels(scenario.cell_km)
        self._radius = float(np.clip(self._cell_px * 0.32, 6, 9))
        self._backdrop_rates = np.zeros(0)

    def render(self, episode: Episode) -> np.ndarray | None:
        if not np.array_equal(episode.rates, self._backdrop_rates):
            self._backdrop_rates = episode.rates.copy()
            self._backdrop = self._draw_backdrop(episode.rates)
        image = self._backdrop.copy()
        pen = _Pen(image)
        fleet = where.positions(self._city, episode)
        attending = np.isin(fleet.status, (where.TO_SCENE, where.ON_SCENE))
        open_jobs = np.append(episode.units["job"][attending], queued(episode.state()))
        open_calls = episode.calls[episode.jobs["call"][open_jobs]]
        for call in open_calls[np.argsort(-open_calls["priority"])]:
            colour = LESS_URGENT_CALL if call["priority"] else CALL
            pen.symbol("call", self._cells[call["cell"]], self._radius, colour)
        self._draw_fleet(pen, fleet)
        summary = summary_so_far(self._city, self._settings, episode)
        self._panel.draw_figures(pen, episode, summary, fleet.status)
        frame = np.array(image.reduce(OVERSAMPLE))
        if self._window is None:
            return frame
        self._window.show(frame)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()

    def _to_pixels(self, km: np.ndarray) -> np.ndarray:
        """Points on the picture, as complex numbers x + iy with y downwards."""
        east, north = ((km - self._middle_km) * self._px_per_km).T
        return (WIDTH - PANEL) / 2 + east + 1j * (HEIGHT / 2 - north)

    def _draw_backdrop(self, rates: np.ndarray) -> Image.Image:
        image = Image.new("RGB", (WIDTH * OVERSAMPLE, HEIGHT * OVERSAMPLE), PAPER)
        pen, scenario = _Pen(image), self._scenario
        peak, half = scenario.rate_tables.max(), self._cell_px * (0.5 + 0.5j)
        colours = _demand_colours(rates[: scenario.squares] / peak)
        for centre, colour in zip(self._cells, colours, strict=False):
            pen.box(centre - half, centre + half, colour)
        self._draw_regions(pen)
        for cell in np.unique(scenario.depot_cells):
            pen.symbol("depot", self._cells[cell], self._radius, INK)
        # In the cell's corner, so that a depot in the same cell does not hide it.
        for cell in np.unique(scenario.hospital_cells):
            pen.symbol("hospital", self._cells[cell] + self._radius * (1.3 - 1.3j), 6, INK)
        bar_km = max(k for k in (0, 0.1, 0.5, 1, 2, 5, 10, 50, 200) if k * self._px_per_km <= 110)
        corner = complex(MARGIN, HEIGHT - 15)
        pen.line(corner, corner + bar_km * self._px_per_km, FAINT, 2)
        pen.text(corner + bar_km * self._px_per_km + 8, f"{bar_km} km", 12, FAINT)
        self._panel.draw_legend(pen, scenario.name, peak)
        return image

    def _draw_regions(self, pen: "_Pen") -> None:
        grid = self._scenario.cell_grid[: self._scenario.squares].tolist()
        of_cell = self._regions.of_cell
        region_at = dict(zip(map(tuple, grid), of_cell.tolist(), strict=False))
        for (column, row), centre, region in zip(grid, self._cells, of_cell, strict=False):
            for east, north in ((1, 0), (0, 1), (-1, 0), (0, -1)):
                if region_at.get((column + east, row + north)) != region:
                    out = complex(east, -north) * self._cell_px / 2
                    pen.line(centre + out * (1 + 1j), centre + out * (1 - 1j), BORDER, 1.5)
        if len(self._regions) == 1:
            return
        marks = self._cells[np.union1d(self._scenario.depot_cells, self._scenario.hospital_cells)]
        for region in range(len(self._regions)):
            own = self._cells[of_cell == region]
            crowded = np.abs(own[:, None] - marks).min(axis=1) < 4 * self._radius
            spot = own[np.argmin(np.abs(own - own.mean()) + WIDTH * crowded)]
            pen.text(spot, f"R{region}", 15, BORDER, "mm")

    def _draw_fleet(self, pen: "_Pen", fleet: where.Positions) -> None:
        points, goals = self._to_pixels(fleet.km), self._to_pixels(fleet.goal_km)
        for index in range(len(points)):
            while (np.abs(points[:index] - points[index]) < 1).any():  # fan out those on one spot
                points[index] += self._radius * (0.7 + 0.5j)
        for colour, shape, statuses in self._panel.kinds.values():
            for index in np.flatnonzero(np.isin(fleet.status, statuses)).tolist():
                point, way = points[index], goals[index] - points[index]
                if fleet.status[index] in (where.TO_DEPOT, where.TO_SCENE, where.TO_HOSPITAL):
                    pen.line(point, goals[index], colour, 1.5)
                pen.symbol(shape, point, self._radius, colour, np.exp(1j * np.angle(way)))
        for point, kind in zip(points, self._settings.kinds, strict=True):
            pen.text(point, self._panel.letters.get(kind.name, ""), 9, CARD, "mm")


def kind_letters(names: list[str]) -> dict[str, str]:
    """What marks each kind of a mixed fleet: its initial, or if those clash, its number."""
    names = list(dict.fromkeys(names))
    initials = [name.strip()[0].upper() for name in names]
    marks = initials if len(set(initials)) == len(names) else map(str, range(len(names)))
    return dict(zip(names, marks, strict=True)) if len(names) > 1 else {}


def _demand_colours(shares: np.ndarray) -> list[tuple[int, ...]]:
    """The square root keeps the quiet cells apart beside a busy centre."""
    stops = np.linspace(0, 1, len(DEMAND_RAMP))
    channels = [np.interp(np.sqrt(shares), stops, ramp) for ramp in DEMAND_RAMP.T]
    return list(map(tuple, np.stack(channels, axis=1).round().astype(int).tolist()))


class _Panel:
    """The legend and the figures beside the map."""

    def __init__(self, settings: Settings) -> None:
        operations = settings.operations
        self.kinds = KINDS | (SERVICE_KINDS if operations else {})
        self.letters = kind_letters([kind.name for kind in settings.kinds])
        self._figures = ["Calls so far", "Waiting", "Mean response"]
        self._marks = [("Open call", "call", CALL)]
        if operations is not None:
            self._figures += ["Diversions", "Move balance"]
            if len(operations.priorities) > 1:
                self._marks = [
                    ("Most urgent call", "call", CALL),
                    ("Less urgent call", "call", LESS_URGENT_CALL),
                ]
        self._marks += [("Depot", "depot", INK), ("Hospital", "hospital", INK)]
        self._first_kind = len(self._figures) + 0.85
        self._first_mark = self._first_kind + len(self.kinds) + 0.9
        self._spacing = 25 if operations else 27

    def _row(self, index: float) -> complex:
        return complex(TEXT_X, 150 + self._spacing * index)

    def draw_legend(self, pen: "_Pen", name: str, peak_rate: float) -> None:
        row, scale = self._row, self._first_mark + len(self._marks) + 0.9
        pen.box(complex(WIDTH - PANEL, 0), complex(WIDTH, HEIGHT), CARD)
        pen.text(complex(TEXT_X, 42), " ".join(name.upper().split())[:22], 14, FAINT)
        for top in (0.05, self._first_kind, self._first_mark, scale):
            pen.line(row(top - 0.95), row(top - 0.95) + PANEL - 48, "#e3e3de", 1)
        for index, label in enumerate(self._figures):
            pen.text(row(index), label, 14, FAINT)
        kinds = [(label, shape, colour) for label, (colour, shape, _) in self.kinds.items()]
        for first, entries in ((self._first_kind, kinds), (self._first_mark, self._marks)):
            for index, (label, shape, colour) in enumerate(entries):
                radius = 5.5 if shape in ("call", "depot") else 7
                pen.symbol(shape, row(first + index) + 10, radius, colour)
                pen.text(row(first + index) + 32, label, 14, INK)
        key = "    ".join(f"{mark}: {name[:16]}" for name, mark in self.letters.items())
        pen.text(complex(WIDTH - PANEL - MARGIN, HEIGHT - 15), key, 12, FAINT, "rm")
        pen.text(row(scale), "Calls a day in a cell", 14, FAINT)
        width = PANEL - 48
        for step, shade in enumerate(_demand_colours(np.linspace(0, 1, width) ** 2)):
            pen.box(row(scale + 0.65) + step, row(scale + 1.15) + step + 1, shade)
        for share, anchor in ((0, "lm"), (0.5, "mm"), (1, "rm")):
            calls = f"{24 * peak_rate * share**2:.3g}"
            pen.text(row(scale + 1.65) + share * width, calls, 12, FAINT, anchor)

    def draw_figures(
        self, pen: "_Pen", episode: Episode, summary: dict[str, float], status: np.ndarray
    ) -> None:
        clock, right = episode.clock[0], PANEL - 48
        now = clock["now"]
        day, hour = divmod(hour_of_week(now), 24)
        pen.text(complex(TEXT_X, 76), f"{DAYS[day]} {hour:02}:{int(now // 60) % 60:02}", 32, INK)
        bar = complex(TEXT_X, 106)
        pen.line(bar, bar + right, "#e3e3de", 4)
        pen.line(bar, bar + right * min(now / clock["horizon_s"], 1), BORDER, 4)
        mean_s, balance_km = summary["mean_response_s"], clock["balance_km"]
        figures = (
            clock["arrived"],
            clock["queued"] + episode.calls["in_handling"][: clock["arrived"]].sum(),
            "-" if np.isnan(mean_s) else f"{mean_s:.0f} s",
            clock["diversions"],
            "no limit" if np.isinf(balance_km) else f"{balance_km:.0f} km",
        )
        for index, figure in enumerate(figures[: len(self._figures)]):
            pen.text(self._row(index) + right, str(figure), 15, INK, "rm")
        for index, (_, _, statuses) in enumerate(self.kinds.values()):
            count = str(np.isin(status, statuses).sum())
            pen.text(self._row(self._first_kind + index) + right, count, 15, INK, "rm")


class _Pen:
    """Draws on the oversampled image, given complex points in the final picture's pixels."""

    def __init__(self, image: Image.Image) -> None:
        self._draw = ImageDraw.Draw(image)

    def box(self, first: complex, last: complex, colour: Any) -> None:
        self._draw.rectangle(_xy(first, last), colour)

    def line(self, first: complex, last: complex, colour: str, width: float) -> None:
        self._draw.line(_xy(first, last), colour, round(width * OVERSAMPLE))

    def text(self, point: complex, text: str, size: int, colour: str, anchor: str = "lm") -> None:
        self._draw.text(_xy(point)[0], text, colour, _font(size), anchor)

    def symbol(
        self, shape: str, point: complex, radius: float, colour: str, heading: complex = 1
    ) -> None:
        def square(size: float) -> list[tuple[float, float]]:
            return _xy(point - size * (1 + 1j), point + size * (1 + 1j))

        if shape == "disc":
            self._draw.ellipse(square(radius), colour, CARD, OVERSAMPLE)
        elif shape == "call":
            self._draw.ellipse(square(radius * 1.9), None, colour, 2 * OVERSAMPLE)
            self._draw.ellipse(square(radius * 0.45), colour)
        elif shape == "depot":
            self._draw.rounded_rectangle(square(radius + 1.5), 6, CARD, colour, OVERSAMPLE)
        elif shape == "hospital":
            self._draw.rounded_rectangle(square(radius), 4, colour)
            for arm in (0.65 * radius, 0.65j * radius):
                self.line(point - arm, point + arm, CARD, 2.5)
        else:
            corners = point + radius * OUTLINES[shape] * (heading if shape == "arrow" else 1)
            self._draw.polygon(_xy(*corners), colour, CARD)


def _xy(*points: complex) -> list[tuple[float, float]]:
    return [(point.real * OVERSAMPLE, point.imag * OVERSAMPLE) for point in points]


@cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size * OVERSAMPLE)


class _Window:
    """Shows frames at a watchable pace. Once its user closes it, the episode runs on unseen."""

    def __init__(self, title: str) -> None:
        try:
            import pygame
        except ImportError as error:
            raise ImportError(
                "render_mode='human' needs pygame. Install erm's `window` extra, or use "
                "render_mode='rgb_array'."
            ) from error
        pygame.display.init()
        pygame.display.set_caption(f"erm: {title}")
        self._pygame, self._clock = pygame, pygame.time.Clock()
        self._screen = pygame.display.set_mode((WIDTH, HEIGHT))

    def show(self, frame: np.ndarray) -> None:
        pygame = self._pygame
        if not pygame.display.get_init():
            return
        if any(event.type == pygame.QUIT for event in pygame.event.get()):
            self.close()
            return
        self._screen.blit(pygame.surfarray.make_surface(frame.swapaxes(0, 1)), (0, 0))
        pygame.display.flip()
        self._clock.tick(FRAMES_PER_S)

    def close(self) -> None:
        self._pygame.display.quit()
