"""Trains the generalist: play groups of siblings, judge each choice, update, and again."""

from typing import Any

import numpy as np
import torch

from erm_agents.learners.generalist.acting.network import SHAPES, Tape, new_tape
from erm_agents.learners.generalist.acting.price import FIRST_PRICE
from erm_agents.learners.generalist.critic import Critic, Lesson, fit_critic, judge
from erm_agents.learners.generalist.curriculum import ManyCities, OneCity
from erm_agents.learners.generalist.experience import MADE_FOR
from erm_agents.learners.generalist.policy import Weights, read_weights
from erm_agents.learners.generalist.ppo import Actor, improve_actor
from erm_agents.learners.mlp import load_torch_state, torch_state
from erm_agents.learners.run import Run
from erm_env.checks import check_choice, check_number, check_whole

PRICE_SPREAD = 0.25
PRICE_RATE, CRITIC_RATE = 50.0, 2.0  # in learning rates
PRETRAINING_RATE, TUNING_RATE = 1.5e-3, 3e-4
SPARE_ROOM = 60_000  # on the tape, for the group that ends a step
BATCHES = 8
MEASURED_CHAINS = range(4)


class Learner:
    def __init__(self, seed: int, siblings: int, horizon: float, memory: float) -> None:
        torch.manual_seed(seed)
        self.actor, self.critic, self.price = Actor(), Critic(), FIRST_PRICE.copy()
        self.rng = np.random.default_rng(seed)
        self.optimisers: dict[str, Any] = {
            "actor": torch.optim.Adam(self.actor.parameters(), betas=(0.9, 0.99)),
            "critic": torch.optim.Adam(self.critic.parameters()),
        }
        self._siblings, self._horizon, self._memory = siblings, horizon, memory

    def weights(self) -> dict[str, np.ndarray]:
        critic = {f"critic.{name}": v.numpy() for name, v in self.critic.state_dict().items()}
        return self.actor.network()._asdict() | {"price": self.price} | critic

    def use(self, weights: Weights) -> None:
        self.actor.load_state_dict({name: torch.tensor(weights[name]) for name in SHAPES})
        names = self.critic.state_dict()
        self.critic.load_state_dict({n: torch.tensor(weights[f"critic.{n}"]) for n in names})
        self.price = np.array(weights["price"])

    def gather(
        self, cities: ManyCities | OneCity, tape: Tape, choices: int
    ) -> tuple[list[Lesson], np.ndarray]:
        """Fill the tape. Also returns the slope of the response in the weights of the price.

        Siblings get those weights with noise, in mirrored pairs, as in evolution strategies.
        """
        network, lessons, slopes = self.actor.network(), [], []
        tape.counts[:], tape.draws[:] = 0, self.rng.random(len(tape.draws))
        while tape.counts[0] < choices:
            noise = self.rng.normal(size=(self._siblings // 2, len(self.price)))
            noise = np.concatenate([noise, -noise])
            prices = self.price + PRICE_SPREAD * noise
            played = cities.draw(self.rng).explore(network, prices, tape, self.rng)
            lessons.append(judge(self.critic, played, self._horizon, self._memory))
            excess_s = played.response_s - played.response_s.mean()
            slopes.append(excess_s / (excess_s.std() + 1e-6) @ noise / len(noise))
            if not len(played.mark):  # a fleet with nothing to choose would never fill it
                break
        return lessons, np.mean(slopes, axis=0)

    def improve(
        self, tape: Tape, lessons: list[Lesson], slope: np.ndarray, rate: float, entropy: float
    ) -> dict[str, float]:
        self.price = self.price - PRICE_RATE * rate * slope
        for name, share in (("actor", 1), ("critic", CRITIC_RATE)):
            self.optimisers[name].param_groups[0]["lr"] = share * rate
        explained = fit_critic(self.critic, self.optimisers["critic"], lessons, self.rng)
        advantages = np.concatenate([lesson.advantages for lesson in lessons])
        entropies = improve_actor(
            self.actor, self.optimisers["actor"], tape, advantages, BATCHES, entropy, self.rng
        )
        return {"choices": len(advantages), "explained": explained} | entropies


def train(
    run: Run,
    pretrain: bool,
    learning_rate: float | None,
    choices: int,
    siblings: int,
    horizon: float,
    memory: float,
    entropy: float,
    curve_points: int,
) -> None:
    """conf/agent/generalist.yaml explains the settings."""
    check_choice("pretrain", pretrain, (False, True))
    if learning_rate is None:
        learning_rate = PRETRAINING_RATE if pretrain else TUNING_RATE
    check_number("learning_rate", learning_rate, 0, 0.1)
    check_whole("choices", choices, BATCHES, 500_000)
    check_choice("siblings", siblings, range(2, 34, 2))
    check_number("horizon", horizon, 0.01, 100)
    check_number("memory", memory, 0.01, 100)
    check_number("entropy", entropy, 0, 1)
    check_whole("curve_points", curve_points, 0, 1000)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cities = ManyCities(run.env_settings) if pretrain else OneCity(run.scenario, run.env_settings)
    learner, tape = Learner(run.seed, siblings, horizon, memory), new_tape(choices + SPARE_ROOM)
    trials, points = cities.trials() if curve_points else {}, 0
    if run.resumed:
        learner.use(run.resumed.weights)
        load_torch_state(learner.optimisers, run.resumed.resume_arrays)
        learner.rng.bit_generator.state = run.resumed.card_extras["random"]
        points = int(np.ceil(run.progress * curve_points))
    elif not pretrain:
        learner.use(read_weights())

    def measure() -> None:
        network = learner.actor.network()
        for name, arenas in trials.items():
            seconds = [
                a.response_s(network, learner.price, k) for a in arenas for k in MEASURED_CHAINS
            ]
            run.log(progress=run.progress, **{name: float(np.exp(np.log1p(seconds).mean()) - 1)})

    def save(unfinished: bool) -> None:
        card, state = {"random": learner.rng.bit_generator.state}, torch_state(learner.optimisers)
        run.save("generalist", MADE_FOR, learner.weights(), card, state, [] if unfinished else None)

    while run.running():
        if run.progress * curve_points >= points:
            measure()
            points += 1
        left = 1 - run.progress
        lessons, slope = learner.gather(cities, tape, choices)
        run.log(**learner.improve(tape, lessons, slope, learning_rate * left, entropy * left))
        if run.checkpoint_due():
            save(unfinished=True)
    if not run.interrupted:
        measure()
    save(unfinished=run.interrupted)
