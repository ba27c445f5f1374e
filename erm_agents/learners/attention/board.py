"""A city as tables, worked out once from `env.layout`. Nothing here is learned.

Demand is merged into points, places into stations, and types of job into groups that the same
kinds take. A column is one band of arrival time, at one point, for one group.
"""

from copy import copy
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from erm_env.jit import FAST_MATH, kernel
from erm_env.scenario.model import HOUR_S, WEEK_HOURS
from erm_env.views.layout import CityLayout

MOMENTS_S = np.array([0, 240, 720, 1800, 6000], np.float32)  # between them lie the coming spans
EDGES = np.array([0, 0.7, 1.3, 2.1, 3.4, 6, 12])  # of the bands, in the city's usual drive
STAGES = np.array([0, 1 / 6, 1 / 2, 5 / 6, 1], "f4")  # of a drive, where each of `ways` begins
SPANS, BANDS = len(MOMENTS_S) - 1, len(EDGES) - 1
_LENGTHS_S = np.diff(MOMENTS_S)
FIXED_FREE, DRIVE_SCATTER_S = 0.9, 50.0  # how the units that never move are taken to cover
HIDDEN_DRIVES = 3.0  # how far a token without a position is from all others
STATION_FEATURES, GROUP_FEATURES, KIND_FEATURES, TYPE_FEATURES, HOUR_FEATURES = 8, 4, 3, 3, 4


def packed(values: np.ndarray) -> np.ndarray:
    """In the one form that the network takes, and for which the search is compiled."""
    return np.ascontiguousarray(values, np.int64 if values.dtype.kind == "i" else np.float32)


def beyond(seconds: np.ndarray) -> np.ndarray:
    """The share of each span, on a new last axis, that lies later than so many seconds."""
    return ((MOMENTS_S[1:] - seconds[..., None]) / _LENGTHS_S).clip(0, 1)


@kernel(fastmath=FAST_MATH)
def beyond_in(seconds: float, span: int) -> float:
    """`beyond`, for one span."""
    return min(max((MOMENTS_S[span + 1] - seconds) / _LENGTHS_S[span], 0.0), 1.0)


class Facts(NamedTuple):
    """What the network's inputs take from a board."""

    kind: np.ndarray  # (units,)
    station_cell: np.ndarray
    drives: np.ndarray  # between cells, of which the last is nowhere
    demand: np.ndarray  # (hours, spans, columns)
    kind_features: np.ndarray
    type_features: np.ndarray  # of the types of job
    hour_features: np.ndarray


class Tables(NamedTuple):
    """What the search for orders reads of a board."""

    cover: np.ndarray  # (kinds * positions, columns)
    first_row: np.ndarray  # (units,) of its kind, in `cover`
    ways: np.ndarray
    room: np.ndarray  # (stations,) its number of places
    station_of_place: np.ndarray


