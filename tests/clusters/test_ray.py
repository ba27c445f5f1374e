"""Sweeps on Ray, always in a network that has only loopback, and under strace."""

import ipaddress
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

pytestmark = [
    pytest.mark.slow,
    pytest.mark.cluster,
    pytest.mark.skipif(not find_spec("ray"), reason="needs ray"),
]

RAY = "launcher=ray"
DNS_PORT = 53
PATIENT = {  # a busy machine must not pass for a dead one
    "RAY_DASHBOARD_STARTUP_TIMEOUT_S": "300",
    "RAY_agent_register_timeout_ms": "300000",
    "RAY_raylet_start_wait_time_s": "300",
    "RAY_worker_register_timeout_seconds": "300",
}
# `ray start` joins no second node to a cluster that keeps to loopback.
TWO_NODES = f"""
import os, signal
from ray.cluster_utils import Cluster

cluster = Cluster()
cluster.add_node(resources={NO_TPU}, include_dashboard=False)
second = cluster.add_node(resources={NO_TPU})
with open("readying", "w") as file:
    print(cluster.address, second.all_processes["raylet"][0].process.pid, file=file)
os.rename("readying", "ready")
signal.pause()
"""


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


@pytest.fixture(scope="module")
def cluster():
    """Two nodes of one core each, which start in another folder than the commands."""
    with watched_network() as network:
        folder = network.traces
        network.variables |= private_variables(folder)
        nodes = network.start(sys.executable, "-c", TWO_NODES, cwd=folder)
        wait_for(lambda: (folder / "ready").exists() or nodes.poll() is not None)
        assert nodes.poll() is None
        address, raylet = (folder / "ready").read_text().split()
        network.variables["RAY_ADDRESS"], network.second_raylet = address, int(raylet)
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

    user.finish()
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
    for pid in (cluster.second_raylet, worker_of[cluster.second_raylet]):
        os.kill(pid, signal.SIGKILL)
    user.release()

    user.finish()
    user.assert_walks_took_each_step_once(seeds=(1, 1))
