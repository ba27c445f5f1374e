"""pip knows this package as erm-gym. Its "erm" is a stranger's."""

import re
import sys
import tomllib
from pathlib import Path

import pytest

from erm_agents.results import DISTRIBUTION, installed_version, library_versions

ROOT = Path(__file__).parents[2]
OUR_COMMAND = "erm_agents.cli:main"
FOLDERS = ("benchmarks", "conf", "docs", "erm_agents", "erm_env", "hydra_plugins")
TEXT = {".py", ".md", ".yaml", ".html"}
THE_STRANGERS = re.compile(r"""(?<![\w.-])erm\[[a-z]|pip install (-\S+ )*["']?erm(?![\w-])""")


def test_the_name_and_the_command_are_those_that_the_code_looks_for():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

    assert (project["name"], project["scripts"]) == (DISTRIBUTION, {"erm": OUR_COMMAND})


def test_nothing_leads_pip_to_the_strangers_package():
    files = [path for name in FOLDERS for path in (ROOT / name).rglob("*") if path.suffix in TEXT]
    files += [ROOT / "README.md", ROOT / "pyproject.toml"]

    assert [path for path in files if THE_STRANGERS.search(path.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    ("installed", "recorded"),
    [
        ([("erm_gym", "2.0", OUR_COMMAND)], "2.0"),
        ([("erm", "1.0", OUR_COMMAND)], "1.0"),
        ([("erm", "1.0", OUR_COMMAND), ("erm_gym", "2.0", OUR_COMMAND)], "2.0"),
        ([("erm", "3.0", "other:main"), ("erm_gym", "2.0", OUR_COMMAND)], "2.0"),
        ([("erm", "3.0", "other:main")], None),
    ],
)
def test_runs_record_our_version_as_erm(installed, recorded, tmp_path, monkeypatch, request):
    for name, version, command in installed:
        (folder := tmp_path / f"{name}-{version}.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        (folder / "entry_points.txt").write_text(f"[console_scripts]\nerm = {command}\n")
    installed_version.cache_clear()
    request.addfinalizer(installed_version.cache_clear)

    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", [str(tmp_path), *(p for p in sys.path if "-packages" not in p)])
        versions = library_versions()

    assert versions.get("erm") == recorded
