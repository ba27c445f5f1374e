"""The scenario file: a NumPy .npz of plain arrays and one JSON header, read without pickle.

Each array of a `Scenario`, and of its streets, positions and districts, is stored under its field's
name. `header` holds the other fields as UTF-8 JSON, with `format_version`. A scenario is written in
the earliest version that can hold it.

Versions:
    1: The papers' rules.
    2: Adds the service rules, streets and home places.
    3: Adds positions, districts, kinds and every other field that came later.
"""

import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import fields
from functools import cache, lru_cache
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from erm_env.files import write_files
from erm_env.scenario.district_map import Districts
from erm_env.scenario.model import ARRAY_FIELDS, Scenario, Service
from erm_env.scenario.operations import Operations
from erm_env.scenario.plain import has_new_fields, plain
from erm_env.scenario.positions import Positions
from erm_env.scenario.streets import Streets

FORMAT_VERSION = 3
# The optional parts with arrays, which are stored under their fields' names. The rest is header.
PARTS: dict[str, Any] = {"streets": Streets, "positions": Positions, "districts": Districts}
MAX_UNPACKED_BYTES = 2_200_000_000  # the largest travel tables that a Scenario accepts
CITIES = Path(__file__).resolve().parent.parent / "cities"
GENERATED_PREFIX, MIXED_PREFIX = "generated-", "generated-v2-"
# What makes the city "PREFIX" + seed. `generation` builds on this package, and so enters itself.
GENERATORS: dict[str, Callable[[int], Scenario]] = {}
HEADER_FIELDS = ("name", "cell_size_m", "responders", "episode_days", "depot_names", "card")
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    OSError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
)


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in CITIES.glob("*.npz"))


def load_scenario(scenario: str | os.PathLike[str] | Scenario) -> Scenario:
    """A shipped scenario by name, "generated-SEED", "generated-v2-SEED", or a scenario file."""
    if isinstance(scenario, Scenario):
        return scenario
    if scenario in shipped_scenarios():
        return _load_shipped(scenario)
    if not isinstance(scenario, str | os.PathLike) or not Path(scenario).is_file():
        if named := re.fullmatch(f"({'|'.join(GENERATORS)})([0-9]{{1,18}})", str(scenario)):
            return _generated(named[1], int(named[2]))
        raise ValueError(
            f"scenario={str(scenario)!r} is neither a file nor a shipped scenario "
            f"({', '.join(shipped_scenarios())}). A generated city is {GENERATED_PREFIX}SEED "
            f"or {MIXED_PREFIX}SEED."
        )
    return _load_file(Path(scenario))


def save_scenario(scenario: Scenario, path: str | os.PathLike[str]) -> None:
    """Write a scenario as a .npz file, which `load_scenario` and every `scenario=` read."""
    write_files({Path(path): scenario_bytes(scenario)})


def scenario_bytes(scenario: Scenario) -> bytes:
    header = {name: getattr(scenario, name) for name in HEADER_FIELDS}
    header |= {"format_version": 1, "service": plain(scenario.service)}
    arrays: dict[str, Any] = {name: getattr(scenario, name) for name in ARRAY_FIELDS}
    added: dict[str, Any] = {"home_places": scenario.home_places} if scenario.home_places else {}
    if scenario.operations is not None:
        added["operations"] = plain(scenario.operations)
    for name in PARTS:
        if (part := getattr(scenario, name)) is not None:
            values = {each.name: getattr(part, each.name) for each in fields(part)}
            added[name] = {key: x for key, x in values.items() if not isinstance(x, np.ndarray)}
            arrays |= {key: x for key, x in values.items() if key not in added[name]}
    is_third = has_new_fields(scenario) or scenario.districts is not None
    header |= {"format_version": 3 if is_third else 2 if added else 1} | added
    text = json.dumps(header, default=lambda number: number.item())
    file = io.BytesIO()
    np.savez_compressed(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    return file.getvalue()


def forget_loaded() -> None:
    """Let the next `load_scenario` of each name make its scenario anew."""
    _load_shipped.cache_clear()
    _generated.cache_clear()


@cache
def _load_shipped(name: str) -> Scenario:
    return _load_file(CITIES / f"{name}.npz")


@lru_cache(maxsize=16)
def _generated(prefix: str, seed: int) -> Scenario:
    return GENERATORS[prefix](seed)


def _load_file(path: Path) -> Scenario:
    try:
        with zipfile.ZipFile(path) as archive:
            return _read_archive(archive)
    except DAMAGE as error:
        cause = f"a part is missing: {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not a usable scenario file: {cause}") from error


def _read_archive(archive: zipfile.ZipFile) -> Scenario:
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise ValueError(f"it unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}.")

    def read(name: str) -> np.ndarray:
        with archive.open(f"{name}.npy") as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
        array.setflags(write=False)
        return array

    header = json.loads(read("header").tobytes())
    if header["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"it has format version {header['format_version']!r}, and this release reads "
            f"versions up to {FORMAT_VERSION}. Upgrade erm."
        )
    parts: dict[str, Any] = {name: header[name] for name in HEADER_FIELDS}
    parts |= {name: read(name) for name in ARRAY_FIELDS}
    parts["home_places"] = header.get("home_places", ())
    if "operations" in header:
        parts["operations"] = Operations(**header["operations"])
    for name, kind in PARTS.items():
        if name in header:
            arrays = [each.name for each in fields(kind) if each.name not in header[name]]
            parts[name] = kind(**{key: read(key) for key in arrays}, **header[name])
    return Scenario(service=Service(**header["service"]), **parts)
