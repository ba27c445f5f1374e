"""python -m erm_agents.train scenario=nashville agent=hddpg seed=0 minutes=5 out=DIR"""

import inspect
import shlex
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

import hydra
import numpy as np
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from erm_agents.learners.run import Run
from erm_agents.loading import CONF, env_for, find_recipe, import_target, load
from erm_agents.policy import play

COMPARED_CHAINS = 3
INTERRUPTED = 130  # the shell's exit status for Ctrl-C


def train(config: dict[str, Any], agent: str, out: Path, command: str = "") -> Run:
    """Run the learner that `config`, a composed conf/train.yaml, names."""
    for name, kind in (("env", dict), ("compare", list)):
        if not isinstance(config[name], kind):
            raise ValueError(f"{name}={config[name]!r}, but it must be a {kind.__name__}.")
    for policy in config["compare"]:
        find_recipe(str(policy))
    fleet = {name: config[name] for name in ("regions", "responders") if config[name] is not None}
    settings = config["agent"].get("settings") or {}
    run = Run(
        str(config["scenario"]),
        out,
        minutes=config["minutes"],
        seed=config["seed"],
        env_settings=config["env"] | fleet,
        device=find_device(config["device"]),
        clock=config["clock"],
        identity={"agent": agent} | {f"agent.settings.{k}": v for k, v in settings.items()},
        command=command,
    )
    learner = import_target(config["agent"]["target"])
    try:
        inspect.signature(learner).bind(run, **settings)
    except TypeError as error:
        raise ValueError(f"agent={agent}: {error}.") from error
    with run:
        if run.resumed is not None:
            print(f"\nResuming {out} at {run.progress:.0%} of {run.minutes} minutes.")
        if run.resumed is None or run.progress < 1:
            learner(run, **settings)
    return run


def find_device(name: Any) -> str:
    """The torch device that `name` stands for. Asking for the CPU does not import torch."""
    if name == "cpu":
        return "cpu"
    import torch

    gpus = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    present = [*["cuda"] * bool(gpus), *gpus, *["mps"] * torch.backends.mps.is_available(), "cpu"]
    if name == "auto":
        return present[0]
    if name not in present:
        raise ValueError(f"device={name!r}, but this machine has only: {', '.join(present)}.")
    return str(name)


def print_comparison(run: Run, agent: str, baselines: list[str]) -> None:
    shared = {name: value for name, value in run.env_settings.items() if name != "regions"}
    print(f"Mean response on training chains 0-{COMPARED_CHAINS - 1} of {run.scenario.name}:")
    policies = [(f"{agent} (this run)", run.out.resolve()), *((name, name) for name in baselines)]
    for label, name in policies:
        env = env_for(name, run.scenario, **shared)
        policy = load(name, env)
        episodes = [play(env, policy, options={"chain": k}) for k in range(COMPARED_CHAINS)]
        print(f"  {label:<32}{np.mean([each['mean_response_s'] for each in episodes]):8.1f} s")


@hydra.main(version_base="1.3", config_path=str(CONF), config_name="train")
def _job(composed: DictConfig) -> None:
    job = HydraConfig.get()
    agent = job.runtime.choices["agent"]
    try:
        config: Any = OmegaConf.to_container(composed, resolve=True)
        default = f"runs/{agent}-{Path(str(config['scenario'])).stem}-seed{config['seed']}"
        out = Path(str(default if config["out"] is None else config["out"])).expanduser()
        if job.mode == RunMode.MULTIRUN:
            out = Path(job.runtime.output_dir)
        given = [text.removeprefix("++") for text in job.overrides.task]
        words = [text for text in given if not text.startswith(("out=", "compare=", "sweep="))]
        run = train(config, agent, out, f"python -m erm_agents.train {shlex.join(words)}".strip())
        if run.interrupted:
            raise KeyboardInterrupt
        print(f"Saved in {out}.")
        if config["compare"]:
            print_comparison(run, agent, config["compare"])
    except (ValueError, OSError, OmegaConfBaseException) as error:
        sys.exit(f"Error: {str(error).splitlines()[0]}")
    except KeyboardInterrupt:
        print("Stopped. Repeat the command to resume.", file=sys.stderr)
        sys.exit(INTERRUPTED)


def _prepare(arguments: list[str]) -> list[str]:
    """Name mistyped settings, let `env.NAME=` through, and quote paths that Hydra cannot read."""
    given = dict(text.split("=", 1) for text in arguments if "=" in text and text[0] not in "-+~")
    groups = {folder.name for folder in CONF.iterdir() if folder.is_dir()} & {"agent", "sweep"}
    for group in groups & given.keys():
        for name in given[group].split(","):
            _check_known(group, name, [path.stem for path in (CONF / group).glob("*.yaml")])
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        chosen = [f"{group}={given[group].split(',')[0]}" for group in groups & given.keys()]
        config = hydra.compose("train", chosen)
    for key in given:
        first, *rest = key.replace("/", ".").split(".")
        _check_known("setting", first, [*map(str, config), "sweep", "launcher", "hydra"])
        if first == "agent" and rest:
            known = [f"agent.settings.{name}" for name in config.agent.get("settings") or {}]
            _check_known("setting", ".".join([first, *rest[:2]]), known)
    is_sweep = bool({"-m", "--multirun"} & set(arguments)) or "sweep" in given
    prepared = ["out=runs/sweep"] if is_sweep and "out" not in given else []
    for text in arguments:
        key, _, value = text.partition("=")
        if key in ("scenario", "out") and not _is_plain(text, is_sweep and key == "scenario"):
            text = f"{key}={QuotedString(value, Quote.single).with_quotes()}"
        prepared.append(f"++{text}" if key.startswith("env.") else text)
    # argparse wants the overrides in one block, so -m goes first wherever it was typed.
    return sorted(prepared, key=lambda text: text not in ("-m", "--multirun"))


def _is_plain(text: str, may_sweep: bool) -> bool:
    try:
        override = OverridesParser.create().parse_override(text)
    except HydraException:
        return False
    if override.is_sweep_override():
        return may_sweep
    return isinstance(override.value(), str | None)


def _check_known(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise ValueError(f"Unknown {what} {name!r}. Choose from: {', '.join(sorted(known))}.")


def main() -> None:
    try:
        sys.argv[1:] = _prepare(sys.argv[1:])
    except ValueError as error:
        sys.exit(f"Error: {error}")
    _job()


if __name__ == "__main__":
    main()
