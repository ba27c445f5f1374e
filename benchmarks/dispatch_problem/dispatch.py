"""The dispatch problem's solvers.

python -m benchmarks.dispatch_problem.dispatch [exact] [td] [larson] [city]

Every response is the model's exact value for the policy. Random instances have 30 nodes and a load
of 0.5, unless a row says otherwise. TD has one run on each, and its step was tuned on others.
Times are CPU times without compiling, and memory is the whole process's peak.
"""

import argparse
import multiprocessing
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.cost.usage import usage
from benchmarks.tables import Row, save_table
from erm_agents.dispatch import hypercube, larson, solve
from erm_env.dispatch import DispatchProblem


def arrays(problem: DispatchProblem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return problem.call_rates, problem.service_rates, problem.response_s


def time_exact(units: int) -> Row:
    solve(*arrays(DispatchProblem.random(3)))  # compiles the kernels
    problem = arrays(DispatchProblem.random(units))
    start = time.process_time()
    best = solve(*problem)
    cpu_s = time.process_time() - start
    return {
        "units": units,
        "cpu_s": cpu_s,
        "peak_mb": round(usage()[1]),
        "closest_s": hypercube(*problem).mean_response_s,
        "optimal_s": best.mean_response_s,
    }


def exact() -> Iterator[Row]:
    """Each size runs in a new process, so that the peak memory is its own."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        yield from pool.imap(time_exact, (10, 15, 20))


def td() -> Iterator[Row]:
    """The step scale was chosen on instances 100 to 102."""
    for units, instances in ((5, 10), (10, 10), (15, 10), (20, 1)):
        for seed in range(instances):
            problem = arrays(DispatchProblem.random(units, seed=seed))
            closest_s = hypercube(*problem).mean_response_s
            optimal_s = solve(*problem).mean_response_s
            start = time.process_time()
            td_s = solve(*problem, "td", seed=seed).mean_response_s
            yield {
                "units": units,
                "instance": seed,
                "closest_s": closest_s,
                "optimal_s": optimal_s,
                "td_s": td_s,
                "gap_closed": (closest_s - td_s) / (closest_s - optimal_s),
                "td_cpu_s": time.process_time() - start,
            }


def larson_error() -> Iterator[Row]:
    for units in (5, 10, 15):
        for load in (0.2, 0.5, 0.9):
            errors = []
            for seed in range(10):
                problem = arrays(DispatchProblem.random(units, load=load, seed=seed))
                ratio = larson(*problem).mean_response_s / hypercube(*problem).mean_response_s
                errors.append(100 * abs(ratio - 1))
            yield {
                "units": units,
                "load": load,
                "mean_error_percent": float(np.mean(errors)),
                "worst_error_percent": max(errors),
            }


def city() -> Iterator[Row]:
    for units in (10, 15):
        problem = DispatchProblem.from_scenario("nashville", units)
        closest, best = hypercube(*arrays(problem)), solve(*arrays(problem))
        yield {
            "scenario": "nashville",
            "units": units,
            "load": problem.load,
            "closest_s": closest.mean_response_s,
            "optimal_s": best.mean_response_s,
            "lost_share": best.lost_share,
        }


def main() -> None:
    parts = {"exact": exact, "td": td, "larson": larson_error, "city": city}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default, all of them")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(parts)}")
    for name in names:
        save_table(f"dispatch_{name}", parts[name]())


if __name__ == "__main__":
    main()
