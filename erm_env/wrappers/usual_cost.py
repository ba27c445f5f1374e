"""What the calls that have come usually cost each agent, for one episode in each copy."""

from typing import Any

import numpy as np

from erm_env.engine.rewards import MINUTE_S
from erm_env.simulator.records import job_rules, job_types

# The usual cost counts as this many calls beside those of an episode that has just been played.
# With few, it follows a learner closely; without any, one short episode could throw it far off.
MEMORY_CALLS = 50.0
WHOLE_CITY = -1


class UsualCost:
    """A credit for each call, once its handling ends: its weight times the usual cost of a call.

    That cost is fixed for an episode, and no action changes the calls, so every policy gets the
    same credit in all. The expected reward charges at the same moment, so the two largely cancel.
    Arrays are (copies, agents).
    """

    def __init__(self, views: list[Any], agents: list[str]) -> None:
        self._views = views
        self._own_region = np.array([_region_of(agent) for agent in agents])
        cities = {id(view.city): view for view in views}
        guesses = {city: _first_guess(view) for city, view in cities.items()}
        self._first = np.array([[guesses[id(view.city)]] * len(agents) for view in views])
        self.per_call = self._first.copy()
        # In the episode so far: the rewards, and the weight of the calls that were credited.
        self.paid, self.weight = np.zeros_like(self._first), np.zeros_like(self._first)
        self._copies = np.arange(len(views))
        # Each copy's calls in order of credit, then an infinite time; and the next to be credited.
        self._time_s = np.full((len(views), 1), np.inf)
        self._weight = np.zeros((len(views), 1))
        self._region = np.zeros((len(views), 1), np.int16)
        self._next, self._drawn_s = np.zeros(len(views), np.int64), np.zeros(len(views))

    def begin(self, copy: int, learn: bool, from_s: float) -> None:
        """For the episode that `copy` has just begun. Unless it may `learn`, it forgets.

        Calls up to `from_s` are in its past, and get no credit.
        """
        if learn:
            surplus = self.paid[copy] + self.per_call[copy] * self.weight[copy]
            self.per_call[copy] -= surplus / (self.weight[copy] + MEMORY_CALLS)
        else:
            self.per_call[copy] = self._first[copy]
        self._read_chain(copy)
        self.paid[copy], self.weight[copy] = 0, 0
        self._next[copy] = np.count_nonzero(self._time_s[copy] <= from_s)

    def credited(self, rewards: np.ndarray, time_s: np.ndarray, restarted: Any) -> np.ndarray:
        """`rewards`, with the credit for the calls up to each copy's `time_s`.

        A copy that has `restarted` already holds the chain of its next episode.
        """
        for copy in np.flatnonzero((time_s >= self._drawn_s) & ~restarted).tolist():
            self._read_chain(copy)
        weight = np.zeros_like(self.weight)
        while len(rows := np.flatnonzero(self._time_s[self._copies, self._next] <= time_s)):
            call = rows, self._next[rows]
            is_own = self._region[call][:, None] == self._own_region
            weight[rows] += self._weight[call][:, None] * (is_own | (self._own_region < 0))
            self._next[rows] += 1
        self.paid += rewards
        self.weight += weight
        return rewards + self.per_call * weight

    def _read_chain(self, copy: int) -> None:
        view = self._views[copy]
        episode = view._started()
        clock = episode.clock[0]
        calls = episode.calls[: clock["calls"]]
        jobs = episode.jobs[: calls["jobs"].sum()]
        types = job_types(view.city, calls["priority"][jobs["call"]], jobs)
        if (lacking := len(calls) + 1 - self._time_s.shape[1]) > 0:
            more = ((0, 0), (0, lacking + len(calls) // 8))
            self._time_s = np.pad(self._time_s, more, constant_values=np.inf)
            self._weight, self._region = np.pad(self._weight, more), np.pad(self._region, more)
        handled_s = calls["time_s"] + calls["handling_s"]
        weights = np.bincount(jobs["call"], job_rules(view.city)["weight"][types], len(calls))
        own, order = (copy, slice(len(calls))), handled_s.argsort()
        self._time_s[copy] = np.inf
        self._time_s[own], self._weight[own] = handled_s[order], weights[order]
        self._region[own] = view.regions.of_cell[calls["cell"][order]]
        # A reseeded state draws its calls as play nears them.
        self._drawn_s[copy] = clock["drawn_s"] if clock["future"] else np.inf


def _region_of(agent: str) -> int:
    return int(agent.removeprefix("region_")) if agent.startswith("region_") else WHOLE_CITY


def _first_guess(view: Any) -> float:
    """The cost of a call before any episode has shown it. Too low a guess would reward holding.

    It is that of a response on its target or, for a dispatcher, which at first sends anyone, from
    a place taken at random if that is slower.
    """
    if view.settings.reward == "late":
        return 1.0  # every job is
    if view.settings.reward not in ("response", "expected"):
        return 0.0
    city, rules = view.city, job_rules(view.city)
    response_s, demand = rules["target_s"], city.rates.sum(axis=0)
    if view.settings.dispatch == "agent" and demand.any():
        drive_s = np.average(city.travel[:, city.depot_cell].mean(axis=(0, 1)), weights=demand)
        besides_s = rules["call_handling_s"] + rules["turnout_s"] + rules["drive_fixed_s"]
        anyone_s = besides_s + rules["pace"] * drive_s * city.hours["factor"].mean()
        response_s = np.maximum(response_s, anyone_s)
    return float((rules["share"] * rules["weight"] * response_s).sum() / MINUTE_S)
