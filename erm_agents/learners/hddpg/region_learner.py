"""One region's actor and critic, and the deterministic policy gradient that joins them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from erm_agents.decoders import fast_match
from erm_agents.learners.hddpg.critics import CoverageCritic, MlpCritic
from erm_agents.learners.hddpg.descent import (
    MINUTE_S,
    TORCH,
    Network,
    TorchOps,
    best_response,
    log_of,
    sinkhorn,
    to_numpy,
    to_torch,
)
from erm_agents.learners.hddpg.design import Architecture, TrainingConfig
from erm_agents.learners.hddpg.features import NEXT, RegionInputs, region_inputs
from erm_agents.learners.hddpg.foresight import draw_moments
from erm_agents.learners.hddpg.networks import Weights, new_region_actor, region_scores
from erm_agents.learners.hddpg.replay import Replay

Batch = Mapping[str, np.ndarray]
HUBER_MIN = 0.1
COVERAGE_FIT_EVERY = 6  # updates; this critic is dearer to fit than the actor and settles sooner
MATCHING_NOISE = 0.5


class RegionLearner:
    def __init__(
        self,
        env: Any,
        region: int,
        example: Batch,
        design: Architecture,
        config: TrainingConfig,
        rng: np.random.Generator,
        device: str,
    ) -> None:
        self.design, self.config, self.rng, self.device = design, config, rng, device
        places = env.regions.places[region]
        self.places, self.replay, self.updates = len(places), Replay(), 0
        inputs = region_inputs(example, design.inputs)
        self.actor = Network(new_region_actor(rng, design, inputs), device)
        self.critic: CoverageCritic | MlpCritic = (
            CoverageCritic(rng, env.scenario, places, device)
            if config.critic == "coverage"
            else MlpCritic(rng, len(places), device)
        )
        self.networks = {"actor": self.actor, "critic": self.critic.network}
        self.critic_loss = 0.0

    def update(self, rate: float, entropy_s: float) -> None:
        batch = self.replay.sample(self.rng, self.config.batch)
        if self.config.signal != "simulated":
            self._fit_to_transitions(batch, rate)
        elif self.config.critic == "mlp" or self.updates % COVERAGE_FIT_EVERY == 0:
            self._fit_to_simulation(batch, rate)
        self._improve_actor(batch, rate, entropy_s)
        self.updates += 1

    @torch.no_grad()
    def appraise(self, batch: Batch, present: bool = True) -> np.ndarray:
        """(batch,) the critic's cost of the actor's action, or of having nobody `present`."""
        scores = self._scores(TORCH, self.actor.weights, batch)
        simulated = self.config.signal == "simulated"
        plan = self._matching(scores, 0.0) if simulated else self.normalise(scores)
        return to_numpy(self.critic.cost(to_torch(batch, self.device), present * plan[:, None]))[
            :, 0
        ]

    def normalise(self, scores: Tensor) -> Tensor:
        return sinkhorn(scores) if self.design.normaliser == "sinkhorn" else scores.softmax(-1)

    def _fit_to_simulation(self, batch: Batch, rate: float) -> None:
        """Only differences between one state's plans count: the rest of the city cancels."""
        states = to_torch(batch, self.device)
        errors = self.critic.cost(states, self._one_hot(states["plans"])) - states["costs"]
        errors = errors[:, 1:] - errors[:, :1]
        loss = functional.smooth_l1_loss(errors, torch.zeros_like(errors), beta=HUBER_MIN)
        self._step_critic(loss, rate)

    def _fit_to_transitions(self, batch: Batch, rate: float) -> None:
        """DDPG's temporal-difference step, with slow copies of both networks."""
        states = to_torch(batch, self.device)
        after = {name.removeprefix(NEXT): batch[name] for name in batch if name.startswith(NEXT)}
        with torch.no_grad():
            taken = self.normalise(states["scores"])[:, None]
            plan = self.normalise(self._scores(TORCH, self.actor.target, after))[:, None]
            ahead = self.critic.cost(to_torch(after, self.device), plan, self.critic.network.target)
            target = states["cost"][:, None] + self.config.discount * ahead
        self._step_critic(functional.mse_loss(self.critic.cost(states, taken), target), rate)
        self.actor.update_target()
        self.critic.network.update_target()

    def _improve_actor(self, batch: Batch, rate: float, entropy_s: float) -> None:
        scores = self._scores(TorchOps(self.design.dropout), self.actor.weights, batch)
        action = asked = self.normalise(scores)
        if self.config.signal == "simulated":
            # This critic has seen only matchings, so its gradient is taken at one.
            asked = self._matching(scores, MATCHING_NOISE)
            moments = draw_moments(self.rng, batch["city_rate"], self.config.horizon)
            batch = {**batch, "moments": moments}
        gradient = self.critic.gradient(to_torch(batch, self.device), asked)
        if self.config.actor_step == "mirror":
            loss = -(self.normalise(best_response(gradient, entropy_s)) * log_of(action)).sum(-1)
        else:
            gradient = gradient + entropy_s / MINUTE_S * log_of(action)
            loss = (action * gradient).sum(-1)
        self.actor.optimiser_step(loss.sum(-1).mean(), rate)

    def _step_critic(self, loss: Tensor, rate: float) -> None:
        self.critic.network.optimiser_step(loss, rate)
        self.critic_loss += 0.05 * (loss.item() - self.critic_loss)

    def _scores(self, ops: TorchOps, weights: Weights, batch: Batch) -> Tensor:
        inputs = to_torch(region_inputs(batch, self.design.inputs)._asdict(), self.device)
        return region_scores(ops, weights, self.design, RegionInputs(**inputs))

    def _matching(self, scores: Tensor, noise: float) -> Tensor:
        tables = to_numpy(scores)
        if noise:
            tables = tables + noise * self.rng.standard_normal(tables.shape)
        depots = np.array([fast_match(table) for table in tables])
        return self._one_hot(torch.from_numpy(depots).to(self.device))

    def _one_hot(self, depots: Tensor) -> Tensor:
        return (depots[..., None] == torch.arange(self.places, device=self.device)).float()
