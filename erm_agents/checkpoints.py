"""A trained agent on disk: a folder with weights in safetensors and a JSON card. No pickle.

Files:
    agent.safetensors: The weights and their card. It is all that `load` needs.
    agent.json: A readable copy of the card: the policy that plays the weights, the scenario's
        fingerprint, the regions and triggers, the command, the seed and the time spent.

To ship weights with erm, copy both files to `erm_agents/pretrained/NAME-SCENARIO`.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from erm_env.files import write_files
from erm_env.scenario import Scenario
from erm_env.scenario.roster import station_place
from erm_env.settings import Settings

FORMAT_VERSION = 1
WEIGHTS = "agent.safetensors"
CARD = "agent.json"
PRETRAINED = Path(__file__).resolve().parent / "pretrained"


@dataclass(frozen=True)
class Checkpoint:
    folder: Path
    card: dict[str, Any]
    weights: dict[str, np.ndarray]


def describe(env: Any) -> dict[str, Any]:
    """What weights trained in `env` are tied to."""
    scenario = env.unwrapped.scenario
    return {
        "name": scenario.name,
        "fingerprint": scenario.fingerprint,
        "cells": len(scenario.cell_lonlat),
        "places": len(scenario.depot_cells),
    }


def stations_hash(scenario: Scenario, settings: Settings) -> str | None:
    """Of the places that a roster's names stand for, which the fingerprint leaves out."""
    named = {s.station for own in settings.vehicles for s in own if isinstance(s.station, str)}
    names, count = scenario.depot_names, len(scenario.depot_cells)
    places = [station_place(name, names, count) for name in sorted(named)]
    return hashlib.sha256(json.dumps(places).encode()).hexdigest()[:16] if places else None


def save_checkpoint(
    folder: str | os.PathLike[str], card: dict[str, Any], weights: dict[str, np.ndarray]
) -> None:
    """Write an agent that `erm_agents.load(folder, env)` can run.

    `card` holds `policy` (the name in conf/policy that runs these weights), `scenario` (from
    `describe`), `env` (the regions and triggers that it is made for), `command` and `seed`.
    """
    write_files(checkpoint_files(Path(folder), card, weights))


def checkpoint_files(
    folder: Path, card: dict[str, Any], weights: dict[str, np.ndarray]
) -> dict[Path, bytes]:
    text = json.dumps({"format_version": FORMAT_VERSION} | card, indent=1) + "\n"
    arrays = {name: np.array(array, order="C") for name, array in weights.items()}
    # The card that is read back travels inside the weights' file, so the two cannot part.
    return {folder / WEIGHTS: save(arrays, metadata={"card": text}), folder / CARD: text.encode()}


def read_checkpoint(folder: str | os.PathLike[str]) -> Checkpoint:
    path = Path(folder) / WEIGHTS
    if not path.is_file():
        raise ValueError(f"{folder} holds no trained agent: {WEIGHTS} is missing.")
    try:
        with safe_open(path, "numpy") as file:
            card = json.loads(file.metadata()["card"])
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        version, _, _ = card["format_version"], card["policy"], card["scenario"]["fingerprint"]
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged, or is not an erm checkpoint: {error}") from error
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version!r}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade erm."
        )
    return Checkpoint(Path(folder), card, weights)


def open_checkpoint(
    agent: str, env: Any, folder: str | os.PathLike[str] | None, fixed: tuple[str, ...] = ()
) -> Checkpoint:
    """Read `folder`, or else the shipped `agent` for this city, and check that it fits `env`.

    `fixed` names the settings, such as "regions", that must equal those in the card's `env`.
    Shipped agents live in pretrained/<agent>-<scenario>[-<anything>].
    """
    here, settings = describe(env), env.unwrapped.settings
    is_shipped = any(PRETRAINED.glob(f"*-{_plain(here['name'])}"))
    command = f"python -m erm_agents.train agent={agent} scenario="
    command += here["name"] if is_shipped else "FILE"
    command += "".join(f" {name}={getattr(settings, name)}" for name in fixed)
    advice = f"Train one with `{command} out=DIR`, and load DIR."
    if folder is not None:
        candidates = [read_checkpoint(folder)]
    else:
        shipped = [read_checkpoint(path) for path in sorted(PRETRAINED.glob(f"{agent}-*"))]
        candidates = [
            each
            for each in shipped
            if here["name"] == each.card["scenario"]["name"]
            or here["fingerprint"] == each.card["scenario"]["fingerprint"]
        ]
        if not candidates:
            cities = ", ".join(sorted({each.card["scenario"]["name"] for each in shipped}))
            raise ValueError(
                f"No pretrained {agent} fits scenario {here['name']!r}; one ships for: "
                f"{cities or 'no scenario'}. {advice}"
            )
    for checkpoint in candidates:
        if not _differences(checkpoint.card, here, settings, fixed):
            return checkpoint
    differences = "; ".join(_differences(candidates[0].card, here, settings, fixed))
    raise ValueError(f"The agent in {candidates[0].folder} does not fit: {differences}. {advice}")


def checked_weights(
    stored: Checkpoint, shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, np.ndarray]:
    """The stored weights, if each of `shapes` is there and finite. Kernels would not notice."""
    for name, shape in shapes.items():
        found = stored.weights.get(name)
        if found is None or found.shape != shape or not np.isfinite(found).all():
            raise ValueError(
                f"The agent in {stored.folder} is damaged: {name!r} is not {shape} numbers."
            )
    return stored.weights


def _plain(name: str) -> str:
    return name if name.replace("-", "").isalnum() else "_"


def _differences(
    card: dict[str, Any], here: dict[str, Any], settings: Any, fixed: tuple[str, ...]
) -> list[str]:
    there, found = card["scenario"], []
    if there["fingerprint"] != here["fingerprint"]:
        shape = "{name!r} ({cells} cells, {places} places, fingerprint {fingerprint})"
        found.append(f"it was trained on {shape.format(**there)}, not {shape.format(**here)}")
    for name in fixed:
        if card["env"][name] != getattr(settings, name):
            found.append(f"it has {name}={card['env'][name]}, not {getattr(settings, name)}")
    return found
