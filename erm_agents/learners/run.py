"""One training run: its budget, its log, and the folder from which it resumes.

Files beside the agent's:
    log.csv: `elapsed_s`, `cpu_s` and whatever the learner logs. A cell is empty where a row has no
        such value.
    tensorboard/: The same values, with milliseconds of the budget as the step.
    run.json, resume.safetensors: What is being trained, and the state from which to resume it. For
        an unfinished run that includes its replay, random streams and running episodes.

A checkpoint is written every minute, or five times in a shorter budget of minutes. It is replaced
whole or not at all, so a full disk leaves the last one. On resuming, log rows later than the
checkpoint are dropped, and agent's files that differ from it are mended. A folder is refused if
another process is training in it, or if it holds an evaluation, an analyst's answer, or a file of
yours with one of these names.
"""

import csv
import io
import json
import math
import os
import signal
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock, Timeout
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter
from tqdm import tqdm

import erm_env
from erm_agents.checkpoints import CARD, WEIGHTS, checkpoint_files, describe, stations_hash
from erm_agents.folders import TRAINING, check_folder, kinds_of
from erm_agents.learners.in_flight import pack, unpack
from erm_agents.learners.mlp import Arrays
from erm_env.checks import check_choice, check_number, check_whole
from erm_env.command import handling
from erm_env.files import write_files, write_text

FORMAT_VERSION = 2
_SINCE_VERSION_2 = ("format_version", "stations", "target")  # in run.json
IDENTITY, RESUME, LOG, EVENTS = "run.json", "resume.safetensors", "log.csv", "tensorboard"
CHECKPOINT_EVERY_S = 60.0
MAX_MINUTES, MAX_STEPS = 1e6, 10**12


@dataclass(frozen=True)
class Saved:
    """The last four arguments of the latest `Run.save`."""

    weights: Arrays
    card_extras: dict[str, Any]
    resume_arrays: Arrays
    in_flight: Any = None


