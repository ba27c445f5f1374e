"""The episodes of many copies as rows of one set of arrays, and the threads that step them."""

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from erm_env.checks import check_whole
from erm_env.compiler.primitives import CACHE_LINE
from erm_env.engine.hierarchy import RegionBlocks
from erm_env.engine.observe import ViewMaker
from erm_env.engine.state import Episode
from erm_env.engine.whole_city import step_many
from erm_env.engine.world import World, for_each_build

COPIES_PER_THREAD = 64  # with fewer, waking a thread costs more than it saves
_STEP_MANY = [for_each_build(step_many) for _ in range(2)]  # without regions, and with them
Views = tuple[Any, ...]  # those of a `ViewMaker`, and then `Regrouped` or None


class Batch:
    """Fill every row with `put`, write `actions`, and `step`."""

    rows: Episode

    def __init__(self, world: World, copies: int, threads: int | None) -> None:
        if threads is None:
            threads = max(1, min(_cores(), copies // COPIES_PER_THREAD))
        check_whole("threads", threads, 1, 1024)
        self.actions = np.zeros(
            (copies, len(world.regions) + 2, world.settings.responders), np.int64
        )
        self.nobody = np.zeros(copies, bool)
        self._world, self._new_views = world, ViewMaker(world.city, world.settings, copies)
        self.observation = self._new_views.observation
        self.blocks = RegionBlocks(world.layout.starts, world.settings.responders, copies)
        self._has_regions = bool(world.layout.protocol["high_level_decides"][0])
        self._spans = list(pairwise(np.linspace(0, copies, threads + 1).astype(int).tolist()))
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process: a fork inherits no threads

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pools": {}}

    def put(self, copy: int, episode: Episode) -> None:
        """Write an episode in row `copy`, widening the batch if its chain is the longest yet."""
        copies = len(self.actions)
        if not hasattr(self, "rows"):
            self.rows = Episode(*(_aligned_rows(copies, array) for array in episode))
        for name, array in zip(Episode._fields, episode, strict=True):
            rows = getattr(self.rows, name)
            if len(array) > rows.shape[1]:
                wider = _aligned_rows(copies, np.empty(len(array) * 9 // 8, array.dtype))
                wider[:, : rows.shape[1]] = rows
                rows, self.rows = wider, self.rows._replace(**{name: wider})
            np.frombuffer(rows[copy], np.uint8)[: array.nbytes] = np.frombuffer(array, np.uint8)

    def episode(self, copy: int) -> Episode:
        """Row `copy` as a single episode, to read until the next step."""
        return Episode(*(rows[copy] for rows in self.rows))

    def step(self, playing: np.ndarray) -> Views:
        """Step the copies that are `playing`, and observe them all in fresh views."""
        views = (*self._new_views(), self.blocks.new() if self._has_regions else None)
        step_span = _STEP_MANY[self._has_regions][self._world.build]
        shared = (self._world.city, self._world.layout, self.rows, self.actions, playing, *views)
        own, *rest = self._spans
        others = [self._pool().submit(step_span, *shared, *span) for span in rest]
        step_span(*shared, *own)
        for other in others:
            other.result()
        return views

    def observe(self, copy: int, views: Views) -> None:
        """Write one copy's row of `views` anew."""
        for array in (*(views[2] or ()), *(views[3] or ())):
            array[copy] = 0
        world, step_span = self._world, _STEP_MANY[self._has_regions][self._world.build]
        step_span(
            world.city, world.layout, self.rows, self.actions, self.nobody, *views, copy, copy + 1
        )

    def close(self) -> None:
        if pool := self._pools.pop(os.getpid(), None):
            pool.shutdown()

    def _pool(self) -> ThreadPoolExecutor:
        if (process := os.getpid()) not in self._pools:
            self._pools[process] = ThreadPoolExecutor(len(self._spans) - 1)
        return self._pools[process]


def _aligned_rows(count: int, like: np.ndarray) -> np.ndarray:
    """Zeros for `count` copies of an array, starting on a cache line."""
    spare = np.zeros(count * like.nbytes + CACHE_LINE, np.uint8)
    return np.ndarray((count, *like.shape), like.dtype, spare, -spare.ctypes.data % CACHE_LINE)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
