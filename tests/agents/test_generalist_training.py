"""How the generalist learns: what its forks measure, what it makes of them, and its cities."""

import numpy as np
import pytest
import torch
from env_helpers import ALL_RULES, rough_city
from train_helpers import configure

from erm_agents import train as command
from erm_agents.checkpoints import read_checkpoint
from erm_agents.learners.generalist import forks
from erm_agents.learners.generalist.acting.board import CONSTANT, COST, ROUGH, WORTH
from erm_agents.learners.generalist.acting.network import (
    KINDS,
    MOVING,
    SENDING,
    network_of,
    new_tape,
)
from erm_agents.learners.generalist.arena import Arena
from erm_agents.learners.generalist.curriculum import ManyCities, OneCity
from erm_agents.learners.generalist.policy import read_weights
from erm_agents.learners.generalist.student import Prior, Student, plain_weights
from erm_agents.learners.generalist.training import Learner
from erm_env.generation import TRAINING_CITIES

SERVICE = {"rules": "service", "episode_days": 2} | ALL_RULES
PLAIN = network_of(plain_weights())


def test_a_fork_that_goes_on_to_the_end_gains_the_difference_of_two_whole_episodes(monkeypatch):
    arena = Arena(rough_city(), ROUGH, **SERVICE | {"episode_days": 0.7, "dispatch": "agent"})
    draw, drawn = forks._draw_option, []
    monkeypatch.setattr(forks, "FROM_JOBS", np.array([1000, 1000]))
    monkeypatch.setattr(forks, "TO_JOBS", np.array([1000, 1000]))

    def always(tape, appetite, rng):
        drawn.append(draw(tape, np.ones(2), rng))
        return drawn[-1]

    def cost_s(decision):
        state = arena.world.draw(np.random.default_rng(0), None)
        episode, tape = arena.world.start(state), new_tape(99)
        total_s, count = 0.0, 0
        while not episode.clock["finished"][0]:
            tape.overruled[:] = drawn[count] if count == decision else (-1, 0)
            total_s += arena.act(episode, arena.decide(episode, PLAIN, tape)[0])
            count += 1
        return total_s

    monkeypatch.setattr(forks, "_draw_option", always)

    found = forks.explore(arena, PLAIN, np.random.default_rng(0))

    saved_s = [cost_s(None) - cost_s(index) for index, option in enumerate(drawn) if option]
    wanted = iter(np.array(saved_s) / (WORTH * arena.board.scales["drive_s"][0]))
    assert set(found["kind"]) == set(KINDS) and np.count_nonzero(found["gain"]) > 20
    # Some that were drawn make no fork, so the rest must come in the same order.
    for gain in found["gain"]:
        assert any(gain == pytest.approx(each, rel=1e-4, abs=1e-4) for each in wanted)


def test_a_fork_lists_its_own_option_and_then_the_better_one_that_it_passed_over():
    arena = Arena(rough_city(), ROUGH, **SERVICE | {"dispatch": "agent"})
    rng, weights = np.random.default_rng(0), read_weights()

    found = np.concatenate([forks.explore(arena, network_of(weights), rng) for _ in range(2)])

    sent = found[found["kind"] == SENDING]
    student = Student(SENDING, weights, Prior(weights, 0), 1)
    own, usual = (student(torch.tensor(sent["rows"][:, slot].astype("f4"))) for slot in (0, 1))
    assert len(sent) > 20 and (sent["signs"] == [1, -1, 0, 0]).all()
    assert (own < usual + 0.01 * usual.abs() + 0.05).all()  # the rows are rounded


def test_a_student_finds_a_known_weight_through_noise_and_outliers():
    rng, made = np.random.default_rng(0), np.zeros(8000, forks.FORK)
    made["rows"][:, :2, COST], made["signs"][:, :2] = rng.normal(size=(8000, 2)), (1, -1)
    made["gain"] = 0.4 * (made["rows"][:, 0, COST] - made["rows"][:, 1, COST])
    made["gain"] += rng.standard_cauchy(8000)
    student = Student(MOVING, plain_weights(rng), Prior(plain_weights(), 0.6), replay=6000)

    for part in np.split(made, 4):
        student.learn(part, 10, 0.004, rng)

    rows = torch.tensor(made["rows"][:, 0].astype("f4"))
    slope = np.polyfit(rows[:, COST].numpy(), student(rows).detach().numpy(), 1)[0]
    assert slope == pytest.approx(0.4, abs=0.1)
    assert sorted(student.replay["gain"]) == sorted(made["gain"][2000:])


@pytest.mark.slow
def test_training_undoes_a_dislike_of_moving():
    cities, learner = OneCity(rough_city(), SERVICE), Learner(None, 0, 10_000)
    arena = Arena(rough_city(), ROUGH, **SERVICE)

    def response_s():
        return np.mean([arena.response_s(learner.network(), chain) for chain in range(12)])

    sound_s = response_s()
    with torch.no_grad():
        learner.students[MOVING].layers[-1][CONSTANT, -1] = -1.5
    spoilt_s = response_s()
    for left in np.linspace(1, 0.1, 10):
        learner.step(cities, forks=400, reuse=16, rate=0.004 * left)

    assert spoilt_s > sound_s + 2
    assert response_s() < (sound_s + spoilt_s) / 2


def test_pretraining_meets_training_cities_only():
    cities, rng = ManyCities({}), np.random.default_rng(0)

    names = {cities.draw(rng).world.scenario.name for _ in range(4)}

    assert len(names) == 4
    assert all(int(name.removeprefix("generated-")) in TRAINING_CITIES for name in names)


def test_fine_tuning_starts_from_the_shipped_weights(tmp_path):
    config = configure("generalist", "steps=1 .learning_rate=0 .forks=50 .curve_points=1")

    command.train(config, "generalist", tmp_path)

    np.testing.assert_equal(read_checkpoint(tmp_path).weights, dict(read_weights()))
