"""The PettingZoo environment: one high-level agent and one agent for each region."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pettingzoo
from gymnasium import spaces
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from erm_env.checks import as_indices
from erm_env.engine.costs import named_costs
from erm_env.engine.events import ACCEPTED
from erm_env.engine.hierarchy import (
    FREE,
    MEMBER,
    MEMBER_BUSY,
    MEMBER_BUSY_TIME,
    MEMBER_DEPOT,
    OUTSIDE_TIME,
    OWN_NEARBY_RATE,
    PLACES,
    RATE,
    REGION,
    RESPONDERS,
    TIME,
    RegionBlocks,
    step_hierarchy,
)
from erm_env.engine.keys import CITY, common_keys
from erm_env.engine.observe import ViewMaker
from erm_env.engine.orders import give_orders
from erm_env.engine.own_reward import pay_own_reward
from erm_env.engine.state import Episode
from erm_env.engine.world import World, copied, for_each_build
from erm_env.jit import with_fixed_types
from erm_env.scenario.model import hour_of_week
from erm_env.simulator import Snapshot
from erm_env.views.episode import RENDER_MODES, EpisodeView
from erm_env.views.graph import graph_of
from erm_env.views.restoring import RestorableTurns
from erm_env.views.spaces import DISPATCHER_AGENT as DISPATCHER_AGENT
from erm_env.views.spaces import HIGH_LEVEL_AGENT as HIGH_LEVEL_AGENT
from erm_env.views.spaces import Spaces, blur_hierarchy
from erm_env.views.summary_info import summary_info

Observation = dict[str, Any]
FLAGS = (np.int64(0), np.int64(1))
RETRIES = 3  # of a high-level action, each with fewer moves, before it is given up
_give_orders = with_fixed_types(give_orders)
_STEP = for_each_build(step_hierarchy)


class HierarchyEnv(EpisodeView, pettingzoo.ParallelEnv):
    """A high level shares the fleet among regions, and an agent for each region places its members.

    A step applies the actions of the agents that are `due` and runs on until one is due again.
    Every agent observes at every step. Actions of agents that are not due, and of regions without
    members, are ignored and may be left out. Clashes, `info`, the options of `reset` and the end
    are as in the whole-city environment.

    `high_level_0`:
        - It observes the whole city, and acts with a region for each responder. Passing the
          observation's `region` back moves nobody.
        - It is due at the start, when rates change, which is on the hour, and when a responder
          leaves or rejoins service.
        - It is paid for every call.
    `region_0`, `region_1` and so on:
        - Each observes a row for each member, so the number of rows varies and may be 0. It numbers
          its own places from 0, and `env.regions.places[g]` gives their city-wide numbers.
        - It acts with one of its places for each row. The action's length is the smaller of the
          fleet and the region's places; entries past the last member must be in range, and are
          ignored.
        - It is due at the start; after a member is sent, leaves or rejoins service; when its
          members change; and after `idle_s`.
        - It is paid for its own calls at every step, due or not, so add up its rewards between its
          decisions, as `PerDecision` does.
    `dispatcher_0`, with `dispatch="agent"`:
        - It observes the whole city and the job on offer.
        - Its action is `Discrete`: the responder to send, or their number to hold the job back.
        - It is paid as the high level is, except under `reward="gain"`.

    Regions' actions apply before the high level's. Each responder that the high level then moves
    takes the open place of its new region that it reaches soonest, and the regions concerned are
    due again at the same instant.
    """

    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "name": "erm_v0",
        "render_modes": RENDER_MODES,
        "render_fps": 8,
    }

    def __init__(
        self,
        scenario: Any = "nashville",
        render_mode: str | None = None,
        *,
        summary_in_info: bool = False,
        **settings: Any,
    ) -> None:
        self._summary = summary_info(summary_in_info)
        super().__init__(World(scenario, high_level_decides=True, **settings), render_mode)
        responders, seen = self.settings.responders, Spaces(self._world)
        self.observation_spaces, self.action_spaces = seen.hierarchy()
        # Each agent's number of entries, and of values.
        sizes = (
            np.atleast_1d(getattr(x, "nvec", responders + 1)) for x in self.action_spaces.values()
        )
        self._choices = [(len(each), int(each[0])) for each in sizes]
        self.region_agents = list(self.action_spaces)[1 : 1 + len(self.regions)]
        self.possible_agents = list(self.observation_spaces)
        self._new_views = ViewMaker(self.city, self.settings)
        self.state_space = spaces.flatten_space(self.observation_spaces[HIGH_LEVEL_AGENT])
        self.agents: list[str] = []
        self._actions = np.zeros((len(self._choices), responders), np.int64)
        self._blocks, self._regions = (
            (blocks := RegionBlocks(self._world.layout.starts, responders)),
            [],
        )
        for region, agent in enumerate(self.region_agents):
            first, at, places = blocks.firsts[region], blocks.offsets[region], blocks.places[region]
            by_count = [  # of members: their columns, their arrival times, and those times' shape
                (slice(first, first + n), slice(at, at + n * places), (n, places))
                for n in range(1 + blocks.rows[region])
            ]
            self._regions.append((region, agent, slice(first, first + places), by_count))
        self._flags = [dict.fromkeys(self.possible_agents, flag) for flag in (False, True)]
        self._must_act: list[int] = []
        added = common_keys(self.settings).items()
        self._added = [(name, key.by_responder) for name, key in added if name not in CITY]

    @property
    def np_random(self) -> np.random.Generator:
        """Seeded on first use, so that copies of a new environment draw their own calls."""
        return self._np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self._np_random = rng

    @property
    def acting_agents(self) -> list[str]:
        """Those whose actions the next step needs: they are due, and have someone to command."""
        return [self.possible_agents[index] for index in self._must_act]

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def padded_spaces(self) -> dict[str, spaces.Dict]:
        """The observation spaces, with each region's rows padded to the most that it can have."""
        return Spaces(self._world).hierarchy(padded=True)[0]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        ended = self._episode is not None and not self.agents
        # SuperSuit lays a reset's info over the last step's, so the summary is given once more.
        last = self._summary(self, True) if self._summary and ended else None
        self._episode = self._begun(seed, options, self._restored(seed, options))
        self.agents = list(self.possible_agents)
        self._actions.fill(0)
        observations, _, _, _, infos = self._play(self._episode, self._actions[:0])
        if last is not None:
            infos = {agent: info | {"summary": last.copy()} for agent, info in infos.items()}
        return observations, infos

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        episode = self._episode
        if episode is None or not self.agents:
            raise RuntimeError("No episode is running. Call reset() first.")
        if not isinstance(actions, dict | Mapping):
            raise ValueError(f"actions is a {type(actions).__name__}, but must be a dict by agent.")
        if not actions.keys() <= self.action_spaces.keys():
            for agent in actions.keys() - self.action_spaces.keys():
                raise ValueError(f"Unknown agent {agent!r}. The agents are {self.agents}.")
        for index in self._must_act:
            action: Any = actions.get(self.agents[index])
            entries = self._choices[index][0]
            is_plain = type(action) is np.ndarray and action.dtype.kind == "i"
            if not (is_plain and action.shape == (entries,)):
                action = self._checked(index, action)
            self._actions[index, :entries] = action
        if self._may_lack_calls:
            episode = self._drawn(self.settings.idle_s)
        return self._play(episode, self._actions, actions)

    def state(self) -> np.ndarray:
        """The high level's observation without noise, flattened, for centralised critics."""
        seen = self._observe(self._started(), self._actions[:0], False)[1][HIGH_LEVEL_AGENT]
        return np.asarray(spaces.flatten(self.observation_spaces[HIGH_LEVEL_AGENT], seen))

    def observed_snapshot(self) -> Snapshot:
        """`snapshot()` with the errors of this step's observations, if they are noisy.

        They fall on each cell's rate, on `depot_times()`, and on the rest of each hop or job.
        """
        snapshot = self.snapshot()
        if self._noisy:
            (arrival, nearby, _), units, now = self._blur, snapshot.units, snapshot.time_s
            table = self.scenario.table_of_hour[hour_of_week(now)]
            snapshot.rates[:] *= nearby[self.city.nearest_depot[table]]
            snapshot.observed_times = snapshot.depot_times() * arrival.astype(np.float32)
            is_driving = (units["reach_s"] > now) & ~snapshot.off_duty & ~snapshot.on_break
            own = arrival[np.arange(len(units)), units["depot"]]
            units["reach_s"] += is_driving * (own - 1) * (units["reach_s"] - now)
        return snapshot

    def affordable(self, actions: Mapping[str, Any]) -> dict[str, Any]:
        """`actions` without the orders that the move budget would refuse. Nothing is changed."""
        operations, episode, kept = self.settings.operations, self._started(), dict(actions)
        if operations is None or operations.move_budget_km is None:
            return kept
        layout, trial = self._world.layout, episode._replace(agents=copied(episode.agents))
        for index in reversed(self._must_act):
            agent, before = self.possible_agents[index], trial
            if agent == DISPATCHER_AGENT or agent not in kept:
                continue
            for _ in range(RETRIES):
                trial = before._replace(clock=copied(before.clock), units=copied(before.units))
                action = self._checked(index, kept[agent])
                if not _give_orders(self.city, layout, trial, index, action)[1]:
                    break
                kept[agent] = self._as_action(index, trial.units["depot"])
            else:
                kept[agent], trial = self._as_action(index, before.units["depot"]), before
        return kept

    def _as_action(self, index: int, depots: np.ndarray) -> np.ndarray:
        regions = self.regions.of_place[depots]
        if index == 0:
            return regions
        members = np.flatnonzero(regions[: self.settings.movers] == index - 1)
        own = np.searchsorted(self.regions.places[index - 1], depots[members])
        return region_action(self, index - 1, own)

    def _checked(self, index: int, action: Any) -> np.ndarray:
        agent, (entries, values) = self.possible_agents[index], self._choices[index]
        if action is None:
            raise ValueError(f"{agent} is due, but actions holds nothing for it.")
        is_single = agent == DISPATCHER_AGENT and np.ndim(action) == 0
        return as_indices(f"The action of {agent}", action, values, () if is_single else (entries,))

    def _play(
        self, episode: Episode, table: np.ndarray, actions: Any = None
    ) -> tuple[dict, dict, dict, dict, dict]:
        """Step by `table`, which holds `actions`; if it is empty, only report."""
        names, has_budget = self.possible_agents, self.settings.operations is not None
        outcome, observations = self._observe(episode, table, self._noisy)
        if outcome != ACCEPTED:
            self._actions.fill(0)
            self._checked(outcome, actions[names[outcome]])
        clock = episode.clock
        time_s, elapsed_s = clock["now"].item(), clock["elapsed_s"].item()
        finished = clock["finished"].item()
        rewards, infos, self._must_act = {}, {}, []
        costs = named_costs(clock["costs"][0]) if has_budget else {}
        for index, (reward, _, clashes, refused, due) in enumerate(episode.agents.tolist()):
            agent = names[index]
            rewards[agent] = reward
            infos[agent] = {"elapsed_s": elapsed_s, "time_s": time_s, "clashes": clashes}
            if has_budget:
                infos[agent]["refused"], infos[agent]["costs"] = refused, costs.copy()
            if due and len(observations[agent]["depot"]):
                self._must_act.append(index)
        if self._summary is not None:
            figures = self._summary(self, finished)
            for info in infos.values():
                info["summary"] = figures.copy()
        if finished:
            self.agents = []
        # Last, so that the episode can go on if the user's function raises.
        if self._world.own_reward is not None and len(table):
            pay_own_reward(self._world.own_reward, episode, len(self.regions))
            rewards = dict(zip(names, episode.agents["reward"].tolist(), strict=True))
        if self.render_mode == "human":
            self.render()
        return observations, rewards, self._flags[0].copy(), self._flags[finished].copy(), infos

    def _observe(
        self, episode: Episode, table: np.ndarray, noisy: bool
    ) -> tuple[int, dict[str, Observation]]:
        (responders, regions), world = self._choices[0], self._world
        (whole, service, offer), regrouped = self._new_views(), self._blocks.new()
        outcome = _STEP[world.build](
            self.city, world.layout, episode, table, whole, service, offer, regrouped
        )
        if noisy and outcome == ACCEPTED:
            self._blur = blur_hierarchy(world, episode, whole, regrouped, self._next_noise())
        (arrival, reals, wholes), due = regrouped, episode.agents["due"].tolist()
        observations = {
            HIGH_LEVEL_AGENT: (city := self._new_views.observation(whole, service, None))
        }
        if self._has_graph:
            city |= graph_of(world, episode, whole.nearby_rate)
        busy, busy_time = wholes[MEMBER_BUSY], reals[MEMBER_BUSY_TIME]
        depot, responder = wholes[MEMBER_DEPOT], wholes[MEMBER]
        nearby_rate, outside_time = reals[OWN_NEARBY_RATE], reals[OUTSIDE_TIME]
        counts, times = wholes[RESPONDERS, :regions], reals[TIME, :, None]
        added = [(x, rows, city[x][responder] if rows else city[x]) for x, rows in self._added]
        for region, agent, columns, by_count in self._regions:
            members, entries, shape = by_count[counts.item(region)]
            observations[agent] = own = {
                "arrival_time": arrival[entries].reshape(shape),
                "busy": busy[members],
                "busy_time": busy_time[members],
                "depot": depot[members],
                "due": FLAGS[due[1 + region]],
                "nearby_rate": nearby_rate[columns],
                "outside_time": outside_time[columns],
                "responder": responder[members],
                "time_of_week": times[region],
            }
            for name, has_rows, values in added:
                own[name] = values[members] if has_rows else values.copy()
            if self._has_graph:
                own["move_km"] = own["move_km"].take(self.regions.places[region], axis=1)
        if offer is not None:
            own = {key: value.copy() for key, value in city.items()}
            observations[DISPATCHER_AGENT] = own | offer._asdict() | {"due": FLAGS[due[-1]]}
        city["depot_region"], city["due"] = world.layout.region_of_place.copy(), FLAGS[due[0]]
        city["free"], city["places"] = wholes[FREE, :regions], wholes[PLACES, :regions]
        city["rate"], city["region"] = reals[RATE, :regions], wholes[REGION, :responders]
        city["responders"] = counts
        return outcome, observations


