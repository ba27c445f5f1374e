"""Trains with a standard library: python -m benchmarks.learners.libraries STUDY

Training draws its own chains from the seed, and the test chains are then played once. The rows go
to results/libraries_STUDY.csv, in place of any of the same seed.
"""

import argparse
import importlib

import torch

from benchmarks.tables import update_table
from erm_env.simulator.chains import TEST_CHAINS

STUDIES = ("holding", "masked", "mappo")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learners.libraries", description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    args = parser.parse_args()
    if min(args.seeds) < 0:
        parser.error("A seed must be at least 0.")
    module = importlib.import_module(f"benchmarks.learners.libraries.{args.study}")
    torch.set_num_threads(1)
    for seed in args.seeds:
        rows = module.study(seed, module.STEPS, TEST_CHAINS)
        labelled = [{"seed": seed, "steps": module.STEPS} | row for row in rows]
        update_table(f"libraries_{args.study}", labelled, ["seed"], digits=3)


if __name__ == "__main__":
    main()
