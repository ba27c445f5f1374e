"""Sweeps on Ray, always in a network that has only loopback, and under strace."""

import ipaddress
import json
import os
import re
import signal
import sys
import tempfile
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest
from cluster_helpers import EVALUATE, SEEDS, SHARDS, TRAIN, WALKS, User, loopback_only, wait_for

from erm_agents.launching.on_ray import NO_TPU, private_variables

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not find_spec("ray"), reason="needs ray")]

RAY, ADDRESS = "launcher=ray", "127.0.0.1:6379"
RAY_COMMAND = [sys.executable, "-m", "ray.scripts.scripts"]
DNS_PORT = 53
PATIENT = {  # a busy machine must not pass for a dead one
    "RAY_DASHBOARD_STARTUP_TIMEOUT_S": "300",
    "RAY_agent_register_timeout_ms": "300000",
    "RAY_raylet_start_wait_time_s": "300",
    "RAY_worker_register_timeout_seconds": "300",
}


@contextmanager
def watched_network():
    # Not under pytest's folder, whose path is too long for Ray's sockets.
    with tempfile.TemporaryDirectory() as folder, loopback_only(Path(folder)) as network:
        network.variables |= PATIENT | {"RAY_TMPDIR": folder}
        yield network


def assert_stayed_on_loopback(network):
    addresses = network.addresses()
    assert len(addresses) > 5
    for host, port in addresses:
        is_loopback = ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback
        assert is_loopback and port != DNS_PORT, (host, port)


def start_node(network, *options):
    words = [*RAY_COMMAND, "start", "--block", "--num-cpus=1"]
    words += ["--num-gpus=0", f"--resources={json.dumps(NO_TPU)}", "--node-ip-address=127.0.0.1"]
    words += ["--object-store-memory=100000000", "--min-worker-port=0", "--max-worker-port=0"]
    log = network.traces / f"{len(network.started)}.log"
    with log.open("w") as file:
        node = network.start(*words, *options, cwd=network.traces, stdout=file, stderr=file)
    wait_for(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None)
    assert node.poll() is None, log.read_text()
    return node


@pytest.fixture(scope="module")
def cluster():
    """Two nodes of one core each, which start in another folder than the commands."""
    with watched_network() as network:
        network.variables |= private_variables(network.traces) | {"PYTHONUNBUFFERED": "1"}
        network.run(*RAY_COMMAND, "get-auth-token", "--generate")  # into that temporary home
        start_node(network, "--head", "--port=6379", "--include-dashboard=false")
        network.second = start_node(network, f"--address={ADDRESS}")
        network.variables["RAY_ADDRESS"] = ADDRESS
        yield network


@pytest.fixture
def user(cluster, tmp_path):
    yield User(tmp_path, cluster)
    assert_stayed_on_loopback(cluster)


def test_the_cluster_that_the_launcher_starts_contacts_nothing(tmp_path):
    with watched_network() as network:
        user = User(tmp_path, network)
        user.run(*WALKS, SEEDS, RAY)
        assert_stayed_on_loopback(network)
    user.assert_walks_took_each_step_once()
    assert (tmp_path / "walks/0/home.txt").read_text() == os.path.expanduser("~")


def test_a_real_learner_gets_the_weights_of_a_serial_sweep(user):
    user.assert_learners_equal_a_serial_sweep(RAY)


def test_a_killed_worker_loses_no_finished_episode(user):
    worker, _ = user.start_until_held(*EVALUATE, *SHARDS, RAY, "jobs=0", "out=sweep")
    wait_for(lambda: len(user.episodes("sweep")) == 5)
    saved = user.episodes("sweep")
    os.kill(worker, signal.SIGKILL)
    user.release()

    user.finish()
    assert saved.items() < user.episodes("sweep").items()
    user.assert_results_equal_a_plain_run("sweep")


def test_a_killed_worker_loses_no_saved_step(user):
    worker, _ = user.start_until_held(*WALKS, SEEDS, RAY)
    os.kill(worker, signal.SIGKILL)
    user.release()

    assert "Resuming" in user.finish()
    user.assert_walks_took_each_step_once()


def test_a_job_that_always_dies_is_named_and_the_others_finish(user, tmp_path):
    learners = "++agent.target=cluster_jobs:die,cluster_jobs:learn"
    once = "+hydra.launcher.ray.remote.max_retries=0"
    output = user.run(*TRAIN, learners, RAY, once, "out=runs", status=1)

    assert re.findall(r"FAILED job (\d): Ray lost it", output) == ["0"]
    assert "Repeat the command to resume" in output
    assert (tmp_path / "runs/1/steps.txt").read_text().split() == list("01234")


def test_when_a_node_dies_its_job_resumes_on_the_other(cluster, user, tmp_path):
    """Last, since it leaves one node."""
    user.start_until_held(*WALKS, "seed=1,1", RAY)
    wait_for(lambda: len(list(tmp_path.glob("held-*"))) == 2)
    held = [[int(pid) for pid in path.name.split("-")[1:]] for path in tmp_path.glob("held-*")]
    worker_of = {raylet: worker for worker, raylet in held}
    assert len(worker_of) == 2, "each node runs a job"
    children = Path(f"/proc/{cluster.second.pid}/task/{cluster.second.pid}/children").read_text()
    (raylet,) = worker_of.keys() & set(map(int, children.split()))
    for pid in (raylet, worker_of[raylet]):
        os.kill(pid, signal.SIGKILL)
    user.release()

    assert "Resuming" in user.finish()
    user.assert_walks_took_each_step_once(seeds=(1, 1))
