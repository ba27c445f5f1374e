"""The YAML file of `erm what-if --variants`: a name for each variant, with its changes."""

import difflib
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import yaml

from erm_agents.analyst.flags import Changes
from erm_agents.analyst.service.locations import POSITION
from erm_agents.analyst.service.units import read_small_text
from erm_agents.analyst.simulating.study import CHANGED, TODAY

MAX_BYTES, MAX_VARIANTS = 100_000, 20
KEYS = [each.name for each in fields(Changes)]
EXAMPLE = "Write a name on one line, such as 'busier:', and under it '  demand: 1.1'."


class _Loader(yaml.BaseLoader):
    """Keeps every value as it was typed, so that +600 stays a change and 007 a name."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise ValueError(f"Line {key.start_mark.line + 1} repeats {key.value!r}.")
            seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_variants(path: Path) -> dict[str, Changes]:
    """A file that holds only changes is one variant. A roster is looked for beside the file."""
    try:
        variants = _named(_parsed(path))
        if not 1 <= len(variants) <= MAX_VARIANTS:
            raise ValueError(f"It must hold from 1 to {MAX_VARIANTS} variants. {EXAMPLE}")
        if TODAY in map(str.casefold, variants):
            raise ValueError(f"Every variant is compared with {TODAY!r}, so none can be named so.")
        found = {name: _changes(name, changes) for name, changes in variants.items()}
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return {
        name: replace(changes, roster=tuple(str(path.parent / each) for each in changes.roster))
        for name, changes in found.items()
    }


def _parsed(path: Path) -> Any:
    text = read_small_text(path, MAX_BYTES)
    try:
        return yaml.load(text.expandtabs(2), _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"Line {mark.line + 1}" if mark else "It"
        raise ValueError(f"{where} cannot be read as YAML. {EXAMPLE}") from error


def _named(content: Any) -> dict[str, Any]:
    if isinstance(content, dict) and list(content) == ["variants"]:
        content = content["variants"]
    if isinstance(content, list) and all(isinstance(each, dict) for each in content):
        names = [each.get("name", f"variant {n + 1}") for n, each in enumerate(content)]
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise ValueError("Each variant needs a name of its own.")
        bodies = [{key: each[key] for key in each if key != "name"} for each in content]
        return dict(zip(names, bodies, strict=True))
    if not isinstance(content, dict):
        raise ValueError(f"It holds no variants. {EXAMPLE}")
    is_flat = content and not any(isinstance(value, dict) for value in content.values())
    return {CHANGED: content} if is_flat else content


def _changes(name: str, content: Any) -> Changes:
    if not (name.strip() and isinstance(content, dict)):
        raise ValueError(f"{name!r} is not a variant with changes. {EXAMPLE}")
    changes = Changes()
    for typed, value in content.items():
        key = typed.casefold().strip("- ").replace("-", "_").replace(" ", "_")
        if key not in KEYS:
            nearest = difflib.get_close_matches(key, KEYS, 1, 0)[0]
            raise ValueError(
                f"{name!r} has the unknown change {typed!r}; the nearest is {nearest}. They are: "
                f"{', '.join(KEYS)}."
            )
        values = value if isinstance(value, list) else [value]
        if key == "add_station":
            values = [values] if _as_position(values) else values
            values = [_as_position(each) or each for each in values]
        if key in ("demand", "handover_s") and isinstance(value, dict):
            values = [f"{which}={x}" if isinstance(x, str) else x for which, x in value.items()]
        if key.endswith("_shift") and all(isinstance(x, str) and "," not in x for x in values):
            values = [",".join(values)]  # YAML reads [Harbour, 07:00, 12] as a list of three
        if not all(isinstance(each, str) and each.strip() for each in values):
            raise ValueError(f"{typed} of {name!r} must have a value, or a list of values.")
        changes |= Changes(**{key: tuple(values)})
    return changes


def _as_position(value: Any) -> str | None:
    """YAML reads [36.85, -76.10] as a list of two."""
    is_pair = isinstance(value, list) and [type(each) for each in value] == [str, str]
    return ",".join(value) if is_pair and POSITION.fullmatch(",".join(value)) else None
