"""In a mixed fleet, an answer is about one kind of unit and the jobs that it takes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from erm_env.scenario import Job, Kind, Operations, Priority
from erm_env.scenario.kinds import AMBULANCE, JOB_TIMES


def kind_named(operations: Operations, name: str | None) -> Kind:
    """By default the first that transports."""
    kinds = sorted(operations.fleet_kinds, key=lambda kind: not kind.transports)
    return next(kind for kind in kinds if name in (None, kind.name))


def studied_jobs(operations: Operations, priority: Priority, name: str | None) -> list[int]:
    """Those that the kind is for, by number. A class that has none stands in with its surest."""
    jobs, kind = operations.jobs_of(priority), kind_named(operations, name)
    carriers = {each.name for each in operations.fleet_kinds if each.transports}
    own = [n for n, job in enumerate(jobs) if kind.name in job.kinds and job.share]
    own = own or [n for n, job in enumerate(jobs) if job.share == 1]
    own = [n for n in own if carriers >= set(jobs[n].kinds)] or own
    return sorted(own, key=lambda n: -jobs[n].share)


def aimed(operations: Operations, kind: str | None, targets_s: Sequence[float] = ()) -> Operations:
    """With these targets, or else those of the kind's jobs, as the classes' own."""
    priorities = []
    for index, priority in enumerate(operations.priorities):
        own, jobs = studied_jobs(operations, priority, kind), operations.jobs_of(priority)
        target_s = targets_s[index] if targets_s else jobs[own[0]].target_s
        kept = (
            replace(job, target_s=None if n in own else jobs[n].target_s)
            for n, job in enumerate(priority.jobs)
        )
        priorities.append(replace(priority, target_s=target_s or 0, jobs=tuple(kept)))
    return replace(operations, priorities=tuple(priorities))


@lru_cache(maxsize=16)
def alone(operations: Operations, kind: str | None) -> Operations:
    """A service of this kind only, in which each call asks for its job, and nothing waits."""
    priorities = []
    for priority in operations.priorities:
        job = operations.jobs_of(priority)[studied_jobs(operations, priority, kind)[0]]
        if not any(kind_named(operations, name).transports for name in job.kinds):
            priority = replace(priority, transport_share=0)
        stated = {name: vars(job)[name] for name in (*JOB_TIMES, "target_s")}
        stated = {name: value for name, value in stated.items() if value is not None}
        jobs = (Job((AMBULANCE.name,), pace=job.pace),) if job.pace else ()
        priorities.append(replace(priority, **stated, weight=job.weight or 1e-6, jobs=jobs))
    return replace(
        operations, priorities=tuple(priorities), kinds=(), roster=(), hospital_bays=None
    )
