"""A user's reward function, which is planned and stored as "module:name"."""

from collections.abc import Mapping
from typing import Any

from erm_agents.loading import import_target
from erm_env.settings import Settings


def is_function(reward: Any) -> bool:
    return callable(reward) or (isinstance(reward, str) and ":" in reward)


def imported(options: Mapping[str, Any]) -> dict[str, Any]:
    """`options`, as an environment takes them."""
    reward = options.get("reward")
    is_name = is_function(reward) and not callable(reward)
    return {**options, "reward": import_target(str(reward))} if is_name else dict(options)


def named(options: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """`options`, as another process can take them."""
    if not callable(options.get("reward")):
        return dict(options)
    try:
        is_found = import_target(settings.reward_name) is settings.reward
    except ValueError:
        is_found = False
    if not is_found:
        raise ValueError(
            f"The reward {settings.reward_name} cannot be imported by that name. For evaluate, "
            "define it with def at the top level of a module."
        )
    return {**options, "reward": settings.reward_name}
