"""Plays the actors, with noise, in fleets of several sizes and fills the regions' replays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import erm_env
from erm_agents.learners.hddpg.descent import MINUTE_S
from erm_agents.learners.hddpg.features import NEXT, SMALL_RATE
from erm_agents.learners.hddpg.fleets import alone_settings, binomial_fleets, fleet_sizes
from erm_agents.learners.hddpg.foresight import PLANS, draw_moments, foresee, nearest_cells, vary
from erm_agents.learners.hddpg.high_level_learner import Decision
from erm_agents.learners.hddpg.policy import Actors, follow_shares
from erm_agents.learners.hddpg.region_learner import RegionLearner
from erm_agents.learners.in_flight import Journal
from erm_agents.policy import LevelPolicy, Observations
from erm_env.scenario.regions import region_alone
from erm_env.views.parallel import Observation

STATE = ("arrival_time", "busy_time", "depot", "nearby_rate", "outside_time", "time_of_week")
SCORE_NOISE = {"simulated": 0.3, "expected": 1.0, "response": 1.0}
SHARE_NOISE = 0.3  # log-normal, on the published high level's action
REDRAW_CHANCE = 0.04  # that a high-level decision draws the counts afresh, as a binomial
ALONE_DAYS = 2.0  # a region's episode, after which its fleet is drawn afresh


class Explorer(LevelPolicy):
    """One running environment. `learners` are those of its regions, by their number in `actors`."""

    def __init__(self, env: Any, actors: Actors, learners: Mapping[int, RegionLearner]) -> None:
        super().__init__(env)
        self.actors, self.learners = actors, list(learners.items())
        self.rng, self.config = self.learners[0][1].rng, self.learners[0][1].config
        self.decisions: list[Decision] = []
        self.high_level_learns = False
        self._journal = Journal(self.env)
        self._observations: Observations = {}
        self._open: dict[int, dict[str, Any]] = {}  # each region's latest action, awaiting its end
        self._decision: Sequence[Any] | None = None

    def reset(self) -> None:
        self._observations = self._journal.reset(self.rng)
        self._open, self._decision = {}, None

    def state(self) -> list[Any]:
        fleet = self.env.settings.responders
        return [fleet, self._journal.state(), list(self._open.items()), self._decision]

    def restore(self, state: list[Any]) -> None:
        _, episode, records, self._decision = state
        self._observations, self._open = self._journal.restore(episode), dict(records)

    def play(self, steps: int) -> None:
        for _ in range(steps):
            if not self.env.agents:
                self.reset()
            self._observations, rewards, *_ = self._journal.step(self.act(self._observations))
            for region, record in self._open.items():
                record["cost"] -= np.float32(rewards[f"region_{region}"])

    def choose_regions(self, observation: Observation) -> np.ndarray:
        places, shares = observation["places"], observation["responders"]
        moves_gradually = self.env.settings.high_level_on_call
        if self.rng.random() < (REDRAW_CHANCE if moves_gradually else not self.high_level_learns):
            shares = binomial_fleets(self.rng, places, shares.sum() / places.sum())
        elif self.high_level_learns:
            shares = self.actors.shares(observation)
            if self.actors.design.high_level == "shares":
                shares = shares * self.rng.lognormal(0, SHARE_NOISE, len(shares))
        regions = follow_shares(observation, shares)
        if self.high_level_learns:
            if self._decision is not None:
                self.decisions.append(Decision._make([*self._decision, observation]))
            self._decision = self._observations, nearest_cells(self.env.snapshot()), shares, regions
        return regions

    def choose_depots(self, region: int, observation: Observation) -> np.ndarray:
        number, learner = self.learners[region]
        scores = self.actors.scores(number, observation)
        scores += SCORE_NOISE[self.config.signal] * self.rng.standard_normal(scores.shape, "f4")
        depots = self.actors.match(scores)
        state = {name: observation[name] for name in STATE}
        if self.config.signal == "simulated":
            learner.replay.add(state | self._simulate(region, observation, depots), len(depots))
            return depots
        before = self._open.get(region)
        if before is not None and len(before["depot"]) == len(depots):
            after = {NEXT + name: value for name, value in state.items()}
            learner.replay.add(before | after, len(depots))
        self._open[region] = state | {"scores": scores, "cost": np.float32(0)}
        return depots

    def _simulate(self, region: int, seen: Observation, depots: np.ndarray) -> dict[str, Any]:
        snapshot, places = self.env.snapshot(), self.env.regions.places[region]
        city_rate, members = snapshot.rates.sum(), seen["responder"]
        moments = draw_moments(self.rng, city_rate, self.config.horizon)
        plans = vary(depots, seen["depot"], len(places), self.rng.random((PLANS, 2)))
        now, units, rates, _ = snapshot
        seconds = foresee(self.env.city, units, now, rates, members, places, plans, moments)
        calls_per_own_call = city_rate / (seen["nearby_rate"].sum() + SMALL_RATE)
        return {
            "cell": nearest_cells(snapshot)[members],
            "city_rate": city_rate,
            "moments": moments,
            "plans": plans.astype(np.int16),
            "costs": ((seconds - seconds[0]) * calls_per_own_call / MINUTE_S).astype(np.float32),
        }


class LoneExplorer(Explorer):
    """A region by itself, on its own calls, with a new binomial fleet in each episode."""

    def __init__(self, city: Any, region: int, actors: Actors, learner: RegionLearner) -> None:
        self._scenario = region_alone(city.scenario, city.regions, region)
        self._occupancy = city.settings.responders / len(city.scenario.depot_cells)
        self._settings = alone_settings(city) | {
            "reward": learner.config.signal,
            "episode_days": ALONE_DAYS,
        }
        super().__init__(city, actors, {region: learner})
        self.reset()

    def reset(self) -> None:
        fleet = binomial_fleets(self.rng, len(self._scenario.depot_cells), self._occupancy)
        self._staff(int(fleet))
        super().reset()

    def restore(self, state: list[Any]) -> None:
        self._staff(state[0])
        super().restore(state)

    def _staff(self, fleet: int) -> None:
        self.env = erm_env.parallel_env(self._scenario, responders=fleet, **self._settings)
        self._journal = Journal(self.env)


def city_explorers(
    env: Any, settings: Mapping[str, Any], actors: Actors, learners: Sequence[RegionLearner]
) -> list[Explorer]:
    """One explorer for each fleet size within `fleet_spread` of the scenario's."""
    config = learners[0].config
    reward = "expected" if config.signal == "expected" else "response"
    explorers = []
    for index, responders in enumerate(fleet_sizes(env, config.fleet_spread)):
        # Episodes of unequal length keep the explorers at different times of the week.
        days = 7 + index / 3
        own = {**settings, "responders": responders, "reward": reward, "episode_days": days}
        city = erm_env.parallel_env(env.scenario, **own)
        explorers.append(Explorer(city, actors, dict(enumerate(learners))))
    return explorers
