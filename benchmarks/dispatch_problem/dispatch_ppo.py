"""MaskablePPO against the exact optimum of a small case.

python -m benchmarks.dispatch_problem.dispatch_ppo

The case has 5 units and 8 nodes, and is the one of 20 with the widest gap between the closest unit
and the optimum. The network's likeliest action in every state is evaluated exactly.
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from benchmarks.dispatch_problem.dispatch import arrays
from benchmarks.tables import Row, save_table
from erm_agents.dispatch import hypercube, solve
from erm_env.dispatch import DispatchEnv, DispatchProblem

ENVS, ROLLOUT = 32, 128
CHECKS = 4


def small_case() -> DispatchProblem:
    """Of 20 random instances, the one where the closest unit is furthest from optimal."""

    def gap_s(problem: DispatchProblem) -> float:
        return hypercube(*arrays(problem)).mean_response_s - solve(*arrays(problem)).mean_response_s

    return max((DispatchProblem.random(5, 8, seed=seed) for seed in range(20)), key=gap_s)


def exact_response_s(model: MaskablePPO, problem: DispatchProblem) -> float:
    """Ask the network for its likeliest action in every state, and evaluate that table."""
    policy = np.full((1 << problem.units, problem.nodes), -1)
    row, node = np.indices(policy[:-1].shape).reshape(2, -1)
    busy = row[:, None] >> np.arange(problem.units) & 1
    observations = {"busy": busy, "node": node, "response_minutes": problem.response_s.T[node] / 60}
    policy[row, node], _ = model.predict(observations, action_masks=busy == 0, deterministic=True)
    return hypercube(*arrays(problem), policy).mean_response_s


def train(problem: DispatchProblem, seed: int, rollouts: int) -> Iterator[Row]:
    total = rollouts * ROLLOUT * ENVS
    envs = make_vec_env(lambda: DispatchEnv(problem=problem), ENVS, seed=seed * ENVS)
    check = 0  # the learning rate falls at each check
    model = MaskablePPO(
        "MultiInputPolicy",
        VecNormalize(envs, norm_obs=False, gamma=0.9),
        learning_rate=lambda _: 3e-3 * (1 - check / (CHECKS + 1)),
        n_steps=ROLLOUT,
        batch_size=512,
        n_epochs=4,
        gamma=0.9,  # a dispatch is forgotten within a few calls
        gae_lambda=0.3,
        ent_coef=0.01,
        seed=seed * ENVS,
        device="cpu",
    )
    start = time.process_time()
    for check in range(CHECKS + 1):
        if check:
            model.learn(total // CHECKS, reset_num_timesteps=False)
        yield {
            "seed": seed,
            "steps": model.num_timesteps,
            "cpu_s": time.process_time() - start,
            "ppo_s": exact_response_s(model, problem),
            "closest_s": hypercube(*arrays(problem)).mean_response_s,
            "optimal_s": solve(*arrays(problem)).mean_response_s,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--rollouts", type=int, default=100, help=f"of {ENVS * ROLLOUT} steps")
    args = parser.parse_args()
    torch.set_num_threads(1)
    problem = small_case()
    save_table(
        "dispatch_ppo", (row for seed in args.seeds for row in train(problem, seed, args.rollouts))
    )


if __name__ == "__main__":
    main()
