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
        """Go on from `state`, and return what `reset` does. A batch takes one state for all copies,
        or one for each.

        This is short for `reset(seed=seed, options={"state": state})`, which is the form to use
        through another library's wrappers, such as those of `gymnasium.make`.

        Without a seed, the future is the state's own. With one, the clock and the past stay, and
        all that is still unknown is drawn anew, given what has been seen. A crew that has been on
        scene for 20 minutes gets a time on scene that is longer than that. A running spike goes on,
        and a day gets only the spikes and the failure that it has not had. Recorded calls that are
        still to come give way to sampled ones.

        A seed gives the same coming calls whatever is played, so rollouts from one state and one
        seed are paired. The calls are drawn as play nears them, half a day or more at a time, and a
        reseeded state holds only those drawn so far.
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
