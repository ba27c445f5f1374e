"""The papers' tree search on whole episodes.

python -m benchmarks.planners.tree_search DIR [STUDY ...]

Every policy plays the ten test chains, cut to three days. Each episode is saved in DIR as it ends,
so the same command resumes. Rows of studies that are not named are kept. A gap is the study's
first arm less the row's. "Its first placement" is the paper's baseline: the planner decides once,
and nobody moves again. With "no high level", the regions keep the shares of the first decision.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from benchmarks.learners.training_runs import remembered
from benchmarks.playing import play_chains
from benchmarks.tables import Row, update_table
from erm_agents.loading import env_for, load
from erm_agents.policy import Actions, Observations
from erm_agents.report.statistics import paired
from erm_env.simulator.chains import TEST_CHAINS
from erm_env.views.parallel import HIGH_LEVEL_AGENT, stay

DAYS = 3
SMALL = {"iterations": 10}  # a twentieth of the time, for the studies that need many runs


class Arm(NamedTuple):
    policy: str = "mcts_paper"
    settings: dict[str, Any] = {}  # noqa: RUF012
    frozen: str = ""  # "fleet" or "high level": what keeps its first decision for the episode


class Study(NamedTuple):
    arms: dict[str, Arm]  # differences are the first's less each other's
    scenario: str = "nashville"
    env: dict[str, Any] = {}  # noqa: RUF012


RIVALS = ("static", "greedy", "p_median", "best_static", "mcts", "hddpg", "lookahead")
BASELINES = {"mcts_paper": Arm(), "its first placement": Arm(frozen="fleet")} | {
    name: Arm(name) for name in RIVALS
}
LEVELS = {
    "forest_paper": Arm(settings=SMALL),
    "its first placement": Arm(settings=SMALL, frozen="fleet"),
    "no high level": Arm(settings=SMALL, frozen="high level"),
    "mmc_paper": Arm("mcts_paper+mmc_paper", SMALL),
}
STUDIES = {
    "nashville": Study(BASELINES),
    "iterations": Study(
        {"1000": Arm()} | {str(n): Arm(settings={"iterations": n}) for n in (100, 30, 10, 3, 1)}
    ),
    "samples": Study(
        {"50": Arm(settings=SMALL)}
        | {str(n): Arm(settings=SMALL | {"samples": n}) for n in (5, 15, 200)}
    ),
    "levels": Study(LEVELS | {"forest": Arm("mcts_paper+forest", SMALL)}),
    "spikes": Study(LEVELS, env={"spikes": 2}),
    "failures": Study(LEVELS, env={"failures": 3}),
    "seattle": Study(BASELINES, "seattle"),
    "regions": Study(
        {"5": Arm(settings=SMALL)} | {str(n): Arm(settings=SMALL | {"regions": n}) for n in (6, 7)}
    ),
}


class Frozen:
    """A policy that, after the first instant, moves nobody or nobody between regions."""

    def __init__(self, env: Any, policy: Any, what: str) -> None:
        self._env, self._policy, self._what = env, policy, what
        self.reset = policy.reset

    def act(self, observations: Observations) -> Actions:
        if self._env.snapshot().time_s == 0:
            return self._policy.act(observations)
        if self._what == "fleet":
            return stay(self._env, observations)
        resting = {HIGH_LEVEL_AGENT: observations[HIGH_LEVEL_AGENT] | {"due": 0}}
        return stay(self._env, observations) | self._policy.act({**observations, **resting})


def episode(scenario: str, conditions: dict[str, Any], arm: Arm, days: int, chain: int) -> Row:
    settings, options = dict(arm.settings), dict(conditions)
    if "regions" in settings:
        options["regions"] = settings.pop("regions")
    if arm.policy.startswith("mcts"):
        settings["threads"] = 1
    env = env_for(arm.policy, scenario, episode_days=days, reward="expected", **options)
    policy = load(arm.policy, env, **settings)
    policy.act(env.reset(seed=0)[0])  # compiles, off the clock
    policy = Frozen(env, policy, arm.frozen) if arm.frozen else policy
    played = play_chains(env, policy, [chain]).iloc[0]
    return {
        "response_s": played["mean_response_s"],
        "expected_s": played["score_s"],
        "km_a_day": played["relocation_km"] / days,
        "cpu_ms_a_call": played["cpu_ms"],
    }


def compare(name: str, folder: Path) -> Iterator[Row]:
    (arms, scenario, env), play = STUDIES[name], remembered(episode, folder)
    played = {
        label: pd.DataFrame(play(scenario, env, arm, DAYS, chain) for chain in TEST_CHAINS)
        for label, arm in arms.items()
    }
    first = next(iter(played.values()))
    for label, own in played.items():
        row = {"study": name, "arm": label} | own.mean().to_dict()
        for measure in ("response", "expected") if own is not first else ():
            gap = paired(first[f"{measure}_s"], own[f"{measure}_s"])
            row[f"{measure}_gap_s"] = gap.difference
            row |= {f"{measure}_low_s": gap.low, f"{measure}_high_s": gap.high}
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"Unknown study {unknown.pop()!r}. Choose from {', '.join(STUDIES)}.")
    for name in arguments.studies or STUDIES:
        update_table("tree_search", list(compare(name, arguments.folder)), ["study"], digits=2)


if __name__ == "__main__":
    main()
