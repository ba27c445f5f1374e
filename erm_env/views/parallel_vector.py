"""Many copies of the hierarchy, stepped together in one kernel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from erm_env.checks import as_indices
from erm_env.engine import hierarchy as rows
from erm_env.engine.keys import CITY, RESPONDERS, common_keys
from erm_env.engine.world import World
from erm_env.views.batch import Views
from erm_env.views.spaces import DISPATCHER_AGENT, HIGH_LEVEL_AGENT, Spaces, blur_hierarchy
from erm_env.views.vector import CityVectorEnv, Info

BY_AGENT = ("clashes", "refused")


class HierarchyVectorEnv(CityVectorEnv):
    """Many copies of the hierarchy, each of which plays as it does behind `PadObservations`.

    Observations, actions, rewards, ends and infos are dicts by agent, of arrays with the copies
    first. The spaces, such as `single_action_space`, are dicts by agent too. Keywords, seeds,
    resets and states are those of `make_vec`.

    - An agent's action counts only in the copies in which it is `due`, and may be left out if there
      are none.
    - Given a list of cities, each agent is padded to that agent's largest size, with the same masks
      as in `make_vec`. The cities must have the same number of regions.
    - A region's arrays are views into larger ones, so they are new at each step but not contiguous.
    """

    @staticmethod
    def _new_world(scenario: Any, **settings: Any) -> World:  # type: ignore[override]
        return World(scenario, high_level_decides=True, **settings)

    def _new_spaces(self) -> tuple[Any, Any]:
        seen, actions = Spaces(self._world).hierarchy(padded=True)
        self.regions, self.possible_agents = self._world.regions, list(seen)
        self.region_agents = self.possible_agents[1 : 1 + len(self.regions)]
        return spaces.Dict(seen, sort_keys=False), spaces.Dict(actions, sort_keys=False)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[dict[str, Any], Info]:
        seen, info = super().reset(seed=seed, options=options)
        return seen, infos_by_agent(self.possible_agents, info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        return by_agent(self.possible_agents, *super().step(actions))

    def _take(self, actions: Any) -> None:
        check_agents(actions, self.possible_agents)
        batch = self._batch
        for index, (agent, space) in enumerate(self._spaces[1].items()):
            action, shape = actions.get(agent), (self.num_envs, *space.shape)
            values = space.nvec[0] if space.shape else space.n
            is_plain = type(action) is np.ndarray and action.dtype == np.int64
            # Read without their signs, negative numbers are too large, so one pass checks them.
            if not (is_plain and action.shape == shape and action.view("u8").max() < values):
                due = batch.rows.agents["due"][:, index] & self._playing
                action = checked_where_due(agent, action, due, values, shape)
            batch.actions[:, index, slice(*space.shape) if space.shape else 0] = action

    def _observation(self, views: Views) -> dict[str, Any]:
        (whole, service, offer, (arrival, reals, wholes)), blocks = views, self._batch.blocks
        city, regions = super()._observation((whole, service, None)), len(self.regions)
        due = np.array(self._batch.rows.agents["due"].T, np.int64, order="C")
        seen, added = {HIGH_LEVEL_AGENT: city}, {}
        for name, key in common_keys(self.settings).items():
            if name not in CITY and key.axes == (RESPONDERS,):
                own = np.take_along_axis(city[name], wholes[:, rows.MEMBER], axis=1)
                added[name] = np.where(wholes[:, rows.IS_MEMBER], own, 0)
        for region, agent in enumerate(self.region_agents):
            first, at = blocks.firsts[region], blocks.offsets[region]
            most, places = blocks.rows[region], blocks.places[region]
            members, columns = slice(first, first + most), slice(first, first + places)
            seen[agent] = {
                "arrival_time": arrival[:, at : at + most * places].reshape(-1, most, places),
                "busy": wholes[:, rows.MEMBER_BUSY, members],
                "busy_time": reals[:, rows.MEMBER_BUSY_TIME, members],
                "depot": wholes[:, rows.MEMBER_DEPOT, members],
                "due": due[1 + region],
                "member": wholes[:, rows.IS_MEMBER, members],
                "nearby_rate": reals[:, rows.OWN_NEARBY_RATE, columns],
                "outside_time": reals[:, rows.OUTSIDE_TIME, columns],
                "responder": wholes[:, rows.MEMBER, members],
                "time_of_week": reals[:, rows.TIME, region : region + 1],
            }
            if "move_km" in city:
                own = city["move_km"][:, :, self.regions.places[region]]
                own = np.take_along_axis(own, seen[agent]["responder"][..., None], axis=1)
                seen[agent]["move_km"] = np.where(seen[agent]["member"][..., None], own, 0)
            for name in city.keys() - seen[agent].keys():
                seen[agent][name] = added[name][:, members] if name in added else city[name].copy()
        if offer is not None:
            own_city = {key: value.copy() for key, value in city.items()}
            seen[DISPATCHER_AGENT] = own_city | offer._asdict() | {"due": due[-1]}
        city |= {
            "depot_region": np.tile(self.regions.of_place, (self.num_envs, 1)),
            "due": due[0],
            "free": wholes[:, rows.FREE, :regions],
            "places": wholes[:, rows.PLACES, :regions],
            "rate": reals[:, rows.RATE, :regions],
            "region": wholes[:, rows.REGION, : self.settings.responders],
            "responders": wholes[:, rows.RESPONDERS, :regions],
        }
        return seen

    def _rewards(self) -> np.ndarray:
        return self._batch.rows.agents["reward"].copy()

    def _counts(self) -> tuple[np.ndarray, np.ndarray]:
        return self._batch.rows.agents["clashes"].copy(), self._batch.rows.agents["refused"].copy()

    def _blur_anew(self, views: Views, row: int) -> None:
        own = (type(view)(*(array[row] for array in view)) for view in (views[0], views[3]))
        copy = self._copies[row]
        copy.factors = blur_hierarchy(self._world, copy._started(), *own, copy._next_noise())  # type: ignore[call-arg]

    def _blur_again(self, views: Views, row: int) -> None:
        super()._blur_again(views, row)
        whole, own = (type(view)(*(array[row] for array in view)) for view in (views[0], views[3]))
        rates, movers = self._batch.rows.region_rate[row], self.settings.movers
        rows.regroup(self._world.layout, rates, whole, own, movers)
        own.reals[rows.RATE] *= self._copies[row].factors[2]


def check_agents(actions: Any, agents: list[str]) -> None:
    if not isinstance(actions, dict | Mapping):
        raise ValueError(f"actions is a {type(actions).__name__}, but must be a dict by agent.")
    for agent in actions.keys() - agents:
        raise ValueError(f"Unknown agent {agent!r}. The agents are {agents}.")


def checked_where_due(
    agent: str, action: Any, due: np.ndarray, values: int, shape: tuple[int, ...]
) -> np.ndarray:
    """The action, with zeros for the copies in which the agent is not due."""
    if action is None:
        if due.any():
            raise ValueError(
                f"{agent} is due in copy {due.argmax()}, but actions has nothing for it."
            )
        return np.zeros(shape, np.int64)
    if np.shape(action) == shape:
        action = np.where(due, np.transpose(action), 0).T
    return as_indices(f"The actions of {agent}", action, values, shape)


def by_agent(
    agents: list[str], seen: Any, rewards: np.ndarray, ended: Any, cut: Any, info: Info
) -> tuple[Any, Any, Any, Any, Info]:
    """From a step whose rewards and counts are (copies, agents)."""
    ends = ({agent: flags.copy() for agent in agents} for flags in (ended, cut))
    return (
        seen,
        dict(zip(agents, rewards.T.copy(), strict=True)),
        *ends,
        infos_by_agent(agents, info),
    )  # type: ignore[return-value]


def infos_by_agent(agents: list[str], info: Info) -> Info:
    def own(info: Info, index: int, agent: str) -> Info:
        found = info | {key: info[key][:, index] for key in BY_AGENT if key in info}
        if "final_obs" in info:
            found["final_obs"] = np.array(
                [each and each[agent] for each in info["final_obs"]], object
            )
            found["final_info"] = own(info["final_info"], index, agent)
        return found

    return {agent: own(info, index, agent) for index, agent in enumerate(agents)}
