"""Tunes the planners for the -v2 cities: python -m benchmarks.planners.mixed_tuning [CITY ...]

Each gets the search of service_tuning.py, for weighted response plus a price on overtime, and then
the best gets a search for each dispatch rule. A real city is tuned on its training chains, and
"generated-v2" on training cities. Trials are kept in results/mixed_trials.csv, so a stopped search
goes on, and the choices in results/mixed_tuning.csv.
"""

import argparse
import json
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.learners.rivals import DISPATCH_RULES, Player, dispatch_rule
from benchmarks.planners.service_tuning import SEARCH, Space, search
from benchmarks.playing import play_chains
from benchmarks.tables import Row, stored_rows, update_table
from erm_agents.loading import env_for, load
from erm_env import load_scenario
from erm_env.generation import TRAINING_CITIES
from erm_env.generation.city import fleet_of

OVERTIME_WORTH = 0.1  # seconds of weighted response that a second of overtime counts as
GENERATED = "generated-v2"
REAL_CITIES = ("san-francisco-v2", "nashville-v2", "virginia-beach-v2", "london-v2")
SAMPLE = [f"{GENERATED}-{seed}" for seed in TRAINING_CITIES[:40] if fleet_of(seed) <= 40][:8]
ROUNDS, DISPATCH_ROUNDS, CALLS = (24, 16, 8), (16, 8), 1000
OVERTIME: Space = {"overtime_price": (0.005, 0.5)}
PRICE: Space = {"scarce_price_s": (0.3, 12), "foresight": (-0.5, 1.5), **OVERTIME}
SPACES: dict[str, Space] = {
    "dmexclp": {"radius_s": (80, 900), "busy": (0.05, 0.8), **OVERTIME},
    "compliance": {"caution": (0.2, 1.2), "power": (1, 2.5), "reluctance": (1, 6), **PRICE},
    "lookahead": {"stretch": (2, 24), "backup": (0, 0.4), "backup_growth": (0, 0.03), **PRICE},
}
# No one radius in seconds suits cities of every size.
ANY_SIZE: dict[str, Space] = {
    "dmexclp": {"radius_drives": (0.6, 3), "busy": (0.05, 0.8), **OVERTIME}
}


def days_for(city: str) -> int:
    """The whole days, from 1 to 7, that come nearest to CALLS."""
    return int(np.clip(round(CALLS / 24 / load_scenario(city).mean_rates.sum()), 1, 7))


def score(city: str, name: str, settings: dict[str, float], trial: int, **rule: Any) -> float:
    """In per cent, by the logarithm, so that every city counts alike."""
    scenario, chain = (SAMPLE[trial], 0) if city == GENERATED else (city, trial)
    env = env_for(name, scenario, reward="expected", episode_days=days_for(scenario), **rule)
    played = play_chains(env, load(name, env, **settings), [chain]).iloc[0]
    overtime_s = played["overtime_s"] / played["calls"]
    return 100 * math.log(played["score_s"] + OVERTIME_WORTH * overtime_s)


def tune(city: str) -> Iterator[Row]:
    sample = SAMPLE if city == GENERATED else [city] * 4
    label = {"scenario": city, "fingerprint": load_scenario(sample[0]).fingerprint}

    def searched(name: str, space: Space, scored: Any, rounds: tuple[int, ...]) -> tuple[Any, Row]:
        own = {"policy": name} | label
        best, trials = search(own, space, scored, rounds, "mixed_trials", len(sample))
        return best, own | {"last_round": np.mean([x["score_s"] for x in trials[-rounds[-1] :]])}

    rows = []
    for name, space in (SPACES | (ANY_SIZE if city == GENERATED else {})).items():
        settings, row = searched(name, space, partial(score, city, name), ROUNDS)
        rows.append(row | {"planner": name, "settings": json.dumps(settings), "env": "{}"})
        yield rows[-1]
    best = min(rows, key=lambda row: row["last_round"])
    planner = partial(score, city, best["planner"], json.loads(best["settings"]))

    def ruled(name: str, settings: dict[str, float], trial: int) -> float:
        return planner(trial, **dispatch_rule(name, settings))

    for name, space in DISPATCH_RULES.items():
        if name == "reserve" and len(env_for("static", sample[0]).city.rules) == 1:
            continue  # with one class, nothing can be held back
        space = space | ({"preference_s": (0, 600)} if city == GENERATED else {})
        found, row = searched(name, space, partial(ruled, name), DISPATCH_ROUNDS)
        yield best | row | {"env": json.dumps(dispatch_rule(name, found))}


def best_dispatcher(city: str) -> Player:
    """The planner with the dispatch rule that did better in training."""
    key = GENERATED if city.startswith(GENERATED) else city
    rows = [x for x in stored_rows("mixed_tuning") if x["scenario"] == key and x["env"] != "{}"]
    best = min(rows, key=lambda row: float(row["last_round"]))
    return Player(best["planner"], json.loads(best["settings"]), json.loads(best["env"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*", metavar="CITY")
    for city in parser.parse_args().cities or (*REAL_CITIES, GENERATED):
        for row in tune(city):
            update_table("mixed_tuning", [row], SEARCH)


if __name__ == "__main__":
    main()
