"""Finished episodes on disk: one small safetensors file each, named by its key."""

import json
import platform
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file

from erm_env.files import atomic_path

FORMAT_VERSION = 1
_LIBRARIES = ("erm", "gymnasium", "numba", "numpy", "ortools", "pettingzoo", "scipy", "torch")


@dataclass(frozen=True)
class Result:
    """One policy's episode on one chain."""

    figures: dict[str, float]  # the numeric columns of results.csv
    origin: dict[str, Any]  # the scenario's hash, the settings, the policy and library versions
    arrays: dict[str, np.ndarray]  # each call's `response_s`, `cell` and any `priority`; a film

    @property
    def priorities(self) -> list[dict[str, Any]]:
        """The classes of calls, most urgent first; none under the papers' rules."""
        return self.origin["env"].get("operations", {}).get("priorities", [])


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def save(self, key: str, result: Result) -> None:
        header = {
            "format_version": FORMAT_VERSION,
            "key": key,
            "figures": result.figures,
            "origin": result.origin,
        }
        arrays = {name: np.ascontiguousarray(array) for name, array in result.arrays.items()}
        with atomic_path(self._path(key)) as scratch:
            save_file(arrays, scratch, metadata={"result": json.dumps(header, default=str)})

    def load(self, key: str) -> Result | None:
        """None if the episode is missing or damaged, and so has to be played."""
        try:
            with safe_open(self._path(key), "numpy") as file:
                header = json.loads(file.metadata()["result"])
                arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
            if (header["format_version"], header["key"]) != (FORMAT_VERSION, key):
                return None
            return Result(header["figures"], header["origin"], arrays)
        except (OSError, SafetensorError, KeyError, TypeError, ValueError):
            return None

    def forget(self, key: str) -> None:
        self._path(key).unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.safetensors"


@cache
def installed_version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def library_versions() -> dict[str, str]:
    found = {name: version for name in _LIBRARIES if (version := installed_version(name))}
    return {"python": platform.python_version()} | found
