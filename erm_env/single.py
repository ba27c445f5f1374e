"""The Gymnasium environment: the whole city, or one region alone, under a single agent."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from erm_env.checks import as_indices
from erm_env.engine.observe import observe_city
from erm_env.engine.view import RENDER_MODES, EpisodeView
from erm_env.engine.whole_city import (
    AGENT,
    Buffers,
    as_observation,
    central_world,
    new_buffers,
    step_one,
)
from erm_env.jit import with_fixed_types
from erm_env.seat import SeatEnv
from erm_env.spaces import blur_city, city_space

_step_one = with_fixed_types(step_one)


class CityEnv(EpisodeView, gymnasium.Env):
    """Choose the depot of every ambulance; the nearest free one is always sent to a call.

    One step runs to the next decision: after a dispatch, or after an idle hour.
    docs/environments.md lists the settings.

    Observation:
        arrival_time: (responders, places) seconds until each could stand at each place.
        busy, busy_time: (responders,) 1 if on a job, and the expected seconds until free.
        depot: (responders,) the place that each holds.
        nearby_rate: (places,) calls an hour in the cells that each place reaches soonest.
        time_of_week: (1,) seconds from Monday 00:00.
    Action:
        (responders,) a place for each. Passing `depot` back moves nobody. If several ask for one
        place, its holder or else the lowest number gets it; `info["clashes"]` counts the others.
    Reward:
        Minus the response minutes of the calls answered in the step.
    Start:
        Everyone is free at a depot. `options` may give `chain`, `calls=(times_s, cells)` and
        `depots`; otherwise the seed draws a fresh chain.
    End:
        Truncated after `episode_days`, once queued calls are answered; never terminated.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 8}  # noqa: RUF012

    def __init__(self, scenario: Any, render_mode: str | None = None, **settings: Any) -> None:
        super().__init__(central_world(scenario, **settings), render_mode)
        self._shape = responders, places = self.settings.responders, len(self.city.depot_cell)
        self.observation_space = city_space(responders, places)
        self.action_space = spaces.MultiDiscrete(np.full(responders, places))
        self._actions = np.zeros((2, responders), np.int64)
        self._noisy = bool(self.settings.rate_noise or self.settings.travel_noise)
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        self._world.check(options)
        super().reset(seed=seed)
        self._episode, self._running = self._world.start(self.np_random, options), True
        self._noise = np.random.default_rng(self.np_random.integers(2**63))
        buffers = new_buffers(*self._shape)
        observe_city(self.city, self._episode, *buffers)
        return self._present(buffers), {"elapsed_s": 0.0, "time_s": 0.0, "clashes": 0}

    def step(self, action: Any) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise RuntimeError("No episode is running. Call reset() first.")
        responders, places = self._shape
        is_plain = type(action) is np.ndarray and action.dtype.kind == "i"
        if not (is_plain and action.shape == (responders,)):
            action = as_indices("The action", action, places, (responders,))
        self._actions[AGENT] = action
        buffers = new_buffers(responders, places)
        accepted, reward, finished, elapsed_s, time_s, clashes = _step_one(
            self.city, self._world.layout, self._episode, self._actions, *buffers
        )
        if not accepted:
            as_indices("The action", action, places, (responders,))
        self._running = not finished
        info = {"elapsed_s": elapsed_s, "time_s": time_s, "clashes": clashes}
        return self._present(buffers), reward, False, finished, info

    def _present(self, buffers: Buffers) -> dict[str, Any]:
        if self._noisy:
            blur_city(self.settings, buffers[0], buffers[1], self._noise)
        if self.render_mode == "human":
            self.render()
        return as_observation(*buffers)


def make(scenario: Any = None, others: Any = None, **settings: Any) -> gymnasium.Env:
    """The entry point of the Gymnasium ids: a seat of the hierarchy, or the centralised problem."""
    if scenario is None:
        raise ValueError("ERM-v0 needs scenario=, the path of a file from erm_env.build.")
    if settings.get("seat") is not None and not settings.get("alone"):
        settings.pop("alone", None)
        return SeatEnv(scenario, others=others, **settings)
    if others is not None:
        raise ValueError("others= needs seat=, without alone=True: here there are no other agents.")
    return CityEnv(scenario, **settings)


make.metadata = CityEnv.metadata  # type: ignore[attr-defined]  # gymnasium.make reads it
