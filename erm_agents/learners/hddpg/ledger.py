"""Keeps an episode's decisions, and lays each call at the door of the matching that stood."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from erm_agents.learners.hddpg.features import NEXT, SMALL_RATE, UNIT_S, arrival_inputs
from erm_agents.learners.hddpg.foresight import waits_s
from erm_agents.learners.mlp import Arrays
from erm_agents.planning.workload import travel_table
from erm_env.views.parallel import HIGH_LEVEL_AGENT, Observation

STATE = ("arrival", "rate", "member", "outside")
MOMENTS = 32
INSTANT_S = 1e-3


def region_state(seen: Observation) -> Arrays:
    """Arrival times phi, padded to a square so that states stack, and nearby rates lambda."""
    members, places = seen["arrival_time"].shape
    arrival = np.zeros((places, places), np.float16)
    arrival[:members] = arrival_inputs(seen)
    state = {"arrival": arrival, "rate": seen["nearby_rate"], "member": np.arange(places) < members}
    return state | {"outside": seen["outside_time"] / UNIT_S}


class Ledger:
    """Starts an episode of `env` with `options`, and steps it.

    An action that is replaced before any call comes earns nothing, unless it `pays_every_action`.
    Then it earns the next call's response, as in the paper, whose regions train alone.
    """

    def __init__(
        self, env: Any, options: Mapping[str, Any], pays_every_action: bool = False
    ) -> None:
        self.env, self._pays_every_action = env, pays_every_action
        self.observations = env.reset(seed=options["chain"], options=options)[0]
        self.now, self.steps = 0.0, 0
        self._times: list[list[float]] = [[] for _ in env.region_agents]
        self._decisions: list[list[Arrays]] = [[] for _ in env.region_agents]
        self._paid = [0] * len(env.region_agents)  # each region's decisions before this one
        self._open: list[tuple[int, int, int]] = []  # calls not yet paid, as `_locate` gives them
        self._calls = 0

    def step(self, actions: Mapping[str, np.ndarray], notes_every_region: bool = False) -> None:
        """If it `notes_every_region`, one that is not due is taken to confirm its matching."""
        for region, name in enumerate(self.env.region_agents):
            if (seen := self.observations[name])["due"] or notes_every_region:
                state, members = region_state(seen), len(seen["depot"])
                state["action"] = np.zeros_like(state["arrival"])
                state["action"][np.arange(members), actions.get(name, seen["depot"])[:members]] = 1
                self._times[region].append(self.now)
                self._decisions[region].append(state)
        self.observations, *_, infos = self.env.step(actions)
        self.now, self.steps = infos[HIGH_LEVEL_AGENT]["time_s"], self.steps + 1

    def new_transitions(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """(region, transition) for each call whose response and following state are now known."""
        calls = self.env.calls()
        waiting = self._open + [
            self._locate(calls, x) for x in range(self._calls, len(calls["cell"]))
        ]
        self._open, self._calls = [], len(calls["cell"])
        for call, region, depot in waiting:
            time_s, cost_s = calls["time_s"][call], calls["response_s"][call]
            if "priority" in calls:  # the fleet's state counts once the call has been handled
                time_s += np.nan_to_num(calls["handling_s"][call])
                cost_s *= self.env.city.rules["weight"][calls["priority"][call]]
            times = self._times[region]
            stood = max(bisect_left(times, time_s - INSTANT_S) - 1, 0)
            if np.isnan(cost_s) or stood + 1 == len(times):
                self._open.append((call, region, depot))
                continue
            first = min(self._paid[region], stood) if self._pays_every_action else stood
            self._paid[region] = max(self._paid[region], stood + 1)
            for index in range(first, stood + 1):
                decision, following = self._decisions[region][index : index + 2]
                wait, reward = np.array([time_s - times[index], -cost_s], np.float32) / UNIT_S
                outcome = {"wait": wait, "reward": reward, "depot": depot}
                yield region, decision | outcome | {NEXT + key: following[key] for key in STATE}

    def _locate(self, calls: Arrays, call: int) -> tuple[int, int, int]:
        """The call, the region of its nearest depot, and that depot's number in the region."""
        table, regions = travel_table(self.env.scenario, calls["time_s"][call]), self.env.regions
        place = self.env.city.nearest_depot[table, calls["cell"][call]]
        region = regions.of_place[place]
        return call, region, int(np.searchsorted(regions.places[region], place))

    def moments(
        self, rng: np.random.Generator, since: float, until: float, nearby_rate: np.ndarray
    ) -> list[Arrays]:
        """For each region, the decision that stood, and its age, when calls might have come.

        They come evenly between the two times. If those are one instant, the decisions are those
        of that instant, and the call is the next.
        """
        levels, batches = (np.arange(MOMENTS) + rng.random()) / MOMENTS, []
        asked = at = since + levels * (until - since)
        if until == since:
            at = since + waits_s(levels, nearby_rate.sum() + SMALL_RATE)
        for region, places in enumerate(self.env.regions.places):
            times = np.array(self._times[region])
            stood = np.searchsorted(times, asked, "right") - 1
            decisions = [self._decisions[region][index] for index in stood]
            batch = {key: np.array([each[key] for each in decisions]) for key in decisions[0]}
            batch["rate"][:] = nearby_rate[places]
            batches.append(batch | {"wait": (at - times[stood]) / UNIT_S})
        return batches
