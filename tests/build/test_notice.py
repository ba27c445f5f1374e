"""A build that may be long says so before it reads anything."""

from erm_env.build.__main__ import slow_because


def test_large_files_and_small_cells_are_announced(tmp_path):
    for name in ("calls.csv", "calls.csv.gz"):
        with (tmp_path / name).open("wb") as file:
            file.truncate(40_000_000)
    plain, packed = (
        {"incidents": tmp_path / x, "roads": None} for x in ("calls.csv", "calls.csv.gz")
    )

    assert slow_because(plain, {"rules": "service"}) == ""
    assert "large" in slow_because(packed, {})
    assert "cells" in slow_because(plain, {"rules": "service", "cell_size": 500})
