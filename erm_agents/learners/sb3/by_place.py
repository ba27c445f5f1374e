"""A PPO policy in which one small network scores every place, so that it fits any city."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor, create_mlp
from torch import Tensor, nn

from erm_agents.decoders.compact import place_inputs


class _Heads(MlpExtractor):
    """The library's critic, beside an actor whose outputs are already the scores."""

    def __init__(self, inputs: int, widths: Any) -> None:
        super().__init__(inputs, widths, nn.ReLU, "cpu")
        self._inputs = torch.from_numpy(place_inputs(inputs))
        self.policy_net = nn.Sequential(*create_mlp(self._inputs.shape[1], 1, widths["pi"]))

    def forward_actor(self, features: Tensor) -> Tensor:
        return self.policy_net(features[:, self._inputs])[..., 0]


class ByPlace(ActorCriticPolicy):
    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _Heads(self.features_dim, self.net_arch)

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = nn.Identity()
        last: Any = self.mlp_extractor.policy_net[-1]
        last.weight.data *= 0.01  # as the library starts its last layer
