"""A policy by hand: python docs/examples/hand_written.py"""

import numpy as np

import erm_env


class FillBusiest:
    """Covers the busiest uncovered place with the nearest free responder from a quiet one."""

    env_settings = {"regions": 1}  # the environment that `evaluate` makes for it  # noqa: RUF012

    def __init__(self, env):
        self.env = env

    def act(self, observations):
        city, seen = observations["high_level_0"], observations["region_0"]
        depots, rate = seen["depot"].copy(), seen["nearby_rate"]
        free = np.flatnonzero(seen["busy"] == 0)
        uncovered = np.setdiff1d(np.arange(len(rate)), depots[free])
        if len(free) and len(uncovered):
            goal = uncovered[rate[uncovered].argmax()]
            quieter = free[rate[depots[free]] < rate[goal] / 2]
            if len(quieter):
                mover = quieter[seen["arrival_time"][quieter, goal].argmin()]
                depots[depots == goal] = depots[mover]  # a busy holder takes the mover's place
                depots[mover] = goal
        return {"high_level_0": city["region"], "region_0": depots}


def main():
    env = erm_env.parallel_env("nashville", **FillBusiest.env_settings)
    policy = FillBusiest(env)
    observations, _ = env.reset(options={"chain": 0})
    while env.agents:
        observations, *_ = env.step(policy.act(observations))
    print(f"mean response {env.summary()['mean_response_s']:.1f} s")


if __name__ == "__main__":
    main()
