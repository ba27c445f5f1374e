"""The PettingZoo environment: one high-level agent and one agent for each region."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pettingzoo
from gymnasium import spaces
from gymnasium.utils import seeding
from pettingzoo.utils import parallel_to_aec

from erm_env.checks import as_indices
from erm_env.engine import observe as rows
from erm_env.engine.events import ACCEPTED, step
from erm_env.engine.observe import observe_city, observe_regions
from erm_env.engine.state import Episode
from erm_env.engine.view import RENDER_MODES, EpisodeView
from erm_env.engine.world import World
from erm_env.jit import with_fixed_types
from erm_env.spaces import blur, blur_city, high_level_space, region_space

HIGH_LEVEL_AGENT = "high_level_0"
Observation = dict[str, Any]
FLAGS = (np.int64(0), np.int64(1))
_step, _observe_city, _observe_regions = map(
    with_fixed_types, (step, observe_city, observe_regions)
)


class HierarchyEnv(EpisodeView, pettingzoo.ParallelEnv):
    """Choose where free ambulances wait; the nearest free one is always sent to a call.

    A step applies the actions of the agents that are `due` and runs on until one is due again.
    Times are in seconds and rates in calls an hour. docs/environments.md lists the settings.

    `high_level_0`:
        Observes `rate`, `responders`, `free` and `places` for each region; `region`, `depot`,
        `busy` and `busy_time` for each responder; `depot_region` and `nearby_rate` for each
        place; `arrival_time` (responders, places); `time_of_week`; `due`.
        Acts with a region for each responder.
        Is paid minus the response minutes of the calls answered in the step.
    `region_0` ... `region_{N-1}`:
        Observe one row for each member: `responder`, `depot`, `busy`, `busy_time` and
        `arrival_time` (members, the region's places); `nearby_rate` and `outside_time` for each
        of those places; `time_of_week`; `due`.
        Act with one of the region's places for each row. Entries past the last row are ignored.
        Are paid likewise, for the calls located in the region.
    Start:
        Everyone is free at a depot and every agent is due. `options` may give `chain`,
        `calls=(times_s, cells)` and `depots`; otherwise the seed draws a fresh chain.
    End:
        Truncated after `episode_days`, once queued calls are answered; never terminated.
    """

    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "name": "erm_v0",
        "render_modes": RENDER_MODES,
        "render_fps": 8,
    }

    def __init__(
        self, scenario: Any = "nashville", render_mode: str | None = None, **settings: Any
    ) -> None:
        super().__init__(World(scenario, high_level_decides=True, **settings), render_mode)
        responders, places = self.settings.responders, len(self.scenario.depot_cells)
        regions = len(self.regions)
        self.observation_spaces = {HIGH_LEVEL_AGENT: high_level_space(responders, places, regions)}
        self._choices = [(responders, regions)]  # each agent's number of entries, and of values
        for region, own in enumerate(self.regions.places):
            self.observation_spaces[f"region_{region}"] = region_space(responders, len(own))
            self._choices.append((min(responders, len(own)), len(own)))
        self.possible_agents = list(self.observation_spaces)
        self.action_spaces = {
            agent: spaces.MultiDiscrete(np.full(entries, values))
            for agent, (entries, values) in zip(self.possible_agents, self._choices, strict=True)
        }
        self.state_space = spaces.flatten_space(self.observation_spaces[HIGH_LEVEL_AGENT])
        self.agents: list[str] = []
        self.np_random, _ = seeding.np_random()
        self._actions = np.zeros((1 + regions, responders), np.int64)
        starts = self._world.layout.starts.tolist()
        self._columns = [slice(low, high) for low, high in pairwise(starts)]
        self._must_act: list[int] = []

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        rng = self.np_random if seed is None else seeding.np_random(seed)[0]
        self._episode, self.np_random = self._world.start(rng, options), rng
        # A stream of its own, so that the number of steps taken cannot change later chains.
        self._noise = np.random.default_rng(rng.integers(2**63))
        self.agents = list(self.possible_agents)
        self._actions.fill(0)
        observations, _, _, _, infos = self._report(self._episode)
        return observations, infos

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        episode = self._episode
        if episode is None or not self.agents:
            raise RuntimeError("No episode is running. Call reset() first.")
        if not isinstance(actions, dict | Mapping):
            raise ValueError(f"actions is a {type(actions).__name__}, but must be a dict by agent.")
        for agent in actions:
            if agent not in self.action_spaces:
                raise ValueError(f"Unknown agent {agent!r}. The agents are {self.agents}.")
        for index in self._must_act:
            action: Any = actions.get(self.agents[index])
            entries = self._choices[index][0]
            is_plain = type(action) is np.ndarray and action.dtype.kind == "i"
            if not (is_plain and action.shape == (entries,)):
                action = self._checked(index, action)
            self._actions[index, :entries] = action
        refused = _step(self.city, self._world.layout, episode, self._actions)
        if refused != ACCEPTED:
            self._actions.fill(0)
            self._checked(refused, actions[self.agents[refused]])
        return self._report(episode)

    def state(self) -> np.ndarray:
        """The high level's observation without noise, flattened, for centralised critics."""
        seen = self._observe(self._started(), noisy=False)[HIGH_LEVEL_AGENT]
        return np.asarray(spaces.flatten(self.observation_spaces[HIGH_LEVEL_AGENT], seen))

    def _checked(self, index: int, action: Any) -> np.ndarray:
        agent, (entries, values) = self.possible_agents[index], self._choices[index]
        if action is None:
            raise ValueError(f"{agent} is due, but actions holds nothing for it.")
        return as_indices(f"The action of {agent}", action, values, (entries,))

    def _report(self, episode: Episode) -> tuple[dict, dict, dict, dict, dict]:
        names, settings = self.possible_agents, self.settings
        observations = self._observe(episode, bool(settings.rate_noise or settings.travel_noise))
        clock = episode.clock.item()
        time_s, elapsed_s, finished = clock[0], clock[2], clock[-1]
        rewards, infos, self._must_act = {}, {}, []
        for index, (reward, _, clashes, due) in enumerate(episode.agents.tolist()):
            agent = names[index]
            rewards[agent] = reward
            infos[agent] = {"elapsed_s": elapsed_s, "time_s": time_s, "clashes": clashes}
            if due and len(observations[agent]["depot"]):
                self._must_act.append(index)
        if finished:
            self.agents = []
        if self.render_mode == "human":
            self.render()
        ended, truncated = dict.fromkeys(names, False), dict.fromkeys(names, finished)
        return observations, rewards, ended, truncated, infos

    def _observe(self, episode: Episode, noisy: bool) -> dict[str, Observation]:
        responders, regions = self._choices[0]
        places = len(episode.nearby_rate)
        arrival = np.empty((2, responders, places), np.float32)
        reals = np.zeros((rows.ALL_ROWS[0], places), np.float32)
        wholes = np.empty((rows.ALL_ROWS[1], responders), np.int64)
        counts = np.empty((4, regions), np.int64)
        city_arrival, own_arrival = arrival[0], arrival[1]
        _observe_city(self.city, episode, city_arrival, reals, wholes)
        if noisy:
            blur_city(self.settings, city_arrival, reals, self._noise)
        _observe_regions(self._world.layout, episode, arrival, reals, wholes, counts)
        if noisy:
            blur(reals[rows.RATE], self.settings.rate_noise, self._noise)
        due, time_of_week = episode.agents["due"].tolist(), reals[rows.TIME, :1]
        observations = {
            HIGH_LEVEL_AGENT: {
                "arrival_time": city_arrival,
                "busy": wholes[rows.BUSY],
                "busy_time": reals[rows.BUSY_TIME, :responders],
                "depot": wholes[rows.DEPOT],
                "depot_region": self.regions.of_place.copy(),
                "due": FLAGS[due[0]],
                "free": counts[rows.FREE],
                "nearby_rate": reals[rows.NEARBY_RATE],
                "places": counts[rows.PLACES],
                "rate": reals[rows.RATE, :regions],
                "region": wholes[rows.REGION],
                "responders": counts[rows.RESPONDERS],
                "time_of_week": time_of_week,
            }
        }
        busy, busy_time = wholes[rows.MEMBER_BUSY], reals[rows.MEMBER_BUSY_TIME]
        depot, responder = wholes[rows.MEMBER_DEPOT], wholes[rows.MEMBER]
        nearby_rate, outside_time = reals[rows.OWN_NEARBY_RATE], reals[rows.OUTSIDE_TIME]
        first = 0
        for region, last in enumerate(counts[rows.END_ROW].tolist()):
            members, columns, first = slice(first, last), self._columns[region], last
            observations[self.possible_agents[1 + region]] = {
                "arrival_time": own_arrival[members, columns],
                "busy": busy[members],
                "busy_time": busy_time[members],
                "depot": depot[members],
                "due": FLAGS[due[1 + region]],
                "nearby_rate": nearby_rate[columns],
                "outside_time": outside_time[columns],
                "responder": responder[members],
                "time_of_week": time_of_week,
            }
        return observations


def parallel_env(scenario: Any = "nashville", **settings: Any) -> HierarchyEnv:
    """The hierarchy as a PettingZoo ParallelEnv, on a scenario's name, path or object."""
    return HierarchyEnv(scenario, **settings)


def aec_env(scenario: Any = "nashville", **settings: Any) -> pettingzoo.AECEnv:
    """The same, behind PettingZoo's turn-by-turn API."""
    return parallel_to_aec(parallel_env(scenario, **settings))


def region_action(env: Any, region: int, depots: np.ndarray) -> np.ndarray:
    """Pad a depot for each member to the fixed length of that region's action."""
    action = np.zeros(min(env.settings.responders, len(env.regions.places[region])), np.int64)
    action[: len(depots)] = depots
    return action


def stay(env: Any, observations: Mapping[str, Observation]) -> dict[str, np.ndarray]:
    """The actions with which the due agents leave every responder as it is."""
    actions = {}
    for index, agent in enumerate(env.possible_agents):
        seen = observations[agent]
        if seen["due"]:
            actions[agent] = (
                region_action(env, index - 1, seen["depot"]) if index else seen["region"]
            )
    return actions
