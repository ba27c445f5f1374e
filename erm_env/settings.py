"""The keyword arguments that every stationing environment takes, checked in one place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from erm_env.checks import as_indices, check_choice, check_number, check_whole
from erm_env.scenario.kinds import AMBULANCE, JOB_TIMES, Kind
from erm_env.scenario.model import (
    MAX_DEPOTS,
    MAX_EPISODE_DAYS,
    MAX_RESPONDERS,
    WEEK_HOURS,
    Scenario,
    Service,
)
from erm_env.scenario.operations import DAY_S, OWN_TIMES, Operations
from erm_env.scenario.plain import has_new_fields, plain
from erm_env.scenario.roster import Vehicle, fleet_for, kind_of, on_duty, resized

DEFAULT_REGIONS = 5
RULE_SETS = ("papers", "service")
REWARDS = ("response", "expected", "gain", "late", "survival")
HOLDING_RULES = ("reserve", "agent")
NONE_IS_A_VALUE = ("roster", "breaks", "move_budget_km", "hospital_bays")


class UnknownSettingError(ValueError, TypeError):
    """Also a TypeError in Python's words, which TorchRL needs to try again without a keyword."""


@dataclass(frozen=True)
class Settings:
    """An environment's options; docs/environments.md describes each."""

    responders: int
    regions: int
    episode_days: float
    service: Service
    # When agents decide.
    high_level_on_call: bool = False
    regions_on_any_call: bool = False
    decide_on_release: bool = False
    idle_s: float = 3600.0
    # What they see. A policy may ignore the keys that this adds, so it is no rule.
    observation: str = field(default="basic", metadata={"rule": False})
    # What they are paid.
    reward: str | Callable[..., Any] = "response"
    region_reward: str = "location"
    km_cost_s: float = 0.0
    late_s: float = 480.0
    # What happens in the city.
    dispatch: str = "nearest"
    coverage_weight: float = 0.1
    shifts: Sequence[int] | None = None
    failures: int = 0
    failure_hours: float = 8.0
    spikes: int = 0
    rate_noise: float = 0.0
    travel_noise: float = 0.0
    # Under the service rules.
    operations: Operations | None = None
    vehicles: tuple[Vehicle, ...] = ()  # each responder's crews, if there is a roster
    reserve: int = 1
    max_hold_s: float = 1800.0

    @property
    def rules(self) -> str:
        return "papers" if self.operations is None else "service"

    @property
    def away_share(self) -> float:
        return 0.0 if self.operations is None else self.operations.away_share

    @cached_property
    def kinds(self) -> tuple[Kind, ...]:
        """Each responder's."""
        if self.operations is None:
            return (AMBULANCE,) * self.responders
        return tuple(kind_of(self.operations, x) for x in self.vehicles or [()] * self.responders)

    @cached_property
    def movers(self) -> int:
        """How many responders heed orders. The others are numbered after them."""
        return sum(kind.moves for kind in self.kinds)

    @property
    def on_duty(self) -> np.ndarray:
        """(168,) the mean number of responders that move and are on duty, in each hour."""
        if self.vehicles:
            return on_duty([crew for vehicle in self.vehicles[: self.movers] for crew in vehicle])
        return np.resize(self.responders if self.shifts is None else self.shifts, WEEK_HOURS)

    def as_dict(self) -> dict[str, Any]:
        """Plain data to store. Under the papers' rules it has the keys of the first release."""
        unused = ("operations", "vehicles", "reserve", "max_hold_s") * (self.operations is None)
        found = {name: value for name, value in plain(self).items() if name not in unused}
        return found | {"reward": self.reward_name}

    @property
    def reward_name(self) -> str:
        """A function's is "module:name"."""
        if isinstance(self.reward, str):
            return self.reward
        named = self.reward if hasattr(self.reward, "__qualname__") else type(self.reward)
        return f"{named.__module__}:{named.__qualname__}"

    def __post_init__(self) -> None:
        check_number("episode_days", self.episode_days, 0.001, MAX_EPISODE_DAYS)
        for name in ("high_level_on_call", "regions_on_any_call", "decide_on_release"):
            check_choice(name, getattr(self, name), (False, True))
        check_number("idle_s", self.idle_s, 1)
        check_choice("observation", self.observation, ("basic", "graph"))
        if not (callable(self.reward) or (isinstance(self.reward, str) and self.reward in REWARDS)):
            raise ValueError(
                f"reward={self.reward!r}, but it must be one of {', '.join(map(repr, REWARDS))}, "
                "or a function of the jobs answered in a step."
            )
        check_choice("region_reward", self.region_reward, ("location", "responder"))
        check_choice("dispatch", self.dispatch, ("nearest", "coverage", *HOLDING_RULES))
        check_whole("reserve", self.reserve, 0, MAX_DEPOTS)
        check_number("max_hold_s", self.max_hold_s, 0, DAY_S)
        if self.dispatch in HOLDING_RULES and self.operations is None:
            raise ValueError(f"dispatch={self.dispatch!r} needs rules='service'.")
        if self.shifts is not None and self.vehicles:
            raise ValueError(
                "shifts and roster both say who is on duty. Pass roster=None with shifts."
            )
        for name in ("km_cost_s", "late_s", "coverage_weight"):
            check_number(name, getattr(self, name))
        check_whole("failures", self.failures, 0, self.responders)
        check_number("failure_hours", self.failure_hours, 0.001, WEEK_HOURS)
        check_whole("spikes", self.spikes, 0, 8)
        for name in ("rate_noise", "travel_noise"):
            check_number(name, getattr(self, name), 0, 3)
        if self.shifts is not None:
            counts = as_indices("shifts", self.shifts, self.responders + 1, None)
            if len(counts) not in (24, WEEK_HOURS) or not counts.any():
                raise ValueError(
                    f"shifts has {len(counts)} entries, but it must give the number on duty in "
                    f"each of 24 or {WEEK_HOURS} hours, and not all zero."
                )
            object.__setattr__(self, "shifts", tuple(counts.tolist()))


