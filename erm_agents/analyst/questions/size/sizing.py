"""The search for the roster with the fewest unit hours that meets a target."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from erm_agents.analyst.changing.cover import Cover, Judge
from erm_agents.analyst.changing.fleet import MAX_VEHICLES, with_roster
from erm_agents.analyst.changing.shifts import rerostered
from erm_agents.analyst.questions.size.shifts import best_shifts, ordinary_shifts
from erm_agents.analyst.service.plan import NOWHERE, Plan, hours_a_day
from erm_agents.analyst.simulating.causes import from_nearest_station, with_crews_to_spare
from erm_agents.analyst.simulating.floor import Floor
from erm_agents.analyst.simulating.outcome import busy_by_hour, queue_grows
from erm_agents.analyst.simulating.playing import studied
from erm_agents.analyst.simulating.progress import progress
from erm_agents.analyst.simulating.study import Study
from erm_agents.planning.roster_model import ROSTER_ABSENT
from erm_agents.planning.workload import is_large
from erm_agents.report.statistics import margin
from erm_env.scenario import Shift
from erm_env.scenario.model import WEEK_HOURS
from erm_env.scenario.roster import Vehicle, on_duty

MOST_SPARE = 4  # crews for each station, beyond twice those that are busy; the search ends there
MOST_CREWS = MAX_VEHICLES // 3  # on duty, on average, unless today has more
EXCHANGES = 20  # by the model, for each roster
OTHER_STATIONS = 3  # simulated for each vehicle
CUTS_CHECKED = 3
OTHER_SHARES = (0.5, 0.9, 0.99)  # each makes the shifts follow the calls more or less closely
RETIMINGS = 4
LARGE_GAP = 0.01  # of the hours; in a large city the search ends so near the fewest
FLOOR_ERRORS = 2.0  # standard errors by which each district must clear a floor
FLOOR_SLACK = 0.02  # below the best that it can have, if it cannot


class Sizer:
    """A draft is a plan whose crews follow each other closely, so that they share stations.

    It is always run as its roster would be if it were read from a file.
    """

    def __init__(
        self,
        study: Study,
        priority: int,
        share: float,
        lengths: Sequence[int],
        floor: Floor | None = None,
    ) -> None:
        self._study, self._share, self._lengths = study, share, lengths
        today, self._step = study.today, math.gcd(*lengths)
        self._judge = Judge(today, study.seed, priority, floor)
        self._is_large = is_large(today.scenario)  # where one crew's shift or station tells little
        self._more_absent = 0.0  # of the model that stations each draft
        self._chains = list(study.check.chains(today))
        calls = studied(today, self._judge.chain.rows())
        jobs = from_nearest_station(today, calls)
        ends_s = calls["time_s"] + jobs["free_s"] - jobs["dispatch_s"]
        self._load = busy_by_hour(calls["time_s"], ends_s, self._judge.weeks)
        hourly = today.scenario.rate_tables.sum(axis=1)[today.scenario.period_of_hour]
        self._calls = hourly * today.operations.hourly_shares()[:, priority]
        if today.surges:
            of_cell = today.districts.locate(today.scenario.cell_lonlat)
            self._calls *= today.scenario.mean_rates @ today.levels[of_cell, priority] + 1e-9
        if floor is not None:
            # A small district that even a crew at its station barely lifts can have no margin.
            best = [with_crews_to_spare(today, chain) for chain in self._chains]
            least = floor.shortfalls(today, np.concatenate(best, dtype=calls.dtype), FLOOR_ERRORS)
            self._excused = least + FLOOR_SLACK * (least > 0)
        most_crews = 2 * self._load.mean() + MOST_SPARE * len(today.stations) + MOST_SPARE
        limit = max(MOST_CREWS, today.unit_hours / 24)
        self.most_hours = self._rounded(24 * min(most_crews, limit))

    def rosters(self) -> Iterator[Plan]:
        """Plans that meet the target on the search's calls, from the fewest hours up."""
        if (draft := self._fewest()) is None:
            return
        drafts = [draft]
        if self._study.policy.name is None and not self._is_large:  # else it would take hours
            drafts = self._trimmed(min(draft, self._polished(draft), key=self._rank))
        yield from map(self._as_read, reversed(drafts))
        step = self._gap(draft.unit_hours)
        for hours in range(round(draft.unit_hours) + step, self.most_hours, step):
            if (larger := self._draft(hours)) and self._meets(larger):
                yield self._as_read(larger)

    def best(self, hours: int) -> Plan | None:
        """The plan that does best with at most so many hours, if they can cover the day."""
        shares = dict.fromkeys([self._share, *OTHER_SHARES])
        if not (drafts := list(filter(None, (self._draft(hours, share) for share in shares)))):
            return None
        draft = self._polished(min(drafts, key=self._cost))
        for _ in progress(range(0 if self._is_large else RETIMINGS), "Moving shifts"):
            if (best := min([draft, *self._retimed(draft)], key=self._cost)) is draft:
                break
            draft = best
        return self._as_read(draft)

    def _rank(self, draft: Plan) -> tuple[bool, float]:
        return not self._meets(draft), self._cost(draft)

    def _cost(self, draft: Plan) -> float:
        return self._judge.cost(self._as_read(draft))

    def _meets(self, draft: Plan) -> bool:
        """With a margin, so that other calls are likely to bear it out."""
        player, runs = self._study.policy.player(self._as_read(draft)), []
        calls = []
        for chain in self._chains:
            played = player(chain)
            if queue_grows(played):
                return False
            calls.append(played.calls)
            if len(late := self._judge.costs(played)):
                runs.append(1 - late.mean())
        if floor := self._judge.floor:
            pooled = np.concatenate(calls, dtype=calls[0].dtype)
            if (floor.shortfalls(draft, pooled, FLOOR_ERRORS) > self._excused).any():
                return False
        return bool(runs) and np.mean(runs) - np.nan_to_num(margin(runs)) >= self._share

    def _fewest(self) -> Plan | None:
        """Doubles the spare hours until they are enough, and then halves the gap."""
        busy_hours = self._load.sum() * 24 / WEEK_HOURS
        short, enough, best = self._rounded(busy_hours) - self._step, math.inf, None
        for attempt in progress(count(), "Trying rosters"):
            if enough - short <= self._gap(short) or short >= self.most_hours:
                break
            doubled = busy_hours + max(24, busy_hours / 2) * 2**attempt
            hours = self._rounded((short + enough) / 2 if best else min(doubled, self.most_hours))
            if (draft := self._draft(hours)) and self._meets(draft):
                if best is None and self._is_large:
                    # No polish follows, so the rest of the search takes the best model.
                    costs = {x: self._cost(self._stationed(draft, x)) for x in ROSTER_ABSENT}
                    self._more_absent = min(costs, key=costs.__getitem__)
                    short = self._rounded(busy_hours) if self._more_absent else short
                enough, best = hours, draft
            else:
                short = hours
        return best

    def _gap(self, hours: float) -> int:
        return max(self._step, self._rounded(LARGE_GAP * hours) * self._is_large)

    def _rounded(self, hours: float) -> int:
        return self._step * math.ceil(hours / self._step)

    def _draft(self, hours: int, share: float | None = None) -> Plan | None:
        shifts = best_shifts(hours, self._lengths, self._load, self._calls, share or self._share)
        if not shifts:
            return None
        return self._stationed(with_roster(self._study.today, shifts, 0), self._more_absent)

    def _as_read(self, draft: Plan) -> Plan:
        return replace(rerostered(self._study.today, draft.merged_roster()), is_fleet_stated=True)

    def _stationed(self, draft: Plan, more_absent: float) -> Plan:
        draft = replace(draft, homes=(NOWHERE,) * len(draft.homes))
        cover = Cover(draft, self._judge, more_absent)
        places = cover.filled(draft)
        for vehicle in range(len(places)):
            places[vehicle] = cover.costs(places, vehicle).argmin()
        return self._lifted(draft.at_places(cover.descend(places, EXCHANGES)))

    def _lifted(self, draft: Plan) -> Plan:
        """The least missed vehicles move to districts below the floor, while that helps."""
        for _ in draft.homes:
            if not (stations := self._judge.rescuers(draft, range(len(draft.stations)), 1)):
                break
            cover, places = Cover(draft, self._judge), draft.places
            costs = [cover.costs(places, n)[place] for n, place in enumerate(places)]
            movers = np.argsort(np.negative(costs), kind="stable")[:OTHER_STATIONS].tolist()
            trials = (draft.with_home(vehicle, n) for vehicle in movers for n in stations)
            if (best := min([draft, *trials], key=self._judge.cost)) is draft:
                break
            draft = best
        return draft

    def _polished(self, draft: Plan) -> Plan:
        """With the stations that do best in simulation."""
        draft = min((self._stationed(draft, absent) for absent in ROSTER_ABSENT), key=self._cost)
        if self._is_large:
            return draft
        cover, least = Cover(draft, self._judge), self._cost(draft)
        for vehicle in progress(range(len(draft.homes)), "Choosing stations"):
            for station in cover.best_stations(draft.places, vehicle, OTHER_STATIONS + 1):
                if station != draft.homes[vehicle]:
                    trial = draft.with_home(vehicle, station)
                    if (cost := self._cost(trial)) < least:
                        draft, least = trial, cost
        return draft

    def _trimmed(self, draft: Plan) -> list[Plan]:
        """The draft, and what is left after each further cut that keeps the target."""
        drafts = [draft]
        for _ in progress(count(), "Cutting shifts"):
            last, cost = drafts[-1], self._cost(drafts[-1])
            harms = {
                cut: (self._cost(cut) - cost) / (last.unit_hours - cut.unit_hours)
                for cut in self._cuts(last)
            }
            mildest = sorted(harms, key=harms.__getitem__)[:CUTS_CHECKED]
            if not (cut := next(filter(self._meets, mildest), None)):
                break
            drafts.append(cut)
        return drafts

    def _cuts(self, draft: Plan) -> Iterator[Plan]:
        """For each shift, its least missed crew dropped or made shorter at either end."""
        for crew, vehicle in self._least_missed(draft).items():
            shorter = [(each,) for each in ordinary_shifts(self._lengths) if _is_part(each, crew)]
            yield from _replaced(draft, vehicle, crew, [(), *shorter])

    def _retimed(self, draft: Plan) -> Iterator[Plan]:
        """For each shift, its least missed crew started an hour earlier or later."""
        for crew, vehicle in self._least_missed(draft).items():
            others = ordinary_shifts([round(crew.hours)])
            near = [(each,) for each in others if (each.start - crew.start) % 24 in (1, 23)]
            yield from _replaced(draft, vehicle, crew, near)

    def _least_missed(self, draft: Plan) -> dict[Shift, int]:
        """A vehicle for each shift."""
        cover, places = Cover(draft, self._judge), draft.places
        missed = [
            -cover.costs(places, index)[places[index]] / hours_a_day(vehicle)
            for index, vehicle in enumerate(draft.vehicles)
        ]
        return {crew: n for n in np.argsort(missed)[::-1].tolist() for crew in draft.vehicles[n]}


def _replaced(draft: Plan, index: int, crew: Shift, options: Sequence[Vehicle]) -> Iterator[Plan]:
    """With each of `options` in place of one vehicle's crew, where somebody is always on duty."""
    others = tuple(other for other in draft.vehicles[index] if other != crew)
    for option in options:
        vehicles, homes = list(draft.vehicles), list(draft.homes)
        vehicles[index] = others + option
        if not vehicles[index]:
            del vehicles[index], homes[index]
        if on_duty([each for vehicle in vehicles for each in vehicle]).min() >= 1:
            yield draft.with_fleet(vehicles, homes)


def _is_part(part: Shift, whole: Shift) -> bool:
    ends_alike = (part.start + part.hours - whole.start - whole.hours) % 24 == 0
    return part.hours < whole.hours and (part.start == whole.start or ends_alike)
