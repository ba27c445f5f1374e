"""Do the gains seen on sampled chains survive on Nashville's real calls?

python -m benchmarks.replay_gains DATA_DIR [POLICY ...]
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.tables import save_table
from erm_agents.report.statistics import paired
from erm_env.build.cities import RECIPES, build_city
from erm_env.scenario import save_scenario

REFERENCE = "best_static"
HELD_OUT_FROM = "2019-07-01"
WEEKS = 26


def mean_responses(out: Path, *arguments: str) -> pd.DataFrame:
    """(chains, policies) seconds, from the evaluate command."""
    command = [sys.executable, "-m", "erm_agents.evaluate", f"out={out}", f"chains={WEEKS}"]
    subprocess.run([*command, "jobs=0", *arguments], check=True, stdout=subprocess.DEVNULL)
    results = pd.read_csv(out / "results.csv")
    return results.pivot(index="chain", columns="policy", values="mean_response_s")


def gains(name: str, data: Path, policies: list[str], folder: Path) -> list[dict]:
    # Unscaled, so that sampled and real weeks bring the same load.
    city = build_city(name, data, end=HELD_OUT_FROM, calls_per_day=None, episode_days=7)
    save_scenario(city, folder / "city.npz")
    common = [f"scenario={folder / 'city.npz'}", f"policies=[{','.join([REFERENCE, *policies])}]"]
    real = [f"replay={RECIPES[name].paths(data)['incidents']}", f"reader.start={HELD_OUT_FROM}"]
    if types := RECIPES[name].options.get("types"):
        real.append(f"reader.types=[{','.join(types)}]")
    rows = []
    for calls, arguments in (("sampled", ["first_chain=60"]), ("real", real)):
        means = mean_responses(folder / calls, *common, *arguments)
        for policy in policies:
            difference, low, high, _, weeks = paired(means[policy], means[REFERENCE])
            rows.append(
                {"records": name, "calls": calls, "policy": policy, "weeks": weeks}
                | {"best_static_s": means[REFERENCE].mean(), "difference_s": difference}
                | {"low_s": low, "high_s": high}
            )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("policies", nargs="*", default=["compliance", "lookahead"])
    arguments, rows = parser.parse_args(), []
    for name in ("nashville", "nashville-ems"):
        with tempfile.TemporaryDirectory() as folder:
            rows += gains(name, arguments.data.resolve(), arguments.policies, Path(folder))
    save_table("replay_gains", rows, digits=1)


if __name__ == "__main__":
    main()
