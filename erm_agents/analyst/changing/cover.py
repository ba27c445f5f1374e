"""A quick model of how well stations cover the calls. It proposes, and the simulator decides."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from erm_agents.analyst.service.locations import stations_of
from erm_agents.analyst.service.plan import NOWHERE, Plan, hours_a_day
from erm_agents.analyst.simulating.calls import SEARCH, Sample, districts_at, positions_of
from erm_agents.analyst.simulating.floor import Floor
from erm_agents.analyst.simulating.playing import HOME, Played, Policy, studied
from erm_agents.planning.medians import Demand
from erm_agents.planning.roster_model import RosterModel
from erm_env.simulator.records import Chain, job_rules, job_types

SEARCH_CALLS = 30_000
SHORTLIST = 6  # proposals that are simulated
FLOOR_WEIGHT = 10  # a district's shortfall counts as so many times that share of late calls
NEAR_SHORT = 3  # the districts furthest below a floor, for which stations are proposed
DRIVE_WEIGHT = 0.05  # of a target's length of driving, against a late call; it settles ties


class Judge:
    """Scores plans with one demand and one set of times, on calls that no answer is reported on.

    The cost is the weighted mean response or, given a `priority`, the share of it that is late.
    Each district that is below a `floor` adds to it.
    """

    def __init__(
        self, plan: Plan, seed: int, priority: int | None = None, floor: Floor | None = None
    ) -> None:
        self.priority, self.floor, self._plan = priority, floor, plan
        self._sample = Sample.of(plan.scenario, SEARCH, round(SEARCH_CALLS / plan.demand), seed)
        self.weeks, self._rules = self._sample.weeks, plan.rules

    @property
    def aim(self) -> str:
        if self.priority is None:
            return "the mean response, weighted by priority"
        return "the share of the most urgent calls that are late"

    @cached_property
    def chain(self) -> Chain:
        return self._sample.draw(self._plan).chain

    def costs(self, played: Played) -> np.ndarray:
        """For each call that counts. The mean is over the jobs of every kind."""
        if self.priority is None:
            city, jobs = self._plan.city, played.jobs
            weights = job_rules(city)["weight"][job_types(city, jobs["priority"], jobs)]
            return np.bincount(jobs["call"], weights * (jobs["arrive_s"] - jobs["time_s"]))
        calls = played.calls[played.calls["priority"] == self.priority]
        return calls["arrive_s"] - calls["time_s"] > self._rules["target_s"][self.priority]

    def cost(self, plan: Plan, chains: Iterable[Chain] = (), policy: Policy = HOME) -> float:
        """On its own calls, or on these."""
        player = policy.player(plan)
        runs = list(map(player, chains)) or [player(self.chain)]
        costs = np.concatenate(list(map(self.costs, runs)))
        cost = float(costs.sum() / max(len(costs), 1))
        if self.floor is not None:
            calls = np.concatenate([run.calls for run in runs], dtype=runs[0].calls.dtype)
            late_call = self._rules["target_s"][0] if self.priority is None else 1
            cost += FLOOR_WEIGHT * late_call * self.floor.shortfalls(plan, calls).sum()
        return cost

    def rescuers(self, plan: Plan, stations: Sequence[int], count: int) -> list[int]:
        """Of the stations with room, those nearest to the districts that miss the floor most."""
        stations = [n for n in stations if plan.housed[n] < plan.room[n]]
        if self.floor is None or not stations:
            return []
        calls, found = HOME.player(plan)(self.chain).calls, []
        short, district = (
            self.floor.shortfalls(plan, calls),
            districts_at(plan, positions_of(plan, calls)),
        )
        drives_s = plan.scenario.travel_tables[0][[plan.stations[n].cell for n in stations]]
        for worst in np.argsort(-short, kind="stable")[: min(NEAR_SHORT, np.count_nonzero(short))]:
            own = np.bincount(calls["cell"][district == worst], minlength=drives_s.shape[1])
            found += [stations[n] for n in np.argsort(drives_s @ own, kind="stable")[:count]]
        return list(dict.fromkeys(found))

    def weighed(self, demand: Demand) -> Demand:
        """`demand` with the cost of each drive in place of its seconds."""
        if self.priority is None:
            return demand
        target_s = self._rules["target_s"][self.priority]
        late = np.searchsorted(self._longest_drives_s, demand.seconds) / len(self._longest_drives_s)
        costs = target_s * late + DRIVE_WEIGHT * demand.seconds
        return demand._replace(seconds=costs.astype(np.float32))

    @cached_property
    def _longest_drives_s(self) -> np.ndarray:
        """Quantiles of the longest drive, by the table, that leaves a call on target."""
        calls, rules = studied(self._plan, self.chain.rows()), self._rules[self.priority]
        calls = calls[calls["priority"] == self.priority]
        left_s = rules["target_s"] - calls["handling_s"] - calls["turnout_s"] - calls["fixed_s"]
        drives_s = left_s / (rules["pace"] * calls["drive_factor"])
        return np.quantile(drives_s if len(calls) else [0], np.linspace(0.01, 0.99, 50))


class Cover(RosterModel):
    """The model of one plan's fleet and `world`, whose vehicles may be tried at any places."""

    def __init__(self, plan: Plan, judge: Judge, more_absent: float = 0.0) -> None:
        settings = replace(plan.alone.settings, vehicles=plan.alone.vehicles)
        super().__init__(plan.world, settings, more_absent, judge.weighed)
        self._station_of = stations_of(plan.world)[1]

    def costs(self, places: np.ndarray, vehicle: int) -> np.ndarray:
        """(places,) what the vehicle's standing at each adds to the cost; inf at another's."""
        others = (np.arange(len(places)) != vehicle) & (places != NOWHERE)
        costs = self.added_costs(places, vehicle, others)
        costs[places[others]] = np.inf
        return costs

    def best_stations(self, places: np.ndarray, vehicle: int, count: int) -> list[int]:
        """Those with room, where the vehicle helps most."""
        costs = self.costs(places, vehicle)
        order = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
        return list(dict.fromkeys(self._station_of[order].tolist()))[:count]

    def filled(self, plan: Plan) -> np.ndarray:
        """The plan's places, with the best left for each vehicle that has none."""
        places = plan.places
        for vehicle in homeless(plan):
            places[vehicle] = self.costs(places, vehicle).argmin()
        return places


def homeless(plan: Plan) -> list[int]:
    """The vehicles without a station, those that work longest first."""
    found = [vehicle for vehicle, home in enumerate(plan.homes) if home == NOWHERE]
    return sorted(found, key=lambda vehicle: -hours_a_day(plan.vehicles[vehicle]))
