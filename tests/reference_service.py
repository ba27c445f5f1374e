"""The reference simulator under the service rules of docs/model.md.

Where the kernels skip ahead and date events back, this one stops at every hop, and it prices an
order by driving it.
"""

import math
from collections import deque
from copy import deepcopy
from dataclasses import dataclass, field

from reference import Call, Leg, Reference, Responder

HOUR, DAY = 3600, 86400


@dataclass(eq=False)
class ServiceCall(Call):
    priority: int = 0
    handling_s: float = 0.0
    held: bool = False
    number: int = 0  # of the job, in its class's list
    __eq__ = object.__eq__


@dataclass
class Turn:
    """One crew's shift, in seconds of the episode."""

    start_s: float
    end_s: float
    break_s: float = 0.0
    break_from_s: float = math.inf
    break_to_s: float = math.inf
    working_s: float = 0.0


@dataclass
class Run:
    """A drive to a call: the legs in order, at siren speed, which begin at `depart_s`."""

    call: ServiceCall
    sent_s: float
    depart_s: float
    arrive_s: float
    before: tuple  # (cell, leg) while it has yet to depart
    legs: list


@dataclass(eq=False)
class Crewed(Responder):
    turns: deque = field(default_factory=deque)
    station: int | None = None
    parked: bool = True
    on_break: bool = False
    run: Run | None = None
    job_until: float = 0.0
    out_until: float = 0.0
    ended_s: float | None = None  # its shift's end, until it sets out for its station
    paid_km: float = 0.0
    __eq__, __hash__ = object.__eq__, object.__hash__


def turns_of(vehicles, responders, breaks, days):
    """Each responder's shifts, from a week before the episode to well after it."""
    crews = vehicles or [[None]] * (responders if breaks else 0)
    starts = [crew.start if crew else 0 for vehicle in crews for crew in vehicle]
    fleet, seen = [[] for _ in range(responders)], []
    for turns, vehicle in zip(fleet, crews, strict=False):
        for crew in vehicle:
            start, hours, on = (crew.start, crew.hours, crew.days) if crew else (0, 24, range(7))
            rank = seen.count(start) / starts.count(start)
            seen.append(start)
            for day in (day for day in range(-7, int(days) + 30) if day % 7 in on):
                turn = Turn(day * DAY + start * HOUR, day * DAY + (start + hours) * HOUR)
                turn.working_s = hours * HOUR
                if breaks and breaks.from_hour + breaks.minutes / 60 <= hours:
                    last = min(breaks.to_hour, hours - breaks.minutes / 60)
                    slack = max(last - breaks.from_hour - breaks.minutes / 60, 0)
                    turn.break_from_s = turn.start_s + HOUR * (breaks.from_hour + rank * slack / 2)
                    turn.break_to_s = turn.start_s + HOUR * last
                    turn.working_s -= 60 * breaks.minutes
                    turn.break_s = 60 * breaks.minutes * (turn.break_from_s >= 0)
                turns += [turn] * (turn.end_s > 0)
        turns.sort(key=lambda turn: turn.start_s)
    return fleet


