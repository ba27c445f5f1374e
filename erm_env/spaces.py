"""The observation spaces, and the noise that may be laid over observations."""

import numpy as np
from gymnasium import spaces

from erm_env.engine.observe import NEARBY_RATE, UNCOVERED_S, WEEK_S
from erm_env.settings import Settings

LARGE = 1e12  # finite, because Gymnasium's checker warns about infinite bounds


class _Scalar(spaces.Box):
    """A Box of shape (), which takes the NumPy scalars of a stacked Sequence without a warning."""

    def contains(self, x: object) -> bool:
        return super().contains(np.asarray(x))


def _reals(*shape: int, high: float = LARGE) -> spaces.Box:
    return spaces.Box(0, high, shape, np.float32)


def _wholes(*shape: int, high: int) -> spaces.Box:
    return spaces.Box(0, high, shape, np.int64)


def city_space(rows: int, places: int) -> spaces.Dict:
    """One row for each responder, one column for each place."""
    return spaces.Dict(
        arrival_time=_reals(rows, places),
        busy=_wholes(rows, high=1),
        busy_time=_reals(rows),
        depot=spaces.MultiDiscrete(np.full(rows, places)),
        nearby_rate=_reals(places),
        time_of_week=_reals(1, high=WEEK_S),
    )


def high_level_space(responders: int, places: int, regions: int) -> spaces.Dict:
    return spaces.Dict(
        dict(city_space(responders, places).spaces),
        depot_region=_wholes(places, high=regions),
        due=spaces.Discrete(2),
        free=_wholes(regions, high=responders),
        places=_wholes(regions, high=places),
        rate=_reals(regions),
        region=spaces.MultiDiscrete(np.full(responders, regions)),
        responders=_wholes(regions, high=responders),
    )


def region_space(responders: int, places: int) -> spaces.Dict:
    """One row for each member, so the size varies."""
    return spaces.Dict(
        arrival_time=spaces.Sequence(_reals(places), stack=True),
        busy=spaces.Sequence(spaces.Discrete(2), stack=True),
        busy_time=spaces.Sequence(_Scalar(0, LARGE, ()), stack=True),
        depot=spaces.Sequence(spaces.Discrete(places), stack=True),
        due=spaces.Discrete(2),
        nearby_rate=_reals(places),
        outside_time=_reals(places, high=UNCOVERED_S),
        responder=spaces.Sequence(spaces.Discrete(responders), stack=True),
        time_of_week=_reals(1, high=WEEK_S),
    )


def padded_region_space(responders: int, places: int) -> spaces.Dict:
    """A region's space with as many rows as it could ever have members."""
    rows = min(responders, places)
    return spaces.Dict(
        dict(city_space(rows, places).spaces),
        due=spaces.Discrete(2),
        member=_wholes(rows, high=1),
        outside_time=_reals(places, high=UNCOVERED_S),
        responder=_wholes(rows, high=responders),
    )


def blur(values: np.ndarray, sigma: float, rng: np.random.Generator) -> None:
    if sigma:
        values *= rng.lognormal(0.0, sigma, values.shape)


def blur_city(
    settings: Settings, arrival: np.ndarray, reals: np.ndarray, rng: np.random.Generator
) -> None:
    blur(arrival, settings.travel_noise, rng)
    blur(reals[..., NEARBY_RATE, :], settings.rate_noise, rng)
