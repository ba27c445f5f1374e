"""Each agent's own transitions, for libraries that discount every step alike.

Every call costs something, so a learner with one fixed discount gains by any step that puts the
coming calls further off: it learns to hold calls back. Charging a wait as it accrues does not cure
that, since the calls still to come are put off all the same. The gain is gone only where the
future is worth 0 on average, so each call is credited with what the learner usually pays for one.
"""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
import pettingzoo
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, VectorEnv, VectorWrapper
from pettingzoo.utils import BaseParallelWrapper

from erm_env.states.saved import Saved
from erm_env.views.episode import EpisodeView
from erm_env.views.restoring import Restorable
from erm_env.views.seat import SeatEnv
from erm_env.wrappers.accounts import REWARD, Accounts

SUMMED = ("elapsed_s", "clashes", "refused", "costs")  # of an info; the last is a dict
CITY_AGENT = "city"
Info = dict[str, Any]


class PerDecision(Restorable):
    """Gives each agent its reward and `elapsed_s` since its own last decision.

    They come in the step after which it is due again, or the episode is over, and are 0 in the
    others. So do `clashes`, `refused` and `costs`. `env` is a ParallelEnv, a Gymnasium environment
    or seat, or a batch of either kind, and the wrapper is one of the same kind.

    The reward also gains the usual cost of each call, times its weight, when its handling ends. A
    learner with a fixed discount then gains nothing by putting calls off: on average, though not in
    every state.

    - The usual cost is fixed before an episode begins, so the episode's sum ranks policies as it
      did. That sum stays near 0 over training, so judge by `summary()`.
    - It is what the agent paid for a call in the latest episodes. Each copy of a batch learns its
      own, so keep `episode_days` short with many copies.
    - The first episode uses a high guess: a response on its target or, with a dispatcher, from a
      random place if that is slower. Under "late" it is that every job is late, and under
      "survival", "gain" or a function it is 0.
    - A `reset` with a seed, a chain or any other option goes back to that guess, so train with a
      plain `reset()` or autoreset.
    - Its `get_state` adds what is owed and the usual cost. Put it outside `Compact` and the other
      decoders, whose `get_state` passes it by.
    """

    def __new__(cls, env: Any = None) -> Any:
        if cls is not PerDecision:
            return super().__new__(cls)
        for kind, wrapper in _WRAPPERS:
            if isinstance(env, kind):
                return super().__new__(wrapper)
        raise _not_ours(env)

    def __init__(self, env: Any) -> None:
        """Only for the signature: `__new__` always picks a subclass."""


