"""The plain arrays and records that the kernels work on."""

from typing import NamedTuple, TypeAlias

import numpy as np

Record: TypeAlias = np.record  # one element of an array of the types below


def record_type(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# A responder is always on a leg from `from_cell` to `cell`. Parked, both are its depot's cell.
# Busy, both are where it becomes free, and `reach_s` is when.
UNIT = record_type(
    left_s="f8",
    reach_s="f8",
    km_per_s="f8",  # speed on this leg
    relocation_km="f8",  # driven so far because of orders given while it was free
    empty_km="f8",  # driven so far while free, the way back from jobs included
    out_until_s="f8",  # end of its latest failure or time off
    depot="i4",
    cell="i4",
    from_cell="i4",
    returning_to="i4",  # the cell it is driving back to after a job, or one of the two below
    call="i4",  # its latest call, or -1
    busy="?",  # on a job or out of service
)
NOT_RETURNING = -1
JUST_RELEASED = -2

CALL = record_type(
    # Drawn ahead with the chain.
    time_s="f8",
    turnout_s="f8",
    drive_factor="f8",
    scene_s="f8",
    handover_s="f8",
    cell="i4",
    transported="?",
    # Written when a responder is sent.
    responder="i4",
    origin_cell="i4",
    end_cell="i4",
    dispatch_s="f8",
    drive_s="f8",  # the table's time, before `drive_factor`
    arrive_s="f8",
    end_cell_s="f8",  # when the responder reaches `end_cell`
    free_s="f8",
)
OUTAGE = record_type(start_s="f8", end_s="f8", responder="i4")
SPIKE = record_type(factor="f8", cell="i4")  # one for each hour of an episode; factor 1 is no spike
HOUR = record_type(factor="f8", table="i4", period="i4")
HOP = record_type(cell="i4", seconds="f4", km="f4")

EXPONENTIAL = -1.0  # stands in place of a coefficient of variation
RULES = record_type(
    turnout_s="f8",
    turnout_cv="f8",
    drive_cv="f8",
    scene_s="f8",
    scene_cv="f8",
    transport_share="f8",
    handover_s="f8",
    handover_cv="f8",
    coverage_weight="f8",  # 0 sends the nearest free responder
    certain="?",  # no part of a job is random
)


class City(NamedTuple):
    """A Scenario and its rules, laid out for the kernels."""

    travel: np.ndarray  # (tables, cells, cells) float32 seconds, before the hour's factor
    to_depot: np.ndarray  # (tables, cells, places) float32 seconds; 0 in the depot's own cell
    hops: np.ndarray  # (tables, places, cells) HOP, the next step towards each place
    hospital: np.ndarray  # (tables, cells) int32, cell of the nearest hospital, or -1
    nearest_depot: np.ndarray  # (tables, cells) int32, the place that reaches each cell soonest
    depot_cell: np.ndarray  # (places,) int32
    cell_km: np.ndarray  # (cells, 2) float64
    rates: np.ndarray  # (periods, cells) float32, calls an hour
    hours: np.ndarray  # (168,) HOUR
    rules: np.ndarray  # (1,) RULES


class Chain(NamedTuple):
    """All the chance in one episode."""

    calls: np.ndarray  # (calls,) CALL, in order of time
    outages: np.ndarray  # (outages,) OUTAGE, in order of start
    spikes: np.ndarray  # (hours,) SPIKE
    horizon_s: float


class Snapshot(NamedTuple):
    """A copy of the present with no future in it. The holder may change it freely."""

    time_s: float
    units: np.ndarray  # (responders,) UNIT; a running job has its expected end
    rates: np.ndarray  # (cells,) float32 calls an hour, a running spike included
    waiting: np.ndarray  # (queued,) CALL, oldest first, with typical service times
