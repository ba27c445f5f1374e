"""What the card keeps for later maps: the hospitals' names, the boundary and the main roads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from erm_env.build.fitting.travel import Roads

MAX_POINTS = 3_000  # of the boundary, and of the roads
DETAIL = 600  # steps across the map; a smaller bend is lost


def landmarks(
    cell_lonlat: np.ndarray,
    hospitals: Sequence[str],
    boundary: shapely.Geometry | None,
    roads: Roads | None,
) -> dict[str, Any]:
    """Lines are lists of [longitude, latitude]."""
    span = max(np.ptp(cell_lonlat, axis=0).max(), 0.01)
    found: dict[str, Any] = {"hospitals": list(hospitals)}
    if boundary is not None:
        found["boundary"] = _sketch(shapely.get_rings(shapely.get_parts(boundary)), span / DETAIL)
    if roads is not None and len(roads.lines):
        box = *(cell_lonlat.min(axis=0) - span / 20), *(cell_lonlat.max(axis=0) + span / 20)
        parts = shapely.get_parts(shapely.clip_by_rect(roads.lines, *box))
        lines = shapely.multilinestrings(parts[shapely.get_dimensions(parts) == 1])
        found["roads"] = _sketch(shapely.get_parts(shapely.line_merge(lines)), span / DETAIL)
    return found


def _sketch(lines: np.ndarray, tolerance: float) -> list[list[list[float]]]:
    """The longest lines, simplified, as far as MAX_POINTS go."""
    lines = shapely.simplify(lines[np.argsort(-shapely.length(lines), kind="stable")], tolerance)
    if len(lines) and shapely.get_num_coordinates(lines[0]) > MAX_POINTS:
        return _sketch(lines, 2 * tolerance)
    kept = lines[shapely.get_num_coordinates(lines).cumsum() <= MAX_POINTS]
    return [shapely.get_coordinates(line).round(4).tolist() for line in kept]
