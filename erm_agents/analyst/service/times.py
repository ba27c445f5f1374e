"""Changes to the mean times of a job, which the service, a class, a job or a hospital may state."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from erm_agents.analyst.service.kinds import kind_named
from erm_env.scenario.model import DAY_S, Scenario
from erm_env.settings import Settings
from erm_env.simulator.rules import rule_table


def with_means(settings: Settings, name: str, changed: Callable[[float, int], float]) -> Settings:
    """`changed` takes a mean and its class. A first responder keeps its own time on scene."""
    if (operations := settings.operations) is None:
        mean_s = changed(getattr(settings.service, name), 0)
        return replace(settings, service=_with(settings.service, name, mean_s))
    if name == "handover_s" and (means_s := operations.hospital_handover_s):
        shares = [each.share for each in operations.priorities]
        each_s = ([changed(mean_s, n) for n in range(len(shares))] for mean_s in means_s)
        means_s = tuple(float(np.average(own, weights=shares)) for own in each_s)
        return replace(settings, operations=replace(operations, hospital_handover_s=means_s))
    priorities = []
    for number, priority in enumerate(operations.priorities):
        usual_s = getattr(settings.service if vars(priority)[name] is None else priority, name)
        jobs = []
        for job in priority.jobs:
            own_s = getattr(job, name, None)
            if name == "scene_s" and not kind_named(operations, job.kinds[0]).transports:
                job = replace(job, scene_s=usual_s if own_s is None else own_s)
            elif own_s is not None:
                job = _with(job, name, changed(own_s, number))
            jobs.append(job)
        priority = _with(priority, name, changed(usual_s, number))
        priorities.append(replace(priority, jobs=tuple(jobs)))
    return replace(settings, operations=replace(operations, priorities=tuple(priorities)))


def handovers_s(scenario: Scenario, settings: Settings) -> tuple[float, ...]:
    """Each hospital's mean."""
    if settings.operations and settings.operations.hospital_handover_s:
        return settings.operations.hospital_handover_s
    rules = rule_table(scenario, settings)
    mean_s = min(float(np.average(rules["handover_s"], weights=rules["share"])), DAY_S)
    return (mean_s,) * len(scenario.hospital_cells)


def _with(part: Any, name: str, value: float) -> Any:
    return replace(part, **{name: value})
