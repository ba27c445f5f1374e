"""Checks the settings that tell hospitals apart. Their lists follow `Scenario.hospital_cells`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from erm_env.checks import check_choice, check_whole
from erm_env.scenario.parts import DAY_S, listed, numbers

CHOICES = ("nearest", "shares", "soonest")
MAX_HOSPITALS = 127  # if they differ or have bays
MAX_BAYS = 1_000


def checked_hospitals(operations: Any, classes: Sequence[str]) -> dict[str, Any]:
    """Those settings of an `Operations`, as tuples."""
    check_choice("hospital_choice", operations.hospital_choice, CHOICES)
    bays = operations.hospital_bays
    if not (bays is None or np.isscalar(bays)):
        bays = tuple(map(_bays, listed("hospital_bays", bays)))
    each = listed("hospital_accepts", operations.hospital_accepts)
    accepts = tuple(tuple(listed("Each of hospital_accepts", names)) for names in each)
    for name in (name for names in accepts for name in names):
        check_choice("hospital_accepts", name, classes)
    for name in (name for name in classes if accepts and not any(name in x for x in accepts)):
        raise ValueError(f"hospital_accepts: no hospital takes the class {name!r}.")
    rows = listed("hospital_shares", operations.hospital_shares)
    rows = [rows] if rows and np.isscalar(rows[0]) else rows
    shares = tuple(numbers("hospital_shares", row, 1e9) for row in rows)
    if operations.hospital_choice == "shares" and not any(map(any, shares)):
        raise ValueError("hospital_choice='shares' needs hospital_shares, one for each hospital.")
    return {
        "hospital_bays": bays if isinstance(bays, tuple) else _bays(bays),
        "hospital_handover_s": numbers(
            "hospital_handover_s", operations.hospital_handover_s, DAY_S
        ),
        "hospital_accepts": accepts,
        "hospital_shares": shares,
    }


def _bays(count: Any) -> int | None:
    if count is not None:
        check_whole("hospital_bays", count, 1, MAX_BAYS)
    return count and int(count)


def has_hospital_rules(operations: Any) -> bool:
    """Otherwise every patient goes to the nearest, and never waits."""
    differ = operations.hospital_handover_s or operations.hospital_accepts
    return bool(differ or operations.hospital_bays or operations.hospital_choice == "shares")


def check_hospitals_fit(operations: Any, hospitals: int, squares: int) -> None:
    names = ("hospital_bays", "hospital_handover_s", "hospital_accepts")
    lists = [(name, getattr(operations, name)) for name in names]
    for name, values in lists + [("hospital_shares", row) for row in operations.hospital_shares]:
        if isinstance(values, tuple) and values and len(values) != hospitals:
            raise ValueError(
                f"{name} has {len(values)} values, but the city has {hospitals} hospitals."
            )
    if (rows := len(operations.hospital_shares)) not in (0, 1, squares):
        raise ValueError(f"hospital_shares has {rows} rows, but the map has {squares} cells.")
    if has_hospital_rules(operations):
        check_whole("the number of hospitals, if they differ", hospitals, 0, MAX_HOSPITALS)
