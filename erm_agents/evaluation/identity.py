"""What makes two episodes the same, so that a saved one can stand for a new one."""

import hashlib
import inspect
import json
import os
import sys
from pathlib import Path
from typing import Any

from erm_agents import checkpoints
from erm_agents.loading import Recipe, find_recipe, import_target, policy_names
from erm_env.moved import first_path
from erm_env.scenario import Scenario

OWN_PACKAGES = ("erm_agents", "erm_env")
# What a recipe may choose. The fleet, the calls and the noise belong to the case, so that every
# policy meets the same city.
RECIPE_OPTIONS = (
    "regions",
    "high_level_on_call",
    "regions_on_any_call",
    "decide_on_release",
    "idle_s",
    "observation",
    "reward",
    "region_reward",
    "km_cost_s",
    "dispatch",
    "coverage_weight",
    "reserve",
)


def digest(*parts: Any) -> str:
    """A hash of JSON-like values, in which 3 equals 3.0 and the order of keys does not count."""
    plain = json.loads(json.dumps(parts, default=str), parse_float=_whole_if_equal)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:24]


def is_own(target: str) -> bool:
    return target.partition(":")[0].split(".")[0] in OWN_PACKAGES


def policy_identity(
    recipe: Recipe,
    settings: dict[str, Any],
    scenario: Scenario,
    regions: int,
    rules: str = "papers",
) -> dict[str, Any]:
    """The recipe, with hashes of the weights and of any outside source that it will run."""
    arguments = recipe.settings_for(scenario.name, rules) | settings
    folder = arguments.get("checkpoint")
    folders = _shipped(recipe, scenario, regions) if folder is None else []
    # Only for erm's own agents does one file stand for the whole of `checkpoint`.
    if folder is None or is_own(recipe.target):
        arguments.pop("checkpoint", None)
    if isinstance(folder, str) and (is_own(recipe.target) or _is_run(folder)):
        folders = [Path(folder)]
    module, _, name = recipe.target.partition(":")
    identity = {
        "target": f"{first_path(module)}:{name}",
        "settings": arguments,
        "weights": [file_hash(each / checkpoints.WEIGHTS)[:16] for each in folders],
        "source": [file_hash(path)[:16] for path in _outside_sources(recipe.target)],
    }
    if recipe.high_level is not None:
        high_level = find_recipe(recipe.high_level)
        identity["high_level"] = policy_identity(high_level, {}, scenario, regions, rules)
    return identity


def _shipped(recipe: Recipe, scenario: Scenario, regions: int) -> list[Path]:
    """The pretrained agents that the recipe's class could open here."""
    cards = {}
    for path in sorted(checkpoints.PRETRAINED.glob(f"*/{checkpoints.CARD}")):
        card = json.loads(path.read_text(encoding="utf-8"))
        if card["policy"] in policy_names() and find_recipe(card["policy"]).target == recipe.target:
            cards[path.parent] = card
    here = [f for f in cards if cards[f]["scenario"]["fingerprint"] == scenario.fingerprint]
    # An agent that is tied to no city may open any of them.
    return [f for f in here if cards[f]["env"].get("regions") == regions] or here or list(cards)


def _is_run(folder: str) -> bool:
    return os.path.isfile(os.path.join(folder, checkpoints.WEIGHTS))


def _outside_sources(target: str) -> list[Path]:
    """The files that define an outside class and its bases."""
    if is_own(target):
        return []
    maker = import_target(target)
    parts = inspect.getmro(maker) if inspect.isclass(maker) else [maker]
    modules = {target.partition(":")[0], *(getattr(part, "__module__", "") for part in parts)}
    skipped = {*OWN_PACKAGES, *sys.stdlib_module_names}
    outside = [name for name in sorted(modules) if name.split(".")[0] not in skipped]
    files = [getattr(sys.modules.get(name), "__file__", None) for name in outside]
    return [Path(file) for file in files if file]


def file_hash(path: str | Path) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "missing"  # loading the policy says why


def _whole_if_equal(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number
