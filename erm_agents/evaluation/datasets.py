"""Turns an evaluation's saved actions into a Minari dataset for each case and policy."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from erm_agents.datasets.writing import Take, dataset_spec, write_dataset
from erm_agents.evaluation.identity import digest, file_hash
from erm_agents.evaluation.plan import Failure
from erm_agents.results import Result, Row
from erm_env.files import write_text

FOLDER = "datasets"
ACTIONS = "actions/"  # before an agent's name, among an episode's arrays
_MARK = ".erm-hash"  # of the dataset as it was written


def has_actions(result: Result) -> bool:
    return any(name.startswith(ACTIONS) for name in result.arrays)


def write_datasets(out: Path, rows: Sequence[Row], results: Mapping[str, Result]) -> list[Failure]:
    grouped = defaultdict(list)
    for row in rows:
        if row.in_dataset:
            grouped[row.case, row.policy].append(row)
    failures = []
    for (case, policy), own in grouped.items():
        dataset_id = f"{_as_name(case)}/{_as_name(policy)}-v0"
        takes = (_take(row.chain, results[row.key]) for row in own)
        try:
            spec = dataset_spec(own[0].scenario, results[own[0].key].origin["options"])
            _check_own(folder := out / FOLDER / dataset_id, policy)
            write_dataset(folder, dataset_id, spec, policy, takes)
            write_text(folder / _MARK, _hash(folder))
        except ValueError as error:
            failures.append(Failure(case, policy, None, f"No dataset: {error}"))
        else:
            print(f"Wrote the dataset {dataset_id} to {out / FOLDER}")
    return failures


def _check_own(folder: Path, policy: str) -> None:
    """Refuse to replace a dataset that is somebody else's, or has been added to."""
    files = {path.name: path for path in folder.rglob("*") if path.is_file()}
    if _MARK in files:
        is_own = files[_MARK].read_text() == _hash(folder)
    elif files.keys() == {"main_data.hdf5", "metadata.json"}:  # 6e7528a left no mark
        is_own = json.loads(files["metadata.json"].read_bytes()).get("algorithm_name") == policy
    else:
        is_own = not files
    if not is_own:
        raise ValueError(f"{folder} holds something that evaluate did not write. Move it.")


def _hash(folder: Path) -> str:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != _MARK)
    return digest({path.relative_to(folder).as_posix(): file_hash(path) for path in files})


def _take(chain: int, result: Result) -> Take:
    arrays = result.arrays
    actions = {n.removeprefix(ACTIONS): arrays[n] for n in arrays if n.startswith(ACTIONS)}
    return Take(chain, actions, arrays["response_s"])


def _as_name(text: str) -> str:
    """`text` if Minari allows it; else its plain letters, and a hash that keeps it apart."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "-", text).strip("-")[:60]
    return text if plain == text and len(text) > 1 else f"{plain}-{digest(text)[:6]}"
