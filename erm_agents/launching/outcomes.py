"""How each job of a sweep ended. One job's failure never ends the others."""

import shutil
import sys
import traceback
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.utils import JobReturn, JobStatus
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, read_write

from erm_env.files import write_text

# A file for each job that has ended: empty, or the cause in one line and then any traceback.
_OUTCOMES = ".outcomes"
RESUME_ADVICE = "Finished work is saved. Repeat the command to resume."


def outcome_path(config: DictConfig, job: int) -> Path:
    return _folder(config) / f"{job}.txt"


def failed_jobs(config: DictConfig) -> dict[int, str]:
    """What went wrong, by job number."""
    paths = {int(path.stem): path for path in _folder(config).glob("[0-9]*.txt")}
    outcomes = {job: paths[job].read_text(encoding="utf-8") for job in sorted(paths)}
    return {job: outcome for job, outcome in outcomes.items() if outcome}


def is_schedulers_exit(error: SystemExit) -> bool:
    """Whether submitit or Ray is ending this process, to run its job again."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals.get("__name__", "").partition(".")[0] in ("submitit", "ray")


def _folder(config: DictConfig) -> Path:
    return Path(config.hydra.sweep.dir) / _OUTCOMES


class Outcomes(Callback):
    """Notes how each job ends, and when the sweep is over names those that failed."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        # Hydra does not expand "~", and a cluster's workers start in other folders.
        folder = str(Path(config.hydra.sweep.dir).expanduser().absolute())
        quoted = QuotedString(folder, Quote.single).with_quotes()
        with read_write(config.hydra):
            config.hydra.sweep.dir = folder
            config.hydra.overrides.hydra.append(f"hydra.sweep.dir={quoted}")
        shutil.rmtree(_folder(config), ignore_errors=True)

    def on_job_end(self, config: DictConfig, job_return: JobReturn, **kwargs: Any) -> None:
        if config.hydra.mode != RunMode.MULTIRUN:
            return
        outcome = ""
        if job_return.status == JobStatus.FAILED:
            job_return.status = JobStatus.COMPLETED  # or else Hydra would end the sweep
            error = job_return.return_value
            kind = "" if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: "
            cause = kind + str(error).partition("\n")[0]
            outcome = f"{cause}\n{''.join(traceback.format_exception(error))}"
            job_return.return_value = None
        try:
            write_text(outcome_path(config, config.hydra.job.num), outcome)
        except OSError as error:  # as a warning, which Hydra would make of it, it would pass
            job_return.status, job_return.return_value = JobStatus.FAILED, error

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        failed = failed_jobs(config)
        for job, outcome in failed.items():
            print(f"FAILED job {job}: {outcome.splitlines()[0]}", file=sys.stderr)
        if failed:
            # Hydra turns a callback's exceptions into warnings, but lets SystemExit through.
            raise SystemExit(f"The details are in {_folder(config)}. {RESUME_ADVICE}")