class Run:
    """What a learner is given: its city, its budget, a log and a folder for checkpoints.

    A learner is a function, which `conf/agent/NAME.yaml` names as `target: module:function`, with
    its `settings`. `erm train` calls it as `function(run, **settings)`, and it loops like this:

        weights = run.resumed.weights if run.resumed else first_weights(run.seed)
        while run.running():
            run.log(loss=improve(weights, learning_rate * (1 - run.progress)))
            if run.checkpoint_due():
                run.save("my_policy", run.env_settings, weights)
        run.save("my_policy", run.env_settings, weights)

    `conf/policy/my_policy.yaml` names the class that acts, made as `Class(env, checkpoint=folder)`.
    It reads its weights with `open_checkpoint`; `erm_agents/learners/erm` is the shortest example.

    The budget is `steps` if that is given, and else `minutes`. A step is one turn of the learner's
    loop: all that it does between two calls of `running`. On the CPU, a run does not import torch.

    To make one yourself, use it as a context manager; the budget starts on entry. `identity` (JSON)
    says what is being trained. A folder is resumed only if that, the scenario, the seed and the
    environment's settings are all as before; the budget may grow.

    Attributes:
        scenario, env_settings: The arguments of `erm_env.parallel_env` for the city to train in.
        seed, device, out: As the command gave them.
        resumed: None in a new run. Otherwise it has the `weights`, `card_extras`, `resume_arrays`
            and `in_flight` of the latest `save`.
    """

    def __init__(
        self,
        scenario: Any,
        out: str | Path,
        *,
        minutes: float = 5,
        steps: int | None = None,
        seed: int = 0,
        env_settings: Mapping[str, Any] | None = None,
        device: str = "cpu",
        clock: str = "wall",
        identity: Mapping[str, Any] | None = None,
        command: str = "",
    ) -> None:
        check_number("minutes", minutes, 0.001, MAX_MINUTES)
        if steps is not None:
            check_whole("steps", steps, 1, MAX_STEPS)
        check_whole("seed", seed, 0, 2**32 - 1)
        check_choice("clock", clock, ("wall", "cpu"))
        self.env_settings = dict(env_settings or {})
        env = erm_env.parallel_env(scenario, **self.env_settings)
        self.scenario, self.settings = env.scenario, env.settings
        self.out, self.minutes, self.seed, self.device = Path(out), minutes, seed, device
        self.steps, self._begun, self._done = steps, 0, 0
        self.resumed: Saved | None = None
        self.interrupted = self._is_warned = False
        self._clock, self._command, self._city = f"{clock}_s", command, describe(env)
        self._identity = {
            "format_version": FORMAT_VERSION,
            "scenario": self._city["fingerprint"],
            "seed": seed,
            "stations": stations_hash(self.scenario, self.settings),
            **{f"env.{name}": value for name, value in self.env_settings.items()},
            **(identity or {}),
        }
        self._before = {"wall_s": 0.0, "cpu_s": 0.0}
        self._rows: list[dict[str, Any]] = []
        self._columns = ["elapsed_s", "cpu_s"]

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._claim_folder(stack)
            self._resume()
            self._started = self._saved_at = time.monotonic()
            self._started_cpu = time.process_time()
            (self.out / EVENTS).mkdir(exist_ok=True)
            events = self.out / EVENTS / f"events.out.tfevents.{time.time():017.6f}.{os.getpid()}"
            # TensorBoard's own writer is a thread, whose errors nobody could catch.
            self._events = RecordWriter(stack.enter_context(events.open("ab", buffering=0)))
            self._add_event(file_version="brain.Event:2")
            # Tells TensorBoard to drop whatever a killed run logged after its last checkpoint.
            self._add_event(session_log=SessionLog(status=SessionLog.START))
            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = stack.enter_context(
                tqdm(
                    total=1000,
                    initial=int(1000 * self.progress),
                    bar_format=layout,
                    mininterval=1.0,
                )
            )
            # A scheduler's handler, such as submitit's, decides what SIGTERM means for its job.
            theirs = signal.getsignal(signal.SIGTERM)
            on_term = partial(self._warn, theirs) if callable(theirs) else self._interrupt
            stack.enter_context(handling(signal.SIGINT, self._interrupt))
            stack.enter_context(handling(signal.SIGTERM, on_term))
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, earlier sittings included."""
        if self.steps is not None:
            return min(1.0, self._done / self.steps)
        return min(1.0, self._spent()[self._clock] / (60 * self.minutes))

    def running(self) -> bool:
        """False once the budget is spent or the user has asked to stop: save and return."""
        self._done = self._begun
        progress = self.progress
        self._bar.update(int(1000 * progress) - self._bar.n)
        goes_on = progress < 1 and not self.interrupted
        self._begun += goes_on
        return goes_on

    def checkpoint_due(self) -> bool:
        """True about once a minute, and once a scheduler has warned the job: call `save`."""
        every_s = CHECKPOINT_EVERY_S
        if self.steps is None:
            every_s = min(every_s, max(1.0, 60 * self.minutes / 5))
        return self._is_warned or time.monotonic() - self._saved_at >= every_s

    def log(self, **scalars: float) -> None:
        """Add a row to log.csv and to TensorBoard. Rows need not share their names."""
        spent = self._spent()
        values = {name: float(value) for name, value in scalars.items()}
        row = {"elapsed_s": f"{spent['wall_s']:.2f}", "cpu_s": f"{spent['cpu_s']:.2f}"}
        self._rows.append(row | {name: f"{value:.9g}" for name, value in values.items()})
        if len(self._rows) == 1 or not values.keys() <= set(self._columns):
            self._rewrite_log()
        else:
            with (self.out / LOG).open("a", encoding="utf-8", newline="") as file:
                csv.DictWriter(file, self._columns).writerow(self._rows[-1])
        summary = Summary(value=[Summary.Value(tag=n, simple_value=v) for n, v in values.items()])
        self._add_event(summary=summary)
        if math.isfinite(values.get("mean_response_s", math.nan)):
            self._bar.set_postfix_str(f"response {values['mean_response_s']:.1f} s", refresh=False)

    def save(
        self,
        policy_name: str,
        env_settings: Mapping[str, Any],
        weights: Arrays,
        card_extras: Mapping[str, Any] | None = None,
        resume_arrays: Arrays | None = None,
        in_flight: Any = None,
    ) -> None:
        """Write the agent, and what `resumed` will hold if this run is started again.

        `policy_name` is the recipe in conf/policy that runs `weights`; `env_settings` are the
        regions and triggers that it is made for; `card_extras` is any JSON for its card.
        `in_flight` is the replay, random streams and running episodes of an unfinished run, in any
        form that `in_flight.pack` takes; with it, a resumed run repeats exactly. Call this between
        steps.
        """
        extras, spent = dict(card_extras or {}), self._spent()
        card = {
            "policy": policy_name,
            "scenario": self._city,
            "env": dict(env_settings),
            "command": self._command,
            "seed": self.seed,
        }
        groups = {"weights": weights, "resume": resume_arrays or {}}
        if in_flight is not None:
            groups["in_flight"] = pack(in_flight)
        arrays = {
            f"{group}/{name}": np.asarray(array, order="C")
            for group, members in groups.items()
            for name, array in members.items()
        }
        state = {
            "spent": spent,
            "steps": self._begun,
            "rows": len(self._rows),
            "card_extras": extras,
            "card": card,
        }
        resume = save(arrays, metadata={"state": json.dumps(state)})
        write_files({self.out / RESUME: resume} | self._agent_files(state, weights))
        self._saved_at, self._is_warned = time.monotonic(), False

    def _agent_files(self, state: dict[str, Any], weights: Arrays) -> dict[Path, bytes]:
        trained = {name: round(seconds, 1) for name, seconds in state["spent"].items()}
        card = state["card"] | {"trained": trained} | state["card_extras"]
        return checkpoint_files(self.out, card, weights)

    def _add_event(self, **content: Any) -> None:
        event = Event(wall_time=time.time(), step=self._step(), **content)
        self._events.write(event.SerializeToString())

    def _spent(self) -> dict[str, float]:
        return {
            "wall_s": self._before["wall_s"] + time.monotonic() - self._started,
            "cpu_s": self._before["cpu_s"] + time.process_time() - self._started_cpu,
        }

    def _step(self) -> int:
        return int(1000 * self._spent()[self._clock])

    def _interrupt(self, *_: object) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True

    def _warn(self, handler: Callable[..., object], *arguments: object) -> None:
        self._is_warned = True
        handler(*arguments)

    def _claim_folder(self, stack: ExitStack) -> None:
        check_folder(self.out, TRAINING)
        try:
            self.out.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(self.out / ".lock", timeout=0))
        except Timeout as error:
            raise ValueError(f"Another process is training in out={self.out}.") from error
        except OSError as error:
            raise ValueError(f"out={self.out} cannot be used as a folder: {error}") from error
        wanted = json.loads(json.dumps(self._identity))
        if (self.out / RESUME).exists():
            try:
                found = dict(json.loads((self.out / IDENTITY).read_text(encoding="utf-8")))
            except (OSError, TypeError, ValueError) as error:
                raise self._damaged(IDENTITY, error) from error
            if found.get("format_version") == 1:
                found |= {name: wanted.get(name) for name in _SINCE_VERSION_2}
            differences = [
                f"{name}={found.get(name)}, not {wanted.get(name)}"
                for name in wanted | found
                if found.get(name) != wanted.get(name)
            ]
            if differences:
                raise ValueError(
                    f"out={self.out} holds a different run ({'; '.join(differences[:3])}). "
                    "Repeat its settings to resume it, or choose another out."
                )
        else:
            # A run that was killed before its first checkpoint has left only these two.
            own = (IDENTITY, LOG) if kinds_of(self.out) == [TRAINING] else ()
            for name in (name for name in (WEIGHTS, CARD, IDENTITY, LOG) if name not in own):
                if (self.out / name).exists():
                    raise ValueError(
                        f"out={self.out} holds {name}, but no run to resume. Choose another out."
                    )
        write_text(self.out / IDENTITY, json.dumps(wanted, indent=1) + "\n")

    def _resume(self) -> None:
        if not (self.out / RESUME).exists():
            return
        groups: dict[str, Arrays] = {"weights": {}, "resume": {}, "in_flight": {}}
        try:
            with safe_open(self.out / RESUME, "numpy") as file:
                state = json.loads(file.metadata()["state"])
                for key in file.keys():  # noqa: SIM118
                    group, _, name = key.partition("/")
                    groups[group][name] = file.get_tensor(key)
            self._before, rows = state["spent"], state["rows"]
            self._begun = self._done = state.get("steps", 0)
            in_flight = unpack(groups["in_flight"]) if groups["in_flight"] else None
            self.resumed = Saved(
                groups["weights"], state["card_extras"], groups["resume"], in_flight
            )
        except (SafetensorError, KeyError, TypeError, ValueError) as error:
            raise self._damaged(RESUME, error) from error
        self._mend_agent(state, groups["weights"])
        if (self.out / LOG).exists():
            with (self.out / LOG).open(encoding="utf-8", newline="") as log:
                self._rows = list(csv.DictReader(log))[:rows]
            self._rewrite_log()

    def _mend_agent(self, state: dict[str, Any], weights: Arrays) -> None:
        """The agent is a copy of part of the checkpoint, which a kill may have left behind."""
        if "card" not in state:  # version 1
            with suppress(OSError, ValueError):
                state["card"] = json.loads((self.out / CARD).read_bytes())
        files = self._agent_files(state, weights) if "card" in state else {}
        if not all(path.is_file() and path.read_bytes() == files[path] for path in files):
            write_files(files)

    def _damaged(self, name: str, error: Exception) -> ValueError:
        return ValueError(f"{self.out / name} is damaged ({error}). Choose another out.")

    def _rewrite_log(self) -> None:
        names = [*self._columns, *(name for row in self._rows for name in row)]
        self._columns = list(dict.fromkeys(names))
        text = io.StringIO()
        writer = csv.DictWriter(text, self._columns)
        writer.writeheader()
        writer.writerows(self._rows)
        write_text(self.out / LOG, text.getvalue())
