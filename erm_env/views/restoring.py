"""`get_state` and `set_state` for whatever wraps an environment, or plays a part of one."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from pettingzoo.utils import OrderEnforcingWrapper

from erm_env.states.saved import Saved


class Restorable:
    """Restoring is a kind of reset, so every wrapper on the way sees the new observations."""

    def get_state(self: Any) -> Saved:
        """All that is needed to go on from here, as named arrays."""
        return self.unwrapped.get_state()

    def set_state(self: Any, state: Any, seed: Any = None) -> Any:
        """Go on from `state`, and return what `reset` does.

        With a seed, the future is drawn anew from it. Without one, it is the state's own.
        """
        if state is None:
            raise ValueError("state is None, but it must come from get_state() or make_state().")
        return self.reset(seed=seed, options={"state": state})


class SeededLate:
    """Makes Gymnasium's generator on first use. A search restores many states, and needs none."""

    _np_random_seed: int | None = None

    def _first_generator(self) -> np.random.Generator:
        rng, self._np_random_seed = seeding.np_random(self._np_random_seed)
        return rng

    _np_random: Any = cached_property(_first_generator)

    def _seed(self, seed: int | None, late: bool) -> None:
        if seed is None:
            return
        if late:  # `restored` has checked it
            vars(self).pop("_np_random", None)
            self._np_random_seed = int(seed)
        else:
            self._np_random, self._np_random_seed = seeding.np_random(seed)


class RestorableBatch(Restorable):
    """`set_state` takes one state for all the copies or one for each, and seeds as `reset` does."""

    def get_state(self: Any) -> Any:
        """A state for each copy."""
        return self.call("get_state")


class RestorableTurns(Restorable, OrderEnforcingWrapper):
    """PettingZoo's turn-by-turn API. A state is that of the start of a round of turns."""

    def __str__(self) -> str:
        return str(self.env)
