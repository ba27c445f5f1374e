"""What decides an episode beyond its key, as a hash by name. It is known before any play.

A saved episode stands only while all of these are unchanged:

- The scenario, and the stations that its roster names.
- The chain, the environment's settings and the time limit.
- The policy's recipe, settings and weights, and every file or folder that a setting names.
- All of erm but the builder, the analyst's commands, the report and the launchers.
- The library versions in `run.json`.

Nothing tells which files an outside class or reward function reads, so for those these count too:

- Every file in the current folder, in its package, and in any other folder of yours that is on
  Python's path or installed by `pip install -e`.
- Each environment variable, hidden file, and path that starts with `/`, `~/` or `../`, that Python
  code there names in quotes.
- The version of every installed library.

Left out are other hidden files and folders, virtual environments, files that end in `.log`, `.out`
or `.err`, the results of `evaluate` and of the analyst's commands, and the `tests` and `benchmarks`
of erm's own checkout. Let a policy write only to those. A folder of over 10,000 files always counts
as changed, and above 1 GiB sizes and dates stand for contents.

An episode that no longer stands is kept as `episodes/KEY.TAG.safetensors`, and stands again if you
undo the change. Only `redo=` deletes one. A damaged episode is played again, and one that may not
be read stops the command. If the scenario, imported code or weights change while the command runs,
whatever would have met the new version fails. For any other file, a note warns of mixed rows.

Episodes that an earlier release saved are put to a trial. For each policy and case, the first 300
decisions of one episode, or three seconds of them, are played again. If the responses are the saved
ones, all stand, so a change that shows only later goes unnoticed. There is no trial if every
episode had late decisions, or if the policy's library is not installed.
"""

import os
import sys
import uuid
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from erm_agents.checkpoints import stations_hash
from erm_agents.evaluation.identity import OWN_PACKAGES, digest, file_hash, is_own
from erm_agents.evaluation.workspace import MAX_FILES, files_in, workspace
from erm_agents.loading import CONF
from erm_agents.results import library_versions
from erm_env.scenario import Scenario
from erm_env.settings import Settings

VERSION = "2"  # 6e7528a named its inputs otherwise, and 9bffa8d kept none
UNSTEADY = "changed during play"
MAX_HASHED_BYTES = 2**30  # above this, sizes and dates stand for the contents
_ROOT = Path(__file__).resolve().parents[2]
_NO_FILES = digest({})
_NOT_PLAYED = {"analyst", "build", "launching", "report"}


def inputs_of(identity: Mapping[str, Any], city: Scenario, settings: Settings) -> dict[str, str]:
    names = not is_own(identity["target"]) and (city.name, city.depot_names)
    found = {"version": VERSION, "code:erm's code": _own_code_hash()}
    found["city:the scenario"] = digest(city.fingerprint, stations_hash(city, settings), names)
    found |= {f"library:{name}": version for name, version in library_versions().items()}
    if callable(settings.reward):
        found |= {name: hash_now(name) for name in workspace(settings.reward_name)}
    level: Any = identity
    while level:
        if not is_own(level["target"]):
            found |= {name: hash_now(name) for name in workspace(level["target"])}
        for text in _texts(level["settings"]):
            is_weights = text == level["settings"].get("checkpoint") and os.path.isfile(text)
            found[f"{'weights' if is_weights else 'path'}:{text}"] = _path_hash(text)
        level = level.get("high_level")
    return {name: value for name, value in found.items() if value != _NO_FILES}


def after_play(inputs: Mapping[str, str]) -> dict[str, str]:
    """`inputs`, with a mark on each path that no longer holds. A policy may write to one."""
    paths = (name for name in inputs if name.startswith("path:"))
    return {**inputs, **{name: UNSTEADY for name in paths if hash_now(name) != inputs[name]}}


def must_hold(inputs: Mapping[str, str]) -> list[str]:
    """Those that this process is known to use, so that a change since the plan is an error."""
    files = (getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()])
    loaded = {file for file in files if isinstance(file, str)}
    return [
        name
        for name in inputs
        if name.startswith(("code:", "city:", "library:", "weights:"))
        or os.path.abspath(name.removeprefix("path:")) in loaded
    ]


def hash_now(name: str) -> str:
    kind, _, rest = name.partition(":")
    if kind == "installed":  # the name of such a folder holds the library's version
        found = (path.name for folder in sys.path for path in Path(folder).glob("*.dist-info"))
        return digest(sorted(set(found)))
    return digest(os.environ.get(rest)) if kind == "variable" else _path_hash(rest)


def _path_hash(text: str) -> str:
    """Of a file, or of all the files in a folder."""
    top = os.path.expanduser(text)
    try:
        stats = {file: os.stat(file) for file in files_in(top)}
    except OSError:  # a file went meanwhile
        return uuid.uuid4().hex
    if len(stats) > MAX_FILES:
        return uuid.uuid4().hex
    if sum(stat.st_size for stat in stats.values()) > MAX_HASHED_BYTES:
        return digest({file: (stat.st_size, stat.st_mtime_ns) for file, stat in stats.items()})
    return digest(
        {f.removeprefix(top): _hash(f, s.st_size, s.st_ctime_ns) for f, s in stats.items()}
    )


@lru_cache(MAX_FILES)
def _hash(file: str, *stamp: int) -> str:
    return file_hash(file)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)


@cache  # a process keeps the code that it has loaded
def _own_code_hash() -> str:
    source = (path for package in OWN_PACKAGES for path in (_ROOT / package).rglob("*.py"))
    files = [path for path in source if path.relative_to(_ROOT).parts[1] not in _NOT_PLAYED]
    files += [*CONF.glob("policy/*.yaml"), *_ROOT.glob("erm_agents/pretrained/*/*.safetensors")]
    return digest(sorted(map(file_hash, files)))
