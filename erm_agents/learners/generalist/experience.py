"""Plays the same calls several times over, so that luck can be told from skill."""

from typing import Any, NamedTuple

import numpy as np

from erm_agents.learners.generalist.acting.board import lay_out
from erm_agents.learners.generalist.acting.episodes import STATE, Marks, play
from erm_agents.learners.generalist.acting.network import Network, Tape, new_tape
from erm_env.engine.observe import REAL, WHOLE, OfferView
from erm_env.engine.state import Episode
from erm_env.engine.whole_city import central_world
from erm_env.engine.world import copied
from erm_env.scenario.model import DAY_S

MADE_FOR: dict[str, Any] = {"regions": 1, "decide_on_release": True}


class Siblings(NamedTuple):
    """Episodes on one chain, marked at each call. The arrays have a row for each episode."""

    jobs: np.ndarray  # (marks,) the times, in jobs
    cost: np.ndarray  # (siblings, marks)
    state: np.ndarray  # (siblings, marks, STATE)
    situation: np.ndarray  # (marks, features), the siblings' mean
    response_s: np.ndarray  # (siblings,) expected, a call
    sibling: np.ndarray  # (choices,) for each choice on the tape, whose it was
    mark: np.ndarray  # (choices,) and the last mark before it


def duplicate(episode: Episode) -> Episode:
    return Episode(*(copied(array).reshape(array.shape) for array in episode))


def _blank_offer(responders: int, places: int) -> OfferView:
    return OfferView(
        call_priority=np.zeros(1, WHOLE),
        call_wait_time=np.zeros(1, REAL),
        can_send=np.zeros(responders + 1, WHOLE),
        depot_to_call_time=np.zeros(places, REAL),
        nearest=np.zeros(1, WHOLE),
        to_call_time=np.zeros(responders, REAL),
    )


class Arena:
    """One city under one set of options, with a lone agent as in the Gymnasium environment."""

    def __init__(self, scenario: Any, **settings: Any) -> None:
        settings = MADE_FOR | settings | {"reward": "expected"}
        self.world = world = central_world(scenario, **settings)
        self._sight = lay_out(world.scenario, world.settings, world.city)
        self._view = _blank_offer(world.settings.responders, len(world.city.depot_cell))

    def response_s(self, network: Network, price: np.ndarray, chain: int) -> float:
        """The expected response when the best option is always taken."""
        episode = self.world.start(np.random.default_rng(0), {"chain": chain})
        return self._play(episode, network, price, new_tape(), np.zeros(0))[0]

    def explore(
        self, network: Network, prices: np.ndarray, tape: Tape, rng: np.random.Generator
    ) -> Siblings:
        """One episode for each row of `prices`, all on one fresh chain."""
        start, first = self.world.start(rng, None), tape.counts[0]
        ready_s = np.sort(start.calls["time_s"] + start.calls["handling_s"])
        time_s = np.concatenate([[0.0], ready_s, [np.inf]])
        played, ends = [], []
        for price in prices:
            played.append(self._play(duplicate(start), network, price, tape, time_s))
            ends.append(tape.counts[0])
        response_s, marks = zip(*played, strict=True)
        chosen_s = tape.choices["time_s"][first : ends[-1]]
        return Siblings(
            np.minimum(time_s, max(time_s[-2], self.world.settings.episode_days * DAY_S))
            / self._sight[2].scales["job_s"],
            np.array([each.cost for each in marks]),
            np.array([each.state for each in marks]),
            np.mean([each.situation for each in marks], axis=0),
            np.array(response_s),
            np.searchsorted(ends, np.arange(first, ends[-1]), side="right"),
            np.searchsorted(time_s, chosen_s, side="right") - 1,
        )

    def _play(
        self, episode: Episode, network: Network, price: np.ndarray, tape: Tape, time_s: np.ndarray
    ) -> tuple[float, Marks]:
        count, world = len(time_s), self.world
        marks = Marks(
            time_s,
            np.zeros(count),
            np.zeros((count, STATE), np.float32),
            np.zeros((count, len(self._sight[2].situation)), np.float32),
        )
        engine = (world.city, world.layout, episode, self._view)
        cost_s = play(*engine, *self._sight, network, price, tape, marks)
        return cost_s / max(len(episode.calls), 1), marks
