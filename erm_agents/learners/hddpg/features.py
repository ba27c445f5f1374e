"""Network inputs, from observations alone. Leading axes, if there are any, are a batch."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

MINUTE_S = 60.0  # rewards and critics count in minutes
UNIT_S = np.float32(300)  # times are fed in this unit
LONGEST = np.float32(12)  # and cut off here, so that a day off duty does not swamp a layer
NEXT = "next_"  # before a key of the state that a transition leads to
SMALL_RATE = np.float32(1e-3)  # calls an hour

Seen = Mapping[str, Any]


class RegionInputs(NamedTuple):
    members: Any  # (members, features)
    region: Any  # (1, features), the same for every member
    drive: Any  # (members, places) driving time, once any job is done
    held: Any  # (members, places) 1 at the place that each holds now


def arrival_inputs(seen: Seen) -> np.ndarray:
    return np.minimum(seen["arrival_time"] / UNIT_S, LONGEST)


def region_inputs(seen: Seen, kind: str) -> RegionInputs:
    arrival, rate = seen["arrival_time"] / UNIT_S, seen["nearby_rate"][..., None, :]
    wait = seen["busy_time"][..., None] / UNIT_S
    drive = np.minimum(np.maximum(arrival - wait, 0), LONGEST)
    held = (seen["depot"][..., None] == np.arange(rate.shape[-1])).astype(np.float32)
    if kind == "paper":
        return RegionInputs(arrival_inputs(seen), rate, drive, held)
    free, soon, near = (wait == 0).astype(np.float32), np.exp(-wait / 3), np.exp(-drive)
    total = rate.sum(-1, keepdims=True) + SMALL_RATE
    members = np.concatenate([near, held, free, soon, np.exp(-wait)], -1)
    region = [
        rate * (rate.shape[-1] / total) - 1,
        np.exp(-seen["outside_time"][..., None, :] / (2 * UNIT_S)) * 2,
        (near * free).max(-2, keepdims=True),
        free.swapaxes(-1, -2) @ held,
        (soon - free).swapaxes(-1, -2) @ near,
        np.log(total),
    ]
    return RegionInputs(members, np.concatenate(region, -1), drive, held)


def share_inputs(seen: Seen) -> np.ndarray:
    """The published high level's input: each region's rate and responders."""
    return np.concatenate([seen["rate"], seen["responders"] / seen["places"]], dtype=np.float32)


def transfer_times(seen: Seen) -> np.ndarray:
    """(regions, regions) seconds for the quickest move of one responder into an empty place.

    It is infinite where there is no such move, and zero on the diagonal, which moves nobody.
    """
    regions = np.arange(len(seen["places"]))[:, None]
    arrival = seen["arrival_time"].copy()
    arrival[:, seen["depot"]] = np.inf
    to_region = np.where(seen["depot_region"] == regions, arrival[:, None], np.inf).min(-1)
    times = np.where((seen["region"] == regions)[..., None], to_region, np.inf).min(1)
    np.fill_diagonal(times, 0)
    return times


def transfer_inputs(seen: Seen) -> tuple[np.ndarray, np.ndarray]:
    """The default high level's input, and (regions * regions,) 0 or -inf to forbid a transfer."""
    times, wait = transfer_times(seen).ravel(), seen["busy_time"] / UNIT_S
    free, soon, regions = wait == 0, np.exp(-wait / 3), len(seen["places"])
    held = np.zeros((2, len(seen["nearby_rate"])), np.float32)
    held[:, seen["depot"]] = free, soon
    total = seen["rate"].sum() + SMALL_RATE
    parts = [
        held.ravel() - 0.5,
        np.exp(-seen["arrival_time"].min(0) / UNIT_S) - 0.5,
        np.exp(-times / (2 * UNIT_S)),
        seen["rate"] * (regions / total) - 1,
        3 * seen["responders"] / seen["places"] - 2,
        3 * seen["free"] / seen["places"] - 1.5,
        3 * np.bincount(seen["region"], soon, regions) / seen["places"] - 1.5,
        [np.log(total) / 2],
    ]
    return np.concatenate(parts, dtype=np.float32), np.where(times < np.inf, np.float32(0), -times)
