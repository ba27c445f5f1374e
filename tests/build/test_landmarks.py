"""The outline and roads that a card keeps, and where a map draws them."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from toy import grid_city

from erm_agents.report import basemap
from erm_env.build.fitting.travel import Roads
from erm_env.build.reporting.landmarks import MAX_POINTS, landmarks


def test_a_detailed_map_is_cut_down_and_keeps_its_shape():
    city, rng = grid_city(), np.random.default_rng(0)
    middle = city.cell_lonlat.mean(axis=0)
    ring = shapely.Point(middle).buffer(0.03, quad_segs=5_000)
    lines = shapely.linestrings(middle + rng.uniform(-0.03, 0.03, (5_000, 2, 2)))

    found = landmarks(city.cell_lonlat, ["Mercy"], ring, Roads(lines, np.zeros(len(lines))))

    assert shapely.Polygon(*found["boundary"]).hausdorff_distance(ring) < 0.0003
    assert len(found["boundary"][0]) < 100
    assert sum(map(len, found["roads"])) == MAX_POINTS
    drawn = basemap.outline(replace(city, card={"map": found}))[0]
    assert (drawn.min(axis=0) + drawn.max(axis=0)) / 2 == pytest.approx([3, 2.5], abs=0.02)


def test_without_a_boundary_the_outline_runs_round_the_squares_with_calls():
    weights = np.ones(30)
    weights[14] = 0  # a lake
    sides = basemap.outline(grid_city(weights=weights))
    rings = shapely.get_parts(shapely.polygonize(shapely.linestrings(sides)))
    assert sorted(shapely.area(rings)) == [1, 29]


def test_labels_lose_only_the_words_that_most_names_share():
    names = ["Fire Station 1", "Fire Station 22", "Fire Station Hill Top", "Fire", "Old Fire Hall"]
    assert basemap.short_names(names) == ["1", "22", "Hill Top", "Fire", "Old Fire Hall"]
