"""Turns cases into the episodes to play and the rows that they will fill."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

from erm_agents.checkpoints import read_checkpoint
from erm_agents.evaluation.cases import Case, Entry
from erm_agents.evaluation.identity import digest, policy_identity
from erm_agents.evaluation.recorded import WEEK_DAYS, Calls, History
from erm_agents.evaluation.store import FORMAT_VERSION, installed_version
from erm_agents.loading import Recipe, find_recipe
from erm_env.scenario import Scenario, load_scenario
from erm_env.settings import make_settings
from erm_env.simulator.chains import TEST_CHAINS

# What a recipe may choose. The fleet, the calls and the noise belong to the case, so that every
# policy meets the same city.
RECIPE_OPTIONS = (
    "regions",
    "high_level_on_call",
    "regions_on_any_call",
    "decide_on_release",
    "idle_s",
    "reward",
    "region_reward",
    "km_cost_s",
    "dispatch",
    "coverage_weight",
    "reserve",
)
_NOT_THE_AGENT = ("seed", "out", "agent", "scenario", "device", "launcher")


@dataclass(frozen=True)
class Setup:
    """A policy in an environment, in plain values from which any process can make both."""

    key: str
    scenario: str
    policy: str
    settings: dict[str, Any]
    env: dict[str, Any]
    identity: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Task:
    """One episode to play."""

    key: str
    setup: Setup
    chain: int
    calls: Calls | None  # a recorded week
    filmed: bool  # whether to keep a day's positions for the report's replay


@dataclass(frozen=True)
class Row:
    """A line of results.csv. Several can share one episode."""

    case: str
    scenario: str
    policy: str  # the label
    group: str
    seed: int | None
    chain: int
    key: str


@dataclass(frozen=True)
class Failure:
    case: str
    policy: str
    chain: int | None  # None if no chain could be planned
    message: str  # the cause in one line, and then any traceback


@dataclass
class Plan:
    rows: list[Row] = field(default_factory=list)
    tasks: dict[str, Task] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)


def make_plan(cases: list[Case], strict: bool = True) -> Plan:
    """Without `strict`, a policy that cannot be found costs its own rows and stops nothing."""
    plan = Plan()
    filmed_case: dict[str, str] = {}  # films take time and room, so each city gets one case's
    for case in cases:
        scenario = load_scenario(case.scenario)
        make_settings(scenario, **case.options)
        history = _history(case, scenario)
        chains = _chains(case, history)
        is_filmed = filmed_case.setdefault(scenario.fingerprint, case.name) == case.name
        for entry in case.policies:
            try:
                recipe = find_recipe(entry.policy)
                setup = _setup(case, entry, recipe, scenario)
            except (Exception, SystemExit) as error:  # importing an outside class runs its code
                if strict and isinstance(error, ValueError):
                    raise
                message = f"{type(error).__name__}: {error}"
                plan.failures.append(Failure(case.name, entry.label, None, message))
                continue
            group, seed = _training_run(entry, recipe)
            weeks = history and history.weeks(make_settings(scenario, **setup.env).operations)
            for index, chain in enumerate(chains):
                calls = weeks[chain] if weeks else None
                recorded = calls and [hashlib.sha256(part.tobytes()).hexdigest() for part in calls]
                key = digest(setup.key, chain, recorded)
                plan.tasks.setdefault(key, Task(key, setup, chain, calls, is_filmed and not index))
                plan.rows.append(
                    Row(case.name, case.scenario, entry.label, group, seed, chain, key)
                )
    return plan


def _history(case: Case, scenario: Scenario) -> History | None:
    if case.replay is None:
        return None
    for name in ("episode_days", "spikes"):
        if case.options.get(name):
            raise ValueError(f"{name} does not apply to replay=, whose chains are recorded weeks.")
    return History(case.replay, scenario, case.reader)


def _chains(case: Case, history: History | None) -> range:
    if history is None:
        first = TEST_CHAINS.start if case.first_chain is None else case.first_chain
        return range(first, first + (case.chains or len(TEST_CHAINS)))
    weeks, first = len(history.weeks(None)), case.first_chain or 0
    if first + (case.chains or 1) > weeks:
        raise ValueError(
            f"replay={case.replay!r} has {weeks} weeks, numbered from 0. "
            "Lower chains or first_chain, or leave both out to play all."
        )
    return range(first, weeks)[: case.chains]


def _setup(case: Case, entry: Entry, recipe: Recipe, scenario: Scenario) -> Setup:
    env = {name: value for name, value in recipe.env.items() if name in RECIPE_OPTIONS}
    centralised = {"regions": 1} if env.get("regions") == 1 else {}
    weekly = {} if case.replay is None else {"episode_days": WEEK_DAYS}
    env = env | case.options | centralised | entry.env | weekly
    settings = make_settings(scenario, **env)
    identity = policy_identity(recipe, entry.settings, scenario, settings.regions, settings.rules)
    release = (FORMAT_VERSION, installed_version("erm"))
    key = digest(release, scenario.fingerprint, settings.as_dict(), identity)
    return Setup(key, case.scenario, entry.policy, entry.settings, env, identity)


def _training_run(entry: Entry, recipe: Recipe) -> tuple[str, int | None]:
    """Runs whose training commands differ only in seed and folder form a group."""
    folder = recipe.settings.get("checkpoint")
    if folder is None:
        return entry.group, None
    card = read_checkpoint(folder).card
    words = [word for word in str(card.get("command", "")).split() if "=" in word]
    words += [f"{name}={value}" for name, value in (entry.settings | entry.env).items()]
    choices = sorted(word for word in words if word.split("=")[0] not in _NOT_THE_AGENT)
    agent = card["policy"] + entry.policy.removeprefix(str(folder))  # keeps a "+B"
    return entry.group or " ".join([agent, *choices]), card.get("seed")
