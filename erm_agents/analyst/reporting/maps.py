"""Lays out the page's map in pixels. assets/figures.html draws it."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from erm_agents.analyst.reporting import sheets
from erm_agents.analyst.reporting.trust import NOTICEABLE_S
from erm_agents.analyst.service.locations import hospital_names
from erm_agents.analyst.simulating.outcome import Outcome
from erm_agents.analyst.wording import counted, duration, percent, sign
from erm_agents.report import basemap

WIDTH, MOST_HEIGHT, EDGE = 420, 520, 14
QUICKER, EVEN, SLOWER = np.array([[1, 102, 94], [226, 226, 220], [176, 24, 88]])
LIMITS_S = (5, 10, 20, 30, 60, 90, 120, 180, 300, 600, 1800, 3600, 36_000)
SCALES_KM = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200)
MOST_NAMES = 60  # with more stations, only those that change are named
FRAMED = 0.998  # of the calls; the sea and empty country may fall outside the map


class Frame:
    """From positions in cells to pixels."""

    def __init__(self, corners: np.ndarray) -> None:
        self._low, extent = corners.min(axis=0), np.ptp(corners, axis=0)
        self.size = float(min((np.array([WIDTH, MOST_HEIGHT]) - 2 * EDGE) / extent))
        self._left, self.height = (
            (WIDTH - extent[0] * self.size) / 2,
            extent[1] * self.size + 2 * EDGE,
        )

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        east, north = ((positions - self._low) * self.size).T
        return np.stack([self._left + east, self.height - EDGE - north], axis=1).round(1)

    def path(self, lines: list[np.ndarray]) -> str:
        return "".join("M" + " ".join(f"{x:g},{y:g}" for x, y in self(line)) for line in lines)


def map_of(today: Outcome, outcome: Outcome, shapes: dict[str, Any]) -> dict[str, Any]:
    """Who gains and who loses or, for today itself, where calls are late."""
    scenario, areas = outcome.plan.scenario, sheets.areas(today, outcome)
    marks = _stations(today, outcome) + _hospitals(today, outcome)
    busiest = np.argsort(-scenario.mean_rates, kind="stable")
    shares = scenario.mean_rates[busiest].cumsum() / scenario.mean_rates.sum()
    squares = scenario.cell_grid[busiest[: np.searchsorted(shares, FRAMED) + 1]]
    frame = Frame(np.vstack([squares, squares + 1, *(m["at"] for m in marks if m["is_station"])]))
    for mark in marks:
        mark["x"], mark["y"] = frame(mark["at"])[0]
    marks = [mark for mark in marks if 0 < mark["x"] < WIDTH and 0 < mark["y"] < frame.height]
    points = np.array([(mark["x"], mark["y"]) for mark in marks])
    named = [mark for mark in marks if mark["is_station"]]
    if len(named) > MOST_NAMES:
        named = [mark for mark in named if mark["kind"] in ("new", "closed")]
    labels = [mark["label"] for mark in named]
    centres = basemap.label_centres(points, labels, (WIDTH, frame.height))
    for mark, centre in zip(marks, centres.round(1), strict=False):
        mark["label_x"], mark["label_y"] = centre
    colouring = _lateness(areas) if outcome is today else _changes(areas)
    # A square grows with its calls, so that empty country does not take the eye.
    full = np.sqrt(np.minimum(areas["calls"] / areas["calls"].quantile(0.75), 1))
    sides = (frame.size * np.maximum(0.3, 0.97 * full)).round(1)
    corners = (
        frame(scenario.cell_grid[areas["cell"]] + 0.5) - sides.to_numpy()[:, None] / 2
    ).round(1)
    pixels_a_km = 1000 * frame.size / scenario.cell_size_m
    km = max((km for km in SCALES_KM if km * pixels_a_km <= WIDTH / 3), default=SCALES_KM[0])
    return colouring | {
        "width": WIDTH,
        "height": round(frame.height),
        "squares": list(
            zip(*corners.T, sides, colouring["colours"], colouring["tips"], strict=True)
        ),
        "outline": frame.path(basemap.outline(scenario)),
        "roads": frame.path(basemap.roads(scenario)),
        "borders": frame.path(_borders(today, shapes, frame)),
        "marks": marks,
        "named": named,
        "kinds": {mark["kind"] for mark in marks},
        "scale": {"km": f"{km:g}", "pixels": round(km * pixels_a_km, 1)},
    }


def _borders(today: Outcome, shapes: dict[str, Any], frame: Frame) -> list[np.ndarray]:
    """Of the scenario's own districts. The stations show where their grounds are."""
    scenario = today.plan.scenario
    own = [shapes[name] for name in scenario.districts.names] if scenario.districts else []
    rings = shapely.get_rings(shapely.get_parts(own))
    lines = (basemap.on_grid(scenario, shapely.get_coordinates(ring)) for ring in rings)
    rough = (shapely.LineString(line).simplify(0.5 / frame.size) for line in lines)
    return list(map(shapely.get_coordinates, rough))


