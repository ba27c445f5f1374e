"""One job of a sweep, in a form that can be sent to another machine."""

import os
from dataclasses import dataclass, field
from typing import Any

from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, JobStatus, run_job, setup_globals
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, open_dict

from erm_agents.launching.outcomes import outcome_path
from erm_env.files import write_text


@dataclass
class Job:
    number: int
    overrides: list[str]
    hydra_context: HydraContext
    task_function: TaskFunction
    config: DictConfig  # the whole sweep's
    singletons: Any = field(default_factory=Singleton.get_state)

    def __call__(self) -> JobReturn:
        os.chdir(self.config.hydra.runtime.cwd)
        Singleton.set_state(self.singletons)
        setup_globals()
        config = self.hydra_context.config_loader.load_sweep_config(self.config, self.overrides)
        with open_dict(config):
            config.hydra.job.id = config.hydra.job.num = self.number
        folder = ("hydra.sweep.dir", "hydra.sweep.subdir")
        return run_job(self.task_function, config, *folder, self.hydra_context)

    def lost(self, cause: str) -> JobReturn:
        """Stand in for the return that never came. A job that got to its end is not lost."""
        path = outcome_path(self.config, self.number)
        if not path.exists():
            write_text(path, cause)
        return JobReturn(overrides=self.overrides, status=JobStatus.COMPLETED)
