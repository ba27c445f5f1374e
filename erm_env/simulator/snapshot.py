"""What a planner is given: a copy of the present, and the questions that it may ask of it."""

from typing import Any, NamedTuple

import numpy as np

from erm_env.jit import kernel
from erm_env.simulator import crews
from erm_env.simulator.budget import order_table_km
from erm_env.simulator.queues import queued
from erm_env.simulator.reach import depot_times
from erm_env.simulator.records import CALL_AND_JOB, CARRIES, City, State, rules_of
from erm_env.simulator.stages import typical_job


class _Present(NamedTuple):
    time_s: float
    units: np.ndarray  # (responders,) UNIT; a running job has its expected end
    rates: np.ndarray  # (cells,) float32 calls an hour, a running spike included
    waiting: np.ndarray  # (queued,) CALL_AND_JOB, oldest first, with typical service times


class Snapshot(_Present):
    """The holder may change a snapshot freely. Its methods answer with a row for each responder.

    It unpacks to its four fields, and `balance_km` is what the move budget can pay for now.

    Fields:
        time_s: The present.
        units: The simulator's record of each responder. A running job has its expected end.
        rates: Each cell's calls an hour, a running spike included.
        waiting: The jobs that wait, oldest first, with typical service times.
    """

    city: City
    balance_km: float = np.inf  # what the move budget can pay for now
    observed_times: np.ndarray | None = None  # what `depot_times` gives under noise

    def _replace(self, /, **changes: Any) -> "Snapshot":  # type: ignore[override, misc]
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed

    def of(self, responders: Any) -> "Snapshot":
        """With only these responders."""
        part = self._replace(units=self.units[responders])
        if self.observed_times is not None:
            part.observed_times = self.observed_times[responders]
        return part

    @property
    def depots(self) -> np.ndarray:
        """The place that each holds."""
        return self.units["depot"].astype(np.int64)

    @property
    def status(self) -> np.ndarray:
        """What each is doing, numbered as in an observation's `status`."""
        return crews.statuses(self.units, self.time_s)

    @property
    def free(self) -> np.ndarray:
        """Can be sent to any call now."""
        return ~self.units["busy"]

    @property
    def on_break(self) -> np.ndarray:
        """Is on a break, which only the most urgent class interrupts."""
        return self.units["on_break"].copy()

    @property
    def off_duty(self) -> np.ndarray:
        """Between shifts or broken down."""
        return self.status == crews.OFF_DUTY

    @property
    def moves_freely(self) -> np.ndarray:
        """Has yet to set out after a job or time off, so that its next order is no relocation."""
        return ~np.isin(self.status, (crews.FREE, crews.ON_BREAK))

    @property
    def free_at_s(self) -> np.ndarray:
        """When each is expected to be free; now, if it is."""
        return np.where(self.units["busy"], self.units["reach_s"], self.time_s)

    @property
    def shift_end_s(self) -> np.ndarray:
        """The end of the shift under way or else of the next; infinite without a roster."""
        return np.where(self.units["home"] >= 0, self.units["shift_end_s"], np.inf)

    def depot_times(self) -> np.ndarray:
        """(responders, places) seconds until each could stand at each."""
        if self.observed_times is not None:
            return self.observed_times.copy()
        return depot_times(self.city, self.units, self.time_s)

    def order_km(self) -> np.ndarray:
        """(responders, places) the kilometres that each order would take from `balance_km`."""
        return order_table_km(self.city, self.units, self.time_s)


@kernel(allocates=True)
def waiting(city: City, state: State) -> np.ndarray:
    """`Snapshot.waiting`: what is known of each queued job's call, and none of its luck."""
    numbers = queued(state)
    rows = np.zeros(len(numbers), CALL_AND_JOB)
    for index in range(len(rows)):
        job, known = state.jobs[numbers[index]], rows[index]
        call = state.calls[job.call]
        typical_job(known, rules_of(city, call, job), call.time_s, call.cell)
        known.extra, known.role = job.extra, job.role
        known.transported &= job.role == CARRIES
        known.handling_s = call.handling_s  # it is over, so it is known
        known.door, known.off_road_ticks = call.door, call.off_road_ticks
        known.hospital, known.hospital_ticks = call.hospital, call.hospital_ticks
    return rows
