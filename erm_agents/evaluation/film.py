"""Records where the responders are on an episode's first day, for the report's replay."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pettingzoo.utils import BaseParallelWrapper

from erm_agents.results import FRAME_S, STEPS_PER_CELL
from erm_env.engine.positions import Trail
from erm_env.scenario.model import DAY_S
from erm_env.views.parallel import HIGH_LEVEL_AGENT


class Filmed(BaseParallelWrapper):
    def reset(self, seed: int | None = None, options: dict | None = None) -> Any:
        started = self.env.reset(seed=seed, options=options)
        self._times_s = np.arange(0, DAY_S, FRAME_S)
        self._trail = Trail(self.env, self._times_s)
        self._has_priorities = self.unwrapped.settings.operations is not None
        self._sent = np.zeros(0, np.int64)  # the responder of each job so far, or -1
        self._diversions: list[tuple[float, ...]] = []
        return started

    def step(self, actions: Mapping[str, Any]) -> Any:
        stepped = self.env.step(dict(actions))
        if len(self._trail.frames) < len(self._times_s):
            self._trail.record()
            if self._has_priorities:
                self._note_diversions(stepped[-1][HIGH_LEVEL_AGENT]["time_s"])
        return stepped

    def _note_diversions(self, now: float) -> None:
        """A job loses its responder only by a diversion, and every dispatch ends a step."""
        jobs = self.unwrapped.jobs()
        before, self._sent = self._sent, jobs["responder"]
        left = np.flatnonzero((before >= 0) & (before != self._sent[: len(before)]))
        if now < min(DAY_S, self.unwrapped.settings.episode_days * DAY_S):
            self._diversions += [(now, before[job], jobs["call"][job]) for job in left.tolist()]

    def film(self) -> dict[str, np.ndarray]:
        """`film` and `film_call_s`, the times of the episode's first calls.

        `film` is (responders, 5, frames): east, north, the goal's east and north, and status.
        The service rules add a sixth row, the priority of the responder's call or -1, and
        `film_diversions`: the time of each, the responder, and the call that it left.
        """
        steps_per_km = STEPS_PER_CELL * 1000 / self.unwrapped.scenario.cell_size_m
        frames = [
            np.column_stack(
                [
                    frame.km * steps_per_km,
                    frame.goal_km * steps_per_km,
                    frame.status,
                    *[frame.priority] * self._has_priorities,
                ]
            )
            for frame in self._trail.frames
        ]
        time_s = self.unwrapped.calls()["time_s"]
        film = {
            "film": np.rint(np.stack(frames, axis=-1)).astype(np.int32),
            "film_call_s": time_s[time_s < DAY_S].astype(np.float32),
        }
        if self._has_priorities:
            film["film_diversions"] = np.array(self._diversions, np.int32).reshape(-1, 3)
        return film
