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
    """An environment's options. Every constructor takes them as keywords.

    The fields of `Service` are keywords too, and under the service rules so are those of
    `Operations`. An unknown name or a wrong value raises `ValueError`; for an unknown name the
    error is also a `TypeError`. None stands for the default, except that it turns off `roster`,
    `breaks`, `move_budget_km` and `hospital_bays`.

    Other keywords:
        scenario: The city: a shipped one's name, "generated-SEED", "generated-v2-SEED", the path of
            a file from `erm build`, or a `Scenario`.
        rules: "papers" or "service". The default is the id's, or else the scenario's own.
        render_mode: With "rgb_array", `render()` returns a picture. "human" opens a window at 8
            steps a second, and needs the `window` extra.
        summary_in_info: If true, every `info` has a dict `summary`, since a vector environment
            restarts an episode before you can call `summary()`. Its figures are NaN until the step
            that ends the episode; test for that with `math.isnan`. Under same-step autoreset it is
            in `infos["final_info"]`. The ParallelEnv repeats it in the `info` of the next `reset`,
            because SuperSuit lays that over the last step's. A batch's `max_episode_steps` gives
            the summary so far. A `TimeLimit` round a single environment leaves it NaN, so shorten
            that with `episode_days`.
    """

    responders: int
    """The size of the fleet; by default the scenario's. Each one that moves needs a place.

    With the scenario's roster, this scales every kind alike and keeps the pattern of shifts. With a
    `roster` of your own, it may only add vehicles.
    """
    regions: int
    """The number of regions: by default 5, or the number of cells with a depot if that is fewer.

    A Gymnasium environment takes it only with `seat=`. Regions come from k-means on the cells'
    positions, weighted by demand. Each has a depot. They are numbered from the busiest to the
    quietest, and are the same on every run.
    """
    episode_days: float
    """For how many days calls come; by default the scenario's. At most 3,660 days, and 10 million
    expected calls.
    """
    service: Service
    high_level_on_call: bool = False
    """The high level is also due after every call, and after `idle_s`."""
    regions_on_any_call: bool = False
    """Every region is due after any dispatch, and not only the region of whoever was sent."""
    decide_on_release: bool = False
    """A region, or the whole city's agent, is also due when one of its responders becomes free.

    Under a move budget, a responder that has just been released goes anywhere for nothing. So the
    -v2 ids turn this on. The other ids leave it off, whatever their `scenario=`. Without an id, as
    in `parallel_env`, it is on in the shipped and generated -v2 cities and in those that
    `erm build --rules service` makes. A named policy keeps the triggers of its recipe in every
    city, and `erm_agents.env_for` gives it those.
    """
    idle_s: float = 3600.0
    """The longest time between two decisions of a region, or of the whole city's agent."""
    # A policy may ignore the keys that this adds, so it is no rule.
    observation: str = field(default="basic", metadata={"rule": False})
    """Either "basic" or "graph", which adds the keys that give an agent all that the
    planners read.
    """
    reward: str | Callable[..., Any] = "response"
    """What a step pays. Times are paid in minutes.

    Choices:
        "response": Minus the response minutes of the step. Under the papers' rules a call is paid
            for when someone is sent, and an episode's sum is minus its calls' total response. Under
            the service rules each job is weighted, and is paid for when its responder arrives; the
            sum is minus `calls` times `weighted_response_s` of `summary()`, in minutes.
        "expected": The same mean with less noise. A call that did not wait is charged the average
            over where it could have been. Under the service rules, whoever dispatches, the scatter
            in its handling, turnout and drive is taken out too.
        "gain": How much the agent's own action improved the outlook; staying put earns 0. This is a
            shaping signal: it does not add up to response time, and it assumes that the nearest
            responder is sent.
        "late": Minus the weight of each job that was answered late. Under the papers' rules that is
            -1 for each response over `late_s`.
        "survival": For each call of the most urgent class, the chance of surviving a cardiac
            arrest: 1 / (1 + exp(0.679 + 0.262 t)), where t is the minutes to the first arrival of
            any kind of unit. That is 12.0% at 5 minutes and 5.9% at 8 (De Maio et al., 2003). It
            takes every such call for a cardiac arrest, and under the papers' rules every call, so
            it ranks policies and is no count of lives. It pays nothing for the other classes, so a
            dispatcher loses nothing by holding them.
        `function(jobs)`: Your own. It gets the rows of `jobs()` whose responses became known in the
            step, as a dict of arrays, and returns one finite number or one for each job, which are
            added. It is called once with all the jobs, and again for each region with its own. An
            agent with no jobs in a step gets 0. A batch calls it in Python for each copy, so prefer
            a named reward there.

    The expected response at a moment is the sum over cells of the cell's share of demand times the
    soonest free arrival, plus turnout. With nobody free, the first to be released answers and its
    wait counts. The outlook is the mean of that at four later moments, if no call comes and no
    order is given. Those moments are twice the 1/8, 3/8, 5/8 and 7/8 quantiles of the time to the
    next call.

    Under "gain", a dispatcher is paid the weighted minutes by which its choice costs less than
    sending the nearest, and the whole city's agent gets this on top of its orders' gain. Sending a
    responder costs the job's expected response, plus twice what that responder's absence adds to
    the outlook, plus the delay to any job that it leaves. Holding a job costs two minutes' wait at
    once. When the job is offered again, that is corrected to the true wait, plus however much
    dearer the nearest has become.
    """
    region_reward: str = "location"
    """With "location", a region pays for the calls in it; with "responder", for those that its
    members serve.
    """
    km_cost_s: float = 0.0
    """The seconds of response that a kilometre of relocation costs.

    It is charged on top of any reward, at 1/60 for each second, to the high level and to the
    responder's region.
    """
    late_s: float = 480.0
    """A longer response counts as late. Under the service rules, each class has its own `target_s`
    instead.
    """
    dispatch: str = "nearest"
    """Who is sent to a call. The last two choices need the service rules.

    Choices:
        "nearest": The responder that can arrive soonest, by the mean turnout of one that stands at
            a depot. A tie goes to the lowest number.
        "coverage": The one with the least drive plus `coverage_weight` times the delay that its
            absence would add to an hour's expected calls.
        "reserve": The nearest, but a less urgent job is held back if the unit that it would get is
            among the last `reserve`, free or on a break, for some job of the most urgent class.
        "agent": An agent chooses, for each job apart. It is due whenever the first job that is not
            held back has someone who could go. Its action is a responder's number, or the number of
            responders to hold the job back. A choice that `can_send` does not admit counts as a
            clash, and the nearest is sent. A held job is offered again when someone becomes free,
            and at the latest after two minutes. The most urgent class cannot be held.
    """
    coverage_weight: float = 0.1
    """How much `dispatch="coverage"` cares for the calls to come."""
    shifts: Sequence[int] | None = None
    """The papers' simple roster: the number on duty in each of 24 or 168 hours.

    With k on duty, responders 0 to k - 1 work and the rest are out of service. It cannot be
    combined with a `roster`. Under the service rules, the rest of a job in hand counts as overtime.
    """
    failures: int = 0
    """How many responders, chosen at random, fail together once a day, at a uniformly random time.

    One that goes out of service first finishes its job, or stops in the next cell of its route. It
    keeps its place, is observed as busy, and sets out from where it stopped. Agents know when it
    will return.
    """
    failure_hours: float = 8.0
    """How long those that fail stay out."""
    spikes: int = 0
    """In how many of each day's eight three-hour slots demand has a spike.

    Rates within 3 km of one cell, which is drawn in proportion to demand, are then multiplied by 2
    to 5. Recorded calls get no spikes.
    """
    rate_noise: float = 0.0
    """The sigma of log-normal factors, of median 1, on the observed rates. They are drawn afresh at
    each step, and the city itself is unchanged.
    """
    travel_noise: float = 0.0
    """The same for the observed arrival times. The dispatcher's own keys stay exact."""
    operations: Operations | None = None
    vehicles: tuple[Vehicle, ...] = ()  # each responder's crews, if there is a roster
    reserve: int = 1
    """How many responders `dispatch="reserve"` keeps for the most urgent class."""
    max_hold_s: float = 1800.0
    """The longest that a call may be held back after its handling, under the service rules."""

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
