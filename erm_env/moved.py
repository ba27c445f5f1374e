"""The one table of modules that have moved since a release, and what keeps their old paths alive.

To record a move, add a line to `MOVED`. The package of the old path needs
`__getattr__ = old_modules(__name__)` in its `__init__.py`.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any


def _gathered(package: str, folder: str, names: str) -> dict[str, str]:
    """The lines for modules that went, under their own names, into a folder of their package."""
    return {f"{package}.{name}": f"{package}.{folder}.{name}" for name in names.split()}


# Each old path, and its module now. One that was split has several, of which `python -m` runs
# the first. If a module moves again, keep its lines in the order of the moves.
MOVED: dict[str, str | tuple[str, ...]] = {
    # The views
    "erm_env.batch": "erm_env.views.batch",
    "erm_env.bounds": "erm_env.views.bounds",
    "erm_env.padded": "erm_env.views.padded",
    "erm_env.padding": "erm_env.views.padding",
    "erm_env.parallel": "erm_env.views.parallel",
    "erm_env.render": "erm_env.views.render",
    "erm_env.seat": "erm_env.views.seat",
    "erm_env.single": "erm_env.views.single",
    "erm_env.spaces": "erm_env.views.spaces",
    "erm_env.summary_info": "erm_env.views.summary_info",
    "erm_env.vector": "erm_env.views.vector",
    "erm_env.vector_arguments": "erm_env.views.vector_arguments",
    # The simulator and the engine
    "erm_env.engine.view": "erm_env.views.episode",
    "erm_env.simulator.state": ("erm_env.simulator.records", "erm_env.simulator.snapshot"),
    # The builder
    "erm_env.build.card": "erm_env.build.reporting.card",
    "erm_env.build.columns": (
        "erm_env.build.reading.columns",
        "erm_env.build.reading.names",
        "erm_env.build.reading.position_columns",
        "erm_env.build.reading.call_time",
        "erm_env.build.reading.call_numbers",
        "erm_env.build.reading.labels",
        "erm_env.build.reading.stages",
        "erm_env.build.reading.kinds",
        "erm_env.build.reading.durations",
    ),
    "erm_env.build.demand": "erm_env.build.fitting.demand",
    "erm_env.build.files": "erm_env.build.opening.files",
    "erm_env.build.grid": "erm_env.build.geography.grid",
    "erm_env.build.history": (
        "erm_env.build.cleaning.history",
        "erm_env.build.cleaning.placeholders",
    ),
    "erm_env.build.maps": (
        "erm_env.build.geography.shapes",
        "erm_env.build.geography.roads",
        "erm_env.build.geography.router",
    ),
    "erm_env.build.moved": "erm_env.moved",
    "erm_env.build.numbers": "erm_env.build.reading.numbers",
    "erm_env.build.readers": (
        "erm_env.build.reading.calls",
        "erm_env.build.reading.faults",
        "erm_env.build.geography.sites",
    ),
    "erm_env.build.records": "erm_env.build.cleaning.records",
    "erm_env.build.summary": "erm_env.build.reporting.summary",
    "erm_env.build.survival": "erm_env.build.fitting.survival",
    "erm_env.build.tables": "erm_env.build.opening.tables",
    "erm_env.build.times": "erm_env.build.reading.times",
    "erm_env.build.timing": "erm_env.build.fitting.timing",
    "erm_env.build.travel": "erm_env.build.fitting.travel",
    # The planners
    "erm_agents.planners.allocation": (
        "erm_agents.planners.mmc",
        "erm_agents.planning.allocator",
        "erm_agents.planning.queueing",
    ),
    "erm_agents.planners.bound": "erm_agents.bounds.episode",
    "erm_agents.planners.forecast": "erm_agents.planning.projection",
    "erm_agents.planners.local_search": "erm_agents.planning.local_search",
    "erm_agents.planners.medians": "erm_agents.planning.medians",
    "erm_agents.planners.paper_actions": "erm_agents.planning.paper_actions",
    "erm_agents.planners.paper_tree": "erm_agents.planning.paper_tree",
    "erm_agents.planners.prices": "erm_agents.planning.prices",
    "erm_agents.planners.rostered": "erm_agents.planning.roster_model",
    "erm_agents.planners.shared": (
        "erm_agents.planning.assignment",
        "erm_agents.planning.metronome",
        "erm_agents.planning.workload",
        "erm_env.simulator.reach",
    ),
    "erm_agents.planners.tree_search": (
        "erm_agents.planning.tree_search",
        "erm_agents.planning.forecast",
    ),
    "erm_agents.planners.uct": "erm_agents.planning.uct",
    # The learners
    "erm_agents.learners.sb3.compact": "erm_agents.decoders.compact",
    "erm_agents.learners.move_budget": "erm_agents.decoders.move_budget",
    "erm_agents.learners.hddpg.paper": "erm_agents.learners.hddpg.ddpg",
    "erm_agents.learners.hddpg.repaired_training": "erm_agents.learners.hddpg.repaired",
    # The analyst's commands
    "erm_agents.analyst.sites": "erm_agents.analyst.service.locations",
    **_gathered("erm_agents.analyst", "service", "plan locations"),
    **_gathered("erm_agents.analyst", "simulating", "calls playing causes outcome study progress"),
    **_gathered("erm_agents.analyst", "changing", "changes variants fleet cover"),
    **_gathered("erm_agents.analyst", "reporting", "answer sheets page maps charts"),
    **_gathered("erm_agents.analyst", "questions", "what_if table"),
    **_gathered("erm_agents.analyst", "questions.size", "sizing shifts"),
    **_gathered("erm_agents.analyst", "questions.stations", "siting"),
    "erm_agents.analyst.size": "erm_agents.analyst.questions.size.verdict",
    "erm_agents.analyst.stations": (
        "erm_agents.analyst.questions.stations.opening",
        "erm_agents.analyst.questions.stations.closing",
    ),
    # The benchmarks
    **_gathered("benchmarks", "cost", "against_checkout analyst build_scale scaling speed usage"),
    **_gathered("benchmarks", "dispatch_problem", "dispatch dispatch_ppo"),
    **_gathered("benchmarks", "learners", "ablations baselines erm hddpg hddpg_paper rivals"),
    **_gathered("benchmarks", "learners", "generalist generalist_studies"),
    **_gathered("benchmarks", "learners", "learning_curves training_runs"),
    **_gathered("benchmarks", "planners", "bound tree_search"),
    **_gathered("benchmarks", "planners", "planner_tuning service_results service_tuning"),
    **_gathered("benchmarks", "realism", "demand_models door_to_door generated_cities streets"),
    **_gathered("benchmarks", "realism", "replay_gains validation"),
    "benchmarks.validation_service": "benchmarks.realism.validation",
    "benchmarks.dispatch_rule": "benchmarks.retired",
    "benchmarks.planner_budget": "benchmarks.retired",
    "benchmarks.room": "benchmarks.retired",
}
# For an old path, the names that have changed too.
RENAMED = {
    "erm_env.simulator.state": {"CALL": "CALL_AND_JOB"},
    "erm_agents.planners.forecast": {"Demand": "MergedDemand"},
    "erm_agents.planners.local_search": {"Demand": "MergedDemand"},
}


def homes_of(path: str) -> tuple[str, ...]:
    """The modules that `path` stands for today."""
    homes = MOVED.get(path, path)
    return (homes,) if isinstance(homes, str) else homes


def first_path(module: str) -> str:
    """The path that `module` had before any move, which stored hashes go by."""
    now = homes_of(module)[0]
    return next((old for old in MOVED if homes_of(old)[0] == now), module)


def old_modules(package: str) -> Callable[[str], ModuleType]:
    """A `__getattr__` for `package`, which gives the modules that have left it."""

    def old_module(name: str) -> ModuleType:
        if f"{package}.{name}" not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.{name}")

    return old_module


def old_names(home: str, *names: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that is still there, but has lost these names to `home`."""

    def old_name(name: str) -> Any:
        if name not in names:
            raise AttributeError(name)
        return getattr(import_module(home), name)

    return old_name


class _Importer(Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        homes = [import_module(name) for name in homes_of(old)]
        if len(homes) == 1:  # the very module, so that setting one of its limits still has effect
            module = sys.modules[old] = homes[0]
        else:
            for home in reversed(homes):
                vars(module).update(
                    {key: each for key, each in vars(home).items() if key[:2] != "__"}
                )
        for before, now in RENAMED.get(old, {}).items():
            setattr(module, before, getattr(module, now))

    def get_code(self, old: str) -> CodeType:
        """What `python -m` runs."""
        run = f"runpy.run_module({homes_of(old)[0]!r}, run_name='__main__', alter_sys=True)"
        return compile(f"import runpy; {run}", old, "exec")


sys.meta_path.insert(0, _Importer())
