"""The actor in torch, and its update: PPO (Schulman et al. 2017)."""

import numpy as np
import torch
from torch import Tensor, nn

from erm_agents.learners.generalist.acting.board import OPTIONS, TERMS
from erm_agents.learners.generalist.acting.features import PLAIN_WEIGHTS
from erm_agents.learners.generalist.acting.network import KINDS, SHAPES, SHARPNESS, Network, Tape

CLIP = 0.2


class Actor(nn.Module):
    """`network.score` in torch. It starts as the plain score, for both kinds of choice."""

    def __init__(self) -> None:
        super().__init__()
        first, second, last = (torch.zeros(shape) for shape in SHAPES.values())
        for layer in (first, second):
            layer[:, :-1].normal_(std=(1 / layer.shape[1]) ** 0.5)
        last[:, :, -1] = torch.tensor(PLAIN_WEIGHTS)
        self.first, self.second, self.last = map(nn.Parameter, (first, second, last))

    def forward(self, kind: int, rows: Tensor) -> Tensor:
        hidden = 2 * nn.functional.softsign(rows)
        for layer in (self.first[kind], self.second[kind], self.last[kind].T):
            weights = torch.addmm(layer[-1], hidden, layer[:-1])
            hidden = weights.relu()
        return (weights * rows[:, :TERMS]).sum(1)

    def network(self) -> Network:
        return Network(*(getattr(self, name).detach().numpy().copy() for name in SHAPES))


def improve_actor(
    actor: Actor,
    optimiser: torch.optim.Optimizer,
    tape: Tape,
    advantages: np.ndarray,
    batches: int,
    entropy_bonus: float,
    rng: np.random.Generator,
) -> dict[str, float]:
    """One pass over the tape. Returns the mean entropy of each kind of choice."""
    entropies: dict[int, list[float]] = {kind: [] for kind in KINDS}
    for batch in np.array_split(rng.permutation(len(advantages)), batches):
        optimiser.zero_grad()
        for kind in KINDS:
            own = batch[tape.choices["kind"][batch] == kind]
            if not len(own):
                continue
            choices, advantage = tape.choices[own], torch.tensor(advantages[own])
            shown = torch.tensor(np.arange(OPTIONS) < choices["options"][:, None])
            logits = torch.full(shown.shape, -1e4)
            logits[shown] = SHARPNESS * actor(kind, torch.from_numpy(tape.rows[own])[shown])
            chances = logits.log_softmax(1)
            taken = chances[torch.arange(len(own)), torch.tensor(choices["taken"].astype(int))]
            ratio = taken.exp() / torch.tensor(choices["chance"].copy())
            gain = torch.minimum(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            entropy = -(chances.exp() * chances).sum(1)
            (-(gain + entropy_bonus * entropy).sum() / len(batch)).backward()
            entropies[kind].append(float(entropy.detach().mean()))
        nn.utils.clip_grad_norm_(actor.parameters(), 1.0)
        optimiser.step()
    names = ("moving_entropy", "sending_entropy")
    return {names[kind]: float(np.mean(found)) for kind, found in entropies.items() if found}