class Board:
    """`demand` is the response that is lost each second while nobody covers a column, and `cover`
    is how far a unit does from each position: on the road in each cell, or parked at each station.
    """

    def __init__(self, layout: CityLayout, points: int, device: str = "cpu") -> None:
        self.layout, self.device = layout, device
        self.units = int(layout.responder_moves.sum())
        self.kinds, self.kind = np.unique(layout.responder_kind[: self.units], return_inverse=True)
        self.station_cell, self.first_place, self.station_of_place, self.room = np.unique(
            layout.place_cell, return_index=True, return_inverse=True, return_counts=True
        )
        usual_table = layout.travel_s[np.bincount(layout.table_of_hour).argmax()]
        self.travel_s = usual_table * float(layout.travel_factor.mean())
        self.calls = layout.rates[layout.period_of_hour] + 1e-9  # (hours, cells)
        self.share = self.calls.sum(axis=0, dtype=float) / self.calls.sum(dtype=float)
        self.cells, self.stations = len(self.share), len(self.room)
        from_stations = self.travel_s[self.station_cell]
        sparse = np.sqrt(max(1.0, 1.3 * self.stations / layout.on_duty.mean()))
        nearest_s = from_stations.min(axis=0) @ self.share
        self.drive_s = max(float(nearest_s * sparse + layout.job_turnout_s[0] / 2), 10.0)
        self.lead_s = _leads_s(layout)
        self.ways = _ways(self.travel_s, self.station_cell)
        self.drives = np.pad(self.travel_s / self.drive_s, (0, 1), constant_values=HIDDEN_DRIVES)
        self.home_s = np.ascontiguousarray(layout.ordinary_factor * from_stations.T)
        self.hospital_near = np.arange(self.cells)  # where a patient from each cell is taken
        if len(hospitals := layout.hospital_cell):
            self.hospital_near = hospitals[self.travel_s[:, hospitals].argmin(axis=1)]
        self.hour_features = self._hour_features()
        self.station_features = self.tensor(self._station_features())
        centres = _spread(self.travel_s, self.share, points)
        nearest = self.travel_s[centres].argmin(axis=0)
        self._set_points(np.array(centres), np.eye(len(centres), dtype="f4")[nearest])

    def sampled(self, points: int, rng: np.random.Generator) -> "Board":
        """With single cells as its points, drawn by their demand. Sums over them are unbiased."""
        spots = (np.arange(points) + rng.random()) / points
        cells, other = np.searchsorted(self.share.cumsum()[:-1], spots), copy(self)
        member = np.zeros((self.cells, points), np.float32)
        member[cells, np.arange(points)] = 1 / self.share[cells] / points
        other._set_points(cells, member)
        return other

    def _set_points(self, centres: np.ndarray, member: np.ndarray) -> None:
        """`member` (cells, points) is how many times each point counts each cell's calls."""
        self.centres, self.member = centres, member
        self.point_calls = (self.calls @ member).clip(1e-9)
        demand, cover, groups = self._columns()
        rows, first = np.concatenate(cover, dtype="f4"), self.kind * (self.cells + self.stations)
        self.tables = Tables(rows, first, self.ways, self.room, self.station_of_place)
        self.cover, self.group_features = self.tensor(rows), self.tensor(groups)
        layout, places = self.layout, (self.kind, self.station_cell, self.drives)
        types = np.c_[layout.job_weight, layout.job_busy_s / HOUR_S, layout.job_priority > 0]
        features = self._kind_features(), types, self.hour_features
        self.facts = Facts._make(map(packed, (*places, demand, *features)))

    def tensor(self, values: Any) -> Tensor:
        return torch.from_numpy(packed(values)).to(self.device)

    def rank(self, job: int) -> int:
        """How many earlier jobs of the same call ask for the same kinds."""
        handicaps_s, priority = self.layout.job_handicap_s, self.layout.job_priority
        same = (handicaps_s[:job] == handicaps_s[job]).all(axis=1)
        return int((same & (priority[:job] == priority[job])).sum())

    def _columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Demand (hours, spans, columns), cover (kinds, positions, columns), groups' features."""
        layout, leads_s = self.layout, self.lead_s / self.layout.job_pace[:, None]
        groups: dict[tuple[float, ...], list[int]] = {}
        for job in np.flatnonzero(np.isfinite(leads_s[:, self.kinds]).any(axis=1)).tolist():
            own = leads_s[job, self.kinds]
            groups.setdefault(tuple(np.round((own - own.min()) / 60)), []).append(job)
        demand, cover, features = [], [], []
        for jobs in groups.values():
            each = [self._demand(job, leads_s[job]) for job in jobs]
            worth, lead_s = np.array([own.sum() for own in each]) + 1e-30, leads_s[jobs[0]]
            # One unit does not fully cover a call that asks for two.
            second = worth @ [self.rank(job) > 0 for job in jobs] / worth.sum()
            later_s = lead_s[self.kinds] - lead_s[self.kinds].min()
            cover.append([(1 - second) * self._cover(jobs[0], x) for x in later_s])
            demand.append(sum(each))
            able = np.isfinite(later_s)[self.kind].mean()
            carries = layout.job_transport_share[jobs].max() > 0
            features.append([worth.sum(), np.log(able), second, carries])
        table = np.array(features, float)
        table[:, 0] /= table[:, 0].sum()
        # As seen from the middle of an hour.
        shares = -np.diff(beyond((np.arange(4) - 0.5).clip(0) * HOUR_S).T)
        hours = (np.arange(WEEK_HOURS)[:, None] + np.arange(3)) % WEEK_HOURS
        coming = np.einsum("sa,hagpb->hsgpb", shares, np.stack(demand, 1)[hours], optimize=True)
        by_kind = np.moveaxis(np.array(cover), 0, 2)
        return coming.reshape(WEEK_HOURS, SPANS, -1), by_kind.reshape(*by_kind.shape[:2], -1), table

    def _cover(self, job: int, later_s: float) -> np.ndarray:
        """(positions, points, bands) the share of each band that an arrival saves."""
        used = np.flatnonzero(self.member.any(axis=1))
        travel_s, mean_of = self.travel_s[:, used], self.member[used].T * self.share[used]
        parked_s = travel_s[self.station_cell] + self.layout.job_turnout_s[job]
        arrival_s = np.r_[travel_s, parked_s] + later_s
        mean_of /= mean_of.sum(axis=1, keepdims=True) + 1e-30
        bands = pairwise(EDGES * self.drive_s)
        saved = [((high - arrival_s) / (high - low)).clip(0, 1) @ mean_of.T for low, high in bands]
        return np.stack(saved, -1)

    def _demand(self, job: int, leads_s: np.ndarray) -> np.ndarray:
        """(hours, points, bands), less what the units that never move take care of."""
        layout, edges_s = self.layout, EDGES * self.drive_s
        left = np.diff(edges_s) * np.ones((self.cells, 1))
        zero_s = leads_s[self.kinds].min() - layout.job_turnout_s[job] / layout.job_pace[job]
        middles_s = zero_s + (edges_s[1:] + edges_s[:-1]) / 2
        for unit in np.flatnonzero(~layout.responder_moves):
            drive_s = self.travel_s[layout.responder_cell[unit], :, None]
            margin_s = middles_s - drive_s - leads_s[layout.responder_kind[unit]]
            left *= 1 - FIXED_FREE * (1 + np.tanh(margin_s / DRIVE_SCATTER_S / 2)) / 2
        calls = self.calls * layout.priority_share[:, layout.job_priority[job]] / HOUR_S
        calls *= (layout.travel_factor / layout.travel_factor.mean())[:, None]
        worth = layout.job_share[job] * layout.job_weight[job] * layout.job_pace[job]
        return worth * np.stack([(calls * band) @ self.member for band in left.T], -1)

    def _station_features(self) -> np.ndarray:
        on_duty, drives = self.layout.on_duty.mean(), self.drives[self.station_cell, :-1]
        near = [np.exp(-((drives / reach) ** 2)) for reach in (1, 2, 4)]
        calls = [np.log(on_duty * each @ self.share + 0.02) for each in near]
        rivals = [np.log(each[:, self.station_cell].sum(axis=1) + 0.1) for each in near]
        # When a fleet that is placed one by one, each where it helps most, would first use it.
        turn, soonest = np.zeros(self.stations), np.full(self.cells, EDGES[-1])
        for count in range(1, 1 + self.stations):
            best = np.where(turn > 0, np.inf, np.minimum(drives, soonest) @ self.share).argmin()
            turn[best], soonest = count, np.minimum(soonest, drives[best])
        return np.transpose([*calls, *rivals, (turn / on_duty).clip(max=3), np.log(self.room)])

    def _kind_features(self) -> np.ndarray:
        layout = self.layout
        share = np.einsum("hc,hpc->p", self.calls, layout.priority_share)[layout.job_priority]
        worth = share * layout.job_share * layout.job_weight
        handicaps_s = layout.job_handicap_s[:, self.kinds]
        able, first = (worth @ x / worth.sum() for x in (handicaps_s < np.inf, handicaps_s == 0))
        return np.c_[layout.kind_transports[self.kinds], able, first]

    def _hour_features(self) -> np.ndarray:
        """The calls of the next two and six hours over this one's, the load, and crews to come."""
        calls, crews = self.calls.sum(axis=1), self.layout.on_duty.clip(1)
        coming = [np.mean([np.roll(calls, -1 - n) for n in range(hours)], 0) for hours in (2, 6)]
        load = (calls * self.layout.job_busy_s[0] / HOUR_S / crews).clip(0.01, 2)
        ratios = [np.log(each / calls).clip(-2, 2) for each in coming]
        return np.transpose([*ratios, np.log(load) + 1, np.log(np.roll(crews, -1) / crews)])


