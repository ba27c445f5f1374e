"""A plain, slow simulator of docs/model.md, against which the kernels are checked.

It reads a Scenario's tables and nothing else from the package, and finds its own routes.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np


@dataclass
class Call:
    time_s: float
    cell: int
    turnout_s: float = 0.0
    drive_factor: float = 1.0
    scene_s: float = 1200.0
    transported: bool = True
    handover_s: float = 0.0
    responder: int | None = None
    wait_s: float | None = None
    response_s: float | None = None
    free_s: float | None = None
    fixed_s: float = 0.0


@dataclass
class Leg:
    """A drive between two cells."""

    behind: int
    ahead: int
    done_s: float
    to_go_s: float
    km: float


@dataclass
class Responder:
    depot: int
    cell: int  # where it stands or will become free; stale while it is on a leg
    leg: Leg | None = None
    busy_until: float | None = None
    home: int | None = None  # the cell that it first set out for after its latest job
    just_freed: bool = False
    empty_km: float = 0.0
    relocation_km: float = 0.0


class Reference:
    """`run_until` a time, give `orders`, and so on; then read the calls."""

    def __init__(self, scenario, depots, calls, outages=(), coverage_weight=0.0):
        self.city, self.coverage_weight = scenario, coverage_weight
        self.depot_cells = scenario.depot_cells.tolist()
        self.fleet = [Responder(depot, self.depot_cells[depot]) for depot in depots]
        self.calls, self.coming, self.queue = calls, deque(calls), deque()
        self.outages = deque(sorted(outages))  # (start_s, end_s, responder)
        self.now, self.extra_s = 0.0, scenario.service.hospital_extra_s

    def table(self, time_s):
        hour = int(time_s // 3600) % 168
        return self.city.travel_tables[self.city.table_of_hour[hour]], self.city.travel_factor[hour]

    def trip_s(self, origin, goal, time_s):
        table, factor = self.table(time_s)
        return float(table[origin, goal]) * float(factor)

    def next_cell(self, origin, goal, time_s):
        """The nearest cell that lies on a quickest route."""
        table, _ = self.table(time_s)
        outward, onward, direct = table[origin], table[:, goal], table[origin, goal]
        on_route = (np.abs(outward + onward - direct) <= 0.01) & (onward < direct)
        on_route[origin], on_route[goal] = False, True
        return int(min(np.flatnonzero(on_route), key=lambda cell: outward[cell]))

    def ways(self, responder):
        """Each (seconds, cell) from which the responder could set off."""
        if responder.busy_until is not None:
            return [(responder.busy_until - self.now, responder.cell)]
        if responder.leg is None:
            return [(0.0, responder.cell)]
        leg = responder.leg
        return [(leg.to_go_s, leg.ahead), (leg.done_s, leg.behind)]

    def to_call_s(self, responder, cell):
        times = []
        for lead_s, via in self.ways(responder):
            trip_s = self.trip_s(via, cell, self.now)
            rolls_in = via == cell and responder.busy_until is None
            times.append(max(lead_s, trip_s) if rolls_in else lead_s + trip_s)
        return min(times)

    def to_depot_s(self, responder, depot):
        """The time by each of the responder's ways."""
        goal = self.depot_cells[depot]
        return [
            lead_s + (0.0 if via == goal else self.trip_s(via, goal, self.now))
            for lead_s, via in self.ways(responder)
        ]

    def free(self):
        return [responder for responder in self.fleet if responder.busy_until is None]

    def demand_s(self, responders, rates):
        """The total drive to an hour's calls, if these responders stayed free."""
        return sum(
            rate * min(self.to_call_s(responder, cell) for responder in responders)
            for cell, rate in enumerate(rates)
        )

    def choice(self, cell):
        """Who is sent to `cell`; the lowest number on a tie."""
        free = self.free()

        def cost(responder):
            rest = [other for other in free if other is not responder]
            if not (self.coverage_weight and rest):
                return self.to_call_s(responder, cell)
            missed_s = self.demand_s(rest, self.city.rates(self.now))
            return self.to_call_s(responder, cell) + self.coverage_weight * missed_s

        return min(free, key=cost)

    def orders(self, depots):
        for responder, depot in zip(self.fleet, depots, strict=True):
            leg = responder.leg
            if leg and self.depot_cells[depot] != self.depot_cells[responder.depot]:
                onward_s, back_s = self.to_depot_s(responder, depot)
                if back_s < onward_s:
                    responder.leg = Leg(leg.ahead, leg.behind, leg.to_go_s, leg.done_s, leg.km)
            responder.depot = depot

    def run_until(self, end_s):
        """Play every event up to and including `end_s`; with infinity, until all are served."""
        while self.coming or self.queue or end_s < math.inf:
            times = [end_s] + [r.busy_until for r in self.fleet if r.busy_until is not None]
            times += [self.coming[0].time_s] if self.coming else []
            times += [self.outages[0][0]] if self.outages else []
            self.pass_time(min(times))
            while self.outages and self.outages[0][0] <= self.now:
                _, until_s, number = self.outages.popleft()
                self.take_out(self.fleet[number], until_s)
            while self.coming and self.coming[0].time_s <= self.now:
                self.queue.append(self.coming.popleft())
            while self.queue and self.free():
                self.send(self.queue.popleft())
            if self.now >= end_s:
                return

    def pass_time(self, until):
        """Nothing happens before `until`, except driving."""
        for responder in self.fleet:
            if responder.busy_until is None:
                self.drive(responder, until)
            elif responder.busy_until <= until:
                responder.busy_until, responder.just_freed = None, True
        self.now = until

    def drive(self, responder, until):
        time_s, goal = self.now, self.depot_cells[responder.depot]
        if until == time_s:
            return
        if responder.just_freed:
            responder.home, responder.just_freed = goal, False
        elif responder.home != goal:
            responder.home = None
        while time_s < until and (responder.leg or responder.cell != goal):
            if responder.leg is None:
                here, there = responder.cell, self.next_cell(responder.cell, goal, time_s)
                km = math.dist(self.city.cell_km[here], self.city.cell_km[there])
                responder.leg = Leg(here, there, 0.0, self.trip_s(here, there, time_s), km)
            leg = responder.leg
            spent_s = min(leg.to_go_s, until - time_s)
            km = leg.km * spent_s / (leg.done_s + leg.to_go_s)
            responder.empty_km += km
            responder.relocation_km += km if responder.home is None else 0.0
            if spent_s < leg.to_go_s:
                leg.done_s, leg.to_go_s = leg.done_s + spent_s, leg.to_go_s - spent_s
                return
            time_s += spent_s
            responder.cell, responder.leg = leg.ahead, None

    def take_out(self, responder, until_s):
        lead_s, responder.cell = self.ways(responder)[0]
        responder.busy_until = max(until_s, responder.busy_until or self.now + lead_s)
        responder.leg = None

    def send(self, call):
        responder = self.choice(call.cell)
        drive_s = self.to_call_s(responder, call.cell) * call.drive_factor + call.fixed_s
        self.finish(responder, call, self.now + call.turnout_s + drive_s)

    def hospital_extra_s(self, call):
        return self.extra_s

    def finish(self, responder, call, arrive_s):
        """The rest of the job, from the scene on."""
        free_s, cell = arrive_s + call.scene_s, call.cell
        if call.transported and len(self.city.hospital_cells):
            cell = min(self.city.hospital_cells, key=lambda h: self.trip_s(call.cell, h, free_s))
            free_s = free_s + self.trip_s(call.cell, cell, free_s) + self.hospital_extra_s(call)
            free_s += call.handover_s
        responder.cell, responder.leg, responder.busy_until = int(cell), None, free_s
        call.responder = [other is responder for other in self.fleet].index(True)
        call.wait_s, call.response_s = self.now - call.time_s, arrive_s - call.time_s
        call.free_s = free_s


def calls_of(records):
    """A chain's calls, with only the parts that are drawn ahead."""
    drawn = ("time_s", "cell", "turnout_s", "drive_factor", "scene_s", "transported", "handover_s")
    drawn += ("fixed_s",)
    return [Call(**{name: record[name].item() for name in drawn}) for record in records]
