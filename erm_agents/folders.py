"""Whose a folder is. A command replaces or deletes only what it wrote, in a folder of its kind."""

import hashlib
import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from erm_env.files import write_files

FORMAT_VERSION = 1
LEDGER = ".erm.json"  # the folder's kind, and a hash of each file of its latest answer
TRAINING, EVALUATION, ANSWER = "a training run", "an evaluation", "an analyst's answer"
VALIDATION = "a city's check against records"

# How a folder without a ledger shows its kind: by any file of such a name, which starts so.
_SIGNS = {
    TRAINING: {"run.json": rb'{\s*"format_version": \d+,\s*"scenario"', "agent.safetensors": b""},
    EVALUATION: {"results.csv": b"case,scenario,policy,", f"episodes/{'?' * 24}.*safetensors": b""},
    ANSWER: {"by_station.csv": b"variant,"},
}
# The files that 9bffa8d and 6e7528a wrote in a folder of each kind. They kept no ledger.
_RELEASED = {
    EVALUATION: {
        "results.csv summary.csv priorities.csv seeds.csv": b"case,(scenario|priority|group),",
        "scores.csv city_scores.csv profile.csv": b"benchmark,",
        "summary.md": b"### ",
        "report.html": b"(?s).*<title>erm: ",
        "run.json": rb'{\s*"format_version": 1,\s*"versions"',
        "failures.log": b"FAILED ",
    },
    ANSWER: {
        "what_if.csv comparison.csv late_calls.csv": b"variant,",
        "by_hour.csv by_area.csv by_station.csv": b"variant,",
        "report.html": b"(?s).*<p>(Beside this page:|The files beside this page are) ",
    },
}


def kinds_of(folder: Path) -> list[str]:
    """A release may have left two in one folder."""
    signed = [
        kind
        for kind, signs in _SIGNS.items()
        if any(_starts(path, start) for name, start in signs.items() for path in folder.glob(name))
    ]
    return list(dict.fromkeys([*_ledger(folder), *signed]))


def check_folder(folder: Path, kind: str, names: Collection[str] = ()) -> list[str]:
    """Refuse a folder of another kind, or one where a file among `names` is somebody else's.

    Returns the files of its latest answer that are still as they were written.
    """
    if any(each.exists() and not each.is_dir() for each in (folder, *folder.parents)):
        raise ValueError(f"{folder} cannot be used as a folder: a file is in the way.")
    if (found := kinds_of(folder)) and kind not in found:
        raise ValueError(f"{folder} holds {found[0]}, and this is {kind}. Choose another out.")
    if (hashes := _ledger(folder).get(kind)) is None:
        own = _released(folder, kind) if found else []
    else:
        there = [path for path in folder.iterdir() if path.name in hashes and path.is_file()]
        own = [path.name for path in there if _hash(path.read_bytes()) == hashes[path.name]]
    for name in names:
        if name not in own and (folder / name).exists():
            raise ValueError(
                f"{folder / name} would be replaced, but this command did not write it, or it has "
                "been changed since. Move it, or choose another out."
            )
    return own


def answer_in(folder: Path) -> list[str]:
    """The names of the files that erm last wrote there, whether or not they were changed since."""
    listed = [name for names in _ledger(folder).values() for name in names]
    return listed or [name for kind in kinds_of(folder) for name in _released(folder, kind)]


def write_answer(
    folder: Path, kind: str, texts: Mapping[str, str | bytes], inputs: Collection[Path] = ()
) -> None:
    """Replace the folder's answer, whole or not at all. Files among `inputs` stay."""
    own = check_folder(folder, kind, texts)
    files = {name: x.encode() if isinstance(x, str) else x for name, x in texts.items()}
    kept = {
        name: (folder / name).read_bytes() for name in own if (folder / name).resolve() in inputs
    }
    hashes = {name: _hash(content) for name, content in (kept | files).items()}
    ledger = json.dumps({"format_version": FORMAT_VERSION, "kind": kind, "files": hashes}, indent=1)
    # The ledger is the last to go and the first to come, so it covers whatever a kill leaves.
    write_files(
        {folder / LEDGER: ledger} | {folder / name: content for name, content in files.items()},
        [folder / name for name in (*own, LEDGER) if name not in kept],
    )


def _ledger(folder: Path) -> dict[str, dict[str, str]]:
    try:
        ledger = json.loads((folder / LEDGER).read_bytes())
        return {str(ledger["kind"]): dict(ledger["files"])}
    except (OSError, KeyError, TypeError, ValueError):
        return {}


def _released(folder: Path, kind: str) -> list[str]:
    starts = {n: start for names, start in _RELEASED.get(kind, {}).items() for n in names.split()}
    own = [name for name, start in starts.items() if _starts(folder / name, start)]
    if kind == ANSWER and "report.html" in own:
        # A roster has no mark, but the page names it, and was written after it.
        page = folder / "report.html"
        names = page.read_text(errors="replace").rpartition("Beside this page: ")[2]
        for path in (folder / name for name in re.findall(r"\w+\.(?:csv|geojson|xlsx)", names)):
            is_older = path.is_file() and path.stat().st_mtime < page.stat().st_mtime + 2
            own += [path.name] * (is_older and path.name not in starts)
    return own


def _starts(path: Path, start: bytes) -> bool:
    return path.is_file() and (not start or bool(re.match(start, path.read_bytes())))


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
