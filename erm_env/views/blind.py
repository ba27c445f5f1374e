"""What a policy that sees observations alone is made from."""

from typing import Any

from gymnasium import spaces


class Blind:
    """An environment's spaces, masks, settings, layout and regions, and no more of its episode."""

    def __init__(self, env: Any) -> None:
        self.possible_agents, self.region_agents = list(env.possible_agents), env.region_agents
        self.observation_spaces = {a: env.observation_space(a) for a in env.possible_agents}
        self.action_spaces = {a: env.action_space(a) for a in env.possible_agents}
        self.settings, self.layout, self.regions = env.settings, env.layout, env.regions
        self.responder_kinds = env.responder_kinds
        # They tell only which of its own choices would be refused or ignored.
        self.action_masks = env.unwrapped.action_masks

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    @property
    def unwrapped(self) -> "Blind":
        return self

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"env.{name} is not given to a policy with observations_only = True. It has the "
            "spaces, action_masks(), possible_agents, region_agents, responder_kinds, settings, "
            "layout and regions."
        )
