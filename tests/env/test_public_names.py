"""The public names are those that the manual uses, and every released module path still imports."""

import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest
from manual import EXAMPLES, PAGES, as_built, as_written
from sphinx.pycode import ModuleAnalyzer

ROOT = Path(__file__).parents[2]
PUBLIC = {
    "erm_env": "Scenario aec_env generate_city load_scenario parallel_env parallel_vec",
    "erm_env.build": "build_scenario read_incidents recorded_calls validate",
    "erm_env.dispatch": "DispatchProblem",
    "erm_env.generation": "TEST_CITIES TRAINING_CITIES VALIDATION_CITIES generate_city "
    "generate_mixed_city",
    "erm_env.jit": "kernel",
    "erm_env.scenario": "Breaks Job Kind Operations Priority Scenario Service Shift "
    "add_station close_station load_scenario move_station save_scenario",
    "erm_env.scenario.districts": "district_names district_of",
    "erm_env.simulator": "advance answer assign expected_response rollout",
    "erm_env.wrappers": "PadObservations PerDecision",
    "erm_agents": "CityPolicy LevelPolicy cheapest_places env_for load play",
    "erm_agents.bounds": "every_depot_s fleet_bounds lower_bound_s",
    "erm_agents.checkpoints": "open_checkpoint",
    "erm_agents.datasets": "record_dataset",
    "erm_agents.decoders": "Compact DecodeActions DecodeParallelActions apportion decode "
    "fast_match features match place_features rebalance",
    "erm_agents.dispatch": "Performance Solution hypercube larson solve",
    "erm_agents.learners.run": "Run",
    "erm_agents.learners.sb3": "Compact decode features",
    "erm_agents.learners.torchrl": "ParallelVecWrapper",
    "erm_agents.policy": "LevelPolicy",
    "erm_agents.report.statistics": "paired",
}
# What a release also listed in `__all__`, though the manual has no need to name it.
ALSO_RELEASED = {
    "erm_env.dispatch": "DispatchEnv",
    "erm_env.jit": "FAST_MATH blank_record row_of with_fixed_types",
    "erm_env.scenario": "shipped_scenarios",
    "erm_env.simulator": "Snapshot typical_call",
    "erm_env.wrappers": "pad_region",
    "erm_agents.report.statistics": "Paired",
}
COMMANDS = {
    "erm_agents.evaluate",
    "erm_agents.stations",
    "erm_agents.train",
    "erm_env.build.cities",
    "erm_env.build.sample",
}
# What the reference takes from the source may name internal modules, as a recipe's target does.
MANUAL = "\n".join(map(as_written, [ROOT / "README.md", *PAGES, *EXAMPLES]))
IN_REFERENCE = re.findall(r"\.\. auto\w+:: (\S+)", as_written(ROOT / "docs/reference/python.md"))


@pytest.mark.parametrize("path", PUBLIC)
def test_a_public_module_exports_its_pinned_names_and_no_others(path):
    module, names = import_module(path), f"{PUBLIC[path]} {ALSO_RELEASED.get(path, '')}".split()

    assert [name for name in names if not hasattr(module, name)] == []
    assert sorted(getattr(module, "__all__", names)) == sorted(names)
    assert [name for name in PUBLIC[path].split() if not re.search(rf"\b{name}\b", MANUAL)] == []


@pytest.mark.parametrize("path", PUBLIC)
def test_the_reference_describes_each_public_name_once(path):
    described = [resolve_name(name) for name in IN_REFERENCE]

    for name in PUBLIC[path].split():
        public = getattr(import_module(path), name)
        assert sum(each is public for each in described) == 1, name
        if isinstance(public, range):  # its docstring stands below it, in the source
            assert ("", name) in ModuleAnalyzer.for_module(path).find_attr_docs()
        else:  # a dataclass without a docstring gets its signature for one
            assert public.__doc__ and not public.__doc__.startswith(f"{name}("), name


def test_the_manual_uses_only_those():
    used = set(re.findall(r"\berm_(?:env|agents)(?:\.\w+)+", MANUAL))
    for path, names in re.findall(r"from (erm_[\w.]+) import (\([^)]*|.*)", MANUAL):
        used |= {f"{path}.{name}" for name in re.findall(r"\w+", names.partition("#")[0])}
    pinned = {f"{path}.{name}" for path, names in PUBLIC.items() for name in names.split()}

    assert "erm_env.scenario.add_station" in used
    assert used - pinned - PUBLIC.keys() - COMMANDS == set()


def test_what_the_manual_reaches_by_a_dot_needs_no_import_of_its_own():
    code = "import erm_env; erm_env.wrappers.PadObservations, erm_env.scenario, erm_env.parallel"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_module_of_both_releases_still_imports():
    """But for the inner parts of hddpg, which no recipe names."""
    for path in (ROOT / "tests/fixtures/released_modules.txt").read_text().split():
        import_module(path)


@pytest.mark.parametrize("name", ["get_state", "set_state", "make_state"])
def test_the_manual_has_the_methods_of_a_state(name):
    assert callable(getattr(import_module("erm_env").parallel_env("nashville"), name))
    assert f"env.{name}(" in as_built("environments")
