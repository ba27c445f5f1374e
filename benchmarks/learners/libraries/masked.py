"""sb3-contrib's MaskablePPO on the dispatcher's seat, whose own `action_masks()` it finds.

One small network scores every responder. Untrained, its likeliest choice is that of `static`. San
Francisco has room for a dispatcher because its own rule diverts a unit only to save 12 minutes.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import DummyVecEnv
from torch import nn

from benchmarks.learners.libraries.scoring import SEAT, dispatcher_figures
from benchmarks.tables import Row

STEPS, COPIES = 40_000, 16
INPUTS, WIDTH, SHARPNESS = 8, 32, 4.0


class Choices(BaseFeaturesExtractor):
    """A row of inputs for each responder, and a last one for holding the call back."""

    def forward(self, seen: dict[str, torch.Tensor]) -> torch.Tensor:
        can_go, minutes = seen["can_send"][:, :-1], seen["to_call_time"] / 60
        usual = minutes.gather(1, seen["nearest"].long())
        free = (can_go * (1 - seen["busy"])).sum(dim=1, keepdim=True)
        is_other = torch.arange(can_go.shape[1]) != seen["nearest"]
        own = [(minutes - usual).clamp(-15, 15) / 3, is_other, seen["busy"], 0 * can_go]
        rows = torch.stack(own, dim=2) * can_go[..., None]
        hold = rows.new_tensor([0.5, 1, 0, 1]).expand(len(rows), 1, 4)
        rows = torch.cat([rows, hold], dim=1)
        waiting = seen["queue"].sum(dim=1, keepdim=True).log1p()
        shared = torch.cat([usual / 5 - 1, free / 5 - 1, waiting - 1, seen["call_priority"]], 1)
        return torch.cat([rows, shared[:, None].expand(-1, rows.shape[1], -1)], dim=2)


class Heads(nn.Module):
    """One small network scores every choice, so that what it learns of one holds for all."""

    latent_dim_pi = latent_dim_vf = WIDTH

    def __init__(self) -> None:
        super().__init__()
        self.score = nn.Sequential(nn.Linear(INPUTS, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))
        nn.init.zeros_(self.score[-1].weight)
        self.value = nn.Sequential(
            nn.Linear(INPUTS, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU()
        )

    def forward(self, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(rows), self.forward_critic(rows)

    def forward_actor(self, rows: torch.Tensor) -> torch.Tensor:
        # Sending units at random swamps the fleet, so it starts from the usual rule, blurred:
        # untrained, its likeliest choice is that of `static`.
        later, is_other = rows[..., 0].relu(), rows[..., 1]
        return SHARPNESS * (self.score(rows)[..., 0] - later - is_other / 4)

    def forward_critic(self, rows: torch.Tensor) -> torch.Tensor:
        return self.value(rows.mean(dim=1))


class Policy(MaskableMultiInputActorCriticPolicy):
    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = Heads()

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = nn.Identity()  # the scores are the logits


def study(seed: int, steps: int, chains: Sequence[int], **settings: Any) -> Iterator[Row]:
    def seat() -> gymnasium.Env:
        return gymnasium.make("ERM-v1", reward="gain", **SEAT | settings)

    model = MaskablePPO(
        Policy,
        DummyVecEnv([seat] * COPIES),
        learning_rate=lambda left: 3e-3 * left,
        n_steps=128,
        batch_size=256,
        n_epochs=4,
        gamma=0.5,  # "gain" already looks ahead
        policy_kwargs={
            "features_extractor_class": Choices,
            "features_extractor_kwargs": {"features_dim": INPUTS},
            "ortho_init": False,
        },
        seed=seed * COPIES,
        device="cpu",
    ).learn(steps)
    judge = seat()

    def choose(seen: Any) -> Any:
        masks = judge.unwrapped.action_masks()
        return model.predict(seen, action_masks=masks, deterministic=True)[0]

    yield dispatcher_figures(judge, choose, chains)
