"""TorchRL's MAPPO moves each region's ambulances. The high level moves nobody.

The same code trains on `parallel_vec` and on the ParallelEnv, whose keys and groups are alike.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from tensordict import TensorDictBase
from tensordict.nn import TensorDictModule, TensorDictSequential
from torch import nn
from torch.distributions import Categorical, Independent
from torchrl.collectors import Collector
from torchrl.envs import EnvBase, PettingZooWrapper
from torchrl.modules import MultiAgentMLP, ProbabilisticActor
from torchrl.objectives.multiagent import MAPPOLoss

import erm_env
from benchmarks.learners.libraries.scoring import against_static, response_s
from benchmarks.tables import Row
from erm_agents.learners.torchrl import ParallelVecWrapper
from erm_env.wrappers import PadObservations

STEPS, COPIES = 8192, 32
FRAMES, MINIBATCH, EPOCHS = 512, 128, 4
CITY = {"scenario": "nashville", "regions": 5, "regions_on_any_call": True, "reward": "gain"}
SEEN, ACTION, LOGITS, VALUE = (("region", x) for x in ("observation", "action", "logits", "value"))
FAR_S, SHUT, SHARPNESS = 1200.0, -1e9, 3.0


def cover_s(seen: TensorDictBase) -> torch.Tensor:
    """(..., members, places) the soonest arrival of any other free responder."""
    is_free = (seen["member"] > seen["busy"])[..., None]
    own_s = seen["arrival_time"].where(is_free, FAR_S)
    all_s = torch.cat([own_s, seen["outside_time"][..., None, :]], dim=-2).clamp(max=FAR_S)
    first_s, second_s = all_s.topk(2, dim=-2, largest=False).values.split(1, dim=-2)
    return torch.where(own_s <= first_s, second_s, first_s)


class Scorer(nn.Module):
    """One network scores each place for each member, in every region."""

    def __init__(self) -> None:
        super().__init__()
        self.net = nn.Sequential(nn.Linear(5, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, seen: TensorDictBase) -> torch.Tensor:
        holds = seen["depot"] == 1  # TorchRL gives it one-hot, and likewise `due`
        is_real = seen["member"][..., None] * seen["place_mask"][..., None, :] == 1
        rate = seen["nearby_rate"][..., None, :].sqrt()
        drive = (seen["arrival_time"] - seen["busy_time"][..., None]) / 300
        inputs = (drive, cover_s(seen) / 300 - 1, 4 * rate - 1, holds, seen["busy"][..., None])
        scores = self.net(torch.stack(torch.broadcast_tensors(*inputs), dim=-1))[..., 0]
        # An entry that is ignored has one choice, so that it adds nothing to the gradient.
        is_vacant = ~(holds & is_real).any(dim=-2, keepdim=True)
        is_open = holds | (is_real & is_vacant & (seen["due"][..., 1, None, None] == 1))
        return (SHARPNESS * scores).where(is_open, SHUT)


class Critic(nn.Module):
    """A value for each region, from the places of all."""

    def __init__(self, regions: int, places: int) -> None:
        super().__init__()
        self.net = MultiAgentMLP(
            places, 1, regions, centralized=True, share_params=False, depth=1, num_cells=32
        )

    def forward(self, seen: TensorDictBase) -> torch.Tensor:
        return self.net(cover_s(seen).amin(dim=-2) / 300 * seen["nearby_rate"])


class Orders(Independent):
    """A place for each member."""

    def __init__(self, logits: torch.Tensor) -> None:
        super().__init__(Categorical(logits=logits, validate_args=False), 1, validate_args=False)

    @property
    def deterministic_sample(self) -> torch.Tensor:
        return self.mode


def train(env: EnvBase, steps: int) -> TensorDictSequential:
    regions, places = env.observation_spec[*SEEN, "place_mask"].shape[-2:]
    actor = ProbabilisticActor(
        TensorDictModule(Scorer(), [SEEN], [LOGITS]),
        in_keys={"logits": LOGITS},
        out_keys=[ACTION],
        distribution_class=Orders,
        return_log_prob=True,
    )
    stay = TensorDictModule(
        lambda region: region.argmax(dim=-1),
        [("high_level", "observation", "region")],
        [("high_level", "action")],
    )
    policy = TensorDictSequential(stay, actor)
    critic = TensorDictModule(Critic(regions, places), [SEEN], [VALUE])
    loss = MAPPOLoss(actor, critic, entropy_bonus=False)
    loss.set_keys(
        action=ACTION,
        value=VALUE,
        reward=("region", "reward"),
        advantage=("region", "advantage"),
        value_target=("region", "target"),
    )
    loss.make_value_estimator(gamma=0.3, lmbda=0.5)  # "gain" already looks ahead
    optimiser = torch.optim.Adam(loss.parameters(), lr=5e-3)
    collector = Collector(
        env,
        policy,
        frames_per_batch=FRAMES,
        total_frames=-(-steps // FRAMES) * FRAMES,
        auto_register_policy_transforms=False,
    )
    for batch in collector:
        with torch.no_grad():
            frames = loss.value_estimator(batch).select("region").reshape(-1)
        for _ in range(EPOCHS):
            for part in torch.randperm(FRAMES).split(MINIBATCH):
                terms = loss(frames[part])
                optimiser.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"]).backward()
                optimiser.step()
    collector.shutdown()
    return policy


@torch.no_grad()
def responses_s(policy: TensorDictSequential, chains: Sequence[int], **city: Any) -> list[float]:
    """With its likeliest orders, a chain in each copy of a batch."""
    envs = erm_env.parallel_vec(num_envs=len(chains), autoreset_mode="Disabled", **city)
    env, found = ParallelVecWrapper(envs), {}
    now = env.reset(options={"chain": list(chains)})
    while len(found) < len(chains):
        now = policy(now)
        now[ACTION] = now[LOGITS].argmax(dim=-1)
        now = env.step(now)["next"]
        if now["done"].any():
            for copy, summary in enumerate(envs.call("summary")):
                if now["done"][copy]:
                    found.setdefault(copy, response_s(summary))
            now = env.reset(now.set("_reset", now["done"]))
    return [found[copy] for copy in range(len(chains))]


def study(seed: int, steps: int, chains: Sequence[int], **settings: Any) -> Iterator[Row]:
    city = CITY | settings
    batch = erm_env.parallel_vec(num_envs=COPIES, autoreset_mode="Disabled", **city)
    single = PadObservations(erm_env.parallel_env(**city), same_size=True)
    for view, env in {
        "parallel_vec": ParallelVecWrapper(batch, seed=seed * COPIES),
        "ParallelEnv": PettingZooWrapper(single, seed=seed),
    }.items():
        torch.manual_seed(seed)
        found_s = responses_s(train(env, steps), chains, **city)
        yield {"view": view} | against_static(found_s, erm_env.parallel_env(**city), chains)
