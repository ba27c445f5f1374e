"""Plays an actor that Stable-Baselines3 trained, without Stable-Baselines3."""

from typing import Any

import numpy as np

from erm_agents.checkpoints import PRETRAINED, open_checkpoint, read_checkpoint
from erm_agents.decoders.compact import place_inputs
from erm_agents.learners.mlp import Arrays, run_mlp
from erm_agents.learners.sb3.views import COMPACT, View
from erm_agents.loading import make_policy, policy_names
from erm_agents.policy import LevelPolicy
from erm_env.checks import check_choice
from erm_env.views.parallel import HIGH_LEVEL_AGENT, Observation
from erm_env.wrappers import pad_region

ANY_CITY = "ppo_any_city"


class ActorPolicy(LevelPolicy):
    """The actor plays `seat`, and the policy named `others` plays the rest of the hierarchy."""

    def __init__(
        self,
        env: Any,
        algorithm: str,
        weights: Arrays,
        seat: str,
        others: str,
        view: View = COMPACT,
    ) -> None:
        super().__init__(env)
        check_choice("seat", seat, self.env.possible_agents)
        # Names only: a card must not be able to make us import a module.
        check_choice("others", others, policy_names())
        # A policy that sees observations alone cannot make another by name.
        self._others: Any = LevelPolicy(env) if others == "static" else make_policy(others, env)
        self._weights, self._seat, self._squashes = weights, seat, algorithm != "ppo"
        self._view = view

    def scores(self, observation: Observation) -> np.ndarray:
        inputs = self._view.inputs(observation)
        inputs = inputs[place_inputs(len(inputs))] if self._view.by_place else inputs
        outputs = run_mlp(self._weights, inputs).ravel()
        return np.tanh(outputs) if self._squashes else outputs.clip(-1, 1)

    def reset(self) -> None:
        self._others.reset()

    def choose_regions(self, observation: Observation) -> np.ndarray:
        if self._seat != HIGH_LEVEL_AGENT:
            return self._others.choose_regions(observation)
        return self._view.decode(observation, self.scores(observation))

    def choose_depots(self, region: int, observation: Observation) -> np.ndarray:
        if self._seat != f"region_{region}":
            return self._others.choose_depots(region, observation)
        rows = min(self.env.settings.responders, len(observation["nearby_rate"]))
        padded = pad_region(observation, rows)  # as a seat's were in training
        return self._view.decode(padded, self.scores(padded))[: len(observation["depot"])]


def trained(env: Any, algorithm: str, checkpoint: str | None = None) -> ActorPolicy:
    """The agent in the folder `checkpoint`, or else the one shipped for this city."""
    found = open_checkpoint(algorithm, env, checkpoint, fixed=("regions",))
    card = found.card
    if card["policy"] != algorithm:
        raise ValueError(f"{found.folder} holds a {card['policy']} agent, not {algorithm}.")
    # The first cards name neither.
    view = View(card.get("wrapper", "compact"), card.get("solver", "scipy"))
    responders = env.unwrapped.settings.responders
    if view.scores_pairs and card["seat"] != HIGH_LEVEL_AGENT and card["responders"] != responders:
        raise ValueError(
            f"The agent in {found.folder} scores each responder, so it needs "
            f"responders={card['responders']}, not {responders}."
        )
    return ActorPolicy(env, algorithm, found.weights, card["seat"], card["others"], view)


class AnyCity(ActorPolicy):
    """PPO's actor that scores each place alone: the one in `checkpoint`, or the one that ships."""

    observations_only = True

    def __init__(self, env: Any, checkpoint: str | None = None) -> None:
        found = read_checkpoint(PRETRAINED / ANY_CITY if checkpoint is None else checkpoint)
        if (name := found.card["policy"]) != ANY_CITY:
            raise ValueError(f"{found.folder} holds a {name} agent, not {ANY_CITY}.")
        check_choice("regions", env.unwrapped.settings.regions, (1,))
        view = View("compact", found.card["solver"], by_place=True)
        super().__init__(env, "ppo", found.weights, "region_0", "static", view)
