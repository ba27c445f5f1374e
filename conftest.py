"""Makes one slow test of each page of the manual, which keeps its examples together."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

ROOT = Path(__file__).parent
RUNNER = ROOT / "tests" / "docs" / "run_page.py"


def pytest_collect_file(file_path, parent):
    if file_path.suffix == ".md":
        return Page.from_parent(parent, path=file_path)
    return None


class Page(pytest.File):
    def collect(self):
        if re.search(r"^\s*```+(python|bash)$", self.path.read_text("utf-8"), re.MULTILINE):
            item = Examples.from_parent(self, name="examples")
            item.add_marker("slow")
            yield item


class Examples(pytest.Item):
    """Runs in a process of its own, since two pages may each write and import a `mine.py`."""

    def runtest(self):
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        with TemporaryDirectory() as folder:
            Path(folder, ".venv").symlink_to(sys.prefix)  # the README calls .venv/bin/erm
            done = subprocess.run(
                [sys.executable, "-u", RUNNER, self.path],
                cwd=folder,
                env=os.environ | {"PATH": path},
                stdin=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
            )
        if done.returncode:
            pytest.fail(done.stderr or f"ended with status {done.returncode}", pytrace=False)

    def reportinfo(self):
        return self.path, 0, f"the examples of {self.path.name}"
