"""Many copies of the Gymnasium environment, stepped together in one kernel."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from erm_env.checks import check_choice, check_whole
from erm_env.engine.costs import COSTS
from erm_env.engine.masks import masks_of
from erm_env.engine.own_reward import pay_own_reward
from erm_env.engine.state import Episode
from erm_env.engine.whole_city import AGENT, DISPATCHER, central_world, checked_action
from erm_env.engine.world import World
from erm_env.states.saved import Saved
from erm_env.views.batch import CACHE_LINE, COPIES_PER_THREAD, Batch, Views
from erm_env.views.episode import EpisodeView
from erm_env.views.graph import graphs_of
from erm_env.views.layout import CityLayout
from erm_env.views.restoring import RestorableBatch, SeededLate
from erm_env.views.spaces import Spaces, blur_city, for_agents
from erm_env.views.summary_info import summary_info
from erm_env.views.vector_arguments import (
    checked_mode,
    must_reset,
    one_each,
    options_of,
    seeds_of,
    split_options,
)

__all__ = ["CACHE_LINE", "COPIES_PER_THREAD", "MAX_COPIES", "CityVectorEnv"]

MAX_COPIES = 65_536
NO_STEP_LIMIT = -1  # as in `gymnasium.make`
Info = dict[str, Any]
Start = tuple[int, dict[str, Any], Episode | None]  # a copy, its options, and its state's episode


class _Copy(EpisodeView, gymnasium.Env):
    """One copy's random streams, and the window on its episode that `call` looks through."""

    factors: tuple[np.ndarray, ...]  # the noise on its last observation

    def __init__(self, world: World, render_mode: str | None, batch: Batch, row: int) -> None:
        super().__init__(world, render_mode)
        self._batch, self._row, self.has_episode = batch, row, False

    def _started(self) -> Episode:
        return self._batch.episode(self._row) if self.has_episode else super()._started()


