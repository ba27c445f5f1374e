"""Compare policies on the same chains: `python -m erm_agents.evaluate --help`."""

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from erm_agents.evaluation.arguments import prepare
from erm_agents.evaluation.cases import as_list, make_cases, suite_names
from erm_agents.evaluation.plan import Failure, Row, make_plan
from erm_agents.evaluation.store import Store
from erm_agents.evaluation.sweeps import EPISODES, leave_manifest
from erm_agents.evaluation.workers import run_tasks
from erm_agents.loading import CONF, policy_names
from erm_env.checks import check_whole
from erm_env.scenario.storage import shipped_scenarios

__all__: list[str] = []

MAX_JOBS = 512
_PATHS = ("scenario", "suite", "replay", "out")
_OPEN_GROUPS = ("env", "settings", "reader")


def play_missing(
    options: Mapping[str, Any], store: Store, progress: bool = True
) -> tuple[list[Row], list[Failure]]:
    """Play the episodes that `options` ask for and `store` lacks."""
    check_whole("jobs", options["jobs"], 0, MAX_JOBS)
    check_whole("shards", options["shards"], 1)
    check_whole("shard", options["shard"], 0, options["shards"] - 1)
    cases = make_cases(options)
    plan = make_plan(cases, strict=options["suite"] is None or options["policies"] is not None)
    labels = sorted({entry.label for case in cases for entry in case.policies})
    redo = as_list(options["redo"])
    for label in redo:
        if label not in labels:
            raise ValueError(f"redo has {label!r}, but the policies are: {', '.join(labels)}.")
    store.folder.mkdir(parents=True, exist_ok=True)
    own = list(plan.tasks.values())[options["shard"] :: options["shards"]]
    for key in {row.key for row in plan.rows if row.policy in redo} & {task.key for task in own}:
        store.forget(key)
    missing = [task for task in own if store.load(task.key) is None]
    print(f"{len(missing)} episodes to play, {len(own) - len(missing)} saved", file=sys.stderr)
    errors: dict[str, str] = {}
    first_rows = [row for row in plan.rows if row.case == plan.rows[0].case]
    first_keys = {row.key for row in first_rows}
    first = [task for task in missing if task.key in first_keys]
    if progress and options["shards"] == 1 and 0 < len(first) < len(missing):
        from erm_agents.evaluation.outputs import preview

        errors = run_tasks(first, store, options["jobs"], progress)
        preview(store, first_rows, [str(name) for name in as_list(options["references"])])
        missing = [task for task in missing if task.key not in first_keys]
    errors |= run_tasks(missing, store, options["jobs"], progress)
    lost = [row for row in plan.rows if row.key in errors]
    crashes = [Failure(row.case, row.policy, row.chain, errors[row.key]) for row in lost]
    return plan.rows, plan.failures + crashes


def _job(config: DictConfig) -> None:
    options = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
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
        rows, failures = play_missing(options, store)
        from erm_agents.evaluation.outputs import publish  # slow to import; errors come first

        publish(out, store, rows, failures, references)
    except (OSError, ValueError) as error:
        raise SystemExit(f"Error: {error}") from error
    if failures:
        raise SystemExit(1)


def main() -> None:
    known = set(map(str, OmegaConf.load(CONF / "evaluate.yaml"))) - {"defaults"}
    try:
        arguments = prepare(sys.argv[1:], known, _PATHS, _OPEN_GROUPS)
    except ValueError as error:
        raise SystemExit(f"Error: {error}") from error
    sys.argv[1:] = [re.sub("^suite=", "suite.name=", text) for text in arguments]
    names = {"policies": policy_names, "suites": suite_names, "scenarios": shipped_scenarios}
    OmegaConf.register_new_resolver("names", lambda kind: " ".join(names[kind]()), replace=True)
    try:
        hydra.main(str(CONF), "evaluate", version_base="1.3")(_job)()
    except KeyboardInterrupt:
        print("Stopped. Finished episodes are saved: the same command resumes.", file=sys.stderr)
        raise SystemExit(130) from None


if __name__ == "__main__":
    main()
