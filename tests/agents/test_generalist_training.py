"""How the generalist learns: its advantages, the direction of its updates, and its cities."""

import numpy as np
import pytest
import torch
from env_helpers import ALL_RULES, rough_city
from train_helpers import configure

from erm_agents import train as command
from erm_agents.checkpoints import read_checkpoint
from erm_agents.learners.generalist.acting.board import CONSTANT
from erm_agents.learners.generalist.acting.network import MOVING, new_tape
from erm_agents.learners.generalist.critic import Critic, judge
from erm_agents.learners.generalist.curriculum import ManyCities, OneCity
from erm_agents.learners.generalist.experience import Arena
from erm_agents.learners.generalist.policy import read_weights
from erm_agents.learners.generalist.training import Learner
from erm_env.generation import TRAINING_CITIES

SERVICE = {"rules": "service", "episode_days": 2} | ALL_RULES


def explored(siblings, **settings):
    learner, tape = Learner(0, siblings, 2, 0.25), new_tape(10_000)
    tape.draws[:] = learner.rng.random(len(tape.draws))
    prices = np.tile(learner.price, (siblings, 1))
    arena = Arena(rough_city(), **SERVICE | settings)
    return arena.explore(learner.actor.network(), prices, tape, learner.rng)


def test_without_a_critic_an_advantage_is_the_discounted_saving_over_the_siblings():
    played, critic = explored(4), Critic()
    with torch.no_grad():
        for parameter in critic.parameters():
            parameter.zero_()
    costs, jobs = np.diff(played.cost - played.cost.mean(0)), played.jobs[:-1]
    later = jobs[:, None] - jobs
    excess = costs @ np.where(np.tri(len(jobs)), np.exp(-np.abs(later) * (1 / 2 + 1 / 0.5)), 0)

    lesson = judge(critic, played, horizon=2, memory=0.5)

    wanted = np.clip(-excess / excess.std(), -5, 5)[played.sibling, played.mark]
    assert len(wanted) > 100
    np.testing.assert_allclose(lesson.advantages, wanted, atol=1e-3)


def test_the_marked_costs_add_up_to_the_response():
    played = explored(2, dispatch="agent", move_budget_km=None)

    ratios = played.cost[:, -1] / played.response_s

    assert played.response_s[0] != played.response_s[1]
    assert ratios[0] == pytest.approx(ratios[1]) and (played.cost[:, 0] == 0).all()


def test_training_undoes_a_dislike_of_moving():
    cities, learner = OneCity(rough_city(), SERVICE), Learner(0, 6, 2, 0.25)
    arena, tape = Arena(rough_city(), **SERVICE), new_tape(20_000)

    def response_s():
        network = learner.actor.network()
        return np.mean([arena.response_s(network, learner.price, chain) for chain in range(12)])

    sound_s = response_s()
    with torch.no_grad():
        learner.actor.last[MOVING, CONSTANT, -1] = -2
    spoilt_s = response_s()
    for _ in range(12):
        learner.improve(tape, *learner.gather(cities, tape, 1500), rate=0.003, entropy=0)

    assert spoilt_s > sound_s + 2
    assert response_s() < (sound_s + spoilt_s) / 2


def test_pretraining_meets_training_cities_only():
    cities, rng = ManyCities({}), np.random.default_rng(0)

    names = {cities.draw(rng).world.scenario.name for _ in range(4)}

    assert len(names) == 4
    assert all(int(name.removeprefix("generated-")) in TRAINING_CITIES for name in names)


def test_fine_tuning_starts_from_the_shipped_weights(tmp_path):
    config = configure("generalist", "steps=1 .learning_rate=0 .choices=50 .curve_points=1")

    command.train(config, "generalist", tmp_path)

    np.testing.assert_equal(read_checkpoint(tmp_path).weights, dict(read_weights()))