class CityVectorEnv(RestorableBatch, SeededLate, VectorEnv):
    """Many copies of the whole city, or of a region alone, stepped by one kernel.

    The results are exactly those of Gymnasium's `SyncVectorEnv`.

    Keywords of `gymnasium.make_vec`:
        num_envs: The number of copies, at most 65,536.
        autoreset_mode: With "NextStep", the default, a copy that ends restarts at the next step,
            which ignores its action and pays 0. With "SameStep" it restarts at once, and `infos`
            gains `final_obs` and `final_info` in that step. With "Disabled", you reset it.
            Gymnasium's `AutoresetMode` values work too.
        max_episode_steps: Also truncate after this many steps.
        threads: By default one for each 64 copies, up to the cores available. It never changes a
            result.
        render_mode: With "rgb_array", `render()` gives a picture of each copy.
    Arguments of `reset`:
        seed: One number, and copy i gets `seed + i`; or a list or array, in which None keeps a
            copy's stream.
        `options["reset_mask"]`: A boolean for each copy. Only those marked restart.
        `options["chain"]`: One number, or one for each copy. A copy that restarts by itself plays a
            fresh chain.

    `call` and `get_attr` give a value for each copy, as in `envs.unwrapped.call("summary")`, and
    `set_attr` sets only `np_random`. The batch's own `np_random` is one generator, which the first
    seed seeds and no episode draws from. A batch can be copied, pickled and forked, with or without
    threads.

    Wrap it in those of `gymnasium.wrappers.vector`. For `wrappers=` or `vector_kwargs=`, or a seat
    among other agents, pass `vectorization_mode="sync"` or "async".
    """

    metadata = {  # noqa: RUF012
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array"],
        "render_fps": 8,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        threads: int | None = None,
        render_mode: str | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        summary_in_info: bool = False,
        disable_env_checker: bool | None = None,  # `make_vec` passes it on; a batch has no checker
        **settings: Any,
    ) -> None:
        check_whole("num_envs", num_envs, 1, MAX_COPIES)
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self._step_limit = None if max_episode_steps == NO_STEP_LIMIT else max_episode_steps
        if self._step_limit is not None:
            check_whole("max_episode_steps", max_episode_steps, 1)
        self.autoreset_mode = checked_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._summary = summary_info(summary_in_info)
        self._world = world = self._new_world(scenario, **settings)
        self.scenario, self.settings, self.city = world.scenario, world.settings, world.city
        self.num_envs, self.render_mode = num_envs, render_mode
        self.responder_kinds = [kind.name for kind in self.settings.kinds]
        self._spaces: Any = self._new_spaces()
        self.single_observation_space, self.single_action_space = self._spaces
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._batch = Batch(world, num_envs, threads)
        self._copies = [_Copy(world, render_mode, self._batch, row) for row in range(num_envs)]
        for copy in self._copies:
            copy.observation_space, copy.action_space = self._spaces
        self._noisy = bool(self.settings.rate_noise or self.settings.travel_noise)
        self._everyone, self._playing = np.ones(num_envs, bool), np.zeros(num_envs, bool)
        self._steps, self._started = np.zeros(num_envs, np.int64), False
        self._may_lack_calls = False  # as a copy from a reseeded state does

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], Info]:
        mask, options = split_options(options, self.num_envs, self._started)
        seeds = seeds_of(seed, self.num_envs)
        return self._reset(mask, seeds, self._starts(mask, seeds, options_of(options, len(seeds))))

    def _starts(
        self, mask: np.ndarray, seeds: list[int | None], options: list[Info]
    ) -> list[Start]:
        """Those of the copies in `mask`, checked before any is changed."""
        rows = np.flatnonzero(mask).tolist()
        restored = self._copies[0]._restored
        return [(row, options[row], restored(seeds[row], options[row])) for row in rows]

    def _reset(
        self, mask: np.ndarray, seeds: list[int | None], starts: list[Start]
    ) -> tuple[dict[str, Any], Info]:
        """`reset` with its arguments dealt out. `mask` may be all False."""
        is_restored = any(restored for _, _, restored in starts)
        self._seed(next((each for each in seeds if each is not None), None), late=is_restored)
        for row, options, restored in starts:
            self._restart(row, options, restored, seeds[row])
        self._started = True
        views = self._batch.step(self._batch.nobody)
        if self._noisy:
            self._blur(views, mask)
        return self._observation(views), self._info(self._batch.nobody, mask)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        if not self._started:
            raise RuntimeError("No episode is running. Call reset() first.")
        batch, playing = self._batch, self._playing
        self._take(actions)
        if not playing.all():
            playing = playing.copy()
            self._restart_ended()
        if self._may_lack_calls:
            self._draw_ahead()
        views = batch.step(playing)
        if self._noisy:
            self._blur(views, self._everyone)
        truncated = batch.rows.clock["finished"][:, 0] & playing
        if self._step_limit is not None:
            self._steps += playing
            truncated |= self._steps >= self._step_limit
        self._playing = ~truncated
        if (function := self._world.own_reward) is not None:
            for row in np.flatnonzero(batch.rows.clock["answered"][:, 0]).tolist():
                pay_own_reward(function, batch.episode(row), len(self._world.regions))
        rewards = self._rewards()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info = self._restart_now(views, truncated)
        else:
            info = self._info(truncated)
        return (
            self._observation(views),
            rewards,
            np.zeros(self.num_envs, bool),
            truncated,
            info,
        )

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each copy's attribute, or the result of its method: `summary`, `calls`, `snapshot`."""
        if name in ("reset", "step", "set_state", "close"):
            raise ValueError(f"The copies of a batch {name} together. Use the batch's {name}().")
        found = (getattr(copy, name) for copy in self._copies)
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def action_masks(self) -> Any:
        """Those of the single environment, with the copies as a first axis."""
        if not self._started:
            raise RuntimeError("There is no episode yet. Call reset() first.")
        return for_agents(self._world, masks_of(self._world, self._batch.rows))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        if name != "np_random":
            raise ValueError(
                f"{name} cannot be set: the copies of a batch share all but np_random."
            )
        for copy, value in zip(self._copies, one_each(name, values, self.num_envs), strict=True):
            copy.np_random = value

    @property
    def layout(self) -> CityLayout:
        return self._copies[0].layout

    def make_state(self, *arguments: Any, **named: Any) -> Saved:
        return self._copies[0].make_state(*arguments, **named)

    def render(self) -> tuple[Any, ...]:
        return self.call("render")

    def close_extras(self, **kwargs: Any) -> None:
        self._batch.close()

    # What the batch of hierarchies does otherwise.

    _new_world = staticmethod(central_world)

    def _new_spaces(self) -> tuple[Any, Any]:
        return Spaces(self._world).central()

    def _take(self, actions: Any) -> None:
        actions = checked_action("The actions", actions, self._spaces[1], self.num_envs)
        if self._world.has_dispatcher:
            actions, self._batch.actions[:, DISPATCHER, 0] = actions[:, :-1], actions[:, -1]
        self._batch.actions[:, AGENT] = actions

    def _observation(self, views: Views) -> dict[str, Any]:
        seen = self._batch.observation(*views[:3])
        if self.settings.observation == "graph":
            seen |= graphs_of(self._world, self._batch.rows, seen["nearby_rate"])
        return seen

    def _rewards(self) -> Any:
        return self._batch.rows.agents["reward"][:, AGENT].copy()

    def _counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Of clashes, and of refusals."""
        agents = self._batch.rows.agents
        clashes = agents["clashes"][:, AGENT].copy()
        if self._world.has_dispatcher:
            clashes += agents["clashes"][:, DISPATCHER]
        return clashes, agents["refused"][:, AGENT].copy()

    def _blur_anew(self, views: Views, row: int) -> None:
        copy, whole = self._copies[row], views[0]
        copy.factors = blur_city(
            self.settings, whole.arrival_time[row], whole.nearby_rate[row], copy._next_noise()
        )

    def _blur_again(self, views: Views, row: int) -> None:
        views[0].arrival_time[row] *= self._copies[row].factors[0]
        views[0].nearby_rate[row] *= self._copies[row].factors[1]

    # What both do alike.

    def _restart(
        self, row: int, options: Any, restored: Episode | None = None, seed: int | None = None
    ) -> None:
        copy = self._copies[row]
        self._batch.put(row, copy._begun(seed, options, restored))
        copy.has_episode, self._steps[row] = True, 0
        self._may_lack_calls |= restored is not None
        self._playing[row] = restored is None or not restored.clock[0]["finished"]

    def _draw_ahead(self) -> None:
        clock, ahead_s = self._batch.rows.clock[:, 0], self.settings.idle_s
        lacking = clock["future"] != 0
        self._may_lack_calls = bool(lacking.any())
        for row in np.flatnonzero(lacking & (clock["drawn_s"] <= clock["now"] + ahead_s)).tolist():
            self._batch.put(row, self._copies[row]._drawn(ahead_s))

    def _restart_ended(self) -> None:
        ended = np.flatnonzero(~self._playing).tolist()
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise must_reset(ended[0])
        for row in ended:
            self._restart(row, None)

    def _restart_now(self, views: Views, ended: np.ndarray) -> Info:
        """Put new episodes in the place of those that ended, whose last step goes in the info."""
        seen, last_seen = self._observation(views), np.full(self.num_envs, None)
        final = {"final_obs": last_seen, "final_info": self._info(ended, ended)}
        for row in np.flatnonzero(ended).tolist():
            last_seen[row] = _row_of(seen, row)
            self._restart(row, None)
            self._batch.observe(row, views)
            if self._noisy:
                self._blur_anew(views, row)
        return self._info(self._batch.nobody) | _with_masks(final, ended)

    def _blur(self, views: Views, anew: np.ndarray) -> None:
        """A copy that is only shown again keeps the noise that it had."""
        for row in range(self.num_envs):
            (self._blur_anew if anew[row] else self._blur_again)(views, row)

    def _info(self, ended: np.ndarray, only: np.ndarray | None = None) -> Info:
        """Of all copies, or `only` of some, with zeros for the rest."""
        clock, (clashes, refused) = self._batch.rows.clock[:, 0], self._counts()
        info: Info = {
            "elapsed_s": clock["elapsed_s"].copy(),
            "time_s": clock["now"].copy(),
            "clashes": clashes,
        }
        if self.settings.operations is not None:
            costs = clock["costs"].T.copy()
            info["refused"], info["costs"] = refused, dict(zip(COSTS, costs, strict=True))
        if self._summary is not None:
            blank = self._summary(self._copies[0], False)
            info["summary"] = {name: np.full(self.num_envs, blank[name]) for name in blank}
            for row in np.flatnonzero(ended).tolist():
                for name, value in self._summary(self._copies[row], True).items():
                    info["summary"][name][row] = value
        return _marked(info, self._everyone if only is None else only, only is not None)


def _row_of(seen: Any, row: int) -> Any:
    if isinstance(seen, dict):
        return {key: _row_of(rows, row) for key, rows in seen.items()}
    return seen[row].copy()


def _marked(info: Info, mask: np.ndarray, clears: bool) -> Info:
    """With masks at every depth. If it `clears`, the copies outside `mask` have zeros."""
    for key, values in info.items():
        if isinstance(values, dict):
            info[key] = _marked(values, mask, clears)
        elif clears:
            values[~mask] = 0
    return _with_masks(info, mask)


def _with_masks(info: Info, mask: np.ndarray) -> Info:
    """Gymnasium marks under `_key` the copies that have a `key`."""
    return info | {f"_{key}": mask.copy() for key in info}
