"""A learner and a policy that stop half-way while a file named `hold` exists, so that a test can
kill them at a known point. Tests copy this into the working folder, as a user's own module."""

import os
import time
from pathlib import Path

import numpy as np

from erm_agents.policy import LevelPolicy


def held():
    """Whether to wait. If so, leaves this process's id and its parent's for the test."""
    if Path("hold").exists():
        Path(f"held-{os.getpid()}-{os.getppid()}").touch()
        time.sleep(0.1)
        return True
    return False


def learn(run, **settings):
    """A random walk. Seed 1 is held after saving step 3. steps.txt lists every step taken."""
    walk = list(run.resumed.weights["walk"]) if run.resumed else []
    (run.out / "home.txt").write_text(os.path.expanduser("~"))
    while run.running():
        with (run.out / "steps.txt").open("a") as steps:
            print(len(walk), file=steps)
        walk.append(np.random.default_rng([run.seed, len(walk)]).random())
        run.save("static", run.env_settings, {"walk": np.array(walk)}, in_flight={"on": True})
        while run.seed == 1 and len(walk) == 3 and held():
            pass
    run.save("static", run.env_settings, {"walk": np.array(walk)})


def die(run, **settings):
    os._exit(3)


class Held(LevelPolicy):
    """Is held before its second episode."""

    episodes = 0

    def reset(self):
        self.episodes += 1
        while self.episodes == 2 and held():
            pass
