"""The Gymnasium environment: the whole city, or one region alone, under a single agent."""

from typing import Any

import gymnasium
import numpy as np

from erm_env.engine.costs import named_costs
from erm_env.engine.observe import ViewMaker, Views
from erm_env.engine.own_reward import pay_own_reward
from erm_env.engine.whole_city import AGENT, DISPATCHER, central_world, checked_action, step_one
from erm_env.engine.world import for_each_build
from erm_env.views.episode import RENDER_MODES, EpisodeView
from erm_env.views.graph import graph_of
from erm_env.views.seat import SeatEnv
from erm_env.views.spaces import Spaces, blur_city
from erm_env.views.summary_info import summary_info

_STEP_ONE = for_each_build(step_one)


class CityEnv(EpisodeView, gymnasium.Env):
    """Choose the depot of every ambulance; the nearest free one is always sent to a call.

    One step runs to the next decision: after a dispatch, or after an idle hour.
    docs/environments.md lists the settings, and `engine/keys.py` what is observed.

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
    Service rules (the -v1 ids):
        The reward is weighted by priority and paid on arrival. `info["refused"]` counts the orders
        that the move budget could not pay for, and `info["costs"]` has all that the step cost. With
        `dispatch="agent"`, the action has one more entry: who is sent to the call on offer.
        docs/service-rules.md has the details.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 8}  # noqa: RUF012

    def __init__(
        self,
        scenario: Any,
        render_mode: str | None = None,
        *,
        summary_in_info: bool = False,
        **settings: Any,
    ) -> None:
        self._summary = summary_info(summary_in_info)
        super().__init__(central_world(scenario, **settings), render_mode)
        self.observation_space, self.action_space = self._spaces = Spaces(self._world).central()
        self._new_views = ViewMaker(self.city, self.settings)
        responders, self._shape = self.settings.responders, self._spaces[1].shape
        self._actions = np.zeros((1 + DISPATCHER, responders), np.int64)
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        self._episode = self._begun(seed, options, self._restored(seed, options))
        time_s, _, _, finished = self._episode.clock.item()[:4]
        self._running = not finished
        views = self._new_views()
        observe = _STEP_ONE[self._world.build]
        observe(self.city, self._world.layout, self._episode, self._actions[:0], *views)
        self._episode.clock["costs"] = 0  # as are the other figures of the step before
        return self._present(views, finished, 0.0, time_s, 0, 0)

    def step(self, action: Any) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise RuntimeError("No episode is running. Call reset() first.")
        is_plain = type(action) is np.ndarray and action.dtype.kind == "i"
        if self._world.has_dispatcher:
            action = checked_action("The action", action, self._spaces[1])
            action, self._actions[DISPATCHER, 0] = action[:-1], action[-1]
        elif not (is_plain and action.shape == self._shape):
            action = checked_action("The action", action, self._spaces[1])
        self._actions[AGENT] = action
        if self._may_lack_calls:
            self._drawn(self.settings.idle_s)
        views, build = self._new_views(), self._world.build
        accepted, reward, finished, elapsed_s, time_s, clashes, refused = _STEP_ONE[build](
            self.city, self._world.layout, self._episode, self._actions, *views
        )
        if not accepted:
            checked_action("The action", action, self._spaces[1])
        self._running = not finished
        if self._world.own_reward is not None:
            pay_own_reward(self._world.own_reward, episode := self._started(), 1)
            reward = episode.agents["reward"].item(AGENT)
        seen, info = self._present(views, finished, elapsed_s, time_s, clashes, refused)
        return seen, reward, False, finished, info

    def _present(
        self, views: Views, ended: bool, elapsed_s: float, time_s: float, clashes: int, refused: int
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        info: dict[str, Any] = {"elapsed_s": elapsed_s, "time_s": time_s, "clashes": clashes}
        if views[1] is not None:
            info["refused"], info["costs"] = refused, named_costs(self._started().clock["costs"][0])
        if self._summary is not None:
            info["summary"] = self._summary(self, ended)
        if self._noisy:
            whole = views[0]
            blur_city(self.settings, whole.arrival_time, whole.nearby_rate, self._next_noise())
        if self.render_mode == "human":
            self.render()
        seen = self._new_views.observation(*views)
        if self._has_graph:
            seen |= graph_of(self._world, self._started(), seen["nearby_rate"])
        return seen, info


def make(scenario: Any = None, others: Any = None, **settings: Any) -> gymnasium.Env:
    """The entry point of the Gymnasium ids: a seat of the hierarchy, or the centralised problem."""
    if scenario is None:
        raise ValueError("ERM-v1 or ERM-v0 needs scenario=, the path of a file from erm_env.build.")
    if isinstance(scenario, list | tuple):
        raise ValueError(
            "scenario is a list, but one environment plays one city. Several make a padded batch "
            "in gymnasium.make_vec, with its default vectorization_mode."
        )
    if settings.get("seat") is not None and not settings.get("alone"):
        settings.pop("alone", None)
        return SeatEnv(scenario, others=others, **settings)
    if others is not None:
        raise ValueError("others= needs seat=, without alone=True: here there are no other agents.")
    return CityEnv(scenario, **settings)


make.metadata = CityEnv.metadata  # type: ignore[attr-defined]  # gymnasium.make reads it
