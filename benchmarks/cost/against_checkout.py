"""This tree's speed against another checkout's.

python -m benchmarks.cost.against_checkout FOLDER [--cold]

Each tree runs in a process of its own, and the two take turns, so a busy machine slows them alike.

Make the other with `git worktree add ../before HEAD`. Repeats differ by about 0.04. With --cold,
both trees compile afresh, and that is compared too.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.tables import save_table

ROUNDS = 48  # about one batched episode
# It prints its cases, and the CPU seconds until each has taken its first steps. It then plays one
# round of the case whose number it reads, and prints the CPU seconds of a step.
PLAYER = """
import itertools, sys, time, types, gymnasium, pettingzoo
sys.modules["tests"] = types.SimpleNamespace(__path__=["tests"], __spec__=None)  # not Ciw's
from benchmarks.speed import gymnasium_round, parallel_round  # the path that every checkout has
views = {
    "Gymnasium": lambda city, moving: gymnasium_round(gymnasium.make(city), 1000, moving),
    "ParallelEnv": lambda city, moving: parallel_round(
        pettingzoo.make("parallel", city), 300, moving
    ),
    "vector": lambda city, moving: gymnasium_round(
        gymnasium.make_vec(city, 256, threads=1), 45, moving
    ),
}
cities, rounds = ("ERM-Nashville-v0", "ERM-SanFrancisco-v0", "ERM-SanFrancisco-v1"), []
for city, actions, view in itertools.product(cities, ("random", "stay"), views):
    rounds.append(views[view](city, actions == "random"))
    rounds[-1]()
    print(f"{city},{actions},{view}", time.process_time(), end=" ")
print(flush=True)
for line in sys.stdin:
    start = time.process_time()
    steps = rounds[int(line)]()
    print((time.process_time() - start) / steps, flush=True)
"""


def start(tree: Path, cache: str | None) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    environment = os.environ | {"PYTHONPATH": str(tree)}
    environment |= {"NUMBA_CACHE_DIR": cache} if cache else {}
    return subprocess.Popen([sys.executable, "-c", PLAYER], cwd=tree, env=environment, **pipes)


def seconds(player: subprocess.Popen, case: int) -> float:
    player.stdin.write(f"{case}\n")
    return float(player.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cold", action="store_true", help="also time the first compilation")
    given = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # a virtual machine's cores can differ in pace
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with (
        tempfile.TemporaryDirectory() as empty,
        start(given.folder.resolve(), empty if given.cold else None) as other,
        start(Path(__file__).parents[2], empty if given.cold else None) as own,
    ):
        theirs, ours = (player.stdout.readline().split() for player in (other, own))
        rows = []
        for case, name in enumerate(ours[::2]):
            times = np.array([[seconds(p, case) for p in (other, own)] for _ in range(ROUNDS)])
            low, high = np.quantile(times[:, 1] / times[:, 0], [0.25, 0.75])
            row = dict(zip(("id", "actions", "view"), name.split(","), strict=True))
            cost = times[:, 1].sum() / times[:, 0].sum()
            rows.append(row | {"cost": cost, "cost_q1": low, "cost_q3": high})
    save_table("against_checkout", rows, digits=2)
    for what, column in (("the first case", 1), ("all cases", -1)) if given.cold else ():
        own_s, other_s = float(ours[column]), float(theirs[column])
        print(f"Compiling {what}: {own_s:.1f} CPU s against {other_s:.1f}, {own_s / other_s:.2f}")


if __name__ == "__main__":
    main()
