"""The manual stays short, builds without a warning, and names only commands that exist."""

import re
import subprocess
import sys
from importlib.util import find_spec

import pytest
from manual import DOCS, PAGES, as_written, generated

from erm_agents.cli import MODULES

MOST_WORDS = 24_000
ROOT = DOCS.parent


def test_the_manual_without_its_reference_is_short():
    words = {x.name: len(as_written(x).split()) for x in PAGES if x.parent.name != "reference"}

    assert sum(words.values()) <= MOST_WORDS, words


@pytest.mark.slow
def test_the_site_builds_without_a_warning_or_a_kernel(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "--keep-going", DOCS, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)

    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_no_example_escapes_the_tests_by_its_language(page):
    assert re.findall(r"```(sh|shell|zsh|py|python3|pycon)\n", as_written(page)) == []


def test_the_commands_that_no_test_can_run_exist():
    text = "\n".join(map(as_written, [ROOT / "README.md", *PAGES]))
    text = "\n".join(re.findall(r"```console\n(.*?)```", text, re.DOTALL))
    text = re.sub(r"#.*", "", text)
    commands = {
        *MODULES,
        *(prog.removeprefix("erm ") for prog in generated.parsers("erm_agents.cli")),
    }

    assert set(re.findall(r"(?m)(?:^ *|\$ |&& |bin/)erm ([a-z][\w-]*)", text)) - commands == set()
    for module in re.findall(r"python3? -m ([\w.]+)", text):
        is_in_clone = (ROOT / f"{module.replace('.', '/')}.py").exists()
        assert is_in_clone or find_spec(module), module
    for script in re.findall(r"(?<![\w/])(?:docs|benchmarks|tests|\.ci)/[\w/.-]+", text):
        assert (ROOT / script).exists(), script
