"""Do the gains seen on sampled chains survive on real calls?

python -m benchmarks.replay_gains DATA_DIR [POLICY ...] [--rules papers|service]
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.tables import save_table
from benchmarks.validation import recorded
from benchmarks.validation_service import FLEET_SCALES, SPLITS, with_fleet
from erm_agents.evaluation.recorded import cut_into_weeks
from erm_agents.report.statistics import paired
from erm_env.build.cities import RECIPES, build_city
from erm_env.build.cleaning.records import replayable
from erm_env.scenario import Scenario, save_scenario

REFERENCE = "best_static"
HELD_OUT_FROM = {"nashville": "2019-07-01", "nashville-ems": "2019-07-01", **SPLITS}
POLICIES = {
    "papers": ["compliance", "lookahead"],
    "service": ["dmexclp", "compliance", "lookahead"],
}
WEEKS = 26
SAMPLED_WEEKS = {"papers": WEEKS, "service": 10}
SAMPLED = ["first_chain=60"]


def gains(city: Scenario, policies: list[str], weeks: int, arguments: list[str]) -> list[dict]:
    """Each policy's response less the reference's, from the evaluate command."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save_scenario(city, folder / "city.npz")
        command = [sys.executable, "-m", "erm_agents.evaluate", f"out={folder}/out", "jobs=0"]
        command += [f"scenario={folder}/city.npz", f"policies=[{','.join([REFERENCE, *policies])}]"]
        subprocess.run(
            [*command, f"chains={weeks}", *arguments], check=True, stdout=subprocess.DEVNULL
        )
        results = pd.read_csv(folder / "out" / "results.csv")
    measure = "mean_response_s" if city.rules == "papers" else "weighted_response_s"
    means = results.pivot(index="chain", columns="policy", values=measure)
    rows = []
    for policy in policies:
        difference, low, high, _, count = paired(means[policy], means[REFERENCE])
        rows.append(
            {"policy": policy, "weeks": count, "best_static_s": means[REFERENCE].mean()}
            | {"difference_s": difference, "low_s": low, "high_s": high}
        )
    return rows


def real_calls(name: str, data: Path) -> list[str]:
    """The arguments that replay the held-out period."""
    recipe = RECIPES[name]
    arguments = [f"replay={recipe.paths(data)['incidents']}", f"reader.start={HELD_OUT_FROM[name]}"]
    for option in recipe.options.keys() & {"types", "priorities", "priority_column"}:
        arguments.append(f"reader.{option}={recipe.options[option]!r}")
    return arguments


def compare(name: str, data: Path, policies: list[str]) -> list[dict]:
    # Unscaled, so that sampled and real weeks bring the same load.
    fit = {"end": HELD_OUT_FROM[name], "calls_per_day": None, "episode_days": 7}
    city, weeks, others = build_city(name, data, **fit), WEEKS, []
    if city.rules == "service":  # queues make the load matter more, and it differs by season
        history = recorded(name, data, city, start=HELD_OUT_FROM[name]).history
        fit["calls_per_day"] = len(history.time_s) / history.days
        city = build_city(name, data, **fit)
        weeks = min(WEEKS, len(cut_into_weeks(replayable(history, city)[0])))
        others = [scale for scale in FLEET_SCALES if scale != 1]
    runs = {"sampled": gains(city, policies, SAMPLED_WEEKS[city.rules], SAMPLED)}
    runs["real"] = gains(city, policies, weeks, real_calls(name, data))
    for scale in others:
        other = with_fleet(name, data, city, scale, **fit)
        runs[f"sampled; fleet times {scale}"] = gains(
            other, ["lookahead"], SAMPLED_WEEKS[city.rules], SAMPLED
        )
    return [{"records": name, "calls": calls} | row for calls in runs for row in runs[calls]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("policies", nargs="*")
    parser.add_argument("--rules", choices=POLICIES, default="papers")
    arguments, rows = parser.parse_args(), []
    is_service = arguments.rules == "service"
    for name in HELD_OUT_FROM:
        if (name in SPLITS) == is_service:
            rows += compare(
                name, arguments.data.resolve(), arguments.policies or POLICIES[arguments.rules]
            )
    save_table("replay_gains" + "_service" * is_service, rows, digits=1)


if __name__ == "__main__":
    main()
