"""Finds a policy from its name, a run's folder or "module:Class"."""

import importlib
import inspect
import os
import re
import sys
import warnings
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from pettingzoo import ParallelEnv

import erm_env
from erm_agents.checkpoints import read_checkpoint
from erm_agents.policy import Combined, LevelPolicy, Policy, made_for, sees_observations_only
from erm_agents.supports import check_supported
from erm_env.scenario import Scenario
from erm_env.settings import RULE_SETS, Settings, releases_by_default
from erm_env.views.parallel import HierarchyEnv

_HERE = Path(__file__).resolve().parent
CONF = _HERE / "conf" if (_HERE / "conf").is_dir() else _HERE.parent / "conf"
TRIGGERS = ("decide_on_release", "idle_s")
HIERARCHY_TRIGGERS = ("high_level_on_call", "regions_on_any_call")  # idle in a single region


class TriggerWarning(UserWarning):
    """A policy is loaded under other triggers or regions than it was made for."""


@dataclass(frozen=True)
class Recipe:
    """How to make a policy. `conf/policy/NAME.yaml` holds these fields, and gives it its name.

    The tests in `tests/planners/test_every_planner.py` cover each planner that has such a file.
    Tune a new one on training chains, by adding it to `benchmarks/planners/planner_tuning.py`.

    Attributes:
        target: The class, as `module:Class`.
        env: The regions and triggers that it is made for. A named policy decides on a release only
            if this says so, whatever the city's default.
        any_triggers: True if it is not made for particular triggers.
        settings: Keyword arguments of the class. They are part of a saved episode's key.
        tuned: Settings that replace those: under `service` rules, then for a generator's cities, as
            `generated-v2`, and then for a scenario by its name.
        high_level: Another policy that plays its high level.
        supports: The rules that it heeds, by default `[papers, service]`. Playing or training it
            under any other is an error. Every later field of a scenario or its settings is a rule,
            under the field's name, wherever it is off its default; add that name once the policy
            heeds it. A field that no policy need heed has `metadata={"rule": False}`. The list is
            no part of an episode's key, and a class given as `module:Class` is not checked.
    """

    target: str
    env: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    high_level: str | None = None
    tuned: dict[str, dict[str, Any]] = field(default_factory=dict)
    any_triggers: bool = False
    supports: Sequence[str] | None = None
    # For what `env` leaves out, in place of the city's own. A named policy is alike in all cities.
    defaults: dict[str, Any] = field(default_factory=dict)

    @property
    def env_settings(self) -> dict[str, Any]:
        return self.defaults | self.env

    @property
    def sees(self) -> str:
        """A combination is given the model, to keep within the move budget."""
        is_blind = self.high_level is None and sees_observations_only(import_target(self.target))
        return "observations" if is_blind else "model"

    def settings_for(self, scenario: str, rules: str) -> dict[str, Any]:
        if rules == "papers":
            return self.settings
        keys = (rules, re.sub(r"-\d+$", "", scenario), scenario)
        return self.settings | {k: v for key in keys for k, v in self.tuned.get(key, {}).items()}

    def unmet(self, settings: Settings, scenario: Scenario | None = None) -> dict[str, Any]:
        """The regions and triggers that it is made for, where `settings` have others."""
        names = (
            [] if self.any_triggers else [*TRIGGERS, *HIERARCHY_TRIGGERS * (settings.regions > 1)]
        )
        wanted, own = {name: getattr(Settings, name) for name in names}, self.env_settings
        if names and scenario is not None:
            wanted["decide_on_release"] = releases_by_default(scenario, settings.rules)
        wanted |= {key: own[key] for key in ("regions", *names) if own.get(key) is not None}
        return {name: value for name, value in wanted.items() if value != getattr(settings, name)}


def policy_names() -> list[str]:
    return sorted(path.stem for path in (CONF / "policy").glob("*.yaml"))


def load(policy: str | os.PathLike[str], env: ParallelEnv, **settings: Any) -> Policy:
    """Make a policy for `env`, an `erm_env.parallel_env`.

    `policy` is a name, a run's folder or "module:Class". "A+B" is the regions of A under the high
    level of B. `settings` replace those in conf/policy. Warns if `env` has other triggers or
    regions than `env_for` would give it.
    """
    made, found = make_policy(policy, env, **settings), env.unwrapped.settings
    if unmet := find_recipe(policy).unmet(found, env.unwrapped.scenario):
        wanted = ", ".join(f"{name}={value}" for name, value in unmet.items())
        given = ", ".join(f"{name}={getattr(found, name)}" for name in unmet)
        warnings.warn(
            f"Policy {str(policy)!r} is made for {wanted}, but this environment has {given}. "
            "Under other triggers it decides at other moments, and may do worse. "
            f"erm_agents.env_for({str(policy)!r}, scenario) makes its own environment.",
            TriggerWarning,
            stacklevel=2,
        )
    return made


