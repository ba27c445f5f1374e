"""Rebalancing at fixed periods."""

from erm_env.checks import check_number


class Metronome:
    """Lets a planner rebalance at its first decision in each period; with period 0, at all."""

    def __init__(self, period_s: float) -> None:
        check_number("period_s", period_s)
        self.period_s = float(period_s)
        self.reset()

    def reset(self) -> None:
        self._latest_s = 0.0

    def is_due(self, now: float) -> bool:
        if not self.period_s or now // self.period_s > self._latest_s // self.period_s:
            self._latest_s = now
        return now == self._latest_s
