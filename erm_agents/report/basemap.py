"""What a map shows under its data: the outline, the roads and the stations' names.

Positions are in cells east and north of the grid's corner.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from erm_env.scenario import Scenario
from erm_env.scenario.streets import metres_per_degree

MAX_ARCS = 12_000
LATTICE = 500  # steps across the map, to which a street graph's nodes are rounded
LETTER_WIDTH, LINE_HEIGHT, MARK = 6.6, 11, 5  # pixels
WAYS = np.array([(1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)])
SIDES = {(0, -1): (0, 0, 1, 0), (0, 1): (0, 1, 1, 1), (-1, 0): (0, 0, 0, 1), (1, 0): (1, 0, 1, 1)}


def on_grid(scenario: Scenario, lonlat: Any) -> np.ndarray:
    """(n, 2) from longitudes and latitudes."""
    centres, squares = (a[: scenario.squares] for a in (scenario.cell_lonlat, scenario.cell_grid))
    extent, nominal = np.ptp(squares, axis=0), scenario.cell_size_m / metres_per_degree(centres)
    step = np.where(extent > 0, np.ptp(centres, axis=0) / np.maximum(extent, 1), nominal)
    return (np.reshape(lonlat, (-1, 2)) - centres[0]) / step + squares[0] + 0.5


def outline(scenario: Scenario) -> list[np.ndarray]:
    """Lines along the boundary or, if the scenario holds none, round the squares with calls."""
    if stored := _stored(scenario, "boundary"):
        return stored
    squares = set(map(tuple, scenario.cell_grid[scenario.mean_rates > 0].tolist()))
    return [
        np.reshape(side, (2, 2)) + np.array([column, row])
        for column, row in sorted(squares)
        for (east, north), side in SIDES.items()
        if (column + east, row + north) not in squares
    ]


def roads(scenario: Scenario) -> list[np.ndarray]:
    """The quickest arcs of the street graph, or else the main roads that the builder was given."""
    if (streets := scenario.streets) is None:
        return _stored(scenario, "roads")
    nodes = on_grid(scenario, streets.node_lonlat)
    step = (np.ptp(scenario.cell_grid, axis=0).max() + 1) / LATTICE
    quickest = np.argsort(streets.arc_s / np.maximum(streets.arc_m, 1), kind="stable")
    ends = np.sort((np.round(nodes / step) @ (1, 1j))[streets.arc_nodes[quickest]], axis=1)
    ends = ends[ends[:, 0] != ends[:, 1]]
    arcs = np.stack([ends.real, ends.imag], axis=2)
    return list(step * arcs[np.sort(np.unique(arcs, axis=0, return_index=True)[1])[:MAX_ARCS]])


def short_names(names: Sequence[str], most: int = 16) -> list[str]:
    """Labels, without the first words, such as "Fire Station", that most of the names share."""
    labels = [name.split() for name in names]
    while firsts := Counter(words[0] for words in labels if words[1:]).most_common(1):
        word, count = firsts[0]
        if count <= max(len(names) / 2, 2):
            break
        labels = [words[1:] if words[1:] and words[0] == word else words for words in labels]
    texts = map(" ".join, labels)
    return [text if len(text) <= most else f"{text[: most - 1]}\u2026" for text in texts]


def label_centres(marks: np.ndarray, labels: Sequence[str], size: Sequence[float]) -> np.ndarray:
    """(labels, 2) pixels, each on the side of its mark where it covers least.

    The first marks are those with labels, and they choose in that order.
    """
    taken, centres = np.hstack([marks - MARK, marks + MARK]), []
    for mark, label in zip(marks, labels, strict=False):
        half = np.array([LETTER_WIDTH * len(label), LINE_HEIGHT]) / 2
        tried = mark + WAYS * (half + MARK / np.abs(WAYS).sum(axis=1, keepdims=True) + 0.5)
        low, high = (tried - half)[:, None], (tried + half)[:, None]
        shared = np.maximum(np.minimum(taken[:, 2:], high) - np.maximum(taken[:, :2], low), 0)
        is_outside = ((low < 0) | (high > size)).any(axis=(1, 2))
        centres.append(tried[(shared.prod(axis=2).sum(axis=1) + 1e6 * is_outside).argmin()])
        taken = np.vstack([taken, [*centres[-1] - half, *centres[-1] + half]])
    return np.reshape(centres, (-1, 2))


def basemap(scenario: Scenario, pixels: int) -> dict[str, Any]:
    """All of it, for a script that draws the map this many pixels across."""
    cells = scenario.depot_cells.tolist()
    names = dict(zip(cells[::-1], scenario.depot_names[::-1] or [""] * len(cells), strict=True))
    at, labels = (
        on_grid(scenario, scenario.cell_lonlat[list(names)]),
        short_names([*names.values()]),
    )
    corner, extent = scenario.cell_grid.min(axis=0), np.ptp(scenario.cell_grid, axis=0) + 1
    scale = pixels / extent.max()
    centres = label_centres((at - corner) * scale, labels, extent * scale) / scale + corner
    rows = zip(names.values(), at.round(2), labels, centres.round(2), strict=True)
    return {
        "outline": [line.round(2) for line in outline(scenario)],
        "roads": [line.round(2) for line in roads(scenario)],
        "stations": [
            dict(zip(("name", "at", "label", "label_at"), row, strict=True)) for row in rows
        ],
    }


def _stored(scenario: Scenario, key: str) -> list[np.ndarray]:
    return [on_grid(scenario, line) for line in scenario.card.get("map", {}).get(key, [])]
