"""SB3's PPO as the dispatcher, at its default discount, with and without PerDecision.

It has no masks, and is judged on each chain's first two days, drawing its actions as in training.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium
from gymnasium.wrappers import FilterObservation, FlattenObservation
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from benchmarks.learners.libraries.scoring import SEAT, dispatcher_figures
from benchmarks.tables import Row
from erm_env.wrappers import PerDecision

STEPS, COPIES = 150_000, 8
KEYS = ["call_priority", "call_wait_time", "can_send", "queue", "to_call_time"]


def flat(env: gymnasium.Env) -> FlattenObservation:
    return FlattenObservation(FilterObservation(env, KEYS))


def train(make: Callable[[], gymnasium.Env], seed: int, steps: int) -> Callable[[Any], Any]:
    """Returns a dispatcher that draws its actions as in training, to show what that has taught."""
    envs = VecNormalize(DummyVecEnv([lambda: flat(make())] * COPIES))
    model = PPO("MlpPolicy", envs, n_steps=2048 // COPIES, seed=seed * COPIES, device="cpu")
    model.learn(steps)
    view = flat(make())

    def choose(seen: Any) -> Any:
        vector = view.observation({key: seen[key] for key in KEYS})
        return model.predict(envs.normalize_obs(vector))[0]

    return choose


def study(seed: int, steps: int, chains: Sequence[int], **settings: Any) -> Iterator[Row]:
    def seat() -> gymnasium.Env:
        return gymnasium.make("ERM-v1", **SEAT | settings)

    # Holding makes a dozen steps of each call, so only a chain's first two days are judged.
    judge = gymnasium.make("ERM-v1", **SEAT | {"episode_days": 2} | settings)
    for wrapper, make in {"none": seat, "PerDecision": lambda: PerDecision(seat())}.items():
        yield {"wrapper": wrapper} | dispatcher_figures(judge, train(make, seed, steps), chains)
