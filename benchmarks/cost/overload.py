"""A call's cost as the queue grows: python -m benchmarks.cost.overload

San Francisco meets five times its demand, which its fleet cannot clear. Nobody is moved. A
snapshot copies the queue, so a planner's decisions would slow down as it grows.
"""

import time
from dataclasses import replace

import gymnasium

from benchmarks.tables import Row, save_table
from erm_env import load_scenario

DEMAND = 5


def played(days: int, dispatch: str) -> Row:
    city = load_scenario("san-francisco-service")
    city = replace(city, rate_tables=DEMAND * city.rate_tables)
    env = gymnasium.make("ERM-v1", scenario=city, episode_days=days, dispatch=dispatch).unwrapped
    seen, finished, longest = env.reset(seed=0)[0], False, 0
    start = time.process_time()
    while not finished:
        seen, _, _, finished, _ = env.step(seen["depot"])
        longest = max(longest, sum(seen["queue"].tolist()))
    seconds, calls = time.process_time() - start, len(env.calls()["time_s"])
    row = {"dispatch": dispatch, "days": days, "calls": calls, "longest_queue": longest}
    return row | {"cpu_s": seconds, "us_a_call": 1e6 * seconds / calls}


def main() -> None:
    played(1, "nearest")  # loads the kernels
    rows = [
        min((played(days, rule) for _ in range(3)), key=lambda row: row["cpu_s"])
        for rule in ("nearest", "reserve")
        for days in (16, 40, 100)
    ]
    save_table("overload", rows, digits=2)


if __name__ == "__main__":
    main()
