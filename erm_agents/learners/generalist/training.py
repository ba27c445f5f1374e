"""Trains the generalist by policy iteration: play, fork, fit the scores to the forks, and again."""

from typing import Any

import numpy as np
import torch

from erm_agents.learners.generalist.acting.network import KINDS, Network
from erm_agents.learners.generalist.arena import MADE_FOR
from erm_agents.learners.generalist.curriculum import ManyCities, OneCity
from erm_agents.learners.generalist.forks import explore
from erm_agents.learners.generalist.policy import Weights, read_weights
from erm_agents.learners.generalist.student import Prior, Student, plain_weights
from erm_agents.learners.mlp import load_torch_state, torch_state
from erm_agents.learners.run import Run, Saved
from erm_env.checks import check_choice, check_number, check_whole

# Minutes in one city give few forks, and a faster rate would fit their noise.
PRETRAINING_RATE, TUNING_RATE = 2e-3, 5e-5
PRETRAINING_PULL, TUNING_PULL = 0.6, 5.0
NAMES = ("moving", "sending")  # the kinds of choice
MEASURED_CHAINS = range(4)


class Learner:
    """It starts from the `shipped` weights and keeps near them, or else starts afresh."""

    def __init__(self, shipped: Weights | None, seed: int, replay: int) -> None:
        self.rng, self._parts = np.random.default_rng(seed), dict[str, Any]()
        if shipped is None:
            start, prior = plain_weights(self.rng), Prior(plain_weights(), PRETRAINING_PULL)
        else:
            start, prior = shipped, Prior(shipped, TUNING_PULL)
        self.students = [Student(kind, start, prior, replay) for kind in KINDS]
        for name, student in zip(NAMES, self.students, strict=True):
            self._parts |= {name: student, f"{name}_optimiser": student.optimiser}

    def network(self) -> Network:
        layers = zip(*(student.layers for student in self.students), strict=True)
        return Network(*(torch.stack(each).detach().numpy() for each in layers))

    def step(
        self, cities: ManyCities | OneCity, forks: int, reuse: int, rate: float
    ) -> dict[str, float]:
        """Returns each network's number of new forks, and its loss on them before it learned."""
        network, episodes, report = self.network(), list[np.ndarray](), dict[str, float]()
        # A fleet with nothing to choose would never have enough.
        while not episodes or (len(episodes[-1]) and sum(map(len, episodes)) < forks):
            episodes.append(explore(cities.draw(self.rng), network, self.rng))
        found = np.concatenate(episodes)
        for kind, (name, student) in enumerate(zip(NAMES, self.students, strict=True)):
            if len(own := found[found["kind"] == kind]):
                report |= {f"{name}_forks": len(own), f"{name}_loss": student.loss(own).item()}
                student.learn(own, reuse, rate, self.rng)
        return report

    def save(self, run: Run, unfinished: bool) -> None:
        card = {"random": self.rng.bit_generator.state}
        replays = [[each.replay, each.seen] for each in self.students] if unfinished else None
        weights = self.network()._asdict()
        run.save("generalist", MADE_FOR, weights, card, torch_state(self._parts), replays)

    def resume(self, saved: Saved) -> None:
        load_torch_state(self._parts, saved.resume_arrays)
        self.rng.bit_generator.state = saved.card_extras["random"]
        for student, replay in zip(self.students, saved.in_flight or (), strict=False):
            student.restore(*replay)


def train(
    run: Run,
    pretrain: bool,
    learning_rate: float | None,
    forks: int,
    reuse: int,
    replay: int,
    curve_points: int,
) -> None:
    """conf/agent/generalist.yaml explains the settings."""
    check_choice("pretrain", pretrain, (False, True))
    if learning_rate is None:
        learning_rate = PRETRAINING_RATE if pretrain else TUNING_RATE
    check_number("learning_rate", learning_rate, 0, 0.1)
    check_whole("forks", forks, 1, 100_000)
    check_whole("reuse", reuse, 1, 1000)
    check_whole("replay", replay, 1, 5_000_000)
    check_whole("curve_points", curve_points, 0, 1000)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cities = ManyCities(run.env_settings) if pretrain else OneCity(run.scenario, run.env_settings)
    learner = Learner(None if pretrain else read_weights(), run.seed, replay)
    trials, points = cities.trials() if curve_points else {}, 0
    if run.resumed:
        learner.resume(run.resumed)
        points = int(np.ceil(run.progress * curve_points))

    def measure() -> None:
        network = learner.network()
        for name, arenas in trials.items():
            seconds = [arena.response_s(network, k) for arena in arenas for k in MEASURED_CHAINS]
            run.log(progress=run.progress, **{name: float(np.exp(np.log1p(seconds).mean()) - 1)})

    while run.running():
        if run.progress * curve_points >= points:
            measure()
            points += 1
        run.log(**learner.step(cities, forks, reuse, learning_rate * (1 - run.progress)))
        if run.checkpoint_due():
            learner.save(run, unfinished=True)
    if not run.interrupted:
        measure()
    learner.save(run, unfinished=run.interrupted)
