"""Sweeps on a real Slurm cluster of one node and no accounting, which these tests start."""

import re
import socket
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from cluster_helpers import (
    EVALUATE,
    SEEDS,
    SHARDS,
    TRAIN,
    WALKS,
    User,
    loopback_only,
    need,
    wait_for,
)

pytestmark = [pytest.mark.slow, pytest.mark.cluster]

SLURM = "launcher=slurm"
CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=2
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=all Nodes=node Default=YES State=UP
"""


@pytest.fixture(scope="module")
def cluster():
    need("munged", "mungekey", "slurmctld", "slurmd", "sbatch")
    # Not under pytest's folder, since munged wants one that everyone may enter.
    with tempfile.TemporaryDirectory() as name, loopback_only() as network:
        folder = Path(name)
        folder.chmod(0o755)
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONF.format(folder=folder, host=host))
        network.variables["SLURM_CONF"] = str(folder / "slurm.conf")
        # glibc resolves no IPv4 address for Slurm while the only one is 127.0.0.1.
        network.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
        network.run("mungekey", "--create", f"--keyfile={folder}/munge.key")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        daemons = [network.start("munged", "-F", f"--socket={folder}/munge.socket", *files)]
        wait_for(lambda: (folder / "munge.socket").exists() or daemons[0].poll() is not None)
        daemons += [network.start("slurmctld", "-D"), network.start("slurmd", "-D", "-N", "node")]

        def is_ready():
            assert [daemon.poll() for daemon in daemons] == [None] * 3
            return network.run("sinfo", "--noheader", "--format=%T") == "idle\n"

        wait_for(is_ready)
        assert network.start("sacct", stderr=subprocess.DEVNULL).wait() != 0
        yield network


@pytest.fixture
def user(cluster, tmp_path):
    return User(tmp_path, cluster)


def array_of(user):
    return wait_for(lambda: re.search(r"Slurm job (\d+)\.", user.log.read_text()))[1]


def test_a_real_learner_gets_the_weights_of_a_serial_sweep(user):
    user.assert_learners_equal_a_serial_sweep(SLURM)


def test_a_cancelled_shard_is_named_and_the_command_resumes_it(cluster, user, tmp_path):
    words = [*EVALUATE, *SHARDS, SLURM, "out=sweep"]
    user.start_until_held(*words)
    lost = f"{array_of(user)}_1"
    cluster.run("scancel", lost)

    output = user.finish(status=1)
    # Which of the two depends on whether the job ends before Slurm kills it.
    assert re.search(rf"job 1: Slurm job {lost} was (lost \(CANCELLED|told to stop)", output)
    assert "Repeat the command to resume" in output
    assert len(pd.read_csv(tmp_path / "sweep/results.csv")) == 5
    saved = user.episodes("sweep")

    user.release()
    user.run(*words)
    assert len(saved) == 5 and saved.items() < user.episodes("sweep").items()
    assert not (tmp_path / "sweep/failures.log").exists()
    user.assert_results_equal_a_plain_run("sweep")


def test_cancelled_training_is_named_whether_begun_or_not_and_resumes(cluster, user):
    words = [*WALKS, "seed=0,1,2", SLURM, "hydra.launcher.array_parallelism=1"]
    user.start_until_held(*words)
    array = array_of(user)
    cluster.run("scancel", array)

    output = user.finish(status=1)
    assert re.findall(r"FAILED job (\d): Slurm job (\S+) was lost", output) == [
        ("1", f"{array}_1"),
        ("2", f"{array}_2"),
    ]
    assert f"{array}_1 was lost (CANCELLED)" in output and "Repeat the command to resume" in output

    user.release()
    user.run(*words)
    user.assert_walks_took_each_step_once(seeds=(0, 1, 2))


def test_preempted_training_is_requeued_and_ends_by_itself(cluster, user, tmp_path):
    user.start_until_held(*WALKS, SEEDS, SLURM)
    job = f"{array_of(user)}_1"
    log = tmp_path / f"walks/.submitit/{job}/{job}_0_log.err"

    cluster.run("scancel", "--signal=TERM", job)
    wait_for(lambda: "Bypassing signal SIGTERM" in log.read_text())
    cluster.run("scancel", "--signal=USR2", job)
    wait_for(lambda: cluster.run("squeue", "-h", "-o%T", f"-j{job}") == "PENDING\n")
    user.release()
    cluster.run("scontrol", "update", f"JobId={job}", "StartTime=now")  # else it waits two minutes

    user.finish()
    user.assert_walks_took_each_step_once()


def test_a_job_with_a_mistake_is_named_and_the_others_finish(user, tmp_path):
    learner = "++agent.target=cluster_jobs:learn"
    output = user.run(*TRAIN, learner, "responders=500,3", SLURM, "out=runs", status=1)

    assert re.findall(r"FAILED job (\d): (\S+)", output) == [("0", "responders=500,")]
    assert (tmp_path / "runs/1/agent.safetensors").exists()


def test_a_refused_submission_is_explained(user):
    output = user.run(*WALKS, SLURM, "hydra.launcher.partition=absent", status=1)

    assert "Error: Slurm refused the jobs" in output and "partition" in output
    assert "Traceback" not in output
