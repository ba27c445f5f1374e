"""All that a user's class could read. Nothing tells which of it the class does read."""

import json
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib.metadata import distributions
from itertools import islice
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from erm_agents.evaluation.identity import OWN_PACKAGES
from erm_agents.folders import EVALUATION, LEDGER, answer_in, kinds_of

MAX_FILES = 10_000  # a folder with more counts as always changed
_CHECKOUT = (*OWN_PACKAGES, "benchmarks", "tests")
_PYTHONS_OWN = (sysconfig.get_path("stdlib"), sysconfig.get_path("scripts"))
# Hidden files, caches, logs and the folder of one sweep.
_NO_INPUT = re.compile(r"^\.|^__pycache__$|\.(log|out|err)$|^\d{8}-\d{6}-\d{6}$")
_QUOTED = re.compile(r"""["']([^"'\n\0]+)(?=["'])""")
# A path that a walk of the folder would not come to: it leads out of it, or is hidden.
_UNWALKED = re.compile(r"(~|\.\.|/(?!proc/|sys/|dev/)[^/]+)/[\w.]|(?!/)(.*/)?\.\w")


def workspace(target: str) -> set[str]:
    """As names of inputs: the user's folders, and the variables and paths that code there names."""
    module = sys.modules.get(re.split("[.:]", target)[0])
    homes = [*getattr(module, "__path__", ())] or [os.path.dirname(_file_of(module))]
    own = (f for f in sys.path if "-packages" not in f and not f.startswith(_PYTHONS_OWN))
    needed = {os.path.abspath(folder) for folder in (".", *homes)}
    folders = needed | {os.path.abspath(folder) for folder in (*own, *_editable())}
    checkouts = {folder for folder in folders if os.path.isdir(os.path.join(folder, "erm_env"))}
    parts = {os.path.join(folder, name) for folder in checkouts for name in _CHECKOUT} - needed
    erms = tuple(os.path.join(part, "") for part in parts)
    names = {"installed:an installed library"}
    for folder in folders - (checkouts - needed):
        files = files_in(folder, without=erms)
        sources = [file for file in files if file.endswith(".py")]
        entries = {Path(file).relative_to(folder).parts[0] for file in {*files} - {*sources}}
        if len(files) > MAX_FILES:
            sources, entries = [], {""}
        paths = [*sources, *(os.path.join(folder, entry) for entry in entries)]
        names.update((f"path:{os.path.relpath(path)}" for path in paths), *map(_named_in, sources))
    return names


def _file_of(module: object) -> str:
    """Nothing for one that is installed, whose neighbours are all the other libraries."""
    file = getattr(module, "__file__", None) or ""
    return "" if "-packages" in file or file.startswith(_PYTHONS_OWN) else file


@cache
def _editable() -> list[str]:
    """The folders of libraries from `pip install -e`, which need not be on Python's path."""
    origins = (json.loads(each.read_text("direct_url.json") or "{}") for each in distributions())
    urls = (each["url"] for each in origins if each.get("dir_info", {}).get("editable"))
    return [url2pathname(urlparse(url).path) for url in urls]


def _named_in(file: str) -> set[str]:
    source = Path(file).read_text(errors="replace") if os.access(file, os.R_OK) else ""
    texts = set(_QUOTED.findall(source))
    variables = texts & os.environ.keys() if re.search("environ|getenv", source) else ()
    # Of a pattern or an f-string, the folder counts.
    paths = (re.sub(r"/[^/]*[{*%].*", "/", text) for text in texts if "." in text or "/" in text)
    far = filter(_UNWALKED.match, paths)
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
