"""The launchers of conf/launcher. Unlike Hydra's own, they outlive a job that is lost.

Hydra takes launchers only from this namespace, and imports it in every Hydra program, so the work
is in `erm_agents.launching`, which is imported late.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from hydra.core.utils import JobReturn
from hydra.plugins.launcher import Launcher


class _Backend:
    module: str

    def __init__(self, **settings: Any) -> None:
        self.settings = settings

    def setup(self, **sweep: Any) -> None:
        self.sweep = sweep

    def launch(
        self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
    ) -> Sequence[JobReturn]:
        from erm_agents.launching.jobs import Job

        numbered = enumerate(job_overrides, initial_job_idx)
        jobs = [Job(number, list(overrides), **self.sweep) for number, overrides in numbered]
        return import_module(f"erm_agents.launching.{self.module}").launch(jobs, **self.settings)


class LocalLauncher(_Backend, Launcher):
    module = "on_cores"


class RayLauncher(_Backend, Launcher):
    module = "on_ray"


class SlurmLauncher(_Backend, Launcher):
    module = "on_slurm"
