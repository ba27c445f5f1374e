"""Where and when a generated city's calls come, in proportion; city.py sets how many."""

import numpy as np

from erm_env.generation.draws import Draws
from erm_env.generation.land import Land
from erm_env.scenario.operations import WEEK_HOURS

BLOCK_HOURS = 3
# For each block of a day. The calls are the mean of the three shipped cities that have records.
DAILY_CALLS = np.array([0.68, 0.50, 0.78, 1.25, 1.32, 1.30, 1.21, 0.95])
AT_WORK = np.array([0.0, 0.0, 0.4, 1.0, 1.0, 0.8, 0.3, 0.1])
WEEKEND_WORK = 0.3
_DAY, _HOUR = np.divmod(np.arange(WEEK_HOURS), 24)
PERIOD_OF_HOUR = _HOUR // BLOCK_HOURS + len(DAILY_CALLS) * (_DAY >= 5)


def draw_demand(draws: Draws, land: Land) -> np.ndarray:
    """(periods, cells): people call from home, and on working days also from the centres."""
    sizes = np.array([1, *(draws.between(0.2, 0.8) for _ in land.centres[1:])])
    apart = np.abs(land.spots[:, None] - land.centres) / land.radius
    homes = np.exp(-apart / draws.scale(0.12, 0.9)) @ sizes
    homes = homes + draws.scale(0.005, 0.3) * homes.mean()
    homes *= np.exp(draws.between(0.3, 1.0) * draws.bell(len(homes)))
    work = np.exp(-((apart / draws.between(0.12, 0.25)) ** 2)) @ sizes
    away = draws.scale(0.02, 0.35) * np.concatenate([AT_WORK, WEEKEND_WORK * AT_WORK])[:, None]
    daily = np.tile(DAILY_CALLS, 2) ** draws.between(0.6, 1.3)
    if draws.happens(0.15):  # steady, like the published models of cities
        away[:], daily[:] = away.mean(), 1
    return daily[:, None] * ((1 - away) * homes / homes.sum() + away * work / work.sum())


def draw_traffic(draws: Draws, demand: np.ndarray) -> np.ndarray:
    """(168,) the factor on driving times, which follows the city's activity."""
    activity = demand.sum(axis=1)[PERIOD_OF_HOUR]
    return ((activity / activity.mean()) ** draws.between(0.1, 0.5)).round(2)
