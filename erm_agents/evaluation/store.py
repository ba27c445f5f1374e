"""Finished episodes on disk: one small safetensors file each, named by its key."""

import json
from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from erm_agents.results import FORMAT_VERSION, Result, installed_version, library_versions
from erm_env.files import atomic_path

__all__ = ["FORMAT_VERSION", "Result", "Store", "installed_version", "library_versions"]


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
            scratch.write_bytes(save(arrays, metadata={"result": json.dumps(header, default=str)}))

    def load(self, key: str) -> Result | None:
        """None if the episode is missing or damaged, and so has to be played.

        One that is there but may not be read raises OSError.
        """
        try:
            self._path(key).open("rb").close()  # safetensors calls every failure "not found"
            with safe_open(self._path(key), "numpy") as file:
                header = json.loads(file.metadata()["result"])
                arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
            if (header["format_version"], header["key"]) != (FORMAT_VERSION, key):
                return None
            return Result(header["figures"], header["origin"], arrays)
        except (FileNotFoundError, SafetensorError, KeyError, TypeError, ValueError):
            return None
        except OSError as error:
            raise OSError(
                f"The saved episode {self._path(key)} cannot be read: {error.strerror or error}. "
                "Mend its permissions, or give another out=."
            ) from error

    def has(self, key: str) -> bool:
        return self._path(key).exists()

    def forget(self, key: str) -> None:
        self._path(key).unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.safetensors"
