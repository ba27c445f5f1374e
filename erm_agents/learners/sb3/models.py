"""Makes Stable-Baselines3's models, and names the parts of them that are saved."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv

from erm_agents.learners.mlp import Arrays, mlp_weights
from erm_agents.learners.sb3.by_place import ByPlace

ALGORITHMS = {"ppo": PPO, "sac": SAC, "td3": TD3}
OPTIMISERS = {
    "ppo": ("policy.optimizer",),
    "sac": ("actor.optimizer", "critic.optimizer", "ent_coef_optimizer"),
    "td3": ("actor.optimizer", "critic.optimizer"),
}
CRITIC_HIDDEN = [128, 128]
# What the library carries from one rollout to the next, in the model and in VecNormalize.
CARRIED = ("_last_obs", "_last_original_obs", "_last_episode_starts", "_n_updates")
NORMALISER_CARRIES = ("returns", "old_obs", "old_reward")


def make_model(
    algorithm: str,
    envs: VecEnv,
    hidden: list[int],
    noise: float | None,
    learning_rate: Callable[[float], float],
    by_place: bool = False,
    **options: Any,
) -> Any:
    """`noise` is the spread of the scores tried: PPO's first, and TD3's throughout."""
    network: dict[str, Any] = {"activation_fn": torch.nn.ReLU}
    if algorithm == "ppo":
        network["net_arch"] = {"pi": hidden, "vf": hidden}
        network["log_std_init"] = float(np.log(noise or 1.0))
    else:
        network["net_arch"] = {"pi": hidden, "qf": CRITIC_HIDDEN}
        # A second critic guards against bootstrapped optimism, of which there is none at gamma 0.
        network["n_critics"] = 2 if options["gamma"] else 1
    if algorithm == "td3" and noise:
        zeros = np.zeros(envs.action_space.shape or ())
        options["action_noise"] = NormalActionNoise(zeros, zeros + noise)
    policy = ByPlace if by_place else "MlpPolicy"
    try:
        model = ALGORITHMS[algorithm](
            policy, envs, learning_rate=learning_rate, policy_kwargs=network, **options
        )
    except (AssertionError, TypeError) as error:
        raise ValueError(f"Stable-Baselines3 refuses these options: {error}") from error
    model.set_logger(Logger(None, []))
    return model


def actor_weights(algorithm: str, model: Any) -> Arrays:
    """The layers that give the likeliest action, before it is clipped or squashed."""
    if algorithm == "ppo":
        return mlp_weights([*model.policy.mlp_extractor.policy_net, model.policy.action_net])
    if algorithm == "sac":
        return mlp_weights([*model.actor.latent_pi, model.actor.mu])
    return mlp_weights(model.actor.mu)


def trainable_parts(algorithm: str, model: Any) -> dict[str, Any]:
    """The networks, with their targets, and the optimisers."""
    parts = {name: attrgetter(name)(model) for name in ("policy", *OPTIMISERS[algorithm])}
    if getattr(model, "log_ent_coef", None) is not None:
        # The parameter shares the tensor's memory, so loading it sets SAC's temperature.
        parts["temperature"] = torch.nn.ParameterList([model.log_ent_coef.detach()])
    return {name: part for name, part in parts.items() if part is not None}


def in_flight(model: Any) -> dict[str, Any] | None:
    """The model's running episodes, replay buffer and random streams, once it has any."""
    if model._last_obs is None:
        return None
    state = {
        "model": {name: getattr(model, name) for name in CARRIED},
        "normaliser": {name: getattr(model.env, name) for name in NORMALISER_CARRIES},
        "episodes": model.env.venv.state(),
        "numpy": np.random.get_state(legacy=False),
        "torch": torch.get_rng_state().numpy(),
        "actions": model.action_space.np_random.bit_generator.state,
    }
    if buffer := getattr(model, "replay_buffer", None):
        filled = {name: array[: buffer.size() + 1] for name, array in _buffered(buffer).items()}
        state["replay"] = [buffer.pos, buffer.full, filled]
    return state


def take_up(model: Any, state: dict[str, Any]) -> None:
    """The reverse of `in_flight`."""
    model.env.venv.restore(state["episodes"])
    vars(model).update(state["model"])
    vars(model.env).update(state["normaliser"])
    np.random.set_state(state["numpy"])
    torch.set_rng_state(torch.from_numpy(state["torch"]))
    model.action_space.np_random.bit_generator.state = state["actions"]
    if buffer := getattr(model, "replay_buffer", None):
        buffer.pos, buffer.full, filled = state["replay"]
        for name, array in _buffered(buffer).items():
            array[: len(filled[name])] = filled[name]


def _buffered(buffer: Any) -> Arrays:
    return {name: value for name, value in vars(buffer).items() if isinstance(value, np.ndarray)}
