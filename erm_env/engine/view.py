"""What the single-episode environments offer beside reset and step."""

from typing import Any

import numpy as np

from erm_env.checks import check_choice
from erm_env.engine.state import Episode
from erm_env.engine.world import World
from erm_env.jit import kernel
from erm_env.simulator.jobs import typical_call
from erm_env.simulator.state import CALL, City, Snapshot

RENDER_MODES = ["human", "rgb_array"]
NO_CALLS = np.zeros(0, CALL)


class EpisodeView:
    """The city, the record of the episode so far, snapshots and pictures."""

    def __init__(self, world: World, render_mode: str | None) -> None:
        check_choice("render_mode", render_mode, [None, *RENDER_MODES])
        self.render_mode = render_mode
        self.scenario, self.settings = world.scenario, world.settings
        self.regions, self.city = world.regions, world.city
        self._world = world
        self._episode: Episode | None = None
        self._renderer: Any = None

    def _started(self) -> Episode:
        if self._episode is None:
            raise RuntimeError("There is no episode yet. Call reset() first.")
        return self._episode

    def snapshot(self) -> Snapshot:
        """A copy of the present for a planner: no coming calls, no true ends of running jobs."""
        episode = self._started()
        clock = episode.clock[0]
        waiting = NO_CALLS
        if clock["served"] < clock["arrived"]:
            waiting = _as_typical(self.city, episode.calls[clock["served"] : clock["arrived"]])
        # Copying the bytes is several times quicker than copying the records.
        units = episode.seen.view(np.uint8).copy().view(episode.seen.dtype)
        return Snapshot(float(clock["now"]), units, episode.rates.copy(), waiting)

    def calls(self) -> dict[str, np.ndarray]:
        """The calls so far. One still queued has responder -1; a time not yet known is NaN."""
        episode = self._started()
        clock = episode.clock[0]
        calls = episode.calls[: clock["arrived"]]
        served = calls["responder"] >= 0
        ended = served & (clock["finished"] | (calls["free_s"] <= clock["now"]))
        response_s = np.where(served, calls["arrive_s"] - calls["time_s"], np.nan)
        return {
            "time_s": calls["time_s"].copy(),
            "cell": calls["cell"].astype(np.int64),
            "responder": calls["responder"].astype(np.int64),
            "response_s": response_s,
            "wait_s": np.where(served, calls["dispatch_s"] - calls["time_s"], np.nan),
            "free_s": np.where(ended, calls["free_s"], np.nan),
            "late": response_s > self.settings.late_s,
        }

    def summary(self) -> dict[str, float]:
        """The episode so far in figures. Those of response are NaN before the first call."""
        calls, units = self.calls(), self._started().units
        served = calls["responder"] >= 0
        response_s = calls["response_s"][served] if served.any() else np.array([np.nan])
        return {
            "calls": len(served),
            "mean_response_s": float(response_s.mean()),
            "p90_response_s": float(np.quantile(response_s, 0.9)),
            "late_share": float(calls["late"][served].mean()) if served.any() else np.nan,
            "relocation_km": float(units["relocation_km"].sum()),
            "empty_km": float(units["empty_km"].sum()),
        }

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self._renderer is None:
            from erm_env.render import Renderer

            self._renderer = Renderer(self.scenario, self.regions, self.render_mode)
        return self._renderer.render(self._started())

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None


@kernel(allocates=True)
def _as_typical(city: City, queue: np.ndarray) -> np.ndarray:
    waiting = np.zeros(len(queue), CALL)
    for index in range(len(queue)):
        typical_call(city, waiting[index], queue[index].time_s, queue[index].cell)
    return waiting
