"""One network in torch, and how it learns: its scores are fitted to what the forks gained."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from erm_agents.learners.generalist.acting.board import OUTLOOK, TERMS
from erm_agents.learners.generalist.acting.features import PLAIN_WEIGHTS
from erm_agents.learners.generalist.acting.network import SHAPES
from erm_agents.learners.generalist.forks import FORK
from erm_agents.learners.generalist.policy import Weights

BATCH = 512
OUTLIERS = (1.2, 8.0)  # for each kind: greater errors count linearly, as a queue makes huge ones


class Prior(NamedTuple):
    """The gains are nearly all noise, so weight decay keeps pulling the weights towards these."""

    weights: Weights
    pull: float


def plain_weights(rng: np.random.Generator | None = None) -> Weights:
    """Those that give the plain score. Without `rng`, the hidden layers are all zero."""
    weights = {name: np.zeros(shape, np.float32) for name, shape in SHAPES.items()}
    weights["last"][:, :OUTLOOK, -1] = PLAIN_WEIGHTS
    if rng is not None:
        for layer in (weights["first"][:, :-1], weights["second"][:, :-1]):
            layer[:] = rng.normal(0, layer.shape[1] ** -0.5, layer.shape)
    return weights


class Student(nn.Module):
    def __init__(self, kind: int, start: Weights, prior: Prior, replay: int) -> None:
        super().__init__()
        self.layers = nn.ParameterList(torch.tensor(start[name][kind]) for name in SHAPES)
        self._prior = [torch.tensor(prior.weights[name][kind]) for name in SHAPES]
        self._pull, self._outlier = prior.pull, OUTLIERS[kind]
        self.optimiser = torch.optim.Adam(self.parameters(), betas=(0.9, 0.99))
        self._replay, self.seen = np.zeros(replay, FORK), 0

    def forward(self, rows: Tensor) -> Tensor:
        """`network.score` in torch."""
        first, second, last = self.layers
        hidden = 2 * nn.functional.softsign(rows)
        for layer in (first, second, last.T):
            weights = torch.addmm(layer[-1], hidden, layer[:-1])
            hidden = weights.relu()
        return (weights * rows[:, :TERMS]).sum(1)

    @property
    def replay(self) -> np.ndarray:
        return self._replay[: self.seen]

    def restore(self, replay: np.ndarray, seen: int) -> None:
        self._replay[: len(replay)], self.seen = replay, seen

    def loss(self, forks: np.ndarray) -> Tensor:
        fork, slot = forks["signs"].nonzero()
        scores = self(torch.from_numpy(forks["rows"][fork, slot]).float())
        signed = scores * torch.from_numpy(forks["signs"][fork, slot])
        foreseen = torch.zeros(len(forks)).index_add(0, torch.from_numpy(fork), signed)
        gains = torch.from_numpy(forks["gain"].copy())
        return nn.functional.huber_loss(foreseen, gains, delta=self._outlier)

    def learn(self, forks: np.ndarray, reuse: int, rate: float, rng: np.random.Generator) -> None:
        """Remember the new forks, and study `reuse` times as many from the replay."""
        self._replay[(self.seen + np.arange(len(forks))) % len(self._replay)] = forks
        self.seen += len(forks)
        self.optimiser.param_groups[0]["lr"], replay = rate, self.replay
        for _ in range(-(-reuse * len(forks) // BATCH)):
            self.optimiser.zero_grad()
            self.loss(replay[rng.integers(len(replay), size=BATCH)]).backward()
            nn.utils.clip_grad_norm_(self.parameters(), self._outlier)
            self.optimiser.step()
            with torch.no_grad():
                for layer, prior in zip(self.layers, self._prior, strict=True):
                    layer.lerp_(prior, rate * self._pull)
