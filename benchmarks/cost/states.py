"""The CPU time of states, and of sealing an evaluation: python -m benchmarks.cost.states"""

import time
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any
from unittest.mock import patch

import gymnasium
import numpy as np

import erm_env
from benchmarks.tables import save_table
from erm_agents import env_for, load, play
from erm_agents.evaluation import timing
from erm_env.scenario.model import DAY_S
from erm_env.views.parallel import stay
from erm_env.views.sealed import Sealed

CITY = "san-francisco-service"


def rounds_ms(works: list[Callable[[], Any]], repeats: int, rounds: int) -> np.ndarray:
    """(rounds, works). They take turns, so that a busy machine slows all alike."""
    spans_s = np.empty((rounds, len(works)))
    for turn, column in np.ndindex(spans_s.shape):
        started_s = time.process_time()
        for _ in range(repeats):
            works[column]()
        spans_s[turn, column] = (time.process_time() - started_s) / repeats
    return 1000 * spans_s


def states_ms(view: str, env: Any, action: Callable[[Any], Any], steps: int) -> dict[str, float]:
    """After `steps` of an episode of a week. A batch's times are for each of its copies."""
    seen = env.reset(seed=0)[0]
    for _ in range(steps):
        seen = env.step(action(seen))[0]
    state, first = env.get_state(), action(seen)
    works: dict[str, Callable[[], Any]] = {
        "get_state": env.get_state,
        "set_state": lambda: env.set_state(state),
        "set_state with a seed": lambda: env.set_state(state, seed=1),
        "set_state with a seed, and a step": lambda: (
            env.set_state(state, seed=1),
            env.step(first),
        ),
    }
    copies, day = getattr(env, "num_envs", 1), np.ravel(state)[0]["clock"]["now"][0] // DAY_S + 1
    found = np.median(rounds_ms([*works.values()], 20 // copies, 21), axis=0) / copies
    return {f"{view}, day {day:.0f}: {work}": ms for work, ms in zip(works, found, strict=True)}


def every_view_ms() -> dict[str, float]:
    hierarchy = erm_env.parallel_env(CITY)
    city = gymnasium.make("ERM-v1", scenario=CITY).unwrapped
    seat = gymnasium.make("ERM-v1", scenario=CITY, seat="high_level_0").unwrapped
    return (
        states_ms("hierarchy", hierarchy, partial(stay, hierarchy), 100)
        | states_ms("hierarchy", hierarchy, partial(stay, hierarchy), 2400)
        | states_ms("city", city, itemgetter("depot"), 100)
        | states_ms("seat", seat, itemgetter("region"), 10)
        | states_ms(
            "batch", gymnasium.make_vec("ERM-v1", 4, scenario=CITY), itemgetter("depot"), 100
        )
    )


def episodes_ms() -> dict[str, float]:
    """`static` is the quickest policy, so the seal's share is largest with it."""
    env, scored = (env_for("static", CITY, episode_days=1) for _ in range(2))
    sealed = Sealed(scored)
    plain, shown = load("static", env), load("static", sealed.for_policy)

    def without_seal() -> None:
        with patch.object(timing, "_finished", lambda actions: actions):
            play(env, timing.Timed(plain, timing.Watch()), seed=0)

    def with_seal() -> None:
        with sealed.guarded():
            play(sealed, timing.Timed(shown, timing.Watch()), seed=0)

    plain_ms, sealed_ms = rounds_ms([without_seal, with_seal], 1, 101).T
    added_ms = np.median(sealed_ms - plain_ms)
    return {"episode without the seal": np.median(plain_ms), "added by the seal": added_ms}


if __name__ == "__main__":
    found = every_view_ms() | episodes_ms()
    save_table("states", ({"work": work, "cpu_ms": ms} for work, ms in found.items()), digits=3)