def make_policy(policy: str | os.PathLike[str], env: ParallelEnv, **settings: Any) -> Policy:
    """`load` without its warning, for a policy that plays a part under another's triggers."""
    if not isinstance(getattr(env, "unwrapped", None), HierarchyEnv):
        raise ValueError(f"env is {env!r}, but policies act in an erm_env.parallel_env(...).")
    recipe = find_recipe(policy)
    maker = import_target(recipe.target)
    city = env.unwrapped
    check_supported(str(policy), recipe.supports, city.scenario, city.settings)
    arguments = recipe.settings_for(city.scenario.name, city.settings.rules) | settings
    try:
        inspect.signature(maker).bind(env, **arguments)
    except TypeError as error:
        known = ", ".join(list(inspect.signature(maker).parameters)[1:]) or "none"
        raise ValueError(f"Policy {str(policy)!r}: {error}. Its settings are: {known}.") from error
    made = made_for(maker, env, arguments)
    if not callable(getattr(made, "act", None)):
        raise ValueError(f"Policy {str(policy)!r} has no method act(observations).")
    if recipe.high_level is None:
        return made
    high_level = make_policy(recipe.high_level, env)
    if not (isinstance(made, LevelPolicy) and isinstance(high_level, LevelPolicy)):
        raise ValueError(f"Both parts of {str(policy)!r} must be erm_agents.policy.LevelPolicy.")
    return Combined(env, made, high_level)


def env_for(policy: str | os.PathLike[str], scenario: Any, **settings: Any) -> HierarchyEnv:
    """The environment with the regions and triggers that `policy` is made for.

    `settings` are laid over those. The fleet's first places depend on `regions`, so a policy that
    moves nobody scores as `static` does only with the default regions.
    """
    return erm_env.parallel_env(scenario, **find_recipe(policy).env_settings | settings)


def find_recipe(policy: str | os.PathLike[str]) -> Recipe:
    name = os.fspath(policy)
    if name in policy_names():
        return _named(name)
    if Path(name).is_dir():
        card = read_checkpoint(name).card
        recipe = _player_of(name, str(card["policy"]))
        settings = recipe.settings | {"checkpoint": name}
        return replace(recipe, env=card["env"], settings=settings, defaults={})
    if "+" in name:
        first, second = name.rsplit("+", 1)
        regions, high_level = find_recipe(first), find_recipe(second)
        either = regions.any_triggers and high_level.any_triggers
        env = regions.env | high_level.env
        return replace(regions, env=env, high_level=second, any_triggers=either)
    if ":" in name:
        # An outside class gets the default hierarchy, unless it asks for something else.
        env = dict(getattr(import_target(name), "env_settings", {}))
        return Recipe(name, env, any_triggers=not env)
    raise ValueError(
        f"Unknown policy {name!r}. Give a run's folder, module:Class, or one of: "
        f"{', '.join(policy_names())}."
    )


def import_target(target: str) -> Any:
    module, _, name = target.partition(":")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"Cannot import {target!r}: {error}") from error


def _player_of(folder: str, policy: str) -> Recipe:
    """A card may name a user's class, but a stored file never makes us import anything."""
    if policy in policy_names():
        return _named(policy)
    module, _, name = policy.partition(":")
    if not name:
        raise ValueError(f"{folder} is for the unknown policy {policy!r}. Upgrade erm.")
    player = getattr(sys.modules.get(module), name, None)
    if not (isinstance(player, type) and issubclass(player, LevelPolicy)):
        raise ValueError(
            f"{folder} is played by {policy}. Import {module} first, or give evaluate "
            f"policies=[{{policy:{policy},settings:{{checkpoint:{folder}}}}}]."
        )
    return Recipe(policy)


@cache  # an evaluation asks for each recipe hundreds of times
def _parsed(text: str) -> Any:
    return yaml.safe_load(text)


def _named(name: str) -> Recipe:
    stated = deepcopy(_parsed((CONF / "policy" / f"{name}.yaml").read_text(encoding="utf-8")))
    return Recipe(**{"supports": RULE_SETS} | stated, defaults={"decide_on_release": False})
