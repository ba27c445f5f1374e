"""Judges each choice, by how its episode went on beside its siblings.

Siblings answer the same calls, so most of the chance in their costs is shared and cancels. The
critic, too, learns only how a state differs in worth from its siblings' at the same moment.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from erm_agents.learners.generalist.acting.board import RESPONDER, SITUATION
from erm_agents.learners.generalist.acting.episodes import STATE
from erm_agents.learners.generalist.acting.features import PLAIN_COVER
from erm_agents.learners.generalist.experience import Siblings
from erm_env.jit import kernel

WIDTH, BATCH = 32, 512


class Critic(nn.Module):
    """The coming cost less the siblings' mean: linear in the state, with weights by situation."""

    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Linear(RESPONDER - SITUATION, WIDTH)
        self.weights = nn.Linear(WIDTH, STATE)
        with torch.no_grad():
            self.weights.weight.zero_()
            self.weights.bias.zero_()[: len(PLAIN_COVER)] = torch.tensor(PLAIN_COVER)

    def forward(self, situation: Tensor, states: Tensor) -> Tensor:
        """From (marks, features) and (marks, siblings, STATE) to (marks, siblings)."""
        weights = self.weights(self.hidden(nn.functional.softsign(situation)).relu())
        return (weights[:, None] * (states - states.mean(1, keepdim=True))).sum(2)


class Lesson(NamedTuple):
    advantages: np.ndarray  # for each choice on the tape; above 0 if it went well
    situation: Tensor  # the critic's inputs
    states: Tensor
    returns: Tensor  # and its targets


def judge(critic: Critic, played: Siblings, horizon: float, memory: float) -> Lesson:
    """Generalised advantages. Cost is discounted over `horizon` jobs, and after `memory` jobs the
    critic's word is taken for the rest."""
    situation = torch.tensor(played.situation)
    states = torch.tensor(played.state).transpose(0, 1)
    with torch.no_grad():
        values = critic(situation, states).double().numpy()
    costs, gaps = np.diff(played.cost - played.cost.mean(0)).T, np.diff(played.jobs)
    surprises = costs + np.exp(-gaps / horizon)[:, None] * values[1:] - values[:-1]
    excess = discounted(np.ascontiguousarray(surprises), np.exp(-gaps / horizon - gaps / memory))
    # A large or overloaded city has more chance in it, and would drown out the others.
    spread = excess.std() + 1e-6
    advantages = -np.clip(excess / spread, -5, 5)[played.mark, played.sibling]
    returns = torch.tensor(values[:-1] + excess, dtype=torch.float32)
    return Lesson(advantages.astype(np.float32), situation[:-1], states[:-1], returns)


@kernel(allocates=True)
def discounted(terms: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Each row of `terms`, plus its factor times the sum for the next."""
    sums = terms.copy()
    for row in range(len(sums) - 2, -1, -1):
        for column in range(sums.shape[1]):
            sums[row, column] += factors[row] * sums[row + 1, column]
    return sums


def fit_critic(
    critic: Critic,
    optimiser: torch.optim.Optimizer,
    lessons: list[Lesson],
    rng: np.random.Generator,
) -> float:
    """Returns the share of the returns' variance that the critic explained, over cities."""
    _, *parts = zip(*lessons, strict=True)
    situation, states, returns = (torch.cat(part) for part in parts)
    spreads = torch.cat([(each.returns.std() + 1e-6).expand(len(each.returns)) for each in lessons])
    errors = []
    for batch in torch.tensor(rng.permutation(len(returns))).split(BATCH):
        error = (critic(situation[batch], states[batch]) - returns[batch]) / spreads[batch, None]
        optimiser.zero_grad()
        nn.functional.huber_loss(error, torch.zeros_like(error), delta=2.0).backward()
        optimiser.step()
        errors.append(float(error.detach().square().mean()))
    return 1 - float(np.mean(errors))
