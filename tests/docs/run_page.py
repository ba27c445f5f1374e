"""Runs a Markdown page's examples in order, in the current folder: `python run_page.py PAGE.md`.

A `python` block runs in the page's one namespace, or is saved if its first line is `# NAME.py`.
A `bash` block runs in a shell of its own, which stops at the first command that fails.
"""

import importlib
import os
import re
import subprocess
import sys
import time
import traceback
from pathlib import Path

from sybil import Example, Sybil
from sybil.evaluators.python import PythonEvaluator
from sybil.parsers.markdown import CodeBlockParser


def run_python(example: Example) -> None:
    if named := re.match(r"# ([\w/]+\.py)\n", example.parsed):
        compile(example.parsed, named[1], "exec")
        Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
        Path(named[1]).write_text(example.parsed, encoding="utf-8")
    else:
        importlib.invalidate_caches()  # an earlier block may have written a module
        PythonEvaluator()(example)


def run_bash(example: Example) -> None:
    subprocess.run(["bash", "-e", "-o", "pipefail", "-c", example.parsed], check=True)


def run_page(page: Path) -> None:
    parsers = [CodeBlockParser("python", run_python), CodeBlockParser("bash", run_bash)]
    document = Sybil(parsers).parse(page)
    document.namespace["__name__"] = "__main__"
    sys.path[0] = os.getcwd()  # as in the reader's own session
    for example in document:
        started = time.perf_counter()
        try:
            example.evaluate()
        except (Exception, SystemExit) as error:
            if not isinstance(error, subprocess.CalledProcessError):
                traceback.print_exc()
            sys.exit(f"{page}:{example.line}: this example failed: {error!r}")
        print(f"[{page.name}:{example.line} took {time.perf_counter() - started:.1f} s]")


if __name__ == "__main__":
    run_page(Path(sys.argv[1]).resolve())
