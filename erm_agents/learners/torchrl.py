"""`erm_env.parallel_vec` as a TorchRL environment."""

from typing import Any, cast

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Categorical, Composite, OneHot, TensorSpec, Unbounded
from torchrl.envs import EnvBase

from erm_env.wrappers.same_size import SameSize

__all__ = ["ParallelVecWrapper"]


class ParallelVecWrapper(EnvBase):
    """The copies are its batch, and its keys are those of TorchRL's `PettingZooWrapper`.

    The groups are `high_level`, `region` and any `dispatcher`. Each has `observation`, `action`,
    `reward` and `("info", "elapsed_s")`, with its agents on the axis after the copies. Regions are
    padded as by `PadObservations(env, same_size=True)`. As there, `due`, `depot` and `region` are
    one-hot.
    """

    def __init__(self, envs: Any, seed: int | None = None) -> None:
        if not (isinstance(envs, VectorEnv) and hasattr(envs.unwrapped, "possible_agents")):
            raise ValueError(f"envs is {envs}, but it must come from erm_env.parallel_vec.")
        if envs.metadata["autoreset_mode"] is not AutoresetMode.DISABLED:
            raise ValueError(
                'TorchRL restarts the copies itself. Make them with autoreset_mode="Disabled".'
            )
        super().__init__(batch_size=torch.Size([envs.num_envs]))
        self.envs = cast(Any, envs)
        self._next_seed = seed
        self.group_map: dict[str, list[str]] = {}
        for agent in self.envs.unwrapped.possible_agents:
            self.group_map.setdefault(agent.rpartition("_")[0], []).append(agent)
        seen = dict(self.envs.single_observation_space)
        actions = dict(self.envs.single_action_space)
        self._same_size = same = SameSize(self.group_map["region"], seen, actions)
        seen["region_0"], actions["region_0"] = same.observation_space, same.new_action_space()
        observed, acted, paid = (Composite(shape=self.batch_size) for _ in range(3))
        for group, agents in self.group_map.items():
            shape = (envs.num_envs, len(agents))
            own = {key: _values_of(space, shape) for key, space in seen[agents[0]].items()}
            observed[group] = Composite(
                observation=Composite(own, shape=shape),
                info=Composite(elapsed_s=Unbounded(shape), shape=shape),
                shape=shape,
            )
            acted[group] = Composite(action=_choices_of(actions[agents[0]], shape), shape=shape)
            paid[group] = Composite(reward=Unbounded((*shape, 1)), shape=shape)
        self.observation_spec, self.action_spec, self.reward_spec = observed, acted, paid
        flag = Categorical(2, (envs.num_envs, 1), dtype=torch.bool)
        ends = {name: flag.clone() for name in ("done", "terminated", "truncated")}
        self.done_spec = Composite(ends, shape=self.batch_size)

    def _set_seed(self, seed: int | None) -> None:
        self._next_seed = seed

    def _reset(self, tensordict: TensorDictBase | None = None, **arguments: Any) -> TensorDict:
        options = dict(arguments.get("options") or {})
        if tensordict is not None and (mask := tensordict.get("_reset", None)) is not None:
            options["reset_mask"] = mask.reshape(-1).cpu().numpy()
        seed, self._next_seed = arguments.get("seed", self._next_seed), None
        return self._observed(*self.envs.reset(seed=seed, options=options))

    def _step(self, tensordict: TensorDictBase) -> TensorDict:
        actions = {
            agent: tensordict[group, "action"][:, index].cpu().numpy()
            for group, agents in self.group_map.items()
            for index, agent in enumerate(agents)
        }
        outcome = self.envs.step(self._same_size.own_actions(actions, self._seen))
        seen, rewards, terminated, truncated, infos = outcome
        step = self._observed(seen, infos)
        for group, agents in self.group_map.items():
            step[group, "reward"] = _stacked([rewards[agent] for agent in agents]).float()[
                ..., None
            ]
        step["terminated"] = _stacked([terminated["region_0"]])
        step["truncated"] = _stacked([truncated["region_0"]])
        return step.set("done", step["terminated"] | step["truncated"])

    def _observed(self, seen: Any, infos: Any) -> TensorDict:
        self._seen, seen = seen, self._same_size.observations(seen)
        groups = {}
        for group, agents in self.group_map.items():
            own = {key: _stacked([seen[agent][key] for agent in agents]) for key in seen[agents[0]]}
            for key, spec in self.observation_spec[group, "observation"].items():
                if isinstance(spec, OneHot):
                    own[key] = torch.nn.functional.one_hot(own[key], spec.n)
            elapsed_s = _stacked([infos[agent]["elapsed_s"] for agent in agents]).float()
            parts = {"observation": own, "info": {"elapsed_s": elapsed_s}}
            groups[group] = TensorDict(parts, elapsed_s.shape)
        return TensorDict(groups, self.batch_size)

    def close(self, *, raise_if_closed: bool = True) -> None:
        self.envs.close()
        super().close(raise_if_closed=raise_if_closed)


def _stacked(by_agent: list[np.ndarray]) -> torch.Tensor:
    return torch.from_numpy(np.stack(by_agent, axis=1))


def _values_of(space: Any, shape: tuple[int, ...]) -> TensorSpec:
    if isinstance(space, spaces.Box):
        return Unbounded((*shape, *space.shape), dtype=getattr(torch, space.dtype.name))
    choices = _choices_of(space, shape)
    return OneHot(choices.n, torch.Size([*choices.shape, choices.n]), dtype=torch.int64)


def _choices_of(space: Any, shape: tuple[int, ...]) -> Categorical:
    """In the hierarchy, all the entries of a space have the same number of choices."""
    choices = space.n if isinstance(space, spaces.Discrete) else space.nvec[0]
    return Categorical(int(choices), (*shape, *space.shape))
