"""Studies of the shipped generalist.

python -m benchmarks.learners.generalist_studies STUDY RUNS_FOLDER

Each writes results/generalist_STUDY.csv. Percentages are of the weighted expected response.

`habits`, `parts` and `conditions` play the nine validation cities of up to 40 ambulances. `parts`
makes one change to the shipped weights, in the rough detail of training. The rival in `conditions`
is `lookahead` as shipped, which sends the nearest and is weaker than those of the main test.
`tuning` is one run of ten minutes in San Francisco, scored on 50 held-out chains.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.learners.generalist import SETTINGS, episodes, interval, percent
from benchmarks.learners.rivals import Player, episode_days
from benchmarks.learners.training_runs import remembered, train
from benchmarks.tables import Row, save_table
from erm_agents.evaluation.timing import Timed, watch_over
from erm_agents.learners.generalist.acting.board import FINE, ROUGH
from erm_agents.learners.generalist.acting.network import MOVING, SENDING, SHAPES, network_of
from erm_agents.learners.generalist.arena import Arena
from erm_agents.learners.generalist.curriculum import measured_cities
from erm_agents.learners.generalist.policy import Generalist, Weights, read_weights
from erm_agents.learners.generalist.student import plain_weights
from erm_agents.loading import env_for, load
from erm_agents.policy import play
from erm_env.views.parallel import Observation

CONDITIONS: dict[str, dict[str, Any]] = {
    "25 km": {},
    "0 km": {"move_budget_km": 0},
    "8 km": {"move_budget_km": 8},
    "50 km": {"move_budget_km": 50},
    "no limit": {"move_budget_km": None},
    "failures and spikes": {"failures": 2, "spikes": 2},
}
OWN_CITY, HELD_OUT = "san-francisco-service", range(110, 160)
TIMED = {"nashville-service": 30, "generated-11": 100}  # and their fleets


def validation_cities() -> list[tuple[str, int]]:
    """Those of the learning curve, with their days."""
    days = episode_days()
    return [(name := f"generated-{seed}", days[name]) for seed in measured_cities()]


def over_cities(own_s: Any, rival_s: Any) -> Row:
    """From two tables of (cities, chains)."""
    gaps = percent(np.array(own_s), np.array(rival_s))
    return interval(gaps.mean(0)[None]) | {"worst_city": gaps.mean(1).max()}


def conditions(runs: Path) -> Iterator[Row]:
    """Against `lookahead` as shipped, which sends the nearest."""

    def played(policy: str, env: dict[str, Any]) -> list[Any]:
        player, run = Player(policy, {}, env), remembered(episodes, runs)
        return [run(player, *city, range(4))["expected_s"] for city in validation_cities()]

    for name, condition in CONDITIONS.items():
        rival_s = played("lookahead", condition)
        for setting, env in SETTINGS.items():
            gaps = over_cities(played("generalist", condition | env), rival_s)
            yield {"condition": name, "setting": setting} | gaps


def responses_s(arenas: list[Arena], weights: Weights, chains: range) -> list[list[float]]:
    network = network_of(weights)
    return [[arena.response_s(network, chain) for chain in chains] for arena in arenas]


def parts(_: Path) -> Iterator[Row]:
    """What a part saves: the shipped weights in rough detail, against the same with one change."""
    trained, plain = read_weights(), plain_weights()

    def untrained(kind: int) -> Weights:
        networks = {name: trained[name].copy() for name in SHAPES}
        for name in SHAPES:
            networks[name][kind] = plain[name][kind]
        return networks

    for setting, env in SETTINGS.items():
        rough, fine = (
            [Arena(city, detail, episode_days=days, **env) for city, days in validation_cities()]
            for detail in (ROUGH, FINE)
        )
        changes = {"untrained": (rough, plain), "fine detail": (fine, trained)}
        if env:
            changes["moving untrained"] = rough, untrained(MOVING)
            changes["sending untrained"] = rough, untrained(SENDING)
        usual_s = responses_s(rough, trained, range(8))
        for change, player in changes.items():
            gaps = over_cities(responses_s(*player, range(8)), usual_s)
            yield {"change": change, "setting": setting} | gaps


class Watched(Generalist):
    """Counts how it answers calls that the rule would send somebody to."""

    answers: Counter[tuple[str, str]]

    def choose_responder(self, observation: Observation) -> int:
        sent, hold = super().choose_responder(observation), len(observation["to_call_time"])
        if (nearest := observation["nearest"][0]) != hold:
            answer = "nearest" if sent == nearest else "held" if sent == hold else "another"
            self.answers["routine" if observation["call_priority"][0] else "urgent", answer] += 1
        return sent


def habits(_: Path) -> Iterator[Row]:
    """Shares of the offers, for the most urgent class and for the rest."""
    answers: Counter[tuple[str, str]] = Counter()
    for city, days in validation_cities():
        env = env_for("generalist", city, episode_days=days, dispatch="agent")
        policy = Watched(env)
        policy.answers = answers
        play(env, policy, options={"chain": 0})
    for calls in ("urgent", "routine"):
        counts = {answer: answers[calls, answer] for answer in ("nearest", "another", "held")}
        yield {"calls": calls} | {k: 100 * n / sum(counts.values()) for k, n in counts.items()}


def tuning(runs: Path) -> Iterator[Row]:
    """Ten minutes of fine-tuning, against the shipped weights."""
    run = train(
        runs / "tuned", f"agent=generalist scenario={OWN_CITY} +env.dispatch=agent minutes=10"
    )
    for setting, env in SETTINGS.items():
        arenas = [Arena(OWN_CITY, FINE, episode_days=episode_days()[OWN_CITY], **env)]
        tuned_s, shipped_s = (responses_s(arenas, read_weights(f), HELD_OUT) for f in (run, None))
        yield {"setting": setting} | interval(percent(np.array(tuned_s), np.array(shipped_s)))


def speed(_: Path) -> Iterator[Row]:
    for city, responders in TIMED.items():
        for name, env_settings in (("lookahead", {}), ("generalist", SETTINGS["dispatching"])):
            env = env_for(name, city, episode_days=2, responders=responders, **env_settings)
            with watch_over() as watch:
                play(env, timed := Timed(load(name, env), watch), options={"chain": 0})
            ms = 1000 * np.array(timed.spans)[:, 0]
            row = {"policy": name, "responders": responders, "mean_ms": ms.mean()}
            yield row | {"p99_ms": np.quantile(ms, 0.99)}


def main() -> None:
    studies = {study.__name__: study for study in (conditions, parts, habits, tuning, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("runs", type=Path)
    arguments = parser.parse_args()
    save_table(f"generalist_{arguments.study}", studies[arguments.study](arguments.runs), digits=2)


if __name__ == "__main__":
    main()