SERVICE_NAMES = [each.name for each in fields(Service)]
OPERATIONS_NAMES = [each.name for each in fields(Operations)]
DERIVED = ("service", "operations", "vehicles")
SETTING_NAMES = [
    *(each.name for each in fields(Settings) if each.name not in DERIVED),
    *("rules", *SERVICE_NAMES, *OPERATIONS_NAMES),
]


def make_settings(scenario: Scenario, **options: Any) -> Settings:
    """Lay `options` over the scenario's defaults.

    None stands for the default, except that it turns off a roster, breaks, bays or the move budget.
    """
    for name in options:
        if name not in SETTING_NAMES:
            raise UnknownSettingError(
                f"Unknown setting {name!r}. The settings are: {', '.join(SETTING_NAMES)}. "
                f"(Got an unexpected keyword argument {name!r}.)"
            )
    places, sites = len(scenario.depot_cells), len(np.unique(scenario.depot_cells))
    given = {name: value for name, value in options.items() if value is not None}
    operations = _operations(scenario, given, options.keys() & NONE_IS_A_VALUE)
    chosen: dict[str, Any] = {
        "responders": scenario.responders if operations and operations.roster else scenario.movers,
        "regions": min(DEFAULT_REGIONS, sites),
        "episode_days": scenario.episode_days,
        "decide_on_release": releases_by_default(scenario, "service" if operations else "papers"),
    } | {name: value for name, value in given.items() if name not in ("rules", *OPERATIONS_NAMES)}
    check_whole("responders", chosen["responders"], 1)
    _check_room(chosen["responders"], MAX_RESPONDERS if operations and operations.kinds else places)
    check_whole("regions", chosen["regions"], 1)
    if chosen["regions"] > sites:
        raise ValueError(
            f"regions={chosen['regions']}, but each region needs a depot and only {sites} cells "
            "have one. Lower regions."
        )
    vehicles: tuple[Vehicle, ...] = ()
    if operations is not None and operations.roster:
        if "roster" in given:
            vehicles = fleet_for(operations, places, given.get("responders"))
        else:
            own = fleet_for(operations, places, scenario.responders)
            vehicles = resized(own, chosen["responders"])
        chosen["responders"] = len(vehicles)
    times: dict[str, Any] = {name: chosen.pop(name) for name in SERVICE_NAMES if name in chosen}
    service = replace(scenario.service, **times)
    settings = Settings(service=service, operations=operations, vehicles=vehicles, **chosen)
    _check_room(settings.movers, places)
    if operations is not None:
        scenario.check_fit(operations)
        _check_jobs_can_be_taken(operations, settings)
    return settings


def releases_by_default(scenario: Scenario, rules: str) -> bool:
    """The default of `decide_on_release`. True in a -v2 city: one that no release could hold."""
    return rules == "service" and has_new_fields(scenario)


def _check_room(responders: int, places: int) -> None:
    if responders > places:
        raise ValueError(
            f"responders={responders}, but the depots hold only {places}. "
            "Lower responders, or build the scenario with more places."
        )


def _check_jobs_can_be_taken(operations: Operations, settings: Settings) -> None:
    crews = zip(settings.kinds, settings.vehicles or [True] * settings.responders, strict=True)
    crewed = list(dict.fromkeys(kind.name for kind, has_crew in crews if has_crew))
    for priority in operations.priorities:
        for number, job in enumerate(operations.jobs_of(priority)):
            if job.share and not set(job.kinds) & set(crewed):
                raise ValueError(
                    f"Job {number} of the class {priority.name!r} needs one of the kinds "
                    f"{list(job.kinds)}, but the roster has only {crewed}."
                )


def _operations(scenario: Scenario, given: dict[str, Any], named: set[str]) -> Operations | None:
    rules = given.get("rules", scenario.rules)
    check_choice("rules", rules, RULE_SETS)
    changes = {name: given[name] for name in OPERATIONS_NAMES if name in given}
    if rules == "papers":
        for name in changes or given.keys() & {"reserve", "max_hold_s"}:
            raise ValueError(f"{name} is a setting of the service rules. Pass rules='service'.")
        return None
    operations = scenario.operations or Operations()
    # A time given for the whole service also replaces the scenario's own for classes and jobs.
    cleared: dict[str, Any] = {name: None for name in OWN_TIMES if name in given}
    of_jobs = {name: value for name, value in cleared.items() if name in JOB_TIMES}
    priorities = [
        replace(each, **cleared, jobs=tuple(replace(job, **of_jobs) for job in each.jobs))
        for each in operations.priorities
    ]
    unset: dict[str, Any] = {"priorities": priorities} | dict.fromkeys(named)
    if "handover_s" in given:
        unset["hospital_handover_s"] = ()
    if "priorities" in changes:  # the classes that the scenario names are gone
        unset |= {"diversion": bool(operations.diversion), "hospital_accepts": ()}
    return replace(operations, **unset | changes)
