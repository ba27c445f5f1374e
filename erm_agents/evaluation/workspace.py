"""All that a user's class could read. Nothing tells which of it the class does read."""

import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from erm_agents.evaluation.identity import OWN_PACKAGES
from erm_agents.folders import EVALUATION, LEDGER, answer_in, kinds_of

MAX_FILES = 10_000  # a folder with more counts as always changed
_CHECKOUT = (*OWN_PACKAGES, "benchmarks", "tests")
_PYTHONS_OWN = (sysconfig.get_path("stdlib"), sysconfig.get_path("scripts"))
# Hidden files, caches, logs and the folder of one sweep.
_NO_INPUT = re.compile(r"^\.|^__pycache__$|\.(log|out|err)$|^\d{8}-\d{6}-\d{6}$")
_QUOTED = re.compile(r"""["']([^"'\n\0]+)(?=["'])""")
_FAR_PATH = re.compile(r"(~|\.\.|/(?!proc/|sys/|dev/)[^/]+)/[\w.]")


def workspace(target: str) -> set[str]:
    """As names of inputs: the user's folders, and the variables and paths that code there names."""
    package = getattr(sys.modules.get(re.split("[.:]", target)[0]), "__path__", ())
    own = (f for f in sys.path if "-packages" not in f and not f.startswith(_PYTHONS_OWN))
    folders = {os.path.abspath(folder) for folder in (".", *package, *own)}
    checkouts = {folder for folder in folders if os.path.isdir(os.path.join(folder, "erm_env"))}
    erms = tuple(os.path.join(folder, name, "") for folder in checkouts for name in _CHECKOUT)
    names = {"installed:an installed library"}
    for folder in folders - (checkouts - {os.getcwd()}):
        files = files_in(folder, without=erms)
        sources = [file for file in files if file.endswith(".py")]
        entries = {Path(file).relative_to(folder).parts[0] for file in {*files} - {*sources}}
        if len(files) > MAX_FILES:
            sources, entries = [], {""}
        paths = [*sources, *(os.path.join(folder, entry) for entry in entries)]
        names.update((f"path:{os.path.relpath(path)}" for path in paths), *map(_named_in, sources))
    return names


def _named_in(file: str) -> set[str]:
    source = Path(file).read_text(errors="replace") if os.access(file, os.R_OK) else ""
    texts = set(_QUOTED.findall(source))
    variables = texts & os.environ.keys() if re.search("environ|getenv", source) else ()
    # Of a pattern or an f-string, the folder counts.
    paths = (re.sub(r"/[^/]*[{*%].*", "/", text) for text in texts if "/" in text)
    far = filter(_FAR_PATH.match, paths)
    return {*(f"variable:{name}" for name in variables), *(f"path:{path}" for path in far)}


def files_in(top: str, without: tuple[str, ...] = ()) -> list[str]:
    """Up to one more than MAX_FILES, but no virtual environment and none of erm's answers."""

    def walk() -> Iterator[str]:
        for folder, inner, names in os.walk(top, followlinks=True):
            is_out = "pyvenv.cfg" in names or (folder + os.sep).startswith(without)
            skipped = {*inner, *names} if is_out else _written(folder, inner, names)
            for found in (inner, names):
                found[:] = [n for n in found if n not in skipped and not _NO_INPUT.search(n)]
            yield from (os.path.join(folder, name) for name in names)

    files = islice(walk(), MAX_FILES + 1) if os.path.isdir(top) else [top]
    return sorted(filter(os.path.isfile, files))


def _written(folder: str, inner: list[str], names: list[str]) -> set[str]:
    if not ("episodes" in inner or LEDGER in names):
        return set()
    is_evaluation = EVALUATION in kinds_of(Path(folder))
    return {*answer_in(Path(folder)), *["episodes", "datasets"] * is_evaluation}
