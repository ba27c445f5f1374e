"""Trains PPO, SAC or TD3 within a run's budget, on the whole city or on one seat."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from erm_agents.learners.curve import Curve
from erm_agents.learners.mlp import check_hidden, load_torch_state, torch_state
from erm_agents.learners.run import Run
from erm_agents.learners.sb3.batched import BatchedCity, Seats
from erm_agents.learners.sb3.defaults import defaults_for
from erm_agents.learners.sb3.models import (
    ALGORITHMS,
    actor_weights,
    in_flight,
    make_model,
    take_up,
    trainable_parts,
)
from erm_agents.learners.sb3.policy import ANY_CITY, ActorPolicy
from erm_agents.learners.sb3.views import View
from erm_agents.loading import find_recipe, make_policy, policy_names
from erm_env.checks import check_choice, check_number, check_whole
from erm_env.views.seat import SeatEnv
from erm_env.views.vector import CityVectorEnv

MAX_ENVS = 1024
LAST_RATE_SHARE = 0.02  # the learning rate falls in a line to this share of its first value
WARMUP_BATCHES = 4  # the replay buffer holds this many before updates start, or start again
REWARD_MOMENTS = ("mean", "var", "count")


class CentredRewards(VecNormalize):
    """Also subtracts the mean reward, so that a critic need not first learn a large constant."""

    def normalize_reward(self, reward: np.ndarray) -> np.ndarray:
        return super().normalize_reward(reward - (1 - self.gamma) * self.ret_rms.mean)


def train(
    run: Run,
    algorithm: str,
    seat: str | None,
    others: str,
    envs: int,
    hidden: list[int],
    learning_rate: float | None,
    gamma: float | None,
    options: dict[str, Any],
    noise: float | None = None,
    wrapper: str = "compact",
    solver: str = "scipy",
    centre_rewards: bool | None = False,
    by_place: bool = False,
) -> None:
    """conf/agent/ppo.yaml explains the settings."""
    check_choice("algorithm", algorithm, ALGORITHMS)
    check_choice("others", others, policy_names())
    check_whole("envs", envs, 1, MAX_ENVS)
    check_hidden(hidden)
    view, settings = View(wrapper, solver, by_place), _env_settings(run, seat, others)
    if by_place and (algorithm, wrapper, seat) != ("ppo", "compact", None):
        raise ValueError("by_place=true needs algorithm=ppo, wrapper=compact and no seat.")
    usual = defaults_for(wrapper, settings["reward"])
    learning_rate = usual["learning_rate"] if learning_rate is None else learning_rate
    gamma = usual["gamma"] if gamma is None else gamma
    centre_rewards = usual["centre_rewards"] if centre_rewards is None else centre_rewards
    check_choice("centre_rewards", centre_rewards, (True, False))
    check_number("learning_rate", learning_rate, 0, 1)
    check_number("gamma", gamma, 0, 1)
    if noise is not None:
        check_number("noise", noise, 0.001, 2)
    if not isinstance(options, dict):
        raise ValueError(f"options={options!r}, but it must map Stable-Baselines3's own settings.")
    for name in options.keys() & {"gamma", "seed", "device"}:
        own = "agent.settings.gamma" if name == "gamma" else name
        raise ValueError(f"options.{name} would have no effect. Set {own}= instead.")
    options = {name: usual.get(name) if own is None else own for name, own in options.items()}
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)

    scaled = CentredRewards if centre_rewards else VecNormalize
    copies = scaled(_copies(run, seat, others, envs, settings, view), norm_obs=False, gamma=gamma)
    steps = int(run.resumed.card_extras["steps"]) if run.resumed else 0
    # A resumed run must not meet the same calls again.
    seed = int(np.random.default_rng([run.seed, steps]).integers(2**31))
    model = make_model(
        algorithm,
        copies,
        list(hidden),
        noise,
        lambda _: learning_rate * max(LAST_RATE_SHARE, 1 - run.progress),
        by_place,
        **options | {"gamma": gamma, "seed": seed, "device": run.device},
    )
    model.num_timesteps, parts = steps, trainable_parts(algorithm, model)
    if run.resumed:
        load_torch_state(parts, run.resumed.resume_arrays)
        for name, value in zip(REWARD_MOMENTS, run.resumed.resume_arrays["reward"], strict=True):
            setattr(copies.ret_rms, name, value)
        if run.resumed.in_flight is not None:
            take_up(model, run.resumed.in_flight)

    role: dict[str, Any] = {"seat": seat or "region_0", "others": others}
    card = role | asdict(view) | {"responders": run.settings.responders}
    curve = Curve(
        run,
        settings,
        lambda env: ActorPolicy(env, algorithm, actor_weights(algorithm, model), **role, view=view),
    )
    updates = getattr(model, "gradient_steps", None)

    def save(unfinished: bool) -> None:
        reward = np.array([getattr(copies.ret_rms, name) for name in REWARD_MOMENTS])
        extras = card | {"steps": model.num_timesteps}
        weights, state = actor_weights(algorithm, model), torch_state(parts) | {"reward": reward}
        running = in_flight(model) if unfinished else None
        policy = ANY_CITY if by_place else algorithm
        run.save(policy, curve.protocol, weights, extras, state, running)

    while run.running():
        if curve.due():
            curve.add_point(model.num_timesteps)
        if updates is not None:
            buffer = model.replay_buffer
            is_warm = buffer.full or buffer.pos * envs >= WARMUP_BATCHES * model.batch_size
            model.gradient_steps = updates if is_warm else 0
        # Asked for one more step, the library gathers one rollout and learns from it.
        model.learn(1, log_interval=None, reset_num_timesteps=False)
        if run.checkpoint_due():
            save(unfinished=True)
    if not run.interrupted:
        curve.add_point(model.num_timesteps)
    save(unfinished=run.interrupted)


def _env_settings(run: Run, seat: str | None, others: str) -> dict[str, Any]:
    defaults: dict[str, Any] = {"reward": "gain"}
    if run.settings.rules == "service":
        if run.settings.dispatch == "agent":
            raise ValueError("dispatch='agent', but this learner only stations. Name a rule.")
        # A responder that has just been released is the one that can be sent anywhere for nothing.
        defaults["decide_on_release"] = True
    if seat is not None:
        triggers = {k: v for k, v in find_recipe(others).env.items() if k != "regions"}
        return defaults | triggers | run.env_settings
    settings = defaults | {"regions": 1} | run.env_settings
    if settings["regions"] != 1 or others != "static":
        raise ValueError(
            f"regions={settings['regions']} and others={others} describe a hierarchy, in which "
            "this agent plays one part. Name it, as in agent.settings.seat=region_0."
        )
    return settings


def _copies(
    run: Run, seat: str | None, others: str, envs: int, settings: dict[str, Any], view: View
) -> VecEnv:
    if seat is None:
        return BatchedCity(CityVectorEnv(envs, run.scenario, threads=1, **settings), view)
    rest = partial(make_policy, others)
    return Seats([SeatEnv(run.scenario, seat, rest, **settings) for _ in range(envs)], view)
