"""launcher=ray: a running Ray cluster, or else a private one on this machine."""

import atexit
import os
import shutil
import site
import tempfile
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hydra.core.utils import JobReturn
from omegaconf import DictConfig, OmegaConf

from erm_agents.launching.jobs import Job

PRIVATE = {
    # Ray runs the code of whoever can reach it. This keeps it on loopback, on Linux too, and stops
    # it from finding its own address by the route to a public DNS server.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",  # or `ray start` reports that reports are off
}
NO_TPU = {"TPU": 0}  # on a machine with TPUs, Ray asks Google's metadata service about them


def private_variables(home: Path) -> dict[str, str]:
    """The environment in which Ray's daemons contact nothing. Writes into the folder `home`."""
    # Even with reports off, Ray asks cloud metadata addresses where it runs, unless this exists.
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n", encoding="utf-8")
    return PRIVATE | {"HOME": str(home), "PYTHONUSERBASE": site.getuserbase()}


def connect(init: DictConfig) -> None:
    """`ray.init(**init)`. A cluster that this starts is private."""
    if find_spec("ray") is None:
        raise SystemExit("Error: launcher=ray needs Ray: pip install ray")
    options: Any = OmegaConf.to_container(init, resolve=True)
    own_home = os.path.expanduser("~")
    if options.get("address") == "local":
        home = Path(tempfile.mkdtemp(prefix="erm-ray-"))
        atexit.register(shutil.rmtree, home, ignore_errors=True)
        os.environ.update(private_variables(home))
        options["resources"] = NO_TPU | (options.get("resources") or {})
    import ray  # only now, since it reads the variables as it loads

    try:
        ray.init(**{"ignore_reinit_error": True} | options)
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise SystemExit(f"Error: Ray at {options.get('address')!r}: {error}") from error
    finally:
        os.environ["HOME"] = own_home


def launch(jobs: list[Job], ray: DictConfig) -> list[JobReturn]:
    connect(ray.init)
    options: Any = OmegaConf.to_container(ray.remote, resolve=True)
    return _run_all(jobs, options, os.environ["HOME"] if ray.init.address == "local" else None)


def _run_all(jobs: list[Job], options: Mapping[str, Any], home: str | None) -> list[JobReturn]:
    import ray

    remote = ray.remote(_run).options(**options)
    returns = []
    for job, result in [(job, remote.remote(job, home)) for job in jobs]:
        try:
            returns.append(ray.get(result))
        except ray.exceptions.RayError as error:
            returns.append(job.lost(f"Ray lost it ({type(error).__name__}).\n{error}"))
    return returns


def _run(job: Job, home: str | None) -> JobReturn:
    if home is not None:
        os.environ["HOME"] = home  # only a private cluster's daemons need the other one
    return job()
