"""Runs the real commands, and the daemons under them, in a network that has only loopback."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from train_helpers import CITY

from erm_agents.checkpoints import read_checkpoint

PATIENCE_S = 600
TIMINGS = ["decision_ms", "decision_cpu_ms", "episode_cpu_s"]
TRAIN = ["train", f"scenario={CITY}", "compare=[]", "steps=5"]
WALKS = [*TRAIN, "++agent.target=cluster_jobs:learn", "out=walks"]
SEEDS = "seed=0,1"
LEARNERS = [*TRAIN[:-1], "agent=erm", "steps=2", SEEDS, "agent.settings.curve_points=0"]
LEARNERS += ["agent.settings.trial_calls=40", "agent.settings.threads=1"]
EVALUATE = ["evaluate", f"scenario={CITY}", "policies=[static,cluster_jobs:Held]", "chains=3"]
EVALUATE += ["env.episode_days=0.5"]
SHARDS = ["shards=2", "shard=0,1"]  # shard 0 plays one of Held's episodes, and shard 1 two


def need(*programs):
    if absent := [name for name in programs if shutil.which(name) is None]:
        pytest.skip(f"needs {', '.join(absent)} on the PATH")


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.2)
    return value


class Network:
    """A network namespace. With `traces`, strace notes there each address bound or called."""

    def __init__(self, holder, traces):
        self.holder, self.traces, self.variables, self.started = holder, traces, {}, []

    def start(self, *words, **options):
        prefix = ["nsenter", f"--net=/proc/{self.holder.pid}/ns/net"]
        if self.traces:
            trace = self.traces / f"{len(self.started)}.trace"
            prefix += [
                "strace",
                "-D",
                "-fqq",
                "--seccomp-bpf",
                "-etrace=bind,connect",
                f"-o{trace}",
            ]
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "SLURM_"))}
        env = inherited | self.variables
        self.started.append(subprocess.Popen([*prefix, *map(str, words)], env=env, **options))
        return self.started[-1]

    def run(self, *words):
        process = self.start(*words, stdout=subprocess.PIPE, text=True)
        return process.communicate(timeout=PATIENCE_S)[0]

    def addresses(self):
        """Every (host, port) that a traced process has bound or called."""
        text = "".join(path.read_text() for path in self.traces.glob("*.trace"))
        found = re.findall(r'sin6?_port=htons\((\d+)\)[^"]*"([^"]+)"', text)
        return {(host, int(port)) for port, host in found}

    def processes(self):
        own, found = os.readlink(f"/proc/{self.holder.pid}/ns/net"), []
        assert own != os.readlink("/proc/self/ns/net")
        for link in Path("/proc").glob("[0-9]*/ns/net"):
            with suppress(OSError):
                found += [int(link.parts[2])] * (os.readlink(link) == own)
        return [pid for pid in found if pid != self.holder.pid]


@contextmanager
def loopback_only(traces=None):
    need("unshare", "nsenter", "ip", *["strace"] * bool(traces))
    script = "ip link set lo up && echo up && exec cat"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["unshare", "--net", "sh", "-c", script], **pipes) as holder:
        if holder.stdout.readline() != b"up\n":
            pytest.skip("needs the right to make a network namespace, as root has")
        network = Network(holder, traces)
        try:
            yield network
        finally:
            while left := network.processes():
                for pid in left:
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)
                time.sleep(0.1)
            for process in network.started:
                process.wait()


class User:
    """Types commands in `folder`, on `network` if there is one."""

    def __init__(self, folder, network=None):
        self.folder, self.network, self.log = folder, network, folder / "output.txt"
        shutil.copy(Path(__file__).with_name("cluster_jobs.py"), folder)

    def start(self, command, *options):
        words = [sys.executable, "-m", f"erm_agents.{command}", *options]
        with self.log.open("w") as log:
            where = {"cwd": self.folder, "stdout": log, "stderr": subprocess.STDOUT}
            start = self.network.start if self.network else lambda *w, **o: subprocess.Popen(w, **o)
            self.process = start(*words, **where)

    def finish(self, status=0):
        assert self.process.wait(PATIENCE_S) == status, self.log.read_text()
        return self.log.read_text()

    def run(self, *words, status=0):
        self.start(*words)
        return self.finish(status)

    def start_until_held(self, *words):
        """Returns the ids of the held process and its parent."""
        (self.folder / "hold").touch()
        self.start(*words)
        wait_for(lambda: any(self.folder.glob("held-*")) or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        return [int(pid) for pid in next(self.folder.glob("held-*")).name.split("-")[1:]]

    def release(self):
        (self.folder / "hold").unlink()

    def episodes(self, out):
        """When each saved episode was written."""
        paths = (self.folder / out / "episodes").glob("[!.]*")
        return {path.name: path.stat().st_mtime_ns for path in paths}

    def assert_walks_took_each_step_once(self, seeds=(0, 1)):
        for job, seed in enumerate(seeds):
            run = self.folder / "walks" / str(job)
            walk = [np.random.default_rng([seed, step]).random() for step in range(5)]
            assert read_checkpoint(run).weights["walk"].tolist() == walk
            assert (run / "steps.txt").read_text().split() == list("01234")

    def assert_results_equal_a_plain_run(self, out):
        User(self.folder).run(*EVALUATE, "jobs=0", "out=plain")
        swept, plain = (pd.read_csv(self.folder / name / "results.csv") for name in (out, "plain"))
        assert len(plain) == 6
        pd.testing.assert_frame_equal(
            swept.drop(columns=TIMINGS), plain.drop(columns=TIMINGS), check_exact=True
        )

    def assert_learners_equal_a_serial_sweep(self, launcher):
        self.run(*LEARNERS, launcher, "out=swept")
        User(self.folder).run(*LEARNERS, "-m", "out=serial")
        first, second = (
            [read_checkpoint(self.folder / out / job).weights for out in ("swept", "serial")]
            for job in "01"
        )
        np.testing.assert_equal(*first)
        np.testing.assert_equal(*second)
        assert any((first[0][name] != second[0][name]).any() for name in first[0])