def _changes(areas: pd.DataFrame) -> dict[str, Any]:
    change_s, margin_s = areas["mean_response_s_change"], areas["mean_response_s_change_margin"]
    clear_s, shares = (
        change_s.where(change_s.abs() > margin_s, 0),
        areas["calls"] / areas["calls"].sum(),
    )
    # The scale holds nine in ten of the calls that see a change.
    moved = shares[clear_s != 0].sum()
    limit_s = next(
        (s for s in LIMITS_S if shares[clear_s.abs() > s].sum() <= moved / 10), LIMITS_S[-1]
    )
    gain, loss = (percent(shares[way * clear_s > NOTICEABLE_S].sum()) for way in (-1, 1))
    return {
        "colours": [_colour(seconds / limit_s) for seconds in clear_s],
        "tips": [
            f"{sign(seconds)}{duration(seconds)}, give or take {duration(within)}; "
            + counted(n, "call")
            for seconds, within, n in zip(change_s, margin_s, areas["calls"], strict=True)
        ],
        "key": [_colour(share) for share in np.linspace(-1, 1, 11)],
        "ends": [
            f"{duration(limit_s)} {word}" + f", up to {duration(most_s)}" * bool(most_s > limit_s)
            for word, most_s in (("quicker", -clear_s.min()), ("slower", clear_s.max()))
        ],
        "caption": f"The change in mean response, over all priorities. {gain} of calls come from "
        f"squares that gain over {NOTICEABLE_S} s, and {loss} from squares that lose as much. Grey "
        "is no clear change.",
    }


def _lateness(areas: pd.DataFrame) -> dict[str, Any]:
    late = 1 - areas["on_target_share"]
    return {
        "colours": list(map(_colour, late)),
        "tips": [
            f"{percent(share)} late; {counted(count, 'call')}"
            for share, count in zip(late, areas["calls"], strict=True)
        ],
        "key": [_colour(share) for share in np.linspace(0, 1, 11)],
        "ends": ("none late", "all late"),
        "caption": "The share of calls that miss their target today, over all priorities.",
    }


def _colour(share: float) -> str:
    end, depth = QUICKER if share < 0 else SLOWER, min(abs(share), 1)
    return "#" + bytes(np.rint(EVEN + depth * (end - EVEN)).astype(np.uint8)).hex()


def _stations(today: Outcome, outcome: Outcome) -> list[dict[str, Any]]:
    """Those that change come first, and so get the first choice of where their names go."""
    before, after = (
        {(s.name, s.cell): n for n, s in enumerate(o.plan.stations)} for o in (today, outcome)
    )
    keys = sorted(before | after, key=lambda key: key in before and key in after)
    marks = []
    for key, label in zip(keys, basemap.short_names([name for name, _ in keys]), strict=True):
        scenario = (outcome if key in after else today).plan.scenario
        kind = "closed" if key not in after else "new" if key not in before else "station"
        if kind == "station" and not outcome.plan.whole.housed[after[key]]:
            kind = "empty"
        at = basemap.on_grid(scenario, scenario.cell_lonlat[key[1]])
        marks.append({"kind": kind, "name": key[0], "label": label, "at": at, "is_station": True})
    return marks


def _hospitals(today: Outcome, outcome: Outcome) -> list[dict[str, Any]]:
    scenario, kept = today.plan.scenario, hospital_names(outcome.plan.scenario)
    return [
        {
            "kind": "hospital" if name in kept else "shut",
            "name": name,
            # A little off the square's centre, where a station may stand.
            "at": basemap.on_grid(scenario, scenario.cell_lonlat[cell])
            - 0.25 * (cell < scenario.squares),
            "is_station": False,
        }
        for name, cell in zip(hospital_names(scenario), scenario.hospital_cells, strict=True)
    ]
