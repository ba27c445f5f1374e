"""The wait for a first result, from a fresh clone, against that of an earlier commit.

python -m benchmarks.cost.first_command [COMMIT ...] [--rounds 2]

Each commit is cloned, and its README's first command is run as written: it makes a venv, installs,
compiles and plays. The commits take turns, and their order is reversed in each round. Downloads
would favour whichever came second, so pip's cache is filled first by an untimed install of each.
The clock is the wall's, so leave the machine idle. Writes results/first_command.csv.
"""

import argparse
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.tables import Row, save_table

ROOT = Path(__file__).resolve().parents[2]
COMMITS = ["6e7528a", "HEAD"]
# What a new user's shell would not have.
_OURS = re.compile(r"PYTHON|NUMBA_|MALLOC_|VIRTUAL_ENV|.*_NUM_THREADS")


def shell(command: str, folder: Path) -> float:
    """The seconds that it took."""
    variables = {name: value for name, value in os.environ.items() if not _OURS.match(name)}
    started = time.perf_counter()
    subprocess.run(["bash", "-ec", command], cwd=folder, env=variables, check=True)
    return time.perf_counter() - started


def clone(commit: str, folder: Path) -> tuple[str, str]:
    """The two parts of its README's first command: the installing, and the job."""
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", "--detach", commit], cwd=folder, check=True)
    readme = (folder / "README.md").read_text(encoding="utf-8")
    if not (found := re.search(r"(python3 -m venv .*) && (.*)", readme)):
        raise ValueError(f"The README of {commit} has no command that makes a venv.")
    return found[1], found[2]


def first_result(commit: str) -> Row:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        install, job = clone(commit, folder)
        install_s, job_s = shell(install, folder), shell(job, folder)
        if not any(folder.glob("runs/*/report.html")):
            raise ValueError(f"The first command of {commit} wrote no report.")
    return {"install_s": install_s, "job_s": job_s, "total_s": install_s + job_s}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs="*", default=COMMITS, help=f"default: {COMMITS}")
    parser.add_argument("--rounds", type=int, default=2)
    given = parser.parse_args()
    commits = [
        subprocess.check_output(["git", "rev-parse", "--short", name], cwd=ROOT, text=True).strip()
        for name in given.commits
    ]
    for commit in commits:
        with tempfile.TemporaryDirectory() as name:
            shell(clone(commit, Path(name))[0], Path(name))
    rows = [
        {"commit": commit, "round": turn, "cores": os.cpu_count()} | first_result(commit)
        for turn in range(given.rounds)
        for commit in commits[:: (-1) ** turn]
    ]
    save_table("first_command", rows, digits=1)


if __name__ == "__main__":
    main()
