"""Compare policies on the same chains: `python -m erm_agents.evaluate --help`."""

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import erm_env.command  # first, so that Ctrl-C is quiet while the rest load

# isort: split
import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from erm_agents.datasets.writing import check_minari
from erm_agents.evaluation.arguments import prepare
from erm_agents.evaluation.cases import as_list, make_cases, suite_names
from erm_agents.evaluation.notes import note
from erm_agents.evaluation.plan import Failure, make_plan
from erm_agents.evaluation.saved import unsaved
from erm_agents.evaluation.store import Store
from erm_agents.evaluation.sweeps import EPISODES, check_out, leave_manifest
from erm_agents.evaluation.workers import run_tasks
from erm_agents.loading import CONF, policy_names
from erm_agents.results import Row
from erm_env.checks import check_choice, check_number, check_whole
from erm_env.scenario.storage import shipped_scenarios

__all__: list[str] = []

MAX_JOBS = 512
MAX_HANG_S = 1_000_000
_PATHS = ("scenario", "suite", "replay", "out")
_OPEN_GROUPS = ("env", "settings", "reader")
MANY_EPISODES = 20


def play_missing(
    options: Mapping[str, Any], store: Store, progress: bool = True
) -> tuple[list[Row], list[Failure]]:
    """Play the episodes that `options` ask for and `store` lacks."""
    check_whole("jobs", options["jobs"], 0, MAX_JOBS)
    check_whole("shards", options["shards"], 1)
    check_whole("shard", options["shard"], 0, options["shards"] - 1)
    hang_s, dataset = options.get("hang_s"), options.get("dataset", False)
    if hang_s is not None:
        check_number("hang_s", hang_s, 0, MAX_HANG_S)
    check_choice("dataset", dataset, (False, True))
    if dataset:
        check_minari()
    cases = make_cases(options)
    is_strict = options["suite"] is None or options["policies"] is not None
    plan = make_plan(cases, is_strict, bool(dataset))
    labels = sorted({entry.label for case in cases for entry in case.policies})
    redo = as_list(options["redo"])
    for label in redo:
        if label not in labels:
            raise ValueError(f"redo has {label!r}, but the policies are: {', '.join(labels)}.")
    store.folder.mkdir(parents=True, exist_ok=True)
    own = list(plan.tasks.values())[options["shard"] :: options["shards"]]
    missing = unsaved(own, store, {row.key for row in plan.rows if row.policy in redo})
    print(f"{len(missing)} episodes to play, {len(own) - len(missing)} saved", file=sys.stderr)
    if progress and len(missing) >= MANY_EPISODES:
        print("That may take a minute or more. The bar shows the time left.", file=sys.stderr)
    errors: dict[str, str] = {}
    first_rows = [row for row in plan.rows if row.case == plan.rows[0].case]
    first_keys = {row.key for row in first_rows}
    first = [task for task in missing if task.key in first_keys]
    is_scored = any(row.scored_as for row in plan.rows)  # then one case says little
    if progress and not is_scored and options["shards"] == 1 and 0 < len(first) < len(missing):
        from erm_agents.evaluation.outputs import preview

        errors = run_tasks(first, store, options["jobs"], progress, hang_s)
        preview(store, first_rows, [str(name) for name in as_list(options["references"])])
        missing = [task for task in missing if task.key not in first_keys]
    errors |= run_tasks(missing, store, options["jobs"], progress, hang_s)
    lost = [row for row in plan.rows if row.key in errors]
    crashes = [Failure(row.case, row.policy, row.chain, errors[row.key]) for row in lost]
    return plan.rows, plan.failures + crashes


def _options() -> set[str]:
    return set(map(str, OmegaConf.load(CONF / "evaluate.yaml"))) - {"defaults"}


def _job(config: DictConfig) -> None:
    options = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
    for name in options.keys() - _options():  # Hydra lets "+KEY=VALUE" add any key
        note(f"{name} is not an option of evaluate, and has no effect.")
    options["suite"] = options["suite"]["name"]
    launch = HydraConfig.get()
    os.chdir(launch.runtime.cwd)  # a cluster's workers may start elsewhere
    out = Path(str(options["out"])).expanduser()
    store = Store(out.absolute() / EPISODES)
    references = [str(name) for name in as_list(options["references"])]
    if launch.mode == RunMode.MULTIRUN:
        try:
            rows, failures = play_missing(options, store, progress=False)
        except ValueError as error:  # the other jobs' rows are still worth gathering
            rows, failures = [], [Failure(f"job {launch.job.num}", "all", None, str(error))]
        leave_manifest(Path(launch.sweep.dir) / str(launch.job.num), rows, failures, references)
        return
    try:
        check_out(out)
        rows, failures = play_missing(options, store)
        from erm_agents.evaluation.outputs import publish  # slow to import; errors come first

        failures = publish(out, store, rows, failures, references)
    except (OSError, ValueError) as error:
        raise SystemExit(f"Error: {error}") from error
    if failures:
        raise SystemExit(1)


def main() -> None:
    try:
        arguments = prepare(sys.argv[1:], _options(), _PATHS, _OPEN_GROUPS)
    except ValueError as error:
        raise SystemExit(f"Error: {error}") from error
    sys.argv[1:] = [re.sub("^suite=", "suite.name=", text) for text in arguments]
    names = {"policies": policy_names, "suites": suite_names, "scenarios": shipped_scenarios}
    OmegaConf.register_new_resolver("names", lambda kind: " ".join(names[kind]()), replace=True)
    job = hydra.main(str(CONF), "evaluate", version_base="1.3")(_job)
    stopped = "Stopped. Finished episodes are saved: the same command resumes."
    if status := erm_env.command.exit_status(job, stopped):
        sys.exit(status)


if __name__ == "__main__":
    main()
