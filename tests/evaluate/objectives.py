"""A user's rewards, and a policy that asks for one."""

from erm_agents.policy import LevelPolicy


def seconds(jobs):
    return -jobs["weight"] @ jobs["response_s"]


class Asks(LevelPolicy):
    env_settings = {"reward": seconds}  # noqa: RUF012


class AsksForALambda(LevelPolicy):
    env_settings = {"reward": lambda jobs: 0}  # noqa: RUF012
