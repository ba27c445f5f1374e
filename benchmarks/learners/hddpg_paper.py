"""The experiments of Sivagnanam et al.: python -m benchmarks.learners.hddpg_paper [STUDY ...]

Trains and plays whatever results/ddpg_plays.csv lacks. That file has a line for each policy in each
case, with its figure on every test chain, so the work can be spread over sittings and machines.
Each study's table is then worked out from it, and written to results/ddpg_STUDY.csv.

Delete a line of ddpg_plays.csv to measure it again. A shipped agent stands for seed 0 unless you
pass --retrain. Another processor rounds differently, so its run differs as another seed's would.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.learners.training_runs import curve, over_seeds_and_chains, ship, train
from benchmarks.tables import Row, save_table, stored_rows, update_table
from erm_agents.checkpoints import PRETRAINED, read_checkpoint
from erm_agents.loading import env_for, find_recipe, make_policy
from erm_agents.policy import cost_per_call_s
from erm_env.simulator.chains import TEST_CHAINS

PLAYS, SEEDS, PLUS = "ddpg_plays", (0, 1, 2), "hddpg_plus"
# An episode of Seattle has an eighth of the calls of one of Nashville.
STEPS = {"nashville": 100, "seattle": 300, "san-francisco-service": 100}
# Each arm undoes one change. ".x" is "agent.settings.x".
UNDONE = {
    "regions alone": ".alone=true",
    "binomial fleets": ".varied_fleets=false",
    "one output": ".by_depot=false",
    "MLP critic": ".monotone=false .critic_rate=0.003",
    "not told when": ".timed=false",
    "no neighbours": ".neighbours=false",
    "softmax": ".sinkhorn=false .noise=0.3",
    "large scores": ".score_decay=0",
    "no wide start": ".wide_until=0",
    "discount 0.5": ".discount=0.5",
    "ratio critic": ".staffing=false",
    "instant reward": ".lasting=false",
}
ACTORS = {"gtrxl": ".actor=gtrxl", "lstm": ".actor=lstm", "centralised": ""}
PUBLISHED = {"published": "agent=hddpg_paper steps=140"}
ARMS = {PLUS: ""} | UNDONE | ACTORS | PUBLISHED
# The tree search is as good at 30 iterations as at its published 1,000.
SETTINGS = {"mcts_paper": {"iterations": 30, "threads": 1}}
FLEETS = {"nashville": (24, 26, 28), "seattle": (23, 25, 27)}


@dataclass(frozen=True)
class Play:
    """A planner, or one of ARMS with its seed, in one case."""

    policy: str
    seed: int | None = None
    high_level: str = ""  # in place of its own
    city: str = "nashville"
    regions: int = 5
    env: dict[str, Any] = field(default_factory=dict)

    def key(self) -> Row:
        env = " ".join(f"{name}={value}" for name, value in self.env.items())
        seed = "" if self.seed is None else self.seed
        return {name: str(x) for name, x in (vars(self) | {"seed": seed, "env": env}).items()}

    def shipped_as(self) -> str | None:
        if (self.policy, self.seed) != (PLUS, 0) or self.city not in FLEETS:
            return None
        return f"{PLUS}-{self.city}" + (f"-{self.regions}regions" if self.regions != 5 else "")


# A line of a table: its labels, a policy on each seed, and what that is compared with.
Line = tuple[Row, list[Play], dict[str, list[Play]]]


def seeds(policy: str, **case: Any) -> list[Play]:
    return [Play(policy, seed, **case) for seed in SEEDS]


def rivals(own: list[Play], *planners: str) -> dict[str, list[Play]]:
    return {name: [replace(own[0], policy=name, seed=None)] for name in planners}


def under(high_level: str, own: list[Play]) -> list[Play]:
    return [replace(play, high_level=high_level) for play in own]


def headline(policy: str = PLUS, city: str = "nashville") -> Iterator[Line]:
    for own in [*([play] for play in seeds(policy, city=city)), seeds(policy, city=city)]:
        others = rivals(own, "mcts_paper", "p_median")
        others |= {"none": under("static", own), "forest": under("forest", own)}
        yield {"city": city, "seed": own[0].seed if len(own) == 1 else "all"}, own, others


def published() -> Iterator[Line]:
    for city in reversed(FLEETS):
        yield from headline("published", city)


def earlier() -> Iterator[Line]:
    """The weights that ship for the two older agents."""
    for name, city in (("paper", "nashville"), ("paper", "seattle"), ("repaired", "nashville")):
        own = [Play(f"hddpg_{name}", city=city)]
        others = rivals(own, "p_median") | {"none": under("static", own)}
        yield {"policy": own[0].policy, "city": city}, own, others


def service() -> Iterator[Line]:
    """Here the expected response is weighted by priority, and the observed one is not."""
    own = [Play(PLUS, 0, city="san-francisco-service")]
    others = rivals(own, "static", "best_static", "lookahead") | {"none": under("static", own)}
    yield {"city": own[0].city}, own, others


def main_table() -> Iterator[Line]:
    for city, regions in product(FLEETS, (5, 6, 7)):
        for fleet in FLEETS[city]:
            # The tree search is dear, so Nashville's episodes are cut short.
            env = {"responders": fleet} | ({"episode_days": 3} if city == "nashville" else {})
            own = [Play(PLUS, 0, city=city, regions=regions, env=env)]
            others = rivals(own, "mcts_paper", "p_median", "greedy", "static")
            yield {"city": city, "regions": regions, "fleet": fleet}, own, others


def undone() -> Iterator[Line]:
    for arm in UNDONE:
        yield {"arm": arm}, seeds(arm), {PLUS: seeds(PLUS)}


def actors() -> Iterator[Line]:
    for arm in ACTORS:
        own = seeds(arm, regions=1 if arm == "centralised" else 5)
        yield {"arm": arm}, own, {PLUS: seeds(PLUS)}


def noise() -> Iterator[Line]:
    for rates, times in ((0.1, 0.1), (0.2, 0.2), (0.3, 0.3), (0.3, 0), (0, 0.3)):
        env = {"rate_noise": rates, "travel_noise": times}
        yield env, seeds(PLUS, env=env), {"clear": seeds(PLUS)}


ORDER = (headline, noise, earlier, service, main_table, published, undone, actors)
STUDIES = {each.__name__: each for each in ORDER}


def trained(play: Play, runs: Path, retrain: bool) -> Path:
    """A shipped agent stands for its run, whose command is on its card."""
    name = play.shipped_as()
    if name and (PRETRAINED / name).exists() and not retrain:
        return PRETRAINED / name
    words = f"scenario={play.city} agent={PLUS} regions={play.regions} seed={play.seed}"
    out = runs / f"{play.city}-{play.regions}-{play.policy.replace(' ', '-')}-seed{play.seed}"
    train(out, f"{words} steps={STEPS[play.city]} {ARMS[play.policy]}")
    if name:
        ship(out, name)
    return out


def measure(play: Play, runs: Path, retrain: bool) -> Row:
    policy, row = play.policy, play.key()
    if play.seed is not None:
        policy = str(run := trained(play, runs, retrain))
        row["trained_cpu_s"] = read_checkpoint(run).card["trained"]["cpu_s"]
        if not (play.high_level or play.env) and (run / "log.csv").exists():
            points = curve(play.policy, play.seed, run)
            row["curve_s"] = " ".join(f"{each['mean_response_s']:.1f}" for each in points)
    policy += f"+{play.high_level}" if play.high_level else ""
    settings = {"regions": play.regions} | find_recipe(policy).env | play.env
    env = env_for(policy, play.city, reward="expected", **settings)
    made, expected, episodes = make_policy(policy, env, **SETTINGS.get(policy, {})), [], []
    for chain in TEST_CHAINS:
        expected.append(cost_per_call_s(env, made, options={"chain": chain}, seed=chain))
        episodes.append(env.summary())
    row["km_a_day"] = np.mean([x["relocation_km"] for x in episodes]) / env.settings.episode_days
    figures = {"expected_s": expected, "observed_s": [x["mean_response_s"] for x in episodes]}
    return row | {name: " ".join(f"{x:.2f}" for x in each) for name, each in figures.items()}


def stored(play: Play) -> Row | None:
    return next((row for row in stored_rows(PLAYS) if play.key().items() <= row.items()), None)


def by_chain(plays: list[Play], name: str) -> np.ndarray:
    return np.array([(stored(play) or {})[name].split() for play in plays], float)


def table(lines: list[Line]) -> Iterator[Row]:
    """The lines whose every play is there. Expected responses have less noise than observed."""
    for labels, own, others in lines:
        if not all(stored(play) for plays in (own, *others.values()) for play in plays):
            continue
        row = labels | {"km_a_day": by_chain(own, "km_a_day").mean()}
        row["trained_cpu_s"] = by_chain(own, "trained_cpu_s").max(initial=0)
        for name in ("expected", "observed"):
            row[f"{name}_s"] = (mine := by_chain(own, f"{name}_s")).mean()
            for label, plays in others.items():
                gap = over_seeds_and_chains(mine - by_chain(plays, f"{name}_s"))
                row[f"{name}_less_{label}"] = "{:+.1f} ({:+.1f}, {:+.1f})".format(*gap)
        yield row


def decision_times() -> Iterator[Row]:
    """CPU time of each step's `act`, over a day of Nashville. Run it on an idle machine."""
    for name, own in ((PLUS, {}), ("mcts_paper", {"threads": 1}), ("p_median", {})):
        env = env_for(name, "nashville", episode_days=1)
        policy, times = make_policy(name, env, **own), []
        seen = env.reset(options={"chain": TEST_CHAINS[0]})[0]
        policy.act(seen)  # so that nothing is left to compile
        while env.agents:
            started = time.process_time()
            actions = policy.act(seen)
            times.append(1000 * (time.process_time() - started))
            seen = env.step(actions)[0]
        yield {"policy": name, "mean_ms": float(np.mean(times)), "longest_ms": max(times)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"{', '.join(STUDIES)}, time")
    parser.add_argument("--runs", type=Path, default=Path("runs/ddpg"), metavar="DIR")
    parser.add_argument("--retrain", action="store_true", help="train the shipped agents anew")
    parser.add_argument("--tables", action="store_true", help="train and play nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - {*STUDIES, "time"}:
        parser.error(f"Unknown study {unknown.pop()!r}. Choose from {', '.join(STUDIES)}, time.")
    for study in arguments.studies or STUDIES:
        if study == "time":
            save_table("ddpg_time", decision_times(), digits=3)
            continue
        lines = list(STUDIES[study]())
        for _, own, others in [] if arguments.tables else lines:
            for play in (each for plays in (own, *others.values()) for each in plays):
                if not stored(play):
                    row = measure(play, arguments.runs, arguments.retrain)
                    update_table(PLAYS, [row], list(play.key()), digits=1)
        if rows := list(table(lines)):
            save_table(f"ddpg_{study}", rows, digits=1)


if __name__ == "__main__":
    main()
