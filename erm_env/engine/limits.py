"""The most that observations show of a backlog, which a replay can make as large as it likes."""

import math

from erm_env.scenario.model import DAY_S, HOUR_S
from erm_env.settings import Settings
from erm_env.simulator.chains import SPIKE_FACTORS
from erm_env.simulator.records import City

DEVIATIONS = 6


def backlog_limits(city: City, settings: Settings) -> dict[str, float]:
    """All the calls that an episode could draw, and its length."""
    episode_s = max(settings.episode_days, 1) * DAY_S
    peak = SPIKE_FACTORS[1] if settings.spikes else 1
    calls = peak * float(city.rates.sum(axis=1).max()) * episode_s / HOUR_S
    most_calls = max(calls + DEVIATIONS * math.sqrt(calls), 100) * (1 + len(city.extras))
    return {"queued": rounded_up(most_calls), "wait_s": rounded_up(episode_s)}


def rounded_up(bound: float) -> float:
    """To two digits, above any float32 error, so that a space is the same on every machine."""
    bound = max(bound, 1e-3) * 1.001
    step = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return math.ceil(bound / step) * step
