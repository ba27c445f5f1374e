"""Turns cases into the episodes to play and the rows that they will fill."""

import hashlib
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from erm_agents.checkpoints import read_checkpoint
from erm_agents.evaluation.cases import Case, Entry, suite_names
from erm_agents.evaluation.identity import RECIPE_OPTIONS, digest, policy_identity
from erm_agents.evaluation.inputs import inputs_of, must_hold
from erm_agents.evaluation.notes import note
from erm_agents.evaluation.own_reward import imported, is_function, named
from erm_agents.evaluation.recorded import WEEK_DAYS, Calls, History
from erm_agents.evaluation.references import benchmark_names, read_references
from erm_agents.loading import Recipe, find_recipe, import_target
from erm_agents.results import FORMAT_VERSION, Row
from erm_env.scenario import Scenario, load_scenario
from erm_env.settings import SETTING_NAMES, Settings, make_settings
from erm_env.simulator.chains import TEST_CHAINS

# As in the first release, so that no upgrade orphans an episode. `inputs` watches the code.
_KEY_VERSION = (FORMAT_VERSION, "0.1.0")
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
    inputs: dict[str, str]
    time_limit_ms: float | None = None

    def check_unchanged(self, scenario: Scenario, settings: Settings) -> None:
        """That what a process has just loaded is what was planned."""
        identity = _identity(find_recipe(self.policy), self.settings, scenario, settings)
        now = inputs_of(identity, scenario, settings)
        changed = [name for name in must_hold(self.inputs) if now.get(name) != self.inputs[name]]
        if changed or digest(identity) != digest(self.identity):
            what = changed[0].partition(":")[2] if changed else self.policy
            raise ValueError(f"{what} changed while evaluate ran. Repeat the command.")


@dataclass(frozen=True, eq=False)
class Task:
    """One episode to play."""

    key: str
    setup: Setup
    chain: int
    calls: Calls | None  # a recorded week
    filmed: bool  # whether to keep a day's positions for the report's replay
    logged: bool = False  # whether to keep the actions, for a dataset
    gaps: tuple[int, ...] = ()  # the hours of a recorded week that the file does not cover


@dataclass(frozen=True)
class Failure:
    case: str
    policy: str
    chain: int | None  # None if no chain could be planned
    message: str  # the cause in one line, and then any traceback
    group: str = ""


@dataclass
class Plan:
    rows: list[Row] = field(default_factory=list)
    tasks: dict[str, Task] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)


def make_plan(cases: list[Case], strict: bool = True, datasets: bool = False) -> Plan:
    """Without `strict`, a policy that cannot be found costs its own rows and stops nothing."""
    plan = Plan()
    filmed_case: dict[str, str] = {}  # films take time and room, so each city gets one case's
    notes: dict[str, None] = {}
    for case in cases:
        scored_as = case.scored_as
        if scored_as in suite_names() and scored_as not in benchmark_names():
            advice = f"`python -m benchmarks.references {scored_as}` makes them"
            notes[f"No references are stored for {scored_as}, so no scores. {advice}."] = None
            scored_as = ""
        elif scored_as:
            read_references(scored_as)
        if datasets and case.replay is not None:
            raise ValueError("dataset=true records sampled chains only. Drop it, or drop replay=.")
        scenario = load_scenario(case.scenario)
        make_settings(scenario, **imported(case.options))
        history = _history(case, scenario)
        chains = _chains(case, history)
        is_filmed = filmed_case.setdefault(scenario.fingerprint, case.name) == case.name
        for entry in case.policies:
            try:
                recipe = find_recipe(entry.policy)
                notes |= dict.fromkeys(_unheeded(entry, recipe))
                setup = _setup(case, entry, recipe, scenario)
            except (Exception, SystemExit) as error:  # importing an outside class runs its code
                if strict and isinstance(error, ValueError):
                    raise
                message = f"{type(error).__name__}: {error}"
                plan.failures.append(Failure(case.name, entry.label, None, message, entry.group))
                continue
            group, seed = _training_run(entry, recipe)
            if datasets and is_function(setup.env.get("reward")):
                raise ValueError("A dataset cannot store a reward that is a function. Drop one.")
            weeks = history and history.weeks(
                make_settings(scenario, **imported(setup.env)).operations
            )
            for index, chain in enumerate(chains):
                calls = weeks[chain] if weeks else None
                recorded = calls and [hashlib.sha256(part.tobytes()).hexdigest() for part in calls]
                gaps = tuple(history.gaps[chain]) if history else ()
                key = digest(setup.key, chain, recorded, *gaps)
                filmed = is_filmed and not index
                plan.tasks.setdefault(key, Task(key, setup, chain, calls, filmed, datasets, gaps))
                names = (case.name, case.scenario, entry.label, group)
                plan.rows.append(Row(*names, seed, chain, key, scored_as, datasets))
    for text in notes:
        note(text)
    return plan


def _unheeded(entry: Entry, recipe: Recipe) -> list[str]:
    """What an outside class asks of the environment in vain. An unknown setting is an error."""
    if ":" not in entry.policy or Path(entry.policy).exists():
        return []
    for name in recipe.env:
        if name not in SETTING_NAMES:
            raise ValueError(
                f"The env_settings of {entry.policy} has the unknown setting {name!r}. "
                f"A policy may choose: {', '.join(RECIPE_OPTIONS)}."
            )
    notes = [
        f"{entry.policy} asks for {name}={value!r}, which is left out: every policy meets the same "
        f"city. To set it for all, pass env.{name}."
        for name, value in recipe.env.items()
        if name not in RECIPE_OPTIONS
    ]
    if not recipe.env:
        names = {name.lower(): name for name in dir(import_target(recipe.target))}
        for near in get_close_matches("env_settings", names, 1, 0.9):
            if names[near] != "env_settings":
                notes.append(f"{entry.policy} has {names[near]}, but only env_settings is read.")
    return notes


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
    env = {name: value for name, value in recipe.env_settings.items() if name in RECIPE_OPTIONS}
    centralised = {"regions": 1} if env.get("regions") == 1 else {}
    weekly = {} if case.replay is None else {"episode_days": WEEK_DAYS}
    env = env | case.options | centralised | entry.env | weekly
    settings = make_settings(scenario, **imported(env))
    env = named(env, settings)
    identity = _identity(recipe, entry.settings, scenario, settings)
    limit = [] if case.time_limit_ms is None else [case.time_limit_ms]
    key = digest(_KEY_VERSION, scenario.fingerprint, settings.as_dict(), identity, *limit)
    inputs = inputs_of(identity, scenario, settings)
    return Setup(key, case.scenario, entry.policy, entry.settings, env, identity, inputs, *limit)


def _identity(
    recipe: Recipe, given: dict[str, Any], scenario: Scenario, settings: Settings
) -> dict[str, Any]:
    return policy_identity(recipe, given, scenario, settings.regions, settings.rules)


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
