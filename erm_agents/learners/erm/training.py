"""Trains the value by mirrored evolution strategies (Salimans et al. 2017) on response itself."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import erm_env
from erm_agents.learners.erm.policy import ValueSearch
from erm_agents.learners.erm.value import Weights
from erm_agents.learners.run import Run
from erm_env.checks import check_number, check_whole
from erm_env.scenario.model import MAX_EPISODE_DAYS

MADE_FOR = {"regions": 1, "decide_on_release": True}
CURVE_CHAINS = range(4)
LONG_RUN_MINUTES, LONG_RUN_TRIALS = 10, 600


def train(
    run: Run,
    spread: float,
    step: float,
    trial_calls: int,
    fleet_spread: float,
    trouble_share: float,
    curve_points: int,
    threads: int,
) -> None:
    """Each trial plays the same calls under weights + noise and weights - noise.

    The reward is the expected response at each call, and the two sides share all their chance,
    so a trial of a few hundred calls shows a difference of a fraction of a second.
    """
    check_number("spread", spread, 0.001)
    check_number("step", step)
    check_whole("trial_calls", trial_calls, 1, 1_000_000)
    check_number("fleet_spread", fleet_spread, 0, 1)
    check_number("trouble_share", trouble_share, 0, 1)
    check_whole("curve_points", curve_points, 0, 1000)
    check_whole("threads", threads, 1, 2)
    settings = MADE_FOR | run.env_settings
    if settings["regions"] != 1:
        raise ValueError(
            f"regions={settings['regions']}, but erm plans the whole city. Leave it out."
        )
    shapes = ValueSearch(erm_env.parallel_env(run.scenario, **settings)).shapes
    weights = {name: np.zeros(shape) for name, shape in shapes.items()}
    trials, variance, charted = 0, 0.0, 0
    if run.resumed:
        weights = {name: array.copy() for name, array in run.resumed.weights.items()}
        trials, variance, charted = run.resumed.card_extras["state"]
    # Longer runs take shorter steps, so that they end nearer the optimum.
    length = run.steps / LONG_RUN_TRIALS if run.steps else run.minutes / LONG_RUN_MINUTES
    first_step = step / max(1.0, length) ** 0.5

    def save() -> None:
        made_for = {name: settings[name] for name in (*MADE_FOR, "idle_s") if name in settings}
        run.save("erm", made_for, weights, {"state": [trials, variance, charted]})

    def chart() -> None:
        scores = [_response_s(run, settings, weights, options={"chain": n}) for n in CURVE_CHAINS]
        run.log(trials=trials, mean_response_s=float(np.mean(scores)))

    with ThreadPoolExecutor(threads) as pool:  # the search holds no lock
        while run.running():
            if charted < run.progress * curve_points:
                chart()
                charted += 1
            rng = np.random.default_rng([run.seed, trials])
            trial = _trial_settings(run, settings, rng, trial_calls, fleet_spread, trouble_share)
            noise = {name: spread * rng.standard_normal(shape) for name, shape in shapes.items()}
            seed = int(rng.integers(2**63))
            sides = [
                pool.submit(_response_s, run, trial, _shifted(weights, noise, sign), seed=seed)
                for sign in (1, -1)
            ]
            plus_s, minus_s = (side.result() for side in sides)
            difference = (plus_s - minus_s) / max(plus_s + minus_s, 1e-9)
            trials += 1
            variance += (difference**2 - variance) / min(trials, 50)
            surprise = np.clip(difference / (variance**0.5 + 1e-12), -2.5, 2.5)
            weights = _shifted(weights, noise, -first_step * (1 - run.progress) * surprise)
            run.log(trials=trials, trial_response_s=(plus_s + minus_s) / 2, difference=difference)
            if run.checkpoint_due():
                save()
    save()
    if curve_points and not run.interrupted:
        chart()


def _shifted(weights: Weights, noise: Weights, size: float) -> Weights:
    return {name: weights[name] + size * noise[name] for name in weights}


def _trial_settings(
    run: Run,
    settings: dict[str, Any],
    rng: np.random.Generator,
    calls: int,
    fleet_spread: float,
    trouble_share: float,
) -> dict[str, Any]:
    """A fleet near the usual one and, now and then, failures and spikes."""
    scenario = run.scenario
    days = np.clip(calls / (24 * scenario.mean_rates.sum()), 1, MAX_EPISODE_DAYS)
    trial = {"episode_days": float(days)} | settings
    if settings.get("shifts") is None:
        usual = settings.get("responders") or scenario.responders
        fleet = round(usual * (1 + rng.triangular(-1, 0, 1) * fleet_spread))
        fewest = max(1, settings.get("failures", 0))
        trial["responders"] = int(np.clip(fleet, fewest, len(scenario.depot_cells)))
        if rng.random() < trouble_share:
            trial = {"failures": trial["responders"] // 12, "spikes": 1} | trial
    return trial


def _response_s(run: Run, settings: dict[str, Any], weights: Weights, **reset: Any) -> float:
    """The mean over an episode's calls of the expected response, plus any cost of moving."""
    env = erm_env.parallel_env(run.scenario, **{"reward": "expected"} | settings)
    policy = ValueSearch(env, env.settings.km_cost_s)
    policy.value.use(weights)
    observations, minutes = env.reset(**reset)[0], 0.0
    while env.agents:
        observations, rewards, *_ = env.step(policy.act(observations))
        minutes -= rewards["region_0"]
    return 60 * minutes / max(env.summary()["calls"], 1)
