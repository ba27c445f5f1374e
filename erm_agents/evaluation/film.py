"""Records where the responders are on an episode's first day, for the report's replay."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pettingzoo.utils import BaseParallelWrapper

from erm_env.engine.positions import Trail
from erm_env.scenario.model import DAY_S

FRAME_S = 120.0
STEPS_PER_CELL = 16  # positions are rounded to this grain, so that they compress well


class Filmed(BaseParallelWrapper):
    def reset(self, seed: int | None = None, options: dict | None = None) -> Any:
        started = self.env.reset(seed=seed, options=options)
        self._times_s = np.arange(0, DAY_S, FRAME_S)
        self._trail = Trail(self.env, self._times_s)
        return started

    def step(self, actions: Mapping[str, Any]) -> Any:
        stepped = self.env.step(dict(actions))
        if len(self._trail.frames) < len(self._times_s):
            self._trail.record()
        return stepped

    def film(self) -> dict[str, np.ndarray]:
        """`film` and `film_call_s`, the times of the episode's first calls.

        `film` is (responders, 5, frames): east, north, the goal's east and north, and status.
        """
        steps_per_km = STEPS_PER_CELL * 1000 / self.unwrapped.scenario.cell_size_m
        frames = [
            np.column_stack([frame.km * steps_per_km, frame.goal_km * steps_per_km, frame.status])
            for frame in self._trail.frames
        ]
        time_s = self.unwrapped.calls()["time_s"]
        return {
            "film": np.rint(np.stack(frames, axis=-1)).astype(np.int32),
            "film_call_s": time_s[time_s < DAY_S].astype(np.float32),
        }
