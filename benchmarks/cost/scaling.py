"""How time and memory grow at ten times the cells, the places, the fleet and the episode length.

    python -m benchmarks.cost.scaling [environment] [planners]

Each case is a made-up city of Nashville's area, in a process of its own. Times are CPU times.

Travel tables grow with the cells squared, at 4 bytes a pair, and environments made from one
Scenario share them. A step grows with responders times places, and with responders times cells
under the rewards "expected" and "gain" or the coverage rule. An episode holds all of its calls.
`compliance` matches the whole fleet at every decision, so it slows far more than `lookahead` does.
"""

import math
import multiprocessing
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import erm_env
from benchmarks.cost.speed import gymnasium_round, parallel_round
from benchmarks.cost.usage import usage
from benchmarks.playing import play_chains
from benchmarks.tables import save_table
from erm_agents.loading import env_for, load
from erm_env.simulator.jobs import rollout

BASE = {"cells": 600, "responders": 26, "days": 11}
SAN_FRANCISCO = {"cells": 210, "places": 45, "responders": 38}
PLANNED_CALLS = 300
SIDE_M = 40_000
METRES_PER_S = 13.4
CALLS_PER_RESPONDER_HOUR = 0.28


def made_up_city(cells: int, responders: int, days: float, places: int = 0) -> erm_env.Scenario:
    """City-block driving. Places and calls grow with the fleet, so its load stays the same."""
    rng, columns = np.random.default_rng(0), math.ceil(math.sqrt(cells))
    grid = np.stack([np.arange(cells) % columns, np.arange(cells) // columns], axis=1)
    hop_s = SIDE_M / columns / METRES_PER_S
    travel = np.empty((1, cells, cells), np.float32)
    for cell in range(cells):
        travel[0, cell] = np.maximum(np.abs(grid - grid[cell]).sum(axis=1), 0.5) * hop_s
    travel.setflags(write=False)  # so that the Scenario need not copy it
    weights, hours = rng.exponential(size=(2, cells)), np.arange(168)
    return erm_env.Scenario(
        name="made up",
        cell_size_m=SIDE_M / columns,
        cell_lonlat=grid / columns,
        cell_grid=grid,
        depot_cells=rng.choice(cells, places or responders * 3 // 2, replace=places > cells),
        hospital_cells=rng.choice(cells, 9, replace=False),
        rate_tables=weights / cells * responders * CALLS_PER_RESPONDER_HOUR,
        period_of_hour=hours // 4 % 2,
        travel_tables=travel,
        table_of_hour=hours * 0,
        travel_factor=np.ones(168),
        responders=responders,
        episode_days=days,
    )


def seconds_each(work: Callable[[], int], repeats: int = 5) -> float:
    """The least CPU time for each of the units that `work` says it did."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        units = work()
        times.append((time.process_time() - start) / units)
    return min(times)


def measure(case: dict[str, int]) -> dict[str, Any]:
    erm_env.parallel_env(
        made_up_city(30, 4, 1)
    ).reset()  # loads Numba, which is not the city's cost
    city, start = made_up_city(**case), time.process_time()
    env = erm_env.parallel_env(city)
    make_s, single = time.process_time() - start, gymnasium.make("ERM-v0", scenario=city)
    reset_s = seconds_each(lambda: bool(env.reset(seed=0)))
    calls, units = env._world.chains.draw(0).rows(), env.snapshot().units

    def serve() -> int:
        rollout(env.city, units.copy(), 0.0, calls)
        return len(calls)

    steps = 40 * case["days"]  # five repeats span an episode of the base fleet
    return case | {
        "make_ms": round(1e3 * make_s),
        "reset_ms": round(1e3 * reset_s, 2),
        "rollout_us_per_call": round(1e6 * seconds_each(serve), 2),
        "gymnasium_step_us": round(1e6 * seconds_each(gymnasium_round(single, steps, True)), 1),
        "parallel_step_us": round(1e6 * seconds_each(parallel_round(env, steps, True)), 1),
        "peak_mb": round(usage()[1]),
    }


def measure_planners(case: dict[str, int]) -> dict[str, Any]:
    """Under the service rules."""
    days = PLANNED_CALLS / (24 * CALLS_PER_RESPONDER_HOUR * case["responders"])
    city, row = made_up_city(days=days, **case), dict[str, Any](case)
    for name in ("best_static", "compliance", "lookahead"):
        small = env_for(name, made_up_city(30, 4, 1), rules="service")
        play_chains(small, load(name, small), [0])  # loads the kernels
        env, start = env_for(name, city, rules="service"), time.process_time()
        policy = load(name, env)
        row[f"{name}_make_s"] = round(time.process_time() - start, 1)
        if name != "best_static":
            row[f"{name}_ms_per_call"] = round(play_chains(env, policy, [0])["cpu_ms"].mean(), 2)
    return row | {"peak_mb": round(usage()[1])}


def main() -> None:
    def tenfold(base: dict[str, int], *groups: str) -> list[dict[str, int]]:
        return [base, *(base | {x: 10 * base[x] for x in names.split()} for names in groups)]

    grown = ("cells", "places", "places responders", "cells places responders")
    parts = {
        "environment": ("scaling", measure, tenfold(BASE, *BASE)),
        "planners": ("scaling_planners", measure_planners, tenfold(SAN_FRANCISCO, *grown)),
    }
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for table, work, cases in (parts[name] for name in sys.argv[1:] or parts):
            # The first run fills the kernels' cache, which takes far more memory than using it.
            save_table(table, pool.map(work, [cases[0], *cases], chunksize=1)[1:])


if __name__ == "__main__":
    main()
