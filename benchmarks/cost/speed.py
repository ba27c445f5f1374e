"""The environments' speed on Nashville, and the service rules' cost, as ratios within one run.

    python -m benchmarks.cost.speed [--rounds 40]

The contestants take turns in short rounds, so a busy machine slows them alike. Times are CPU
times, except in the rows that say "wall". Drawing the actions is not counted. Resets are, but
20 rounds end before a batch's first. The reference simulator is written for clarity, so the ratio
to it describes it as much as the kernel. Threads gain less in a batch than in a bare rollout,
because checking actions and starting episodes hold Python's lock.
"""

import argparse
import itertools
import math
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import gymnasium
import numpy as np
import pettingzoo

import erm_env
from benchmarks.cost.usage import usage_of
from benchmarks.tables import save_table
from erm_env.simulator.jobs import rollout
from erm_env.views.parallel import stay
from tests.reference import Reference, calls_of

CITY = "ERM-Nashville-v0"
# Each id under the service rules, and the same city under the papers'.
SERVICE_CITIES = {
    "ERM-SanFrancisco-v1": "ERM-SanFrancisco-v0",
    "ERM-Nashville-v1": "ERM-NashvilleEMS-v0",
}
COPIES = 256
DRAWN_ACTIONS = 500  # drawn ahead and reused, so that sampling is not timed
BARE_START = "import gymnasium, numba"
FULL_START = (
    "import gymnasium, erm_env; env = gymnasium.make('ERM-Nashville-v0');"
    "env.step(env.reset(seed=0)[0]['depot'])"
)

Round = Callable[[], int]  # does one round's work, and returns the steps or calls done


def gymnasium_round(env: Any, steps: int, moving: bool) -> Round:
    """Also for vector environments, which restart themselves."""
    copies = getattr(env, "num_envs", 1)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(DRAWN_ACTIONS)])
    seen = env.reset(seed=0)[0]

    def play() -> int:
        nonlocal seen
        for _ in range(steps):
            seen, _, ended, cut, _ = env.step(next(actions) if moving else seen["depot"])
            if copies == 1 and (ended or cut):
                seen = env.reset()[0]
        return steps * copies

    return play


def parallel_round(env: Any, steps: int, moving: bool) -> Round:
    rng, seen = np.random.default_rng(0), env.reset(seed=0)[0]
    sizes = {agent: env.action_space(agent).nvec for agent in env.agents}
    drawn = [{a: rng.integers(size) for a, size in sizes.items()} for _ in range(DRAWN_ACTIONS)]
    actions = itertools.cycle(drawn)

    def play() -> int:
        nonlocal seen
        for _ in range(steps):
            seen = env.step(next(actions) if moving else stay(env, seen))[0]
            if not env.agents:
                seen = env.reset()[0]
        return steps

    return play