def parallel_env(scenario: Any = "nashville", **settings: Any) -> HierarchyEnv:
    """The hierarchy as a PettingZoo ParallelEnv, on a scenario's name, path or object.

    It follows the scenario's own rules, and takes every setting of the environments.
    """
    return HierarchyEnv(scenario, **settings)


def aec_env(scenario: Any = "nashville", **settings: Any) -> pettingzoo.AECEnv:
    """`parallel_env` behind PettingZoo's turn-by-turn API."""
    return RestorableTurns(parallel_to_aec_wrapper(parallel_env(scenario, **settings)))


def region_action(env: Any, region: int, depots: np.ndarray) -> np.ndarray:
    """Pad a depot for each member to the fixed length of that region's action."""
    action = np.zeros(min(env.settings.responders, len(env.regions.places[region])), np.int64)
    action[: len(depots)] = depots
    return action


def stay(env: Any, observations: Mapping[str, Observation]) -> dict[str, np.ndarray]:
    """The actions with which the due agents move nobody, and send the nearest."""
    actions = {}
    for index, agent in enumerate(env.possible_agents):
        seen = observations[agent]
        if not seen["due"]:
            continue
        if agent == DISPATCHER_AGENT:
            actions[agent] = seen["nearest"][0]
        elif index:
            actions[agent] = region_action(env, index - 1, seen["depot"])
        else:
            actions[agent] = seen["region"]
    return actions
