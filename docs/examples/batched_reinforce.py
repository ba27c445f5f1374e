"""A whole learner on the batched environment: python docs/examples/batched_reinforce.py

A small network scores each place, and a matching turns the scores into depots. REINFORCE on the
low-noise "gain" reward needs neither a critic nor a discount. Only erm_env is used.
"""

import gymnasium
import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

import erm_env  # noqa: F401  # registers the environments

COPIES, NOISE, SCORE_WORTH_S, FAR_S = 64, 0.4, 600.0, 1200.0


class Scorer(torch.nn.Module):
    """One network for all places, on each one's rate and cover, plus a number of its own."""

    def __init__(self, places):
        super().__init__()
        self.own = torch.nn.Parameter(torch.zeros(places))
        self.shared = torch.nn.Sequential(
            torch.nn.Linear(3, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1)
        )

    def forward(self, seen):
        free_arrival = np.where(seen["busy"][..., None], FAR_S, seen["arrival_time"])
        soonest_two = np.sort(free_arrival.clip(max=FAR_S), axis=1)[:, :2] / FAR_S
        rate = seen["nearby_rate"] / seen["nearby_rate"].mean(axis=1, keepdims=True)
        inputs = np.concatenate([2 * soonest_two, np.sqrt(rate)[:, None]], axis=1) - 1
        return self.own + self.shared(torch.as_tensor(inputs).mT)[..., 0]


def depots_for(seen, scores):
    """Match responders to places by score less driving time. Busy ones count for less."""
    worth = SCORE_WORTH_S * scores.detach().numpy()[:, None] - seen["arrival_time"]
    worth *= np.where(seen["busy"], 0.2, 1.0)[..., None]
    return np.array([linear_sum_assignment(each, maximize=True)[1] for each in worth])


def mean_response_s(scorer, env):
    seen, _ = env.reset(options={"chain": 0})
    over = False
    while not over:
        batch = {key: value[None] for key, value in seen.items()}
        seen, _, _, over, _ = env.step(depots_for(batch, scorer(batch))[0])
    return env.unwrapped.summary()["mean_response_s"]


def main(scenario="nashville", rounds=6, updates=50):
    torch.manual_seed(0)
    torch.set_num_threads(1)
    envs = gymnasium.make_vec("ERM-v0", COPIES, scenario=scenario, reward="gain")
    judge = gymnasium.make("ERM-v0", scenario=scenario)
    seen, _ = envs.reset(seed=0)
    scorer = Scorer(places=seen["nearby_rate"].shape[1])
    optimiser = torch.optim.Adam(scorer.parameters(), lr=0.005)
    curve = []
    for done in range(rounds + 1):
        for _ in range(updates if done else 0):
            policy = torch.distributions.Normal(scorer(seen), NOISE)
            scores = policy.sample()
            seen, gains, *_ = envs.step(depots_for(seen, scores))
            advantages = torch.as_tensor((gains - gains.mean()) / (gains.std() + 1e-8))
            optimiser.zero_grad()
            (-advantages * policy.log_prob(scores).sum(dim=1)).mean().backward()
            optimiser.step()
        curve.append(mean_response_s(scorer, judge))
        print(f"{done * updates * COPIES:>7} steps: mean response {curve[-1]:.1f} s")
    return curve


if __name__ == "__main__":
    main()