class _Single(PerDecision, gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Its one agent is due at every step, so only the credit is added."""

    def __init__(self, env: Any) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self._accounts = _accounts(env, [env.unwrapped])

    def get_state(self) -> Saved:
        return super().get_state() | self._accounts.saved(0)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, Info]:
        self._accounts.check(options)
        seen, info = self.env.reset(seed=seed, options=options)
        self._accounts.reset(seed, options, np.array([info["time_s"]]))
        return seen, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        seen, reward, terminated, truncated, info = self.env.step(action)
        step, time_s = {REWARD: np.array([[reward]])}, np.array([info["time_s"]])
        settled = self._accounts.settle(step, time_s, True, self._accounts.nobody)
        return seen, settled[REWARD].item(), terminated, truncated, info


class _Parallel(PerDecision, BaseParallelWrapper):
    def __init__(self, env: Any) -> None:
        BaseParallelWrapper.__init__(self, env)
        self._accounts = _accounts(env, [env.unwrapped], env.possible_agents)
        _check_due([env.observation_space(agent) for agent in env.possible_agents])

    def get_state(self) -> Saved:
        return super().get_state() | self._accounts.saved(0)

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict, dict]:
        self._accounts.check(options)
        seen, infos = self.env.reset(seed=seed, options=options)
        self._accounts.reset(seed, options, np.array([_first(infos)["time_s"]]))
        return seen, infos

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        seen, rewards, terminated, truncated, infos = self.env.step(actions)
        agents = self.possible_agents
        due = np.array([[seen[x]["due"] or terminated[x] or truncated[x] for x in agents]], bool)
        step, time_s = _stacked(agents, rewards, infos), np.array([_first(infos)["time_s"]])
        settled = self._accounts.settle(step, time_s, due, self._accounts.nobody)
        lists = {name: sums[0].tolist() for name, sums in settled.items()}
        rewards, infos = _dealt(agents, lists, infos)
        return seen, rewards, terminated, truncated, infos


class _Batch(PerDecision, VectorWrapper):
    """Of `make_vec`, or of `parallel_vec`, whose outcomes are dicts by agent."""

    def __init__(self, env: Any) -> None:
        VectorWrapper.__init__(self, env)
        if isinstance(env.unwrapped, AsyncVectorEnv):
            raise ValueError(
                "The copies are in other processes. Wrap each, with "
                "make_vec(..., wrappers=[PerDecision])."
            )
        if not hasattr(env.unwrapped, "call"):
            raise _not_ours(env)
        self._agents: list[str] = getattr(env.unwrapped, "possible_agents", [])
        self._views = env.unwrapped.call("unwrapped")
        self._accounts = _accounts(env, self._views, self._agents)
        _check_due([env.single_observation_space[agent] for agent in self._agents])
        self._mode = env.metadata["autoreset_mode"]
        self._ended = self._accounts.nobody  # those that the next step restarts

    def __getattr__(self, name: str) -> Any:
        if name in ("possible_agents", "region_agents", "action_masks", "call"):
            return getattr(self.unwrapped, name)
        raise AttributeError(name)

    def get_state(self) -> Any:
        states = self.call("get_state")
        return tuple(state | self._accounts.saved(copy) for copy, state in enumerate(states))

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, Info]:
        self._accounts.check(options)
        own = dict(options) if isinstance(options, Mapping) else options  # Gymnasium pops the mask
        seen, infos = self.env.reset(seed=seed, options=own)
        info = _first(infos) if self._agents else infos
        mask = self._accounts.reset(seed, options, info["time_s"])
        self._ended = self._ended & ~mask
        if (options or {}).get("state") is not None:  # it may be of an episode that is over
            over = [_hierarchy(view)._started().clock["finished"][0] for view in self._views]
            self._ended |= mask & over
        return seen, infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        seen, rewards, terminated, truncated, infos = outcome = self.env.step(actions)
        accounts, agents = self._accounts, self._agents
        ends, info = (terminated, truncated), infos
        if agents:
            ends, info = (_first(terminated), _first(truncated)), _first(infos)
        accounts.restart(self._ended)
        ended = ends[0] | ends[1]
        restarted = ended & (self._mode is AutoresetMode.SAME_STEP)
        time_s, self._ended = info["time_s"], ended & ~restarted
        if restarted.any():
            time_s = np.where(restarted, info["final_info"]["time_s"], time_s)
        if agents:
            rewards, infos = self._settled(outcome, time_s, ended, restarted)
        else:
            step = {REWARD: rewards[:, None]}
            rewards = accounts.settle(step, time_s, True, restarted)[REWARD][:, 0]
        accounts.restart(restarted)
        return seen, rewards, terminated, truncated, infos

    def _settled(
        self, outcome: Any, time_s: np.ndarray, ended: np.ndarray, restarted: np.ndarray
    ) -> tuple[Any, Info]:
        (seen, rewards, _, _, infos), agents = outcome, self._agents
        due = np.column_stack([seen[agent]["due"] for agent in agents]) | ended[:, None]
        step = _stacked(agents, rewards, infos)
        if not restarted.any():
            settled = self._accounts.settle(step, time_s, due, restarted)
            return _dealt(agents, {x: sums.T.copy() for x, sums in settled.items()}, infos)
        # The last step of a copy that has restarted is told in `final_info`.
        last, is_last = {x: infos[x]["final_info"] for x in agents}, restarted[:, None]
        final = _stacked(agents, rewards, last)
        step = {name: np.where(is_last, final[name], step[name]) for name in step}
        settled = self._accounts.settle(step, time_s, due, restarted)
        last = _dealt(agents, {x: (sums * is_last).T for x, sums in settled.items()}, last)[1]
        others = {name: (sums * ~is_last).T for name, sums in settled.items()}
        rewards, infos = _dealt(agents, others | {REWARD: settled[REWARD].T}, infos)
        return rewards, {agent: infos[agent] | {"final_info": last[agent]} for agent in agents}


_WRAPPERS = ((gymnasium.Env, _Single), (pettingzoo.ParallelEnv, _Parallel), (VectorEnv, _Batch))


def _accounts(env: Any, copies: Any, agents: list[str] | None = None) -> Accounts:
    views = [_hierarchy(copy) for copy in copies]
    if not all(isinstance(view, EpisodeView) for view in views):
        raise _not_ours(env)
    for inner in (env, *vars(env.unwrapped).get("envs", ())):  # Gymnasium's batch lists its copies
        while inner is not None:
            if isinstance(inner, PerDecision):
                raise ValueError("env is behind PerDecision already, which must be applied once.")
            inner = vars(inner).get("env")
    return Accounts(views, list(agents or [getattr(copies[0], "seat", CITY_AGENT)]))


def _hierarchy(view: Any) -> Any:
    """Whatever holds the episode that `view` plays."""
    return view.hierarchy if isinstance(view, SeatEnv) else view


def _not_ours(env: Any) -> ValueError:
    return ValueError(
        f"PerDecision cannot wrap {env}. It takes a stationing environment from gymnasium.make, "
        "gymnasium.make_vec, erm_env.parallel_env or erm_env.parallel_vec."
    )


def _check_due(observed: list[spaces.Space]) -> None:
    if not all(isinstance(space, spaces.Dict) and "due" in space.spaces for space in observed):
        raise ValueError(
            "PerDecision reads each agent's `due`. Apply it before any wrapper that drops that key."
        )


def _first(by_agent: Mapping[str, Any]) -> Any:
    return next(iter(by_agent.values()))


def _summed_in(info: Info) -> dict[str, Any]:
    """By name, with "costs.refused" for an entry of a dict. A batch's masks are left out."""
    found: dict[str, Any] = {}
    for name in SUMMED:
        if isinstance(value := info.get(name), Mapping):
            found |= {f"{name}.{key}": each for key, each in value.items() if key[0] != "_"}
        elif value is not None:
            found[name] = value
    return found


def _stacked(agents: list[str], rewards: Any, infos: Info) -> dict[str, np.ndarray]:
    """(copies, agents) arrays, by name."""
    each = [{REWARD: rewards[agent]} | _summed_in(infos[agent]) for agent in agents]
    return {x: np.array([own[x] for own in each]).reshape(len(agents), -1).T for x in each[0]}


def _dealt(agents: list[str], sums: dict[str, Any], infos: Info) -> tuple[dict[str, Any], Info]:
    """The rewards and new infos, from sums that have the agents first."""
    infos = {agent: dict(infos[agent]) for agent in agents}
    for path in sums.keys() - {REWARD}:
        name, _, key = path.partition(".")
        for info, own in zip(infos.values(), sums[path], strict=True):
            info[name] = info[name] | {key: own} if key else own
    return dict(zip(agents, sums[REWARD], strict=True)), infos
