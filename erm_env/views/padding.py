"""Fixed sizes: for a region whose members come and go, and for a batch of different cities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from erm_env.engine import keys

_KEYS = keys.CITY | keys.SERVICE | keys.FLEET | keys.OFFER | keys.GRAPH | keys.REGION
_KEYS |= keys.HIGH_LEVEL | keys.DUE | keys.PADDED_REGION
_BY_MEMBER = {name for name, key in _KEYS.items() if key.by_responder and name != "member"}
MASKS = {
    keys.RESPONDERS: "responder_mask",
    keys.PLACES: "place_mask",
    keys.PRIORITIES: "priority_mask",
    keys.CELLS: "cell_mask",
}


def pad_region(observation: dict[str, Any], rows: int) -> dict[str, Any]:
    """Add rows of zeros up to `rows`, and `member`, which is 1 for the real ones."""
    members, padded = len(observation["depot"]), {}
    for key, value in observation.items():
        if key in _BY_MEMBER:
            padded[key] = np.zeros((rows, *value.shape[1:]), value.dtype)
            padded[key][:members] = value
        else:
            padded[key] = value.copy()
    padded["member"] = (np.arange(rows) < members).astype(np.int64)
    return padded


def without_padding(observation: dict[str, Any]) -> dict[str, Any]:
    """Undo `pad_region`. Any other observation comes back as it is."""
    if "member" not in observation:
        return observation
    members = np.count_nonzero(observation["member"])
    return {
        key: value[:members] if key in _BY_MEMBER else value
        for key, value in observation.items()
        if key != "member"
    }


class Padding:
    """Between an agent's spaces in each city and the smallest that hold them all.

    A dispatcher holds a call back by choosing one past the last responder. Padded, that choice
    is one past the largest fleet, in every city.
    """

    def __init__(self, cities: Sequence[Any], actions: Sequence[Any]) -> None:
        held = {key: _holding([city[key] for city in cities]) for key in cities[0]}
        along = {_KEYS[key].axes: key for key in held}  # a key of each shape
        self._masks = {mask: along[axis,] for axis, mask in MASKS.items() if (axis,) in along}
        self._by_choice = [key for key in held if _KEYS[key].axes == (keys.CHOICES,)]
        masks = {
            mask: spaces.Box(0, 1, held[key].shape, np.int64) for mask, key in self._masks.items()
        }
        self.observation_space = spaces.Dict(held | masks)
        self._sizes = [city["arrival_time"].shape for city in cities]
        self._corners = [
            {key: tuple(map(slice, space.shape)) for key, space in city.items()} for city in cities
        ]
        self._responders = held["arrival_time"].shape[0]
        self.action_space: Any = spaces.Discrete(self._responders + 1)
        self._orders = "region" if "region" in held else "depot"  # the key that moves nobody
        self._values = [each.nvec[0] if each.shape else 0 for each in actions]
        if any(self._values):
            choice = [self._responders + 1] * bool(self._by_choice)
            self.action_space = spaces.MultiDiscrete(
                [max(self._values)] * self._responders + choice
            )

    def zeros(self, *copies: int) -> dict[str, Any]:
        return {
            key: np.zeros((*copies, *(space.shape or ())), space.dtype)
            for key, space in self.observation_space.items()
        }

    def write(self, city: int, seen: Mapping[str, Any], padded: Any, *rows: slice) -> None:
        """Put a city's observation in `zeros()`, or its copies' in those `rows` of a batch."""
        corners = self._corners[city]
        for key, corner in corners.items():
            padded[key][*rows, *corner] = seen[key]
        for mask, key in self._masks.items():
            padded[mask][*rows, *corners[key]] = 1
        for key in self._by_choice:
            padded[key][*rows, self._sizes[city][0]] = 0
            padded[key][*rows, -1] = seen[key][..., -1]

    def action_masks(self, city: int, own: np.ndarray) -> np.ndarray:
        """From that city's (copies, choices). A padding responder's one open choice is 0."""
        copies, responders, values = len(own), self._sizes[city][0], self._values[city]
        orders = np.zeros((copies, self._responders, max(self._values)), bool)
        orders[:, responders:, :1] = True
        given, choice = np.hsplit(own, [responders * values])
        orders[:, :responders, :values] = given.reshape(copies, responders, values)
        padding = np.zeros((copies, (self._responders - responders) * bool(self._by_choice)), bool)
        return np.hstack([orders.reshape(copies, -1), choice[:, :-1], padding, choice[:, -1:]])

    def own_actions(self, city: int, actions: np.ndarray, seen: Any) -> tuple[Any, np.ndarray]:
        """The city's own entries of its copies' actions, and how many in each name padding.

        Those are replaced by what changes nothing, by the observation that was `seen`.
        """
        responders, table, parts = self._sizes[city][0], actions.reshape(len(actions), -1), []
        if self._values[city]:
            orders = table[:, :responders]
            parts.append((orders, orders >= self._values[city], seen[self._orders]))
        if self._by_choice:
            choice, holds = table[:, -1:], table[:, -1:] == self._responders
            is_padding = (choice >= responders) & ~holds
            parts.append((np.where(holds, responders, choice), is_padding, seen["nearest"]))
        own, is_padding, standing = map(np.hstack, zip(*parts, strict=True))
        own = np.where(is_padding, standing, own)
        return (own if self._values[city] else own[:, 0]), is_padding.sum(axis=1)


def _holding(own: list[Any]) -> Any:
    if isinstance(own[0], spaces.Discrete):
        return own[0]
    shape = tuple(np.max([space.shape for space in own], axis=0).tolist())
    if isinstance(own[0], spaces.MultiDiscrete):
        return spaces.MultiDiscrete(np.full(shape, max(space.nvec.max() for space in own)))
    return spaces.Box(0, max(space.high.max().item() for space in own), shape, own[0].dtype)