def batch_round(env: Any, steps: int) -> Round:
    """Of `parallel_vec`, with random actions. A step is one of a whole city."""
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(DRAWN_ACTIONS // 10)])
    env.reset(seed=0)

    def play() -> int:
        for _ in range(steps):
            env.step(next(actions))
        return steps * env.num_envs

    return play


def episodes_round(name: str, copies: int) -> Round:
    """Three days with nobody moved, in one environment or a batch. It counts jobs, not steps."""
    env: Any = (
        gymnasium.make_vec(name, copies, threads=1, episode_days=3)
        if copies > 1
        else gymnasium.make(name, episode_days=3)
    )

    def play() -> int:
        seen, ended = env.reset(seed=0)[0], False
        while not np.any(ended):
            seen, _, _, ended, _ = env.step(seen["depot"])
        each = env.unwrapped.call("jobs") if copies > 1 else [env.unwrapped.jobs()]
        return sum(len(jobs["job"]) for jobs in each)

    return play


def mixed_races(rounds: int) -> list[dict[str, Any]]:
    """A -v2 job against a -v1 call in the same city. A ratio of 0.67 is 1.5 times the cost."""
    rows = []
    for city, copies in itertools.product(("SanFrancisco", "Nashville", "VirginiaBeach"), (1, 32)):
        names = (f"ERM-{city}-v{version}" for version in (1, 2))
        pair = {f"{name}, copies={copies}": episodes_round(name, copies) for name in names}
        rows += race(pair, rounds, time.process_time, "jobs / CPU s")
    return rows


def simulator_rounds() -> dict[str, Round]:
    env = erm_env.parallel_env("nashville")
    env.reset(options={"chain": 0})
    calls, units = env._world.chains.draw(0).rows(), env.snapshot().units

    def kernel() -> int:
        for _ in range(10):
            rollout(env.city, units.copy(), 0.0, calls)
        return 10 * len(calls)

    def reference() -> int:
        part = calls_of(calls[:400])
        Reference(env.scenario, units["depot"].tolist(), part).run_until(math.inf)
        return len(part)

    return {"reference simulator": reference, "static rollout in the kernel": kernel}


def machine_rounds(cores: int) -> dict[str, Round]:
    """What threads can gain here at best: a kernel that shares nothing, alone and on every core."""
    kernels = [simulator_rounds()["static rollout in the kernel"] for _ in range(cores)]
    pool = ThreadPoolExecutor(cores)

    def on(threads: int) -> Round:
        return lambda: sum(pool.map(lambda kernel: kernel() + kernel(), kernels[:threads]))

    return {f"rollouts, threads={threads}": on(threads) for threads in sorted({1, cores})}


def service_races(rounds: int) -> list[dict[str, Any]]:
    """Each -v1 view against the same view of its -v0 city. A ratio of 0.5 is twice the cost."""
    views: dict[str, Callable[[str, bool], Round]] = {
        "Gymnasium": lambda name, moving: gymnasium_round(gymnasium.make(name), 500, moving),
        "ParallelEnv": lambda name, moving: parallel_round(
            pettingzoo.make("parallel", name), 150, moving
        ),
        "vector": lambda name, moving: gymnasium_round(
            gymnasium.make_vec(name, COPIES, threads=1), 15, moving
        ),
    }
    rows = []
    for (new, old), view, moving in itertools.product(SERVICE_CITIES.items(), views, (True, False)):
        label = f"{view}, {'random' if moving else 'stay'}"
        pair = {f"{name}, {label}": views[view](name, moving) for name in (old, new)}
        rows += race(pair, rounds, time.process_time, "steps / CPU s")
    return rows


def race(
    contestants: dict[str, Round], rounds: int, clock: Callable[[], float], unit: str
) -> list[dict[str, Any]]:
    """Each contestant's rate, and its ratio to the first's, overall and by quartiles of rounds."""
    work, seconds = np.zeros((2, len(contestants), rounds))
    for play in contestants.values():
        play()  # compiles or loads the kernels
    for turn in range(rounds):
        for index, play in enumerate(contestants.values()):
            start = clock()
            work[index, turn] = play()
            seconds[index, turn] = clock() - start
    rates, by_round = work.sum(axis=1) / seconds.sum(axis=1), work / seconds
    return [
        _row(name, round(rate), unit, rate / rates[0], each / by_round[0])
        for name, rate, each in zip(contestants, rates, by_round, strict=True)
    ]


def start_up(repeats: int) -> list[dict[str, Any]]:
    """Fresh processes, with the kernels already in the disk cache."""
    figures = np.array([[usage_of(BARE_START), usage_of(FULL_START)] for _ in range(repeats)])
    return [
        _row(name, round(statistics.median(each), 3), unit, np.median(each / bare), each / bare)
        for (bare, full), unit in zip(figures.T, ("CPU s", "peak MB"), strict=True)
        for name, each in (("import gymnasium and numba", bare), ("import to first step", full))
    ]


def cold_start() -> dict[str, Any]:
    """A fresh process that has to compile. The ratio is to a bare import."""
    with tempfile.TemporaryDirectory() as empty:
        bare, cold = (usage_of(code, NUMBA_CACHE_DIR=empty)[0] for code in (BARE_START, FULL_START))
    name, ratio = "import to first step, cold cache", cold / bare
    return _row(name, round(cold, 1), "CPU s", ratio, np.array([ratio]))


def _row(name: str, value: float, unit: str, ratio: float, ratios: np.ndarray) -> dict[str, Any]:
    low, high = np.quantile(ratios, [0.25, 0.75])
    figures = {"ratio": ratio, "ratio_q1": low, "ratio_q3": high}
    return {"what": name, "value": value, "unit": unit} | {
        key: float(f"{figure:.3g}") for key, figure in figures.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=40, help="40 span a whole batched episode")
    rounds = parser.parse_args().rounds
    if rounds < 1:
        parser.error(f"--rounds is {rounds}, but it must be at least 1.")
    cartpole = {"CartPole-v1": gymnasium_round(gymnasium.make("CartPole-v1"), 3000, True)}
    one_thread, threaded, cores = dict(cartpole), dict(cartpole), min(os.cpu_count() or 1, 8)
    for actions, moving in (("random", True), ("stay", False)):
        one_thread[f"Gymnasium, {actions}"] = gymnasium_round(gymnasium.make(CITY), 1000, moving)
        one_thread[f"ParallelEnv, {actions}"] = parallel_round(erm_env.parallel_env(), 500, moving)
        for threads in sorted({1, cores}):
            batch = gymnasium.make_vec(CITY, COPIES, threads=threads)
            name = f"vector, {actions}, threads={threads}"
            threaded[name] = gymnasium_round(batch, 55, moving)
            if threads == 1:
                one_thread[name] = threaded[name]
    hierarchies = erm_env.parallel_vec("nashville", COPIES, threads=1)
    one_thread["parallel_vec, random"] = batch_round(hierarchies, 55)
    mixed = gymnasium.make_vec("ERM-SanFrancisco-v2", COPIES, threads=1)
    one_thread["ERM-SanFrancisco-v2, vector, random"] = gymnasium_round(mixed, 20, True)
    rows = race(simulator_rounds(), max(rounds // 4, 1), time.process_time, "calls / CPU s")
    rows += race(one_thread, rounds, time.process_time, "steps / CPU s")
    rows += race(threaded, rounds, time.perf_counter, "steps / wall s")
    rows += race(machine_rounds(cores), rounds, time.perf_counter, "calls / wall s")
    rows += service_races(rounds) + mixed_races(max(rounds // 4, 1)) + start_up(max(rounds // 8, 1))
    save_table("speed", [*rows, cold_start()])


if __name__ == "__main__":
    main()
