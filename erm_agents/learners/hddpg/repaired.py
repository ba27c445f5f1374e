"""What `hddpg_repaired` changes in paper.py. It still learns from observed calls alone."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from erm_agents.decoders import fast_match
from erm_agents.learners.hddpg.backprop import Array, Layers, Tape
from erm_agents.learners.hddpg.design import Architecture, PaperRecipe
from erm_agents.learners.hddpg.features import SMALL_RATE, UNIT_S
from erm_agents.learners.hddpg.paper import HighLevelAgent, RegionAgent, State, explore_regions
from erm_agents.planning.workload import travel_table

CLEAR_GAIN_S = np.float32(4)  # a larger one counts for little more, so no wild guess can dominate
SCORE_DECAY = np.float32(0.002)  # or the scores outgrow the noise, and learning stops


class MatchedAgent(RegionAgent):
    """Its critic sees matchings only, and never likelihoods.

    What is carried out is a matching, so what a critic says of diffuse likelihoods is a guess, and
    the actor learns to exploit the guess. A matching has no gradient. In its place the critic
    compares two noisy ones, and the scores move towards the better.
    """

    def action(self, tape: Tape, actor: Layers, inputs: tuple[Array, Array]) -> Array:
        return self._matchings(self.scores(tape, actor, inputs), inputs[1])

    def taken(self, noisy: Array) -> Array:
        return np.eye(self.places, dtype=np.float32)[fast_match(noisy)]

    def actor_gradient(self, tape: Tape, batch: State) -> None:
        inputs = _, starts = self.inputs(batch)
        scores = self.scores(tape, self.actor.online, inputs)
        noise = self.rng.standard_normal(scores.shape, np.float32)
        pair = [self._matchings(scores + sign * noise, starts) for sign in (1, -1)]
        first, second = (
            self.q(Tape(), self.critic.online, self.critic_input(Tape(), inputs, matching))
            for matching in pair
        )
        preference = np.tanh((first - second) * (UNIT_S / CLEAR_GAIN_S)).repeat(np.diff(starts), 0)
        tape.backward((preference * (pair[1] - pair[0]) + SCORE_DECAY * scores) / len(first))

    def _matchings(self, scores: Array, starts: Array) -> Array:
        """Ones and zeros in the shape of `scores`, whose rows from `starts[i]` on are state i's."""
        costs = -Tape().softmax(scores).astype(float)
        chosen = [linear_sum_assignment(costs[a:b])[1] for a, b in pairwise(starts.tolist())]
        return np.eye(self.places, dtype=np.float32)[np.concatenate(chosen)]


class DepotCriticAgent(RegionAgent):
    """Its critic has an output for each depot: Q, given that the next call is nearest to it.

    Their mean, weighted by the nearby rates, is the paper's Q. A call trains its own output only,
    so the luck of where it came, which is most of a response's noise, is not learned from.
    """

    def __init__(self, places: int, design: Architecture, recipe: PaperRecipe, rng: Any) -> None:
        self.critic_outputs = places
        super().__init__(places, design, recipe, rng)

    def q(self, tape: Tape, critic: Layers, features: Array) -> Array:
        rates = features[:, -self.places :] + SMALL_RATE
        return _weighted(tape, critic, features, rates / rates.sum(axis=1, keepdims=True))

    def q_taken(self, tape: Tape, batch: State) -> Array:
        own = np.eye(self.places, dtype=np.float32)[batch["place"]]
        return _weighted(tape, self.critic.online, batch["taken"], own)

    def begin_episode(self) -> None:
        super().begin_episode()
        self._calls: list[tuple[float, int]] = []

    def hear_call(self, response_s: float, place: int) -> None:
        self._calls.append((-response_s / float(UNIT_S), place))

    def _pay(self, responses: list[float]) -> None:
        """Each call is one transition, of the action that stood when it came."""
        state, action, following = self._unpaid.pop()
        for reward, place in self._calls:
            self.remember(state, action, reward, following, place=place)
        self._calls.clear()


class RepairedAgent(MatchedAgent, DepotCriticAgent):
    pass


def _weighted(tape: Tape, critic: Layers, features: Array, weights: Array) -> Array:
    outputs = tape.mlp(critic, "critic", features)
    tape.record(weights.__mul__)
    return (outputs * weights).sum(axis=1, keepdims=True)


def learn_from_calls(env: Any, agents: Sequence[DepotCriticAgent], **options: Any) -> None:
    """`paper.learn_regions`, in which each call goes to the region of its nearest depot."""
    city, regions, heard = env.city, env.regions, np.zeros(0, bool)
    for rewards in explore_regions(env, agents, **options):
        if not any(rewards.values()):
            continue
        calls = env.calls()
        answered = ~np.isnan(calls["response_s"])
        news = np.flatnonzero(answered & ~np.pad(heard, (0, len(answered) - len(heard))))
        heard = answered
        for call in news:
            table = travel_table(env.scenario, calls["time_s"][call])
            place = city.nearest_depot[table, calls["cell"][call]]
            region = regions.of_place[place]
            weight = city.rules["weight"][calls["priority"][call] if "priority" in calls else 0]
            own = int(np.searchsorted(regions.places[region], place))
            agents[region].hear_call(weight * calls["response_s"][call], own)


class QuotaCriticAgent(HighLevelAgent):
    """Its critic reads the share of each region's places that the ratios would fill.

    Ratios have no upper limit, so a critic that reads them always promises more further out.
    """

    least_quota = 1.0  # no region's critic has seen it empty

    def __init__(self, mean_rates: Array, places: Array, recipe: PaperRecipe, rng: Any) -> None:
        self._places = places.astype(np.float32)
        super().__init__(mean_rates, recipe, rng, action_inputs=len(places))

    def critic_input(self, tape: Tape, inputs: Array, action: Array) -> Array:
        rates, filled = np.hsplit(inputs, 2)
        ratios = np.hstack([action, np.ones_like(action[:, :1])])
        total = ratios.sum(axis=1, keepdims=True)
        by_share = (filled @ self._places)[:, None] / self._places
        wanted = by_share * ratios / total

        def back(gradient: Array) -> Array:
            in_shares = gradient[:, -len(self._places) :] * (wanted < 1) * by_share
            mean = (in_shares * ratios / total).sum(axis=1, keepdims=True)
            return ((in_shares - mean) / total)[:, :-1]

        tape.record(back)
        return np.hstack([rates / self._usual_rates - 0.5, filled, np.minimum(wanted, 1)]) - 0.5
