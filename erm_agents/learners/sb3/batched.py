"""The batched environment, in its compact view, behind Stable-Baselines3's own vector API."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from erm_agents.learners.sb3.compact import compact_spaces, decode, features
from erm_env.vector import CityVectorEnv


class BatchedCity(VecEnv):
    """All copies are truncated when the first one ends.

    Stable-Baselines3 wants a copy restarted within the step that ends it, and the batch restarts
    single copies a step later. Restarting all of them costs only their last few hours.
    """

    def __init__(self, batch: CityVectorEnv) -> None:
        self._batch = batch
        super().__init__(batch.num_envs, *compact_spaces(batch.single_observation_space))

    def reset(self) -> np.ndarray:
        self._seen, _ = self._batch.reset(seed=self._seeds[0])
        self._reset_seeds()
        return features(self._seen)

    def step_async(self, actions: np.ndarray) -> None:
        self._scores = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        self._seen, rewards, _, truncated, _ = self._batch.step(decode(self._seen, self._scores))
        inputs, ended = features(self._seen), truncated.any()
        infos: list[dict[str, Any]] = [{} for _ in inputs]
        if ended:
            infos = [{"terminal_observation": last, "TimeLimit.truncated": True} for last in inputs]
            inputs = self.reset()
        return inputs, rewards.astype(np.float32), np.full(self.num_envs, ended), infos

    def close(self) -> None:
        self._batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._batch, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("The copies of a batch have no attributes of their own.")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise NotImplementedError("The copies of a batch have no methods of their own.")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
