"""A queue without a map, in which every job starts and ends no later than under any policy."""

import numpy as np

from erm_env.scenario.model import HOUR_S, WEEK_HOURS
from erm_env.simulator.records import City


class QuickestQueue:
    """A call is reached from the nearest cell of `origins`. The rest of its job is its own."""

    def __init__(self, city: City, origins: np.ndarray, responders: int) -> None:
        cells, tables = np.arange(len(city.cell_km)), np.arange(len(city.travel))[:, None]
        drive_s = city.travel[:, origins].min(axis=1)
        trip_s = city.travel[tables, cells, city.hospital]
        table, factor = city.hours["table"], city.hours["factor"]
        self._drive_s, self._trip_s = (each[table].T * factor for each in (drive_s, trip_s))
        self._extra_s = float(city.rules["hospital_extra_s"].min())
        self._has_hospitals, self._responders = city.hospital.max() >= 0, responders

    def serve(self, calls: np.ndarray) -> np.ndarray:
        """(calls, responders): how soon one, two and so on can be free for each call.

        A call's row depends on its time and on earlier calls, but not on its cell or its job.
        """
        free_s, ends_s = np.empty((len(calls), self._responders)), [0.0] * self._responders
        parts = ["time_s", "cell", "turnout_s", "drive_factor", "scene_s", "transported"]
        for index, call in enumerate(calls[[*parts, "handover_s", "fixed_s"]].tolist()):
            time_s, cell, turnout_s, scatter, scene_s, transported, handover_s, fixed_s = call
            free_s[index], sent_s = ends_s, max(time_s, ends_s[0])
            end_s = _earliest_s(sent_s, scatter * self._drive_s[cell]) + turnout_s + scene_s
            end_s += fixed_s
            if transported and self._has_hospitals:
                end_s = _earliest_s(end_s, self._trip_s[cell]) + self._extra_s + handover_s
            ends_s = sorted([*ends_s[1:], end_s])
        return np.maximum(free_s, calls["time_s"][:, None])


def _earliest_s(ready_s: float, by_hour_s: np.ndarray) -> float:
    """The end of a drive that begins at `ready_s` or, if the roads then clear, in a later hour."""
    hour = int(ready_s // HOUR_S)
    end_s = ready_s + by_hour_s[hour % WEEK_HOURS]
    while (hour := hour + 1) * HOUR_S < end_s:
        end_s = min(end_s, hour * HOUR_S + by_hour_s[hour % WEEK_HOURS])
    return end_s
