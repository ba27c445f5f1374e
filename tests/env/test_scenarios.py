"""Scenario files, the checks on a Scenario, and regions."""

import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from env_helpers import HIGH, central, hierarchy, rough_city, run_static
from toy import grid_city

from erm_env import load_scenario
from erm_env.scenario.model import Service
from erm_env.scenario.regions import make_regions
from erm_env.scenario.storage import save_scenario

# Never regenerate this file: it stands for every version-1 scenario that users hold.
VERSION_1 = Path(__file__).with_name("scenario_v1.npz")


def test_a_version_1_file_loads_and_plays():
    city = load_scenario(VERSION_1)
    assert (city.name, city.depot_names, city.card) == ("toy", ("West", "East"), {"note": "tiny"})
    assert city.fingerprint == "7bcada6627152678"
    env = central(str(VERSION_1))
    run_static(env, options={"calls": ([10], [2]), "depots": [0]})
    assert env.calls()["response_s"].tolist() == [60 + 2 * 120]


def test_a_saved_scenario_comes_back_the_same(tmp_path):
    city = replace(rough_city(), name="Zürich", service=Service(turnout_s=5), card={"a": [1]})
    save_scenario(city, tmp_path / "city.npz")
    loaded = load_scenario(tmp_path / "city.npz")
    assert (loaded.fingerprint, loaded.name, loaded.card) == (city.fingerprint, "Zürich", city.card)
    assert loaded.fingerprint != rough_city().fingerprint
    assert [path.name for path in tmp_path.iterdir()] == ["city.npz"]


def test_a_damaged_file_is_refused_or_else_unharmed(tmp_path):
    whole, path, rng = VERSION_1.read_bytes(), tmp_path / "city.npz", np.random.default_rng(0)
    fingerprint, refused = load_scenario(VERSION_1).fingerprint, 0
    for case in range(500):
        damaged, at = bytearray(whole), rng.integers(len(whole))
        damaged[at] ^= rng.integers(1, 256)
        path.write_bytes(whole[:at] if case % 10 == 0 else damaged)
        try:
            assert load_scenario(path).fingerprint == fingerprint
        except ValueError as error:
            assert "city.npz is not a usable scenario file" in str(error)
            refused += 1
    assert refused > 250


def rewritten(path, header=(), **arrays):
    parts = dict(np.load(VERSION_1))
    text = json.dumps(json.loads(parts["header"].tobytes()) | dict(header))
    parts |= {"header": np.frombuffer(text.encode(), np.uint8)} | arrays
    np.savez(path, **{name: part for name, part in parts.items() if part is not None})
    return path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"format_version": 99}}, "version 99.*Upgrade"),
        ({"header": {"responders": 3}}, "responders=3"),
        ({"header": {"cell_size_m": 10**400}}, "cell_size_m"),
        ({"header": {"service": {"scene_s": -1}}}, "scene_s"),
        ({"depot_cells": None}, "missing.*depot_cells"),
        ({"depot_cells": np.array([0, 4])}, "depot_cells holds 4"),
        ({"hospital_cells": np.array([-1])}, "hospital_cells holds -1"),
        ({"hospital_cells": np.array([print])}, "pickle"),
        ({"table_of_hour": np.full(168, 2)}, "table_of_hour"),
        ({"travel_tables": np.full((2, 4, 4), np.nan)}, "travel_tables"),
        ({"travel_tables": np.zeros((2, 4, 3))}, "travel_tables"),
        ({"rate_tables": np.zeros((2, 4))}, "no calls"),
    ],
)
def test_a_file_with_a_wrong_part_is_refused(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        load_scenario(rewritten(tmp_path / "city.npz", **changes))


def test_an_array_that_claims_to_be_huge_is_refused(tmp_path):
    path, part = rewritten(tmp_path / "city.npz", travel_tables=None), io.BytesIO()
    header = {"descr": "<f4", "fortran_order": False, "shape": (10**6,) * 3}
    np.lib.format.write_array_header_1_0(part, header)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("travel_tables.npy", part.getvalue())
    with pytest.raises(ValueError, match="not a usable"):
        load_scenario(path)


def test_a_scenario_cannot_be_changed_from_outside():
    rates = np.ones((2, 30))
    city = replace(rough_city(), rate_tables=rates)
    rates[:] = -1
    assert city.rates(0).min() == 1
    with pytest.raises(ValueError, match="read-only"):
        city.depot_cells[0] = 99


@pytest.mark.parametrize("name", ["rough", "nashville", "seattle"])
def test_every_region_has_a_depot_and_they_are_numbered_by_demand(name):
    city = rough_city() if name == "rough" else load_scenario(name)
    for count in (1, 2, 5, 7, len(set(city.depot_cells))):
        regions = make_regions(city, count)
        assert sorted(np.concatenate(regions.places)) == list(range(len(city.depot_cells)))
        for region, places in enumerate(regions.places):
            assert set(regions.of_cell[city.depot_cells[places]]) == {region}
        assert (np.diff(np.bincount(regions.of_cell, city.mean_rates)) <= 0).all()


def test_regions_find_the_towns_and_share_the_fleet_by_demand():
    weights = [1] * 3 + [0] * 6 + [3] * 3
    city = grid_city(12, 1, (0, 1, 2, 9, 10, 11, 11), (), responders=4, weights=weights)
    env = hierarchy(city, regions=2)
    assert env.regions.of_cell.tolist() == [1] * 6 + [0] * 6
    assert env.reset()[0][HIGH]["depot"].tolist() == [3, 4, 5, 0]
