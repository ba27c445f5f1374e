"""Training runs for the benchmarks: make one, read its curve, ship its weights."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.tables import Row
from erm_agents.checkpoints import CARD, PRETRAINED, WEIGHTS


def train(out: Path, overrides: str) -> Path:
    """Train for minutes of one core, unless `out` is finished. ".x" is "agent.settings.x"."""
    words = [("agent.settings" + word if word[0] == "." else word) for word in overrides.split()]
    unique = {word.split("=")[0]: word for word in words}.values()
    if not (done := out / "finished").exists():
        command = [sys.executable, "-m", "erm_agents.train", *unique, "clock=cpu", "compare=[]"]
        subprocess.run([*command, f"out={out}"], check=True)
        done.touch()
    return out


def curve(agent: str, seed: int, run: Path) -> list[Row]:
    with (run / "log.csv").open(encoding="utf-8", newline="") as log:
        return [
            {"agent": agent, "seed": seed, "minutes": round(float(row["cpu_s"]) / 60, 2)}
            | {"mean_response_s": round(float(row["mean_response_s"]), 2)}
            for row in csv.DictReader(log)
            if row["mean_response_s"]
        ]


def ship(run: Path, name: str) -> None:
    (PRETRAINED / name).mkdir(parents=True, exist_ok=True)
    for file in (WEIGHTS, CARD):
        shutil.copyfile(run / file, PRETRAINED / name / file)
