"""A known table, written as routers and analysts write it, must come back in the cells' order."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from erm_env.build.geography.grid import grid_over_boundary
from erm_env.build.geography.router import seconds_between_cells

KM = 1000 / 111_195  # degrees, at the equator
GRID = grid_over_boundary(shapely.box(0, 0, 8.9 * KM, 6.9 * KM), 1500)
CELLS = np.arange(len(GRID))
AS_TEXT = np.array(sorted(CELLS, key=str))


def drive_s(origins, destinations):
    """Along a street grid at 36 km/h, and slower northwards, so that no table is symmetric."""
    east, north = ((destinations - origins[:, None]) / KM).transpose(2, 0, 1)
    return np.round(100 * (np.abs(east) + np.abs(north)) + 20 * np.maximum(north, 0), 1)


TRUTH = drive_s(GRID.lonlat, GRID.lonlat)


def read(tmp_path, content, unit=None):
    path, notes = Path(tmp_path / "table"), []
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return seconds_between_cells(path, GRID, unit, None, notes), notes


def osrm(snapped, rows=CELLS, columns=CELLS, asked=GRID.lonlat):
    moved_m = 1000 * np.hypot(*(snapped - asked).T) / KM
    points = [
        {"location": at.tolist(), "distance": m} for at, m in zip(snapped, moved_m, strict=True)
    ]
    return {
        "code": "Ok",
        "durations": drive_s(snapped[rows], snapped[columns]).tolist(),
        "sources": [points[cell] for cell in rows],
        "destinations": [points[cell] for cell in columns],
    }


@pytest.mark.parametrize("seed", range(5))
def test_waypoints_in_any_order_are_matched_to_cells(tmp_path, seed):
    rng = np.random.default_rng(seed)
    snapped = GRID.lonlat + rng.uniform(-0.3, 0.3, GRID.lonlat.shape) * KM
    rows, columns = (rng.permutation(CELLS) if seed >> side & 1 else CELLS for side in (0, 1))
    answer = osrm(snapped, rows, columns)
    if seed == 3:  # as a router that does not say how far it moved them
        for point in answer["sources"]:
            del point["distance"]
    seconds, notes = read(tmp_path, answer)
    assert (seconds == drive_s(snapped, snapped)).all() and notes == []


def test_valhallas_answer(tmp_path):
    points = [{"lon": x, "lat": y} for x, y in GRID.lonlat[AS_TEXT].tolist()]
    trips = [[{"time": time} for time in row] for row in TRUTH[np.ix_(AS_TEXT, AS_TEXT)].tolist()]
    answer = {"sources_to_targets": trips, "sources": points, "targets": points}
    assert (read(tmp_path, answer)[0] == TRUTH).all()


@pytest.mark.parametrize("order", [CELLS, AS_TEXT])
def test_points_beyond_the_routers_map_are_named_and_their_gaps_driven(tmp_path, order):
    snapped = np.minimum(GRID.lonlat, (GRID.lonlat[:, 0].max() - 3 * KM, 90))
    seconds, [note] = read(tmp_path, osrm(snapped, order, order))
    assert f"moved 10 of the {len(GRID)} points by over 1 km, at most 3.0 km" in note
    edge, beyond = len(GRID) - 11, len(GRID) - 1
    assert seconds[edge, beyond] == pytest.approx(TRUTH[edge, beyond], rel=0.5)
    assert (seconds[:20, :20] == TRUTH[:20, :20]).all()


@pytest.mark.parametrize("asked", [GRID.lonlat + 0.5, GRID.lonlat * 0.6])
def test_a_table_between_other_points_is_refused(tmp_path, asked):
    with pytest.raises(ValueError, match="other points"):
        read(tmp_path, osrm(asked, asked=asked))


@pytest.mark.parametrize("order", [AS_TEXT, np.lexsort(GRID.squares.T)])
def test_a_bare_table_in_another_order_is_refused(tmp_path, order):
    with pytest.raises(ValueError, match="does not fit the map"):
        read(tmp_path, TRUTH[np.ix_(order, order)].tolist())


def test_a_long_way_round_is_no_fault(tmp_path):
    east = GRID.squares[:, 0] > 3
    seconds = TRUTH + 1500 * (east[:, None] != east)
    assert read(tmp_path, seconds.tolist())[1] == []


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ({"code": "TooBig", "message": "Too many"}, "TooBig, 'Too many'.*--max-table-size 30"),
        ({"error": {"code": 6004, "message": "Over the limit"}}, "router's error.*Over the limit"),
        ({"code": "Ok", "distances": [[0]]}, "no 'durations'"),
        ((TRUTH * 10).tolist(), "not distances"),
        (np.where(TRUTH > 1200, -1, TRUTH).tolist(), "negative"),
    ],
)
def test_an_answer_that_is_no_table_of_times(tmp_path, answer, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, answer)


FRAME = pd.DataFrame(TRUTH)
SHUFFLED = FRAME.iloc[AS_TEXT, ::-1]
TRIPS = SHUFFLED.rename_axis(index="from_id", columns="to_id").stack().rename("travel_time")
LAYOUTS = {
    "labelled": FRAME.rename_axis("origin").to_csv(),
    "shuffled": SHUFFLED.to_csv(sep=";", decimal=","),
    "header only": FRAME.iloc[AS_TEXT, AS_TEXT].to_csv(index=False),
    "rows only": FRAME.iloc[AS_TEXT].to_csv(header=False, sep="\t"),
    "as R writes": SHUFFLED.rename(lambda i: i + 1)
    .rename(columns=lambda i: f"V{i + 1}")
    .to_csv(sep=" ", index_label=False),
    "titled": "Drive times 2024\n\n" + SHUFFLED.add_prefix("cell_").to_csv() + ",,,\n",
    "trips": TRIPS.to_csv(),
    "trips, other columns": TRIPS.reset_index().assign(km=1).iloc[:, ::-1].to_csv(index=False),
    "bare trips": TRIPS.to_csv(header=False),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_of_a_matrix(tmp_path, layout):
    seconds, notes = read(tmp_path, LAYOUTS[layout])
    assert (seconds == TRUTH).all() and notes == []


def test_a_workbook(tmp_path):
    SHUFFLED.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    assert (seconds_between_cells(tmp_path / "a.xlsx", GRID, None, None, []) == TRUTH).all()


def test_minutes_are_told_from_the_speeds_and_stated(tmp_path):
    text = (FRAME / 60).to_csv()
    seconds, [note] = read(tmp_path, text)
    assert seconds == pytest.approx(TRUTH) and "read as minutes" in note
    assert read(tmp_path, text, "minutes")[1] == []
    assert "not plausible" in read(tmp_path, text, "seconds")[1][0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FRAME.rename({3: 4}).to_csv(), "2 labels name cell 4"),
        (FRAME.rename({3: "Depot"}).to_csv(), "'Depot' is not a cell"),
        (FRAME.iloc[:-3].to_csv(), "the map has 30 cells"),
        (FRAME.iloc[:-1].to_csv(), "cell"),
        (TRIPS.to_csv() + "0,1,5\n", "two times"),
    ],
)
def test_a_faulty_matrix(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)
