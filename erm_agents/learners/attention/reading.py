"""From a batch of graph observations to states, and to the cost that the network learns."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from erm_agents.learners.attention.board import EDGES, Board, beyond
from erm_env.engine.keys import UNLIMITED_KM
from erm_env.scenario.model import HOUR_S, WEEK_HOURS
from erm_env.scenario.operations import DAY_S
from erm_env.simulator.crews import FREE, OFF_DUTY, ON_BREAK, ON_JOB

Seen = Mapping[str, np.ndarray]
WAITING = 6  # the jobs that the network sees


class State(NamedTuple):
    """Of each copy. Units that never move are left out, and those that are free come first."""

    hour: np.ndarray  # (copies,) of the week
    fill: np.ndarray  # (copies,) of the move balance, from 0 to 1
    surge: np.ndarray  # (copies, points) the demand, over the usual for this hour
    waiting_job: np.ndarray  # (copies, WAITING), like the next two
    waiting_cell: np.ndarray
    waiting_s: np.ndarray
    unit: np.ndarray  # (copies, units), like the rest: its number
    status: np.ndarray
    cell: np.ndarray  # where it is, or will be free
    station: np.ndarray  # where it is to wait
    drive_s: np.ndarray  # from the one to the other
    busy_s: np.ndarray  # 0 on a break, which an urgent call interrupts
    shift_s: np.ndarray
    break_s: np.ndarray

    def rows(self, index: Any) -> "State":
        return State(*(each[index] for each in self))

    def units(self, index: Any) -> "State":
        first = self._fields.index("unit")
        return State(*self[:first], *(each[index] for each in self[first:]))

    def in_order(self) -> "State":
        return self.units((np.arange(len(self.hour))[:, None], self.busy_s.argsort(1, "stable")))

    def free(self) -> "State":
        """With as many units as any copy has free. It shares their arrays."""
        return self.units(np.s_[:, : (self.busy_s == 0).sum(axis=1).max(initial=1)])

    def ended(self) -> np.ndarray:
        """(copies, units, spans) the share of each span that lies beyond the unit's shift."""
        return beyond(self.shift_s) * (self.status != OFF_DUTY)[..., None]


def _hour(seen: Seen) -> np.ndarray:
    return (seen["time_of_week"][:, 0] // HOUR_S).astype(int) % WEEK_HOURS


def _status(seen: Seen) -> np.ndarray:
    return seen["status"] if "status" in seen else np.where(seen["busy"], ON_JOB, FREE)


def _arrival_s(seen: Seen) -> np.ndarray:
    """(copies, responders) at the place that each holds."""
    return np.take_along_axis(seen["arrival_time"], seen["depot"][..., None], 2)[..., 0]


def surge_of(board: Board, seen: Seen) -> np.ndarray:
    return seen["cell_rate"] @ board.member / board.point_calls[_hour(seen)]


def state_of(board: Board, seen: Seen) -> State:
    hour, status, busy_s = _hour(seen), _status(seen), seen["busy_time"]
    fill, never_s = np.ones(len(hour)), np.full_like(busy_s, DAY_S)
    if (most_km := board.layout.max_balance_km) < np.inf:
        fill = seen["balance_km"][:, 0] / min(max(most_km, 1e-9), UNLIMITED_KM)
    whole = State(
        hour=hour,
        fill=fill,
        surge=surge_of(board, seen),
        waiting_job=seen["waiting_job"][:, :WAITING],
        waiting_cell=seen["waiting_cell"][:, :WAITING],
        waiting_s=seen["waiting_time"][:, :WAITING],
        unit=np.indices(status.shape)[1],
        status=status,
        cell=np.where(seen["hop_left"] > 0.5, seen["from_cell"], seen["cell"]),
        station=board.station_of_place[seen["depot"]],
        drive_s=np.maximum(_arrival_s(seen) - busy_s, 0),
        busy_s=np.where((status == ON_JOB) | (status == OFF_DUTY), np.maximum(busy_s, 1), 0),
        shift_s=seen.get("shift_time", never_s),
        break_s=seen.get("break_time", never_s),
    )
    return whole.units(np.s_[:, : board.units]).in_order()


def cost_rate(board: Board, seen: Seen, elapsed_s: np.ndarray) -> np.ndarray:
    """(copies,) the weighted response that accrues each second, over all calls that might come.

    That is each point's rate times its drive from the soonest unit, halfway through the next
    `elapsed_s`, and a second for each job that waits. `seen["depot"]` holds the orders given.
    It has far less noise than a reward, which is paid only when a call does come.
    """
    layout, hour, arrival_s, cells = board.layout, _hour(seen), _arrival_s(seen), board.centres
    travel_s = board.travel_s[:, cells]
    drive_s = travel_s[seen["cell"]]
    drive_s += seen["hop_left"][..., None] * (travel_s[seen["from_cell"]] - drive_s)
    done = np.minimum(elapsed_s[:, None] / 2 / (arrival_s + 1e-3), 1) * layout.responder_moves
    drive_s += done[..., None].astype("f4") * (travel_s[layout.place_cell[seen["depot"]]] - drive_s)
    drive_s *= (layout.travel_factor[hour] / layout.travel_factor.mean())[:, None, None]
    is_rolling = (done < 1) & (arrival_s > 0) & layout.responder_moves
    calls = seen["cell_rate"] @ board.member / HOUR_S
    total = np.zeros_like(calls)
    for job, priority in enumerate(layout.job_priority):
        can_go = (seen["busy"] == 0) | (_status(seen) == ON_BREAK) & (priority == 0)
        lead_s = board.lead_s[job, layout.responder_kind] - is_rolling * layout.job_turnout_s[job]
        lead_s = np.where(can_go, lead_s / layout.job_pace[job], np.inf).astype("f4")
        times_s, rank = drive_s + lead_s[..., None], min(board.rank(job), can_go.shape[1] - 1)
        soonest_s = np.sort(times_s, axis=1)[:, rank] if rank else times_s.min(axis=1)
        own = calls * layout.priority_share[hour[:, None], priority, cells]
        worth = layout.job_share[job] * layout.job_weight[job] * layout.job_pace[job]
        total += worth * own * np.minimum(soonest_s, EDGES[-1] * board.drive_s)
    return total.sum(axis=1) + np.r_[0, layout.job_weight][seen["waiting_job"]].sum(axis=1)
