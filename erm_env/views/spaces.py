"""The observation spaces, and the noise that may be laid over observations."""

from typing import Any

import numpy as np
from gymnasium import spaces

from erm_env.engine import keys
from erm_env.engine.hierarchy import RATE, Regrouped, regroup
from erm_env.engine.keys import PLACES, RESPONDERS, CityView, Key
from erm_env.engine.state import Episode
from erm_env.engine.world import World
from erm_env.settings import Settings
from erm_env.views.bounds import upper_bounds

HIGH_LEVEL_AGENT = "high_level_0"
DISPATCHER_AGENT = "dispatcher_0"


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

    def hierarchy(self, padded: bool = False) -> tuple[dict[str, Any], dict[str, Any]]:
        """Each agent's, and its actions. A region has a row for each member, unless `padded`."""
        responders, regions = self._lengths[RESPONDERS], self._world.regions
        seen = {HIGH_LEVEL_AGENT: self._of(keys.HIGH_LEVEL | keys.DUE)}
        actions: dict[str, Any] = {
            HIGH_LEVEL_AGENT: spaces.MultiDiscrete([len(regions)] * responders)
        }
        own = keys.REGION | keys.DUE | (keys.PADDED_REGION if padded else {})
        for region, places in enumerate(map(len, regions.places)):
            seen[f"region_{region}"] = self._of(own, places, varies=not padded)
            actions[f"region_{region}"] = spaces.MultiDiscrete([places] * min(responders, places))
        if self._world.has_dispatcher:
            seen[DISPATCHER_AGENT] = self._of(keys.OFFER | keys.DUE)
            actions[DISPATCHER_AGENT] = spaces.Discrete(responders + 1)
        return seen, actions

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


def for_agents(world: World, values: list[Any]) -> Any:
    """The value of the whole city's one agent, or those of the hierarchy's by name."""
    if len(values) == 1:
        return values[0]
    regions = (f"region_{region}" for region in range(len(world.regions)))
    return dict(zip((HIGH_LEVEL_AGENT, *regions, DISPATCHER_AGENT), values, strict=False))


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


def blur_hierarchy(
    world: World, episode: Episode, whole: CityView, regrouped: Regrouped, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """The factors on arrival times, on places' rates, and on regions' rates."""
    factors = blur_city(world.settings, whole.arrival_time, whole.nearby_rate, rng)
    regroup(world.layout, episode.region_rate, whole, regrouped, world.settings.movers)
    return *factors, blur(regrouped.reals[RATE], world.settings.rate_noise, rng)
