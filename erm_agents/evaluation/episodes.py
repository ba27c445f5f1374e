"""Plays one episode, times the policy and saves the result."""

import gc
import random
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import erm_env
from erm_agents.bounds.episode import every_depot_s, lower_bound_s
from erm_agents.datasets.actions import ActionLog
from erm_agents.evaluation.datasets import ACTIONS
from erm_agents.evaluation.film import Filmed
from erm_agents.evaluation.inputs import after_play
from erm_agents.evaluation.own_reward import imported
from erm_agents.evaluation.plan import Setup, Task
from erm_agents.evaluation.recorded import over_recorded_hours
from erm_agents.evaluation.store import Store
from erm_agents.evaluation.timing import MAKING_PATIENCE, Timed, Watch, watch_over
from erm_agents.loading import find_recipe, make_policy
from erm_agents.policy import Policy, total_reward
from erm_agents.results import OWN_REWARD, Result, library_versions
from erm_env.views.sealed import Sealed

WARM_UP_DECISIONS = 10
TRIAL_DECISIONS, TRIAL_S = 300, 3.0  # whichever is reached first


class Crash(NamedTuple):
    message: str
    is_final: bool  # the policy's other chains would end the same way
    hung: bool = False


class _Made(NamedTuple):
    env: Sealed
    policy: Policy


# The latest setup's environment and policy, since some policies take seconds to make.
_made: dict[str, _Made] = {}


def run_task(task: Task, store: Store, hang_s: float = 0, log: Path | None = None) -> Crash | None:
    """Play and save `task`. Whatever the policy raises comes back as a Crash.

    If it hangs for `hang_s`, this process ends, and `log` says where it was.
    """
    is_made = False
    try:
        with watch_over(hang_s, log) as watch:
            made = _make(task.setup, watch)
            is_made = True
            with made.env.guarded():
                result = _play(task, made, watch)
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        _made.clear()
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return Crash(f"{cause}\n{traceback.format_exc()}", is_final=not is_made)
    store.save(task.key, result)
    return None


def opens_alike(task: Task, saved: Result) -> bool:
    """Whether the start of the episode, played now, gives the responses that were saved."""
    try:
        with watch_over() as watch:
            made = _make(task.setup, watch)
            env, timed = made.env, Timed(made.policy, watch)
            _seed_shared_generators(env, task.chain)
            options = {"chain": task.chain, "calls": task.calls}
            observations = env.reset(seed=task.chain, options=options)[0]
            with env.guarded():
                timed.reset()
                while env.agents and timed.decisions < TRIAL_DECISIONS:
                    observations = env.step(timed.act(observations))[0]
                    if sum(cpu_s for _, cpu_s in timed.spans) > TRIAL_S:
                        break
        response_s = env.calls()["response_s"]
        known = np.flatnonzero(~np.isnan(response_s))
        return np.allclose(response_s[known], saved.arrays["response_s"][known], rtol=1e-6)
    except Exception as error:
        return isinstance(error.__cause__, ImportError)  # results open without the agent's library
    finally:
        _made.clear()


def _make(setup: Setup, watch: Watch) -> _Made:
    if setup.key not in _made:
        _made.clear()
        env = Sealed(erm_env.parallel_env(setup.scenario, **imported(setup.env)))
        _seed_shared_generators(env, 0)
        watch.allow(MAKING_PATIENCE)
        with env.guarded():
            policy = make_policy(setup.policy, env.for_policy, **setup.settings)
            if setup.time_limit_ms is not None:
                _warm_up(env, Timed(policy, watch))
        setup.check_unchanged(env.scenario, env.settings)
        _made[setup.key] = _Made(env, policy)
    return _made[setup.key]


def _warm_up(env: Any, policy: Timed) -> None:
    """A few decisions on a training chain, in which any library can compile and load."""
    with suppress(Exception):  # an error counts only in the episodes that do
        observations = env.reset(seed=0, options={"chain": 0})[0]
        policy.reset()
        while env.agents and policy.decisions < WARM_UP_DECISIONS:
            observations = env.step(policy.act(observations))[0]


def _play(task: Task, made: _Made, watch: Watch) -> Result:
    started_s, env, setup = time.process_time(), made.env, task.setup
    _seed_shared_generators(env, task.chain)
    log: Any = ActionLog(env) if task.logged else env
    played = Filmed(log) if task.filmed else log
    timed = Timed(made.policy, watch, env.unwrapped, setup.time_limit_ms)
    gc.freeze()  # a collection that walks every imported library would make a decision late
    try:
        options = {"chain": task.chain, "calls": task.calls}
        reward = total_reward(played, timed, seed=task.chain, options=options)
    finally:
        gc.unfreeze()
        watch.allow(0)
    wall_ms, cpu_ms = 1000 * np.mean(timed.spans or [(np.nan, np.nan)], axis=0)
    figures = env.summary() | {
        "decision_ms": float(wall_ms),
        "decision_cpu_ms": float(cpu_ms),
        "decisions": timed.decisions,
        "lower_bound_s": lower_bound_s(env),
        "every_depot_s": every_depot_s(env),
        "episode_cpu_s": time.process_time() - started_s,
    }
    if callable(env.settings.reward):
        figures[OWN_REWARD] = reward
    if task.gaps:
        figures |= over_recorded_hours(figures, task.gaps, env.settings.on_duty)
    if setup.time_limit_ms is not None:
        figures |= {"time_limit_ms": setup.time_limit_ms, "late_decisions": timed.late_decisions}
    origin = {
        "scenario": env.scenario.name,
        "scenario_hash": env.scenario.fingerprint,
        "env": env.settings.as_dict(),
        "sees": find_recipe(setup.policy).sees,
        "options": setup.env,
        "recipe": setup.identity,
        "inputs": after_play(setup.inputs),
        "recorded": task.calls is not None,
        "versions": library_versions(),
    }
    if task.filmed and len(set(env.responder_kinds)) > 1:
        origin["responder_kinds"] = env.responder_kinds
    calls = env.calls()
    arrays = {
        "response_s": calls["response_s"].astype(np.float32),
        "cell": calls["cell"].astype(np.int16),
    }
    if "priority" in calls:
        arrays["priority"] = calls["priority"].astype(np.int8)
    if task.logged:
        arrays |= {ACTIONS + agent: rows for agent, rows in log.played().items()}
    return Result(figures, origin, arrays | (played.film() if task.filmed else {}))


def _seed_shared_generators(sealed: Sealed, seed: int) -> None:
    """A policy that draws from these gives the same result in whichever process it is played."""
    env, seed = sealed.for_policy, seed % 2**32
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
    for index, space in enumerate(env.action_spaces.values()):
        space.seed(seed * len(env.action_spaces) + index)
