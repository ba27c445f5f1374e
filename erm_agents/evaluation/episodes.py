"""Plays one episode, times the policy and saves the result."""

import random
import sys
import time
import traceback
from typing import Any, NamedTuple

import numpy as np
from numba.core import event

import erm_env
from erm_agents.bounds.episode import every_depot_s, lower_bound_s
from erm_agents.evaluation.film import Filmed
from erm_agents.evaluation.plan import Setup, Task
from erm_agents.evaluation.store import Result, Store, library_versions
from erm_agents.loading import load
from erm_agents.policy import Actions, Observations, Policy, play

# The latest setup's environment and policy, since some policies take seconds to make.
_made: dict[str, tuple[Any, Policy]] = {}


class Crash(NamedTuple):
    message: str
    is_final: bool  # the policy's other chains would end the same way


def run_task(task: Task, store: Store) -> Crash | None:
    """Play and save `task`. Whatever the policy raises comes back as a Crash."""
    is_made = False
    try:
        env, policy = _make(task.setup)
        is_made = True
        result = _play(task, env, policy)
    except (Exception, SystemExit) as error:
        _made.clear()
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return Crash(f"{cause}\n{traceback.format_exc()}", is_final=not is_made)
    store.save(task.key, result)
    return None


class _Timed:
    """Times a policy's decisions, except the opening ones and those in which Numba compiles."""

    def __init__(self, policy: Policy, compilations: list[Any]) -> None:
        self._policy, self._compilations = policy, compilations
        self.spans: list[tuple[float, float]] = []  # wall and CPU seconds
        self.decisions = 0

    def reset(self) -> None:
        if hasattr(self._policy, "reset"):
            self._policy.reset()

    def act(self, observations: Observations) -> Actions:
        compiled = len(self._compilations)
        cpu_s, wall_s = time.process_time(), time.perf_counter()
        actions = self._policy.act(observations)
        span = (time.perf_counter() - wall_s, time.process_time() - cpu_s)
        self.decisions += 1
        # Each level's first decision pays for lazy imports and cold caches.
        if self.decisions > 2 and len(self._compilations) == compiled:
            self.spans.append(span)
        return actions


def _make(setup: Setup) -> tuple[Any, Policy]:
    if setup.key not in _made:
        _made.clear()
        env = erm_env.parallel_env(setup.scenario, **setup.env)
        _seed_shared_generators(env, 0)
        _made[setup.key] = (env, load(setup.policy, env, **setup.settings))
    return _made[setup.key]


def _play(task: Task, env: Any, policy: Policy) -> Result:
    started_s = time.process_time()
    _seed_shared_generators(env, task.chain)
    played = Filmed(env) if task.filmed else env
    with event.install_recorder("numba:compiler_lock") as recorder:
        timed = _Timed(policy, recorder.buffer)
        figures = play(
            played, timed, seed=task.chain, options={"chain": task.chain, "calls": task.calls}
        )
    wall_ms, cpu_ms = 1000 * np.mean(timed.spans or [(np.nan, np.nan)], axis=0)
    figures |= {
        "decision_ms": float(wall_ms),
        "decision_cpu_ms": float(cpu_ms),
        "decisions": timed.decisions,
        "lower_bound_s": lower_bound_s(env),
        "every_depot_s": every_depot_s(env),
        "episode_cpu_s": time.process_time() - started_s,
    }
    origin = {
        "scenario": env.scenario.name,
        "scenario_hash": env.scenario.fingerprint,
        "env": env.settings.as_dict(),
        "recipe": task.setup.identity,
        "recorded": task.calls is not None,
        "versions": library_versions(),
    }
    calls = env.calls()
    arrays = {
        "response_s": calls["response_s"].astype(np.float32),
        "cell": calls["cell"].astype(np.int16),
    }
    if "priority" in calls:
        arrays["priority"] = calls["priority"].astype(np.int8)
    return Result(figures, origin, arrays | (played.film() if task.filmed else {}))


def _seed_shared_generators(env: Any, seed: int) -> None:
    """A policy that draws from these gives the same result in whichever process it is played."""
    seed %= 2**32
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
    for index, space in enumerate(env.action_spaces.values()):
        space.seed(seed * len(env.action_spaces) + index)
