"""Trains the score network by policy gradient, on each region alone."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch

import erm_env
from erm_agents.learners.curve import Curve
from erm_agents.learners.drlsn.policy import FACTORS, ScorePolicy, place
from erm_agents.learners.hddpg.fleets import binomial_fleets
from erm_agents.learners.in_flight import Journal
from erm_agents.learners.mlp import check_hidden, load_torch_state, mlp_weights, torch_state
from erm_agents.learners.run import Run
from erm_agents.loading import find_recipe, make_policy
from erm_agents.policy import Combined
from erm_env.checks import check_number, check_whole
from erm_env.scenario.regions import region_alone
from erm_env.views.vector import CityVectorEnv

MAX_ENVS = 1024
LAST_RATE_SHARE = 0.02
EPISODE_STEPS = 64  # then the region gets a fleet of another size


class Region:
    """Copies of one region, with only its own calls, whose fleet is drawn anew for each episode."""

    def __init__(self, hierarchy: Any, region: int, envs: int, settings: dict[str, Any]) -> None:
        self._scenario = region_alone(hierarchy.scenario, hierarchy.regions, region)
        self._fill = hierarchy.settings.responders / len(hierarchy.scenario.depot_cells)
        self._envs, self._steps, self._fleet = envs, 0, 0
        # These describe the whole city's fleet, for which the drawn sizes stand in.
        whole = ("regions", "responders", "shifts", "roster", "failures")
        self._settings = {name: value for name, value in settings.items() if name not in whole}

    def state(self) -> list[Any] | None:
        return [self._steps, self._fleet, self._batch.state()] if self._steps else None

    def restore(self, state: list[Any] | None) -> None:
        if state is not None:
            self._steps, fleet, episode = state
            self._staff(fleet)
            self._seen = self._batch.restore(episode)

    def _staff(self, fleet: int) -> None:
        settings: dict[str, Any] = self._settings | {"responders": fleet}
        self._batch = Journal(CityVectorEnv(self._envs, self._scenario, threads=1, **settings))
        self._fleet = fleet

    def loss(self, network: torch.nn.Module, rng: np.random.Generator, entropy: float) -> Any:
        """Take a step in every copy with sampled depots, and return REINFORCE's loss on it."""
        is_first = self._steps % EPISODE_STEPS == 0
        if is_first:
            self._staff(int(binomial_fleets(rng, len(self._scenario.depot_cells), self._fill)))
            self._seen = self._batch.reset(rng)
        self._steps += 1
        device, turns = next(network.parameters()).device, []

        def sample(copies: np.ndarray, factors: np.ndarray, vacant: np.ndarray) -> np.ndarray:
            is_vacant = torch.as_tensor(vacant, device=device)
            logits = torch.full(vacant.shape, -1e9, device=device)
            logits[is_vacant] = network(torch.as_tensor(factors[vacant], device=device))[:, 0]
            log_chances = logits.log_softmax(dim=1)
            chosen = (log_chances.detach().cpu().numpy() + rng.gumbel(size=vacant.shape)).argmax(1)
            turns.append((copies, chosen, log_chances))
            return chosen

        pending = (self._seen["busy"] == 1) | is_first
        self._seen, rewards, *_ = self._batch.step(place(self._seen, pending, sample))
        loss = torch.zeros((), device=device)
        if turns:
            earned = rewards[pending.any(axis=1)]
            advantages = (rewards - earned.mean()) / (earned.std() + 1e-6)
            for copies, chosen, log_chances in turns:
                weights = torch.as_tensor(advantages[copies], dtype=torch.float32, device=device)
                loss = loss - weights @ log_chances[np.arange(len(chosen)), chosen]
                loss = loss + entropy * (log_chances.exp() * log_chances).sum()
        return loss / self._envs


def train(run: Run, envs: int, hidden: list[int], learning_rate: float, entropy: float) -> None:
    """conf/agent/drlsn.yaml explains the settings."""
    check_whole("envs", envs, 2, MAX_ENVS)
    check_hidden(hidden)
    check_number("learning_rate", learning_rate, 0, 1)
    check_number("entropy", entropy)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(run.seed)
    network = score_network(hidden).to(run.device)
    optimiser = torch.optim.Adam(network.parameters())
    parts, steps = {"network": network, "optimiser": optimiser}, 0
    if run.resumed:
        load_torch_state(parts, run.resumed.resume_arrays)
        steps = int(run.resumed.card_extras["steps"])
    rng = np.random.default_rng([run.seed, steps])

    recipe = find_recipe("drlsn")
    settings = {"reward": "gain"} | recipe.env_settings | run.env_settings
    hierarchy = erm_env.parallel_env(run.scenario, **settings)
    regions = [Region(hierarchy, index, envs, settings) for index in range(len(hierarchy.regions))]
    if run.resumed and run.resumed.in_flight:
        rng.bit_generator.state, *episodes = run.resumed.in_flight
        for region, episode in zip(regions, episodes, strict=True):
            region.restore(episode)

    def policy_so_far(env: Any) -> Combined:
        high_level: Any = make_policy(str(recipe.high_level), env)
        return Combined(env, ScorePolicy(env, mlp_weights(network)), high_level)

    def save(unfinished: bool) -> None:
        in_flight = [rng.bit_generator.state, *(region.state() for region in regions)]
        weights, card, state = mlp_weights(network), {"steps": steps}, torch_state(parts)
        run.save("drlsn", curve.protocol, weights, card, state, in_flight if unfinished else None)

    curve = Curve(run, settings, policy_so_far)
    while run.running():
        if curve.due():
            curve.add_point(steps)
        optimiser.param_groups[0]["lr"] = learning_rate * max(LAST_RATE_SHARE, 1 - run.progress)
        loss = torch.stack([region.loss(network, rng, entropy) for region in regions]).mean()
        steps += envs * len(regions)
        if loss.requires_grad:  # false if nobody had a depot to choose
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        if run.checkpoint_due():
            save(unfinished=True)
    if not run.interrupted:
        curve.add_point(steps)
    save(unfinished=run.interrupted)


def score_network(hidden: list[int]) -> torch.nn.Sequential:
    layers: list[torch.nn.Module] = []
    for inputs, outputs in pairwise([FACTORS, *hidden, 1]):
        layers += [torch.nn.Linear(inputs, outputs), torch.nn.ReLU()]
    return torch.nn.Sequential(*layers[:-1])