class ServiceReference(Reference):
    def __init__(self, scenario, settings, depots, calls, outages, horizon_s):
        super().__init__(scenario, depots, calls, outages)
        self.settings, self.rules, self.horizon_s = settings, settings.operations, horizon_s
        self.coming = deque(sorted(calls, key=lambda call: call.time_s + call.handling_s))
        self.queue, self.wishes, self.recall_s, self.offered = [], deque(), math.inf, None
        self.diversions = self.missed_breaks = self.refused = 0
        self.overtime_s = self.duty_s = self.balance_km = self.earned_km = 0.0
        turns = turns_of(settings.vehicles, len(depots), self.rules.breaks, horizon_s / DAY)
        self.fleet = [
            Crewed(r.depot, r.cell, turns=deque(t)) for r, t in zip(self.fleet, turns, strict=True)
        ]
        for responder, vehicle in zip(self.fleet, settings.vehicles, strict=False):
            place = vehicle[0].station
            responder.station = responder.cell if place is None else self.depot_cells[place]
            if responder.turns[0].start_s > 0:
                responder.cell = responder.station
                responder.busy_until = responder.out_until = responder.turns[0].start_s
        self.earners = [r for r, kind in zip(self.fleet, settings.kinds, strict=True) if kind.moves]
        earning = settings.vehicles[: len(self.earners)]
        hours = sum(c.hours * len(c.days) for vehicle in earning for c in vehicle)
        self.mean_on_duty = hours / 168 if settings.vehicles else len(depots)

    # Driving.

    def siren_s(self, origin, goal, time_s):
        return super().trip_s(origin, goal, time_s)

    def trip_s(self, origin, goal, time_s):
        return self.siren_s(origin, goal, time_s) * self.rules.ordinary_factor

    def to_depot_s(self, responder, depot):
        return [super().to_depot_s(responder, depot)[0], math.inf]  # it never turns for a depot

    def pace(self, call):
        return 1.0 if self.rules.priorities[call.priority].siren else self.rules.ordinary_factor

    def mean_turnout_s(self, call):
        own = self.rules.priorities[call.priority].turnout_s
        return self.settings.service.turnout_s if own is None else own

    def hospital_extra_s(self, call):
        own = self.rules.priorities[call.priority].hospital_extra_s
        return self.settings.service.hospital_extra_s if own is None else own

    def position(self, responder):
        """(cell, leg): standing in a cell, or on a leg whose times are at siren speed."""
        if responder.busy_until is None or responder.on_break:
            leg, slower = responder.leg, self.rules.ordinary_factor
            if leg is None:
                return responder.cell, None
            return None, Leg(leg.behind, leg.ahead, leg.done_s / slower, leg.to_go_s / slower, 0)
        run = responder.run
        if self.now < run.depart_s:
            return run.before
        driven_s = (self.now - run.depart_s) / self.pace(run.call)
        for leg in run.legs:
            if driven_s == 0 and leg.done_s == 0:
                return leg.behind, None
            if driven_s < leg.to_go_s:
                return None, Leg(
                    leg.behind, leg.ahead, leg.done_s + driven_s, leg.to_go_s - driven_s, 0
                )
            driven_s -= leg.to_go_s
        return run.call.cell, None

    def quickest_way(self, responder, call):
        """(seconds with any turn, seconds of driving, the first leg or None, its end cell)."""
        cell, leg = self.position(responder)
        if leg is None:
            drive_s = self.pace(call) * self.siren_s(cell, call.cell, self.now)
            return drive_s, drive_s, None, cell
        back, ways = Leg(leg.ahead, leg.behind, leg.to_go_s, leg.done_s, 0), []
        for way, turn_s in ((leg, 0.0), (back, self.rules.turn_s)):
            onward_s = self.siren_s(way.ahead, call.cell, self.now)
            if way.ahead == call.cell:
                onward_s *= way.done_s / (way.done_s + way.to_go_s)
            drive_s = self.pace(call) * (way.to_go_s + onward_s)
            ways.append((drive_s + turn_s, drive_s, way, way.ahead))
        return min(ways, key=lambda way: way[0])

    # Dispatch.

    def is_turning_out(self, responder):
        run = responder.run
        return run is not None and self.now < run.depart_s and run.before[1] is None

    def eta_s(self, responder, call):
        wait_s = self.mean_turnout_s(call) if responder.parked else 0.0
        if self.is_turning_out(responder):
            run = responder.run
            wait_s = max(run.sent_s + self.mean_turnout_s(run.call) - self.now, 0)
        return wait_s + self.quickest_way(responder, call)[0]

    def reckoned_s(self, responder, call):
        is_on_its_way = responder.busy_until is not None and not responder.on_break
        return self.eta_s(responder, call) + self.rules.diversion_gain_s * is_on_its_way

    def is_scarce(self, call, responder):
        return sum(r.busy_until is None or r.on_break for r in self.fleet) <= self.settings.reserve

    def candidates(self, call):
        def can_go(responder):
            if call.priority > 0 and responder.station is not None:
                turn = responder.turns[0]
                if turn.end_s - self.now <= min(self.rules.shift_guard_s, turn.working_s / 2):
                    return False
            if responder.busy_until is None or responder.on_break:
                return not responder.on_break or call.priority == 0
            run, is_off = responder.run, responder.out_until > self.now or responder.ended_s
            names = [each.name for each in self.rules.priorities]
            if self.rules.diversion in names[: call.priority]:
                return False
            if is_off or not self.rules.diversion or run is None:
                return False
            return run.arrive_s > self.now and run.call.priority > call.priority

        return list(filter(can_go, self.fleet))

    def hold(self, call):
        """Hold the call back if that is allowed."""
        limit_s = call.time_s + call.handling_s + self.settings.max_hold_s
        if call.priority > 0 and self.now < limit_s:
            call.held, self.recall_s = True, min(self.recall_s, self.now + 120, limit_s)
        return call.held

    def serve(self):
        self.offered, passed = None, []
        while waiting := [call for call in self.queue if not (call.held or call in passed)]:
            call = min(waiting, key=lambda call: (call.priority, call.time_s, call.number))
            able = self.candidates(call)
            responder = min(able, key=lambda r: self.reckoned_s(r, call), default=None)
            is_scarce = self.settings.dispatch == "reserve" and self.is_scarce(call, responder)
            if is_scarce and (able or not passed) and self.hold(call):
                continue
            if not able:
                passed.append(call)
                continue
            if self.settings.dispatch == "agent" and self.now < self.horizon_s:
                if not self.wishes:
                    self.offered = call
                    return
                wish = self.wishes.popleft()
                if wish == len(self.fleet):
                    if self.hold(call):
                        continue
                elif any(self.fleet[wish] is each for each in able):
                    responder = self.fleet[wish]
            self.start(responder, call)

    def start(self, responder, call):
        self.queue.remove(call)
        total_s, drive_s, leg, cell = self.quickest_way(responder, call)
        depart_s = self.now + (total_s - drive_s) + (call.turnout_s if responder.parked else 0)
        before = self.position(responder)
        if self.is_turning_out(responder):
            depart_s = responder.run.depart_s
        if responder.busy_until is not None and not responder.on_break:
            self.queue.append(responder.run.call)
            self.diversions += 1
        self.stand_down(responder)
        legs = [leg] if leg else []
        while cell != call.cell:
            behind, cell = cell, self.next_cell(cell, call.cell, self.now)
            legs.append(Leg(behind, cell, 0.0, self.siren_s(behind, cell, self.now), 0))
        arrive_s = depart_s + drive_s * call.drive_factor + call.fixed_s
        responder.run = Run(call, self.now, depart_s, arrive_s, before, legs)
        self.finish(responder, call, arrive_s)
        responder.parked, responder.job_until = False, call.free_s

    # The move budget.

    def credit(self, km):
        most_km = (self.rules.move_budget_km or 0) * self.mean_on_duty
        self.balance_km = min(self.balance_km + km, most_km)

    def stand_down(self, responder):
        """Whatever it was doing while free ends: a move is refunded, a break stays owed."""
        self.credit(responder.paid_km)
        responder.paid_km = 0.0
        if responder.on_break:
            responder.turns[0].break_s = responder.busy_until - self.now
            responder.on_break, responder.busy_until = False, None

    def price_km(self, responder, depot):
        if self.depot_cells[depot] == self.depot_cells[responder.depot]:
            return responder.paid_km
        if responder.busy_until is not None and not responder.on_break:
            return 0.0
        ghost = Responder(depot, responder.cell, deepcopy(responder.leg))
        ghost.home, ghost.just_freed = responder.home, responder.just_freed
        now, self.now = self.now, responder.busy_until or self.now
        self.drive(ghost, math.inf)
        self.now = now
        return ghost.relocation_km

    def orders(self, depots):
        if self.rules.move_budget_km is None:
            return super().orders(depots)
        wanted = {r: depot for r, depot in zip(self.fleet, depots, strict=True) if depot != r.depot}
        price = {r: self.price_km(r, depot) for r, depot in wanted.items()}
        groups = [list(wanted)]
        if sum(price[r] - r.paid_km for r in wanted) > self.balance_km + 1e-9:
            groups = ([r] for r in list(wanted) if r in wanted)
        balance_km = self.balance_km
        for group in groups:
            for mover in group:  # grows by whoever must make room
                holders = [r for r in self.earners if r.depot == wanted.get(mover)]
                group += [r for r in holders if not any(r is each for each in group)]
            cost_km = sum(price[r] - r.paid_km if r in wanted else math.inf for r in group)
            if cost_km > balance_km + 1e-9:
                del wanted[group[0]]
                self.refused += 1
                continue
            balance_km -= cost_km
            for mover in group:
                mover.depot, mover.paid_km = wanted.pop(mover), price[mover]
        self.credit(balance_km - self.balance_km)

    # Time.

    def is_at_depot(self, responder):
        is_free = responder.busy_until is None and responder.leg is None
        return is_free and responder.cell == self.depot_cells[responder.depot]

    def take_out(self, responder, until_s):
        self.stand_down(responder)
        super().take_out(responder, until_s)
        responder.out_until = max(responder.out_until, until_s)

    def tend_crew(self, responder):
        """What falls due at this instant."""
        if not responder.turns:
            return
        turn = responder.turns[0]
        in_window = turn.break_from_s <= self.now <= turn.break_to_s
        if turn.break_s and in_window and responder.parked and self.is_at_depot(responder):
            responder.on_break, responder.busy_until = True, self.now + turn.break_s
            turn.break_s = 0.0
        if turn.break_s and self.now >= turn.break_to_s:
            self.missed_breaks, turn.break_s = self.missed_breaks + 1, 0.0
        if self.now >= turn.end_s:
            responder.turns.popleft()
            if responder.station is not None:
                if responder.busy_until is None:
                    responder.job_until = self.now + self.ways(responder)[0][0]
                responder.ended_s = responder.ended_s or self.now
                self.take_out(responder, responder.turns[0].start_s)
        if responder.ended_s and responder.job_until <= self.now:
            is_there = responder.cell == responder.station
            drive_s = 0 if is_there else self.trip_s(responder.cell, responder.station, self.now)
            self.overtime_s += drive_s
            responder.cell, responder.parked, responder.ended_s = responder.station, True, None
            responder.busy_until = max(self.now + drive_s, responder.out_until)

    def release(self, responder):
        if responder.busy_until is not None and responder.busy_until <= self.now:
            responder.just_freed |= not responder.on_break
            responder.busy_until, responder.on_break, responder.run = None, False, None

    def next_stop_s(self):
        times = [self.recall_s] + [outage[0] for outage in list(self.outages)[:1]]
        times += [call.time_s + call.handling_s for call in list(self.coming)[:1]]
        for r in self.fleet:
            times += [r.busy_until or 0, r.job_until, r.out_until]
            for turn in list(r.turns)[:1]:
                times += [turn.end_s, turn.break_from_s, turn.break_to_s]
            if r.leg is not None:
                times.append(self.now + r.leg.to_go_s)
            elif r.busy_until is None and not self.is_at_depot(r):
                step = self.next_cell(r.cell, self.depot_cells[r.depot], self.now)
                times.append(self.now + self.trip_s(r.cell, step, self.now))
        return min(time_s for time_s in [*times, math.inf] if time_s > self.now)

    def pass_time(self, until):
        on_duty = sum(r.out_until <= self.now for r in self.fleet)
        earning = sum(r.out_until <= self.now for r in self.earners)
        earned_km = earning * (until - self.now) * (self.rules.move_budget_km or 0) / DAY
        self.duty_s, self.earned_km = (
            self.duty_s + on_duty * (until - self.now),
            self.earned_km + earned_km,
        )
        self.credit(earned_km)
        self.overtime_s += (until - self.now) * sum(bool(r.ended_s) for r in self.fleet)
        was_busy = [r for r in self.fleet if r.busy_until is not None]
        for r in self.free():
            before_km = r.relocation_km
            self.drive(r, until)
            if r.leg is not None and r.leg.to_go_s < 1e-7:  # a hop's end, but for rounding
                r.cell, r.leg = r.leg.ahead, None
            r.paid_km, r.parked = (
                max(r.paid_km - (r.relocation_km - before_km), 0),
                self.is_at_depot(r),
            )
        self.now = until
        for r in self.fleet:
            if not r.ended_s:
                self.release(r)
            self.tend_crew(r)
            if not r.ended_s:
                self.release(r)
        if self.recall_s <= until or any(r.busy_until is None for r in was_busy):
            self.recall_s = math.inf
            for call in self.queue:
                call.held = False

    def run_until(self, end_s):
        """Play up to `end_s`, or to an offer for which there is no wish yet.

        The kernels' clock may differ from this one's in the last digits, hence the allowances.
        """
        while True:
            while self.outages and self.outages[0][0] <= self.now:
                _, until_s, number = self.outages.popleft()
                self.take_out(self.fleet[number], until_s)
            while (
                self.coming and self.coming[0].time_s + self.coming[0].handling_s <= self.now + 1e-7
            ):
                self.queue.append(self.coming.popleft())
            self.serve()
            if self.now >= end_s - 1e-7 or self.offered:
                return
            for r in filter(self.is_at_depot, self.fleet):
                if r.just_freed or not r.parked:  # as time passes, one that was freed here parks
                    self.drive(r, math.inf)
                    r.parked = True
                    self.tend_crew(r)
            stop_s = self.next_stop_s()
            self.pass_time(stop_s if stop_s < end_s + 1e-7 else end_s)


def service_calls_of(records):
    drawn = ("time_s", "cell", "turnout_s", "drive_factor", "scene_s", "transported", "handover_s")
    drawn += ("priority", "handling_s", "fixed_s")
    return [ServiceCall(**{name: record[name].item() for name in drawn}) for record in records]
