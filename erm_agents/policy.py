"""What a policy is, and the two ways in which ours are built."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from pettingzoo import ParallelEnv

from erm_env.simulator import Snapshot
from erm_env.views.blind import Blind
from erm_env.views.padding import without_padding
from erm_env.views.parallel import (
    DISPATCHER_AGENT,
    HIGH_LEVEL_AGENT,
    HierarchyEnv,
    Observation,
    region_action,
    stay,
)

Observations = Mapping[str, Observation]
Actions = dict[str, np.ndarray]


class Policy(Protocol):
    """Made as `Class(env)`. A `reset()`, if there is one, is called before each episode."""

    def act(self, observations: Observations) -> Actions: ...


def sees_observations_only(maker: Any) -> bool:
    return bool(getattr(maker, "observations_only", False))


def made_for(maker: Any, env: ParallelEnv, settings: Mapping[str, Any]) -> Any:
    return maker(Blind(env) if sees_observations_only(maker) else env, **settings)


class LevelPolicy:
    """Decides for the high level and for each region apart. By default it moves nobody.

    Override `choose_regions`, `choose_depots` or `choose_responder`, or several. Each is called
    only when its agent is due, and never sees the rows that `PadObservations` adds. Two such
    policies combine as "A+B": the regions of A under the high level of B. Orders that the move
    budget would refuse are left out, unless it is `observations_only`.

    Any policy's class may have these attributes:
        env_settings: The regions, triggers, observation, rewards and dispatch rule that `env_for`
            and `evaluate` give it. The fleet, the calls and the noise are not its to choose.
        observations_only: If true, its `env` has only the spaces, `action_masks()`,
            `possible_agents`, `region_agents`, `responder_kinds`, `settings`, `layout` and
            `regions`.
    """

    def __init__(self, env: ParallelEnv) -> None:
        self.env: HierarchyEnv = env.unwrapped

    def reset(self) -> None:
        """Forget the previous episode."""

    def choose_regions(self, observation: Observation) -> np.ndarray:
        """(responders,) a region for each, from the high level's observation."""
        return observation["region"]

    def choose_depots(self, region: int, observation: Observation) -> np.ndarray:
        """(members,) one of the region's places for each. There is at least one member."""
        return observation["depot"]

    def choose_responder(self, observation: Observation) -> int:
        """Under `dispatch="agent"`, who is sent; the number of responders holds the call back."""
        return observation["nearest"][0]

    def act(self, observations: Observations) -> Actions:
        """An action for each agent, from the `choose_` methods."""
        actions: dict[str, Any] = stay(self.env, observations)
        if DISPATCHER_AGENT in actions:
            actions[DISPATCHER_AGENT] = self.choose_responder(observations[DISPATCHER_AGENT])
        city = observations[HIGH_LEVEL_AGENT]
        changing: set[int] = set()
        if city["due"] and len(self.env.regions) > 1:
            actions[HIGH_LEVEL_AGENT] = chosen = self.choose_regions(city)
            moved = chosen != city["region"]
            changing = {*chosen[moved].tolist(), *city["region"][moved].tolist()}
        # A region whose members are about to change is due again at this same instant.
        for region, agent in enumerate(self.env.region_agents):
            if not observations[agent]["due"] or region in changing:
                continue
            if len((seen := without_padding(observations[agent]))["depot"]):
                actions[agent] = region_action(self.env, region, self.choose_depots(region, seen))
        return actions if isinstance(self.env, Blind) else self.env.affordable(actions)


class Combined(LevelPolicy):
    """The regions of one policy under the high level of another."""

    def __init__(self, env: ParallelEnv, regions: LevelPolicy, high_level: LevelPolicy) -> None:
        super().__init__(env)
        self.regions, self.high_level = regions, high_level

    def reset(self) -> None:
        self.regions.reset()
        self.high_level.reset()

    def choose_regions(self, observation: Observation) -> np.ndarray:
        return self.high_level.choose_regions(observation)

    def choose_depots(self, region: int, observation: Observation) -> np.ndarray:
        return self.regions.choose_depots(region, observation)

    def choose_responder(self, observation: Observation) -> int:
        return self.high_level.choose_responder(observation)


class CityPolicy(LevelPolicy):
    """Plans for the whole city from a snapshot.

    Override `plan`. The snapshot is the planner's own copy of the present, which it may play
    forward, and `cheapest_places` turns a table of costs into a plan. Orders that the move budget
    would refuse are left out.

    It is made for `regions=1`, so give a class of your own `env_settings = {"regions": 1}`.
    Among several regions it still works, but a responder can cross a border only when the high
    level is due. Units that do not move are left out of its snapshot.
    """

    def __init__(self, env: ParallelEnv) -> None:
        super().__init__(env)
        self._anywhere = np.ones((self.env.settings.movers, len(self.env.city.depot_cell)), bool)

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        """(responders,) distinct places, with `allowed[responder, place]` true for each.

        `allowed` is (responders, places), and always admits the place that each holds now.
        """
        raise NotImplementedError

    def _snapshot(self) -> Snapshot:
        snapshot = self.env.observed_snapshot()
        return snapshot.of(slice(len(self._anywhere))) if self.env.city.fleet.fixed else snapshot

    def choose_regions(self, observation: Observation) -> np.ndarray:
        regions = self.env.regions.of_place[self.plan(self._snapshot(), self._anywhere)]
        return np.append(regions, observation["region"][len(regions) :])

    def choose_depots(self, region: int, observation: Observation) -> np.ndarray:
        snapshot, regions = self._snapshot(), self.env.regions
        if len(regions) == 1:
            return self.plan(snapshot, self._anywhere)
        held = snapshot.depots
        members = regions.of_place[held] == region
        allowed = members[:, None] & (regions.of_place == region)
        allowed[np.arange(len(held)), held] = True
        return np.searchsorted(regions.places[region], self.plan(snapshot, allowed)[members])


def play(env: ParallelEnv, policy: Policy, **reset: Any) -> dict[str, float]:
    """Run one episode, started with `env.reset(**reset)`, and return `env.summary()`."""
    total_reward(env, policy, **reset)
    return env.unwrapped.summary()


def cost_per_call_s(env: ParallelEnv, policy: Policy, **reset: Any) -> float:
    """Run one episode likewise, and return minus its reward, in seconds a call.

    Under `reward="expected"` that is the mean response with less noise.
    """
    minutes = -total_reward(env, policy, **reset)
    return 60 * minutes / max(env.unwrapped.summary()["calls"], 1)


def total_reward(env: ParallelEnv, policy: Policy, **reset: Any) -> float:
    """Run one episode likewise, and return the sum of the high level's rewards."""
    observations, total = env.reset(**reset)[0], 0.0
    if hasattr(policy, "reset"):
        policy.reset()
    while env.agents:
        observations, rewards, *_ = env.step(policy.act(observations))
        total += rewards[HIGH_LEVEL_AGENT]
    return total
