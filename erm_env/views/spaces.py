"""The observation spaces, and the noise that may be laid over observations."""

from typing import Any

import numpy as np
from gymnasium import spaces

from erm_env.engine import keys
from erm_env.engine.keys import PLACES, RESPONDERS, Key
from erm_env.engine.world import World
from erm_env.settings import Settings
from erm_env.views.bounds import upper_bounds


class CityBox(spaces.Box):
    """A Box whose upper bound, which varies with the settings, does not count for equality.

    Libraries compare spaces before they load a model or batch environments, and the arrays mean
    the same whatever that bound is.
    """

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, spaces.Box)
            and (self.shape, self.dtype) == (other.shape, other.dtype)
            and np.array_equal(self.low, other.low)
        )


class _Scalar(CityBox):
    """A Box of shape (), which takes the NumPy scalars of a stacked Sequence without a warning."""

    def contains(self, x: object) -> bool:
        return super().contains(np.asarray(x))


class Spaces:
    """The observation spaces of one world, made from the keys that each agent observes."""

    def __init__(self, world: World) -> None:
        self._world, self._bounds = world, upper_bounds(world)
        self._common = keys.common_keys(world.settings)
        self._lengths = keys.axis_lengths(world.city, world.settings)

    def central(self) -> tuple[spaces.Dict, spaces.MultiDiscrete]:
        """With its actions: of one agent for the whole city, which may also dispatch."""
        choices = [self._lengths[PLACES]] * self._lengths[RESPONDERS]
        if not self._world.has_dispatcher:
            return self._of({}), spaces.MultiDiscrete(choices)
        return self._of(keys.OFFER), spaces.MultiDiscrete([*choices, self._lengths[keys.CHOICES]])

    def high_level(self) -> spaces.Dict:
        return self._of(keys.HIGH_LEVEL | keys.DUE)

    def dispatcher(self) -> spaces.Dict:
        return self._of(keys.OFFER | keys.DUE)

    def region(self, places: int) -> spaces.Dict:
        """One row for each member, so their number varies."""
        return self._of(keys.REGION | keys.DUE, places, varies=True)

    def padded_region(self, places: int) -> spaces.Dict:
        """As many rows as it could ever have members."""
        return self._of(keys.REGION | keys.DUE | keys.PADDED_REGION, places)

    def _of(
        self, own: dict[str, Key], places: int | None = None, varies: bool = False
    ) -> spaces.Dict:
        lengths = self._lengths | ({} if places is None else {PLACES: places})
        highs = lengths | self._bounds
        if places is not None:  # a place holds one member
            lengths[RESPONDERS] = min(lengths[RESPONDERS], places)
        made = {}
        for name, key in (self._common | own).items():
            high = highs[key.high] if isinstance(key.high, str) else key.high
            box = CityBox if key.high in self._bounds else spaces.Box
            make = _varying if varies and key.by_responder else _fixed
            made[name] = make(key, key.shape(lengths), high, box)
        return spaces.Dict(made)


def _fixed(key: Key, shape: tuple[int, ...], high: Any, box: type[spaces.Box]) -> spaces.Space:
    if key.is_action:
        return spaces.MultiDiscrete(np.full(shape, high))
    return box(0, high, shape, key.dtype.type) if shape else spaces.Discrete(high + 1)


def _varying(key: Key, shape: tuple[int, ...], high: Any, box: type[spaces.Box]) -> spaces.Space:
    if shape[1:]:
        row = _fixed(key, shape[1:], high, box)
    elif key.dtype == keys.REAL:
        row = _Scalar(0, high, ())
    else:  # an index stops short of its axis's length
        row = spaces.Discrete(high if isinstance(key.high, str) else high + 1)
    return spaces.Sequence(row, stack=True)


def blur(values: np.ndarray, sigma: float, rng: np.random.Generator) -> np.ndarray:
    """Multiply `values` by log-normal factors, and return those."""
    factors = rng.lognormal(0.0, sigma, values.shape) if sigma else np.ones(values.shape)
    values *= factors
    return factors


def blur_city(
    settings: Settings, arrival: np.ndarray, nearby_rate: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    return blur(arrival, settings.travel_noise, rng), blur(nearby_rate, settings.rate_noise, rng)
