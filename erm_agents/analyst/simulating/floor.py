"""A share of calls in time that each district must reach, whatever the city's figure."""

from dataclasses import dataclass

import numpy as np

from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.calls import districts_at, positions_of
from erm_agents.analyst.simulating.groups import by_district
from erm_agents.analyst.simulating.outcome import Outcome

FEWEST_CALLS = 100  # simulated; a district with fewer cannot be held to a share


@dataclass(frozen=True, eq=False)
class Floor:
    share: float
    priority: int
    is_held: np.ndarray  # (districts,) bool

    @classmethod
    def of(cls, today: Outcome, share: float | None, priority: int) -> "Floor | None":
        calls = by_district(today, today, priority)["calls"].to_numpy()
        return None if share is None else cls(share, priority, calls >= FEWEST_CALLS)

    def shortfalls(self, plan: Plan, calls: np.ndarray, errors: float = 0.0) -> np.ndarray:
        """(districts,) by how much these played calls miss it, with so many standard errors."""
        calls, count = calls[calls["priority"] == self.priority], len(self.is_held)
        in_time = calls["arrive_s"] - calls["time_s"] <= plan.rules["target_s"][self.priority]
        district = districts_at(plan, positions_of(plan, calls))
        seen = np.bincount(district, minlength=count)
        shares = np.bincount(district, in_time, count) / np.maximum(seen, 1)
        shares -= errors * np.sqrt(shares * (1 - shares) / np.maximum(seen, 1))
        return np.maximum(self.share - shares, 0) * (self.is_held & (seen > 0))

    def missed(self, outcome: Outcome) -> dict[str, float]:
        """The districts that are below it, the lowest first, and their shares."""
        shares = by_district(outcome, outcome, self.priority)["on_target_share"][self.is_held]
        return shares[shares < self.share].sort_values().to_dict()
