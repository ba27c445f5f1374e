"""What each agent of each copy has earned since its last decision, and how that is saved."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from erm_env.states.saved import Saved
from erm_env.views.vector_arguments import options_of, seeds_of, split_options
from erm_env.wrappers.usual_cost import UsualCost

REWARD = "reward"
SAVED = "per_decision."  # before the names that a state gains
_USUAL = ("per_call", "paid", "weight")


class Accounts:
    """Sums, by name, that grow while an agent waits. Arrays are (copies, agents)."""

    def __init__(self, views: list[Any], agents: list[str]) -> None:
        self._views, self._agents = views, agents
        self._usual = UsualCost(views, agents)
        self._owed: dict[str, np.ndarray] = {REWARD: np.zeros((len(views), len(agents)))}
        self.nobody = np.zeros(len(views), bool)

    def check(self, options: Any) -> None:
        """Refuse damaged accounts in `reset`'s options, before anything changes."""
        states = options.get("state") if isinstance(options, Mapping) else None
        for state in states if isinstance(states, list | tuple) else [states]:
            self._saved_in(state)

    def reset(self, seed: Any, options: Any, time_s: np.ndarray) -> np.ndarray:
        """After the environment's `reset`. Returns which copies it restarted."""
        copies = len(self._views)
        mask, options = split_options(options, copies, started=True)
        seeds, each = seeds_of(seed, copies), options_of(options, copies)
        for copy in np.flatnonzero(mask).tolist():
            # An episode that is asked for by name must pay the same each time.
            is_named = any(value is not None for value in (seeds[copy], *each[copy].values()))
            self._begin(copy, not is_named, each[copy]["state"])
        # A dispatcher's seat has already run on to its first offer.
        nothing, time_s = np.zeros_like(self._owed[REWARD]), np.where(mask, time_s, -np.inf)
        self._owed[REWARD] += self._usual.credited(nothing, time_s, self.nobody)
        return mask

    def restart(self, copies: np.ndarray) -> None:
        """After those copies have restarted by themselves."""
        for copy in np.flatnonzero(copies).tolist():
            self._begin(copy, True, None)

    def settle(
        self, step: dict[str, np.ndarray], time_s: np.ndarray, due: Any, restarted: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Add a step's figures. Returns the sums of the agents that are `due`, and else 0."""
        step = step | {REWARD: self._usual.credited(step[REWARD], time_s, restarted)}
        settled = {}
        for name, amounts in step.items():
            owed = amounts + self._owed.get(name, 0)
            settled[name], self._owed[name] = np.where(due, owed, 0), np.where(due, 0, owed)
        return settled

    def saved(self, copy: int) -> Saved:
        arrays = {name: getattr(self._usual, name) for name in _USUAL}
        arrays |= {f"owed.{name}": owed for name, owed in self._owed.items()}
        own = {SAVED + name: array[copy].copy() for name, array in arrays.items()}
        return own | {f"{SAVED}agents": np.array(self._agents)}

    def _begin(self, copy: int, learn: bool, state: Any) -> None:
        self._usual.begin(copy, learn, -np.inf if state is None else state["clock"]["now"][0])
        for owed in self._owed.values():
            owed[copy] = 0
        for name, array in self._saved_in(state).items():
            if name in _USUAL:
                getattr(self._usual, name)[copy] = array
            else:
                blank = np.zeros(self._usual.paid.shape, array.dtype)
                self._owed.setdefault(name.removeprefix("owed."), blank)[copy] = array

    def _saved_in(self, state: Any) -> Saved:
        """Nothing, unless the state is of these same agents."""
        given = state if isinstance(state, Mapping) else {}
        own = {x.removeprefix(SAVED): array for x, array in given.items() if x.startswith(SAVED)}
        if not np.array_equal(own.pop("agents", ()), self._agents):
            return {}
        for name in sorted({*own, *_USUAL, f"owed.{REWARD}"}):
            array = np.asarray(own.get(name))
            is_numbers = array.dtype.kind in "fi" and array.shape == (len(self._agents),)
            if not (is_numbers and np.isfinite(array).all()):
                raise ValueError(
                    f"The state's {SAVED + name!r} must hold a finite number for each agent. "
                    "A state comes from get_state(), in this release of erm."
                )
            own[name] = array
        return own
