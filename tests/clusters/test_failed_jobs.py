"""What a sweep leaves when jobs fail, on one machine."""

import os
import signal
import stat
import sys

import pandas as pd
import pytest
from cluster_helpers import EVALUATE, SEEDS, SHARDS, TRAIN, WALKS, User, wait_for

from erm_agents import evaluate, train


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command in this process."""
    monkeypatch.chdir(tmp_path)

    def run(name, *options):
        monkeypatch.setattr(sys, "argv", [name, *options])
        {"evaluate": evaluate, "train": train}[name].main()

    return run


def test_a_failed_shard_leaves_the_tables_of_the_others(command, tmp_path, monkeypatch):
    def play_missing(options, *arguments, **more):
        if options["shard"] == 0:
            raise OSError("No space left")
        return whole(options, *arguments, **more)

    whole = evaluate.play_missing
    monkeypatch.setattr(evaluate, "play_missing", play_missing)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))

    with pytest.raises(SystemExit, match="Repeat the command"):
        command(*EVALUATE, *SHARDS, "jobs=0", "-m", "out=~/sweep")

    assert len(pd.read_csv(tmp_path / "home/sweep/results.csv")) == 3
    assert "job 0: No space left" in (tmp_path / "home/sweep/failures.log").read_text()
    assert not (tmp_path / "~").exists()


@pytest.mark.slow
def test_a_dead_local_worker_is_named_and_the_command_resumes(tmp_path):
    user, words = User(tmp_path), [*WALKS, SEEDS, "launcher=local", "hydra.launcher.n_jobs=2"]
    worker, _ = user.start_until_held(*words)
    wait_for((tmp_path / "walks/.outcomes/0.txt").exists)
    os.kill(worker, signal.SIGKILL)

    output = user.finish(status=1)
    assert "FAILED job 1: A worker process died" in output and "FAILED job 0" not in output
    user.release()
    user.run(*words)
    user.assert_walks_took_each_step_once()


@pytest.mark.slow
def test_a_mistake_in_one_submitit_job_leaves_a_result_and_the_other_jobs(tmp_path):
    words = [*TRAIN, "++agent.target=cluster_jobs:learn", "responders=500,3", "out=runs"]
    output = User(tmp_path).run(*words, "-m", "hydra/launcher=submitit_local", status=1)

    assert "FAILED job 0: responders=500" in output
    assert (tmp_path / "runs/1/agent.safetensors").exists()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
@pytest.mark.parametrize("umask", [0o002, 0o027])
def test_every_file_follows_the_umask(command, tmp_path, umask):
    before = os.umask(umask)
    try:
        command(*WALKS, "-m")
        command(*EVALUATE, "jobs=0", "-m", "out=results")
    finally:
        os.umask(before)

    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert sum(path.suffix == ".safetensors" for path in files) == 8
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in files}
    assert modes == dict.fromkeys(modes, 0o666 & ~umask)
