"""Many copies of the Gymnasium environment, stepped together in one kernel."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from erm_env.checks import check_choice, check_whole
from erm_env.engine.observe import ViewMaker, as_observation
from erm_env.engine.state import Episode
from erm_env.engine.whole_city import AGENT, DISPATCHER, central_world, checked_action, step_many
from erm_env.jit import with_fixed_types
from erm_env.spaces import blur_city, central_spaces

COPIES_PER_THREAD = 64  # with fewer, waking a thread costs more than it saves
CACHE_LINE = 64  # bytes
MAX_COPIES = 65_536
_STEP_MANY = [with_fixed_types(step_many) for _ in range(ViewMaker.KINDS)]


class CityVectorEnv(VectorEnv):
    """`CityEnv`, `num_envs` times. A copy that ends restarts on the next step, on a fresh chain.

    `reset(seed=s)` seeds copy i with s + i, as Gymnasium's own vector environments do, and
    `options={"chain": ...}` takes one number for all or one for each. `threads` defaults to the
    cores available; it never changes a result.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        threads: int | None = None,
        render_mode: None = None,
        **settings: Any,
    ) -> None:
        check_whole("num_envs", num_envs, 1, MAX_COPIES)
        check_choice("render_mode", render_mode, [None])
        if threads is None:
            threads = max(1, min(_cores(), num_envs // COPIES_PER_THREAD))
        check_whole("threads", threads, 1, 1024)
        self._world = world = central_world(scenario, **settings)
        self.scenario, self.settings, self.city = world.scenario, world.settings, world.city
        self.num_envs = num_envs
        self._spaces = central_spaces(world.settings, len(world.city.depot_cell))
        self.single_observation_space, self.single_action_space = self._spaces
        self._new_views = ViewMaker(world.city, world.settings, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._spans = list(pairwise(np.linspace(0, num_envs, threads + 1).astype(int).tolist()))
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None
        self._actions = np.zeros((num_envs, 1 + DISPATCHER, world.settings.responders), np.int64)
        self._streams = [seeding.np_random()[0] for _ in range(num_envs)]
        self._noisy = bool(self.settings.rate_noise or self.settings.travel_noise)
        self._noise = list(self._streams)
        self._batch: Episode | None = None

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        if not isinstance(options, Mapping):
            self._world.check(options)
        options, seeds = dict(options or {}), seed
        if not (seeds is None or isinstance(seeds, list | tuple | np.ndarray)):
            check_whole("seed", seeds)
            seeds = [int(seeds) + copy for copy in range(self.num_envs)]
        chains: Any = options.get("chain")
        chains = [chains] * self.num_envs if np.ndim(chains) == 0 else chains
        for name, values in (("seed", seeds), ("chain", chains)):
            if values is not None and len(values) != self.num_envs:
                raise ValueError(f"{name} has {len(values)} entries for {self.num_envs} copies.")
        for chain in chains:
            self._world.check(options | {"chain": chain})
        if seeds is not None:
            self._streams = [seeding.np_random(each)[0] for each in seeds]
        for copy, chain in enumerate(chains):
            batch = self._restart(copy, options | {"chain": chain})
        observation, _, _, _, info = self._run(batch, np.zeros(self.num_envs, bool))
        return observation, info

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        batch = self._batch
        if batch is None:
            raise RuntimeError("No episode is running. Call reset() first.")
        actions = checked_action("The actions", actions, self._spaces[1], self.num_envs)
        if self._world.has_dispatcher:
            actions, self._actions[:, DISPATCHER, 0] = actions[:, :-1], actions[:, -1]
        self._actions[:, AGENT] = actions
        playing = ~batch.clock["finished"][:, 0]
        if not playing.all():
            for copy in np.flatnonzero(~playing).tolist():
                batch = self._restart(copy, None)
        return self._run(batch, playing)

    def close_extras(self, **kwargs: Any) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def _restart(self, copy: int, options: dict[str, Any] | None) -> Episode:
        """Start an episode in row `copy`, widening the batch if its chain is the longest yet."""
        episode = self._world.start(self._streams[copy], options)
        noise_seed = self._streams[copy].integers(2**63)
        if self._noisy:
            self._noise[copy] = np.random.default_rng(noise_seed)
        if self._batch is None:
            self._batch = Episode(*(_aligned_rows(self.num_envs, array) for array in episode))
        for name, array in zip(Episode._fields, episode, strict=True):
            rows = getattr(self._batch, name)
            if len(array) > rows.shape[1]:
                wider = np.zeros((self.num_envs, len(array) * 9 // 8), array.dtype)
                wider[:, : rows.shape[1]] = rows
                rows, self._batch = wider, self._batch._replace(**{name: wider})
            rows[copy, : len(array)].view(np.uint8)[:] = array.view(np.uint8)
        return self._batch

    def _run(
        self, batch: Episode, playing: np.ndarray
    ) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        views, step_span = self._new_views(), _STEP_MANY[self._new_views.kind]
        shared = (self.city, self._world.layout, batch, self._actions, playing, *views)
        own, *rest = self._spans
        others = [self._pool.submit(step_span, *shared, *span) for span in rest if self._pool]
        step_span(*shared, *own)
        for other in others:
            other.result()
        if self._noisy:
            for copy, noise in enumerate(self._noise):
                blur_city(
                    self.settings, views[0].arrival_time[copy], views[0].nearby_rate[copy], noise
                )
        clock, agent = batch.clock[:, 0], batch.agents[:, AGENT]
        info = {
            "elapsed_s": clock["elapsed_s"].copy(),
            "time_s": clock["now"].copy(),
            "clashes": batch.agents["clashes"].sum(axis=1),
        }
        if self.settings.operations is not None:
            info["refused"] = agent["refused"].copy()
        info |= {f"_{key}": np.ones(self.num_envs, bool) for key in info}
        terminated, truncated = np.zeros(self.num_envs, bool), clock["finished"].copy()
        return as_observation(*views), agent["reward"].copy(), terminated, truncated, info


def _aligned_rows(count: int, like: np.ndarray) -> np.ndarray:
    """Zeros for `count` copies of an array, starting on a cache line."""
    spare = np.zeros(count * like.nbytes + CACHE_LINE, np.uint8)
    return np.ndarray((count, *like.shape), like.dtype, spare, -spare.ctypes.data % CACHE_LINE)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
