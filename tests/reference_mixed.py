"""The reference simulator under the rules for mixed fleets of docs/model.md.

Its `calls` are jobs. Where the kernels work a job's end out ahead and correct it, this one knows no
end until it comes, and keeps a real queue at each hospital.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from env_helpers import rows_of
from reference_service import ServiceCall, ServiceReference, service_calls_of

from erm_env.simulator.records import job_rules, job_types


@dataclass(eq=False)
class Task(ServiceCall):
    call: int = 0
    hospital_draw: float = 0.0
    hospital: int = -1
    bay_wait_s: float = 0.0
    stage: str = "waiting"
    due_s: float = math.inf  # when that stage ends
    __eq__ = object.__eq__


def jobs_of(env):
    rows = rows_of(env)
    numbers = job_rules(env.city)["number"][job_types(env.city, rows["priority"], rows)].tolist()
    own = zip(service_calls_of(rows), numbers, rows["call"], rows["hospital_draw"], strict=True)
    return [
        Task(**vars(job) | {"number": number}, call=int(call), hospital_draw=float(draw))
        for job, number, call, draw in own
    ]


class MixedReference(ServiceReference):
    def __init__(self, scenario, settings, depots, calls, outages, horizon_s):
        super().__init__(scenario, settings, depots, calls, outages, horizon_s)
        self.kind = dict(zip(self.fleet, settings.kinds, strict=True))
        self.transporting = {kind.name for kind in settings.kinds if kind.transports}
        self.by_call, self.running = defaultdict(list), []
        for job in calls:
            self.by_call[job.call].append(job)
        count, rules = len(scenario.hospital_cells), self.rules
        self.bays = [n or math.inf for n in np.broadcast_to(rules.hospital_bays, count)]
        means_s = np.array(rules.hospital_handover_s or [1.0] * count)
        self.slowness = means_s / means_s.mean()
        self.usual_s = means_s.mean() if rules.hospital_handover_s else settings.service.handover_s

    def listed(self, job):
        return self.rules.jobs_of(self.rules.priorities[job.priority])[job.number]

    def pace(self, job):
        return self.listed(job).pace or super().pace(job)

    def mean_turnout_s(self, job):
        return self.listed(job).turnout_s or super().mean_turnout_s(job)

    def candidates(self, job):
        return [r for r in super().candidates(job) if self.kind[r].name in self.listed(job).kinds]

    def reckoned_s(self, responder, job):
        steps = self.listed(job).kinds.index(self.kind[responder].name)
        return super().reckoned_s(responder, job) + steps * self.rules.preference_s

    def is_scarce(self, job, responder):
        kinds = {self.kind[responder].name} if responder else set(self.listed(job).kinds)
        free = [self.kind[r].name for r in self.fleet if r.busy_until is None or r.on_break]
        return any(
            sum(name in urgent.kinds for name in free) <= self.settings.reserve
            for urgent in self.rules.jobs_of(self.rules.priorities[0])
            if kinds & set(urgent.kinds)
        )

    def orders(self, depots):
        own = zip(self.fleet, depots, strict=True)
        super().orders([depot if self.kind[r].moves else r.depot for r, depot in own])

    # A job's course.

    def carrier(self, job):
        own = [(each, set(self.listed(each).kinds)) for each in self.by_call[job.call]]
        only = [each for each, kinds in own if kinds <= self.transporting]
        return next(iter(only + [each for each, kinds in own if kinds & self.transporting]), None)

    def start(self, responder, job):
        if responder.busy_until is not None and not responder.on_break:
            left = responder.run.call
            left.stage, left.responder = "waiting", None
            self.running.remove(left)
        super().start(responder, job)

    def finish(self, responder, job, arrive_s):
        responder.cell, responder.leg = job.cell, None
        responder.busy_until = job.free_s = math.inf
        job.responder, job.response_s = self.fleet.index(responder), arrive_s - job.time_s
        job.stage, job.due_s = "driving", arrive_s
        self.running.append(job)

    def end(self, job, cell):
        responder = self.fleet[job.responder]
        responder.cell, responder.run = int(cell), None
        responder.job_until = job.free_s = self.now
        responder.busy_until, job.stage = max(self.now, responder.out_until), "done"
        self.running.remove(job)

    def relieve(self, job):
        if job.stage == "waiting":
            self.queue.remove(job)
            job.responder, job.stage = -1, "done"
            job.response_s, job.free_s = self.now - job.time_s, self.now
        elif job.stage == "driving":
            cell, leg = self.position(self.fleet[job.responder])
            job.response_s = self.now - job.time_s
            self.end(job, (leg.ahead if leg.to_go_s <= leg.done_s else leg.behind) if leg else cell)
        elif job.stage == "on scene":
            self.end(job, job.cell)

    def at(self, hospital, *stages):
        return [job for job in self.running if job.hospital == hospital and job.stage in stages]

    def destination(self, job):
        rules, name = self.rules, self.rules.priorities[job.priority].name
        cells = self.city.hospital_cells
        accepts = rules.hospital_accepts or [[name]] * len(cells)
        trips_s = {
            hospital: self.trip_s(job.cell, cell, self.now) + self.hospital_extra_s(job)
            for hospital, cell in enumerate(cells)
            if name in accepts[hospital]
        }

        def start_s(hospital):
            ahead, bays = (
                len(self.at(hospital, "carrying", "queued", "in bay")),
                self.bays[hospital],
            )
            each_s = self.usual_s * self.slowness[hospital] / bays
            return max(trips_s[hospital], (ahead - bays + 1) * each_s if ahead >= bays else 0)

        chosen = min(trips_s, key=start_s if rules.hospital_choice == "soonest" else trips_s.get)
        if rules.hospital_choice == "shares":
            edges = np.cumsum([rules.hospital_shares[0][hospital] for hospital in trips_s])
            chosen = list(trips_s)[(job.hospital_draw * edges[-1] >= edges).sum()]
        return chosen, trips_s[chosen]

    def go_on(self, job):
        transports = self.kind[self.fleet[job.responder]].transports
        if job.stage == "driving":
            job.stage, job.due_s = "on scene", self.now + job.scene_s
            for other in self.by_call[job.call] if transports else ():
                is_first_aid = not set(self.listed(other).kinds) <= self.transporting
                if is_first_aid and other is not job and other is not self.carrier(job):
                    self.relieve(other)
        elif job.stage == "on scene" and job.transported and transports:
            assert job is self.carrier(job)
            job.hospital, trip_s = self.destination(job)
            job.stage, job.due_s = "carrying", self.now + trip_s
        elif job.stage == "carrying":
            job.stage, job.due_s, job.reached_s = "queued", math.inf, self.now
        else:
            self.end(job, job.cell if job.hospital < 0 else self.city.hospital_cells[job.hospital])
        line = sorted(self.at(job.hospital, "queued"), key=lambda each: each.reached_s)
        if line and len(self.at(job.hospital, "in bay")) < self.bays[job.hospital]:
            first = line[0]
            first.stage, first.bay_wait_s = "in bay", self.now - first.reached_s
            first.due_s = self.now + first.handover_s * self.slowness[job.hospital]

    def next_stop_s(self):
        return min([super().next_stop_s(), *(job.due_s for job in self.running)])

    def pass_time(self, until):
        before, self.now = self.now, until
        while due := [job for job in self.running if job.due_s <= until + 1e-7]:
            self.go_on(min(due, key=lambda job: job.due_s))
        self.now = before
        super().pass_time(until)
