"""Wrappers that fit the environments to what learning libraries assume.

What other libraries need:
    TorchRL: `GymEnv("ERM-Nashville-v0", categorical_action_encoding=True)`. Version 0.15 fails on
        an action of one entry, as in a region with one place.
    Stable-Baselines3: "MultiInputPolicy", or the wrapper `Compact`. With `regions=1`, such a model
    acts for `region_0` once you keep only the keys of its `observation_space`.
    SuperSuit: Its vector classes need one flat space for all agents. Apply `PadObservations` and
        `DecodeParallelActions`, flatten by `observation_lambda_v0`, and then apply
        `pad_observations_v0` and `pad_action_space_v0`.
"""

from erm_env.views.padding import pad_region
from erm_env.wrappers.padded import PadObservations
from erm_env.wrappers.per_decision import PerDecision

__all__ = ["PadObservations", "PerDecision", "pad_region"]
