"""The imports, read from the source, follow docs/architecture.md: one way, and in no circle."""

import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

from erm_env.moved import MOVED

ROOT = Path(__file__).parents[2]
# From the lowest up. Each part may import only from the layers before its own.
LAYERS = [
    "erm_env: command",
    "erm_env: checks files moved compiler",
    "erm_env: jit",
    "erm_env: scenario",
    "erm_env: credits settings",
    "erm_env: simulator",
    "erm_env: build dispatch engine generation",
    "erm_env: states",
    "erm_env: views",
    "erm_env: wrappers __init__",
    "erm_agents: bounds checkpoints decoders dispatch folders launching policy results supports",
    "erm_agents: progress",
    "erm_agents: loading planning report",
    "erm_agents: datasets learners planners __init__",
    "erm_agents: analyst evaluation",
    "erm_agents: cli evaluate stations train validate",
]
LEVEL = {
    f"{package}.{part}".removesuffix(".__init__"): level
    for level, (package, parts) in enumerate(layer.split(":") for layer in LAYERS)
    for part in parts.split()
}


@pytest.fixture(scope="module")
def imports():
    """(importer, imported), with those inside functions."""
    graph = grimp.build_graph("erm_env", "erm_agents", cache_dir=None)
    return [(a, b) for a in graph.modules for b in graph.find_modules_directly_imported_by(a)]


def cut(module, depth):
    return ".".join(module.split(".")[:depth])


def test_no_import_goes_against_the_flow(imports):
    between = [(a, b) for a, b in imports if cut(a, 2) != cut(b, 2)]

    assert len(between) > 100
    assert [(a, b) for a, b in between if LEVEL[cut(a, 2)] <= LEVEL[cut(b, 2)]] == []


def test_no_modules_import_each_other_in_a_circle(imports):
    needs = defaultdict(set)
    for importer, imported in imports:
        needs[importer].add(imported)

    TopologicalSorter(needs).prepare()  # its CycleError names the circle


def test_the_source_imports_no_module_by_an_old_path():
    """That would hide the import from the tests above, and from mypy."""
    imported = re.compile(r"^\s*(?:from|import) ([\w.]+)", re.MULTILINE)
    found = [
        (path.name, module)
        for path in ROOT.glob("erm_*/**/*.py")
        for module in imported.findall(path.read_text(encoding="utf-8"))
        if module in MOVED
    ]
    assert found == []
