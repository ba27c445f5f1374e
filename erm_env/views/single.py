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
    """One agent chooses the place of every responder in the city.

    A step applies the action and runs to the next decision: after a dispatch, or after `idle_s`
    without one. So steps differ in length. Times are in seconds, rates in calls an hour and rewards
    in minutes.

    Action:
        A `MultiDiscrete` with a place for each responder, busy or not. Passing the observation's
        `depot` back moves nobody. With `dispatch="agent"`, one more entry says who is sent to the
        job on offer, and is ignored while there is none. An action outside the space raises
        `ValueError` and changes nothing.
    Clashes:
        Every action in the space is legal. Swaps and rotations work in one step, since one rule
        settles all wishes:

        1. A responder that already holds what it asks for keeps it.
        2. The others, lowest number first, take the unclaimed place that they ask for. One that
           asks for a region takes the place there that it reaches soonest.
        3. Each responder still left is a clash. It keeps its own place if that is unclaimed.
        4. Otherwise it takes the unclaimed place that it reaches soonest, among those of the acting
           agent.
    Reward:
        Minus the response minutes of the calls answered in the step, unless `reward` says
        otherwise.
    Info:
        elapsed_s: The step's length, for discounting by time. It can be 0.
        time_s: The seconds since the episode began, on Monday at 00:00.
        clashes: How many responders did not get what the action asked.
        refused: Under the service rules, the action's orders that the move budget could not pay
            for.
        costs: Under the service rules, a dict of what the step cost the whole fleet, for
            constrained learning: `relocation_km`, `overtime_s`, `missed_breaks` and `refused`. They
            add up to the figures of those names in `summary()`. A batch has an array for each, and
            TorchRL shows the four as one vector. The papers' rules have none, which keeps their
            step quick; `km_cost_s` prices their moves.
    Options of `reset`:
        chain: The number of a chain. Without it, the seed draws a fresh one, from other random
            streams than any numbered chain's. A numbered chain's calls depend on the scenario and
            `episode_days`, and on no other setting except that `spikes` adds some.
        calls: Recorded calls to replay: `(times_s, cells)`, or a dict of `time_s`, `cell` or
            `lonlat`, and perhaps `priority`, by number or name. The episode grows to hold them.
            Service times, and classes that are not given, still come from the chain or the seed.
        depots: Each responder's first place. By default, those that the roster or the scenario
            gives. Failing that, as in the shipped -v0 cities, regions get responders in proportion
            to demand and fill their places in order, and the whole city starts as one region does.
            The start then depends on `regions`, and so does the score of moving nobody; to compare
            across `regions`, pass the same `depots`.
        state: What `get_state` or `make_state` returned, from which to go on.
    Start:
        `reset` gives the same keys of `info` as `step`, and a bad option changes nothing. An
        environment is seeded at its first `reset`, so copies made before then draw their own calls.
        A copy made later goes on exactly as the original does.
    End:
        Truncated after `episode_days`, once queued calls are answered; never terminated.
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
