"""Keeps a policy apart from the episode that is scored. It guards against mistakes, not attacks."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np
from pettingzoo.utils import BaseParallelWrapper

from erm_env.engine.state import Episode
from erm_env.engine.world import copied
from erm_env.scenario.storage import forget_loaded
from erm_env.states.saved import Saved
from erm_env.views.parallel import HierarchyEnv

INSTEAD = (
    "This episode is being scored, so a policy cannot {} it: return your actions from act(). To "
    "try actions out, step copy.deepcopy(env), which has a future of its own, or give "
    "env.get_state() to set_state() of another environment."
)
FUTURES = 3  # keeps the seeds of a policy's futures apart from every other stream
SAMPLED = 509  # entries of a large array that are watched


class PolicysEnv(HierarchyEnv):
    """An ordinary environment until it is shown a scored episode, which it can only read."""

    _futures: np.random.Generator | None = None  # the source of seeds, once it is sealed

    def reset(self, seed: Any = None, options: Any = None) -> Any:
        if self._futures is not None:
            raise RuntimeError(INSTEAD.format("reset or restore"))
        return super().reset(seed, options)

    def step(self, actions: Any) -> Any:
        if self._futures is not None:
            raise RuntimeError(INSTEAD.format("step"))
        return super().step(actions)

    def get_state(self) -> Saved:
        """Each call gives the present with another future."""
        if self._futures is None:
            return super().get_state()
        true = self._started()
        return self._states.saved(true.state(), true.agents, int(self._futures.integers(2**63)))

    def _as_known(self) -> Episode:
        """The papers' rules count a response from its dispatch, however it will turn out."""
        episode, scatter = self._started(), self._world.city.scatter
        if self._futures is None or self.settings.operations or not scatter.turnout + scatter.drive:
            return episode
        jobs = copied(episode.jobs)
        jobs["arrive_s"][jobs["arrive_s"] > episode.clock[0]["now"]] = np.nan
        return episode._replace(jobs=jobs)

    def __reduce_ex__(self, _: Any) -> Any:
        """Copied or pickled, it is an ordinary environment with a future of its own."""
        twin = _twin(self, HierarchyEnv)
        if (futures := vars(twin).pop("_futures", None)) is not None:
            twin._episode, twin.np_random = None, np.random.default_rng(futures.integers(2**63))
            twin.set_state(self.get_state())
        return object.__new__, (HierarchyEnv,), vars(twin)


def _twin(env: HierarchyEnv, kind: type) -> Any:
    """It shares only what is read-only, and the episode."""
    twin: Any = object.__new__(kind)
    vars(twin).update(vars(env), _actions=env._actions.copy())
    for name, value in vars(env).items():
        if isinstance(value, list | dict):
            setattr(twin, name, value.copy())
    return twin


class Sealed(BaseParallelWrapper):
    """Plays `env`, and shows each moment of it in `for_policy`."""

    def __init__(self, env: HierarchyEnv) -> None:
        super().__init__(env)
        self._scored, self._sample = env, _sample(env)
        self.for_policy: PolicysEnv = _twin(env, PolicysEnv)
        for name in ("observation_spaces", "action_spaces", "state_space"):
            setattr(self.for_policy, name, deepcopy(getattr(env, name)))

    @property
    def agents(self) -> list[str]:  # type: ignore[override]  # quicker than `__getattr__`
        return self._scored.agents

    def reset(self, seed: int | None = None, options: dict | None = None) -> Any:
        started, shown = self._scored.reset(seed, options), self.for_policy
        # The same stream, but without its seed, which is the chain's number.
        shown.np_random, shown._np_random_seed = np.random.default_rng(0), None
        shown.np_random.bit_generator.state = self._scored.np_random.bit_generator.state
        shown._futures = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(FUTURES,)))
        self._show()
        return started

    def step(self, actions: Any) -> Any:
        stepped = self._scored.step(actions)
        self._show()
        return stepped

    def _show(self) -> None:
        scored, shown = self._scored, self.for_policy
        shown._must_act, shown.agents = scored._must_act, scored.agents.copy()
        shown._episode = scored._episode
        if scored._noisy:
            shown._blur = scored._blur

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Round the policy's code, since torch and kernels can write to a read-only array."""
        try:
            yield
        finally:
            found = _sample(self._scored)
            for name in (name for name, values in self._sample.items() if found[name] != values):
                forget_loaded()  # or the next environment would share it
                raise RuntimeError(
                    f"The policy changed env.{name}, which is the city that it is scored in. Work "
                    "on a copy: torch.tensor(array) makes one, and torch.as_tensor does not."
                )


def _sample(env: HierarchyEnv) -> dict[str, bytes]:
    parts = {
        "city": env.city._asdict(),
        "scenario": vars(env.scenario),
        "scenario.ground": vars(env.scenario.ground) if env.scenario.ground else {},
        "regions": vars(env.regions),
    }
    return {
        f"{part}.{name}": _some_bytes(array)
        for part, fields in parts.items()
        for name, array in fields.items()
        if isinstance(array, np.ndarray)
    }


def _some_bytes(array: np.ndarray) -> bytes:
    # As raw entries, since a copy of records leaves the gaps between their fields to chance.
    return array.view(f"V{array.itemsize}").flat[:: array.size // SAMPLED + 1].tobytes()
