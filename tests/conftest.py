"""Spreads the tests over the cores."""

import os
import signal

import pytest

MOST_WORKERS = 4  # each needs over a gigabyte, and compiles whatever no other has yet
WITHOUT_CLUSTERS = ("not slow", "not cluster", "slow and not cluster")

# Before NumPy and torch start their threads, which would fight for the workers' cores.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_xdist_auto_num_workers(config):
    """0 runs all in one process: for single files, and where a test may start a cluster."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    is_small = config.args and all(".py" in each for each in config.args)
    if is_small or config.option.markexpr not in WITHOUT_CLUSTERS or cores < 2:
        return 0
    return min(cores, MOST_WORKERS)


def pytest_collection_modifyitems(items):
    """The builder needs few kernels, so one worker tests it while the next compiles them."""
    items.sort(key=lambda item: item.path.parent.name != "build")
