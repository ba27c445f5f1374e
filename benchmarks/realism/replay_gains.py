"""Do the gains seen on sampled chains survive on real calls?

python -m benchmarks.realism.replay_gains DATA_DIR [POLICY ...]
    [--rules service] [--weeks N] [--fleets]

Each city is rebuilt from its earlier period: at its recorded rate under the papers' rules, and at
the later period's under the service rules. Policies play sampled weeks, from chain 60 on, and the
later period's first real weeks. Real calls keep their cell and priority, but Nashville's
priorities are drawn. San Francisco has only three real weeks, the first of them short, and they
include the 5% of calls that got no ambulance. So few weeks cannot rank compliance against
lookahead. --fleets also fits and plays a fifth fewer crews, and a fifth more.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.realism.validation import FLEET_SCALES, with_fleet
from benchmarks.tables import save_table
from erm_agents.evaluation.recorded import cut_into_weeks
from erm_agents.report.statistics import paired
from erm_env.build.cities import RECIPES, build_city
from erm_env.build.cleaning.records import replayable
from erm_env.build.validating.files import city_records
from erm_env.scenario import Scenario, save_scenario

REFERENCE = "best_static"
SPLITS = {
    "san-francisco-service": "2019-01-01",
    "nashville-service": "2019-07-01",
    "virginia-beach": "2017-04-24",
}
HELD_OUT_FROM = {"nashville": "2019-07-01", "nashville-ems": "2019-07-01", **SPLITS}
POLICIES = {
    "papers": ["compliance", "lookahead"],
    "service": ["dmexclp", "compliance", "lookahead"],
}
SAMPLED = ["first_chain=60"]


def gains(
    city: Scenario, policies: list[str], weeks: int, arguments: list[str], folder: Path
) -> list[dict]:
    """Each policy's response less the reference's. Episodes already in `folder` are reused."""
    folder.mkdir(parents=True, exist_ok=True)
    save_scenario(city, folder / "city.npz")
    command = [sys.executable, "-m", "erm_agents.evaluate", f"out={folder}/out", "jobs=0"]
    command += [f"scenario={folder}/city.npz", f"policies=[{','.join([REFERENCE, *policies])}]"]
    subprocess.run([*command, f"chains={weeks}", *arguments], check=True, stdout=subprocess.DEVNULL)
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


def compare(
    name: str, data: Path, policies: list[str], weeks: int, fleets: bool, out: Path
) -> list[dict]:
    # Unscaled, so that sampled and real weeks bring the same load.
    fit = {"end": HELD_OUT_FROM[name], "calls_per_day": None, "episode_days": 7}
    city, real_weeks = build_city(name, data, **fit), weeks
    if city.rules == "service":  # queues make the load matter more, and it differs by season
        path = RECIPES[name].paths(data)["incidents"]
        # As in the replay, calls to which no unit of --units was sent count too.
        history = city_records(city, path, start=HELD_OUT_FROM[name], units=()).history
        fit["calls_per_day"] = len(history.time_s) / history.days
        city = build_city(name, data, **fit)
        real_weeks = min(weeks, len(cut_into_weeks(replayable(history, city)[0])))
    runs = {
        "sampled": (city, policies, weeks, SAMPLED),
        "real": (city, policies, real_weeks, real_calls(name, data)),
    }
    for scale in FLEET_SCALES if fleets else ():
        if scale != 1:
            other = with_fleet(name, data, city, scale, **fit)
            runs[f"sampled_fleet_{scale}"] = other, ["lookahead"], weeks, SAMPLED
    return [
        {"records": name, "calls": calls} | row
        for calls, run in runs.items()
        for row in gains(*run, out / name / calls)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("policies", nargs="*")
    parser.add_argument("--rules", choices=POLICIES, default="papers")
    parser.add_argument("--weeks", type=int, default=26)
    parser.add_argument("--fleets", action="store_true", help="other rosters too; service only")
    parser.add_argument("--out", type=Path, default=Path("runs/replay_gains"))
    given, rows = parser.parse_args(), []
    is_service, policies = given.rules == "service", given.policies or POLICIES[given.rules]
    for name in HELD_OUT_FROM:
        if (name in SPLITS) == is_service:
            fleets = given.fleets and is_service
            rows += compare(name, given.data.resolve(), policies, given.weeks, fleets, given.out)
    save_table("replay_gains" + "_service" * is_service, rows, digits=1)


if __name__ == "__main__":
    main()