def _spread(travel_s: np.ndarray, calls: np.ndarray, count: int) -> list[int]:
    """Cells, each taken where the demand is furthest from those so far."""
    centres, apart_s = list[int](), np.full(len(calls), 1e6)
    while len(centres) < min(count, len(calls)):
        centres.append(int(np.argmax(calls * apart_s**2)))
        apart_s = np.minimum(apart_s, travel_s[centres[-1]] + 1e-3)
        apart_s[centres] = 0
    return centres


def _ways(travel_s: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """(cells, stations, stages) the positions that stand for each drive, and for its end."""
    cells, ways = np.arange(len(travel_s)), []
    travel_s = travel_s * (cells[:, None] != cells)
    for number, goal in enumerate(stations):
        onward_s, whole_s = travel_s[:, goal], travel_s[:, goal, None]
        thirds = [
            ((travel_s - done * whole_s) ** 2 + (onward_s - (1 - done) * whole_s) ** 2).argmin(1)
            for done in (1 / 3, 2 / 3)
        ]
        ways.append(np.stack(np.broadcast_arrays(cells, *thirds, goal, len(cells) + number), 1))
    return np.stack(ways, 1)


def _leads_s(layout: CityLayout) -> np.ndarray:
    """(job types, kinds) what a parked unit's response has besides its drive; inf if it is no use.

    A first responder's job is also answered by the ambulance that comes to the same call.
    """
    leads_s, carries = layout.job_handicap_s + layout.job_turnout_s[:, None], layout.kind_transports
    for job, main in enumerate(layout.job_priority):  # a class's main job has the class's number
        if not np.isfinite(leads_s[job, carries]).any():
            later_s = leads_s[main] + layout.job_fixed_s[main] - layout.job_fixed_s[job]
            leads_s[job] = np.where(carries, later_s, leads_s[job])
    return leads_s
