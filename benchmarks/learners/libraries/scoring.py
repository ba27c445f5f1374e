"""Plays what a study has trained, and compares it with `static` on the same chains."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from benchmarks.tables import Row
from erm_agents import load, play
from erm_agents.report.statistics import paired

SEAT = {"scenario": "san-francisco-service", "dispatch": "agent", "seat": "dispatcher_0"}


def response_s(summary: dict[str, float]) -> float:
    """Weighted by priority, where there are priorities."""
    return summary.get("weighted_response_s", summary["mean_response_s"])


def against_static(responses_s: list[float], hierarchy: Any, chains: Iterable[int]) -> Row:
    """With the paired 95% interval. `hierarchy` is the ParallelEnv in which they were played."""
    static = load("static", hierarchy)
    static_s = [response_s(play(hierarchy, static, options={"chain": n})) for n in chains]
    gap = paired(responses_s, static_s)
    return {
        "response_s": float(np.mean(responses_s)),
        "static_s": float(np.mean(static_s)),
        "against_static_s": gap.difference,
        "low_s": gap.low,
        "high_s": gap.high,
    }


def dispatcher_figures(seat: Any, choose: Callable[[Any], Any], chains: Iterable[int]) -> Row:
    """For the dispatcher's `seat`. `held_share` is of the offers that may be held back."""
    responses_s, held, diversions = [], [], []
    for chain in chains:
        (seen, _), over = seat.reset(options={"chain": chain}), False
        while not over:
            action = int(choose(seen))
            if seen["can_send"][-1]:
                held.append(action == seat.action_space.n - 1)
            seen, _, _, over, _ = seat.step(action)
        summary = seat.unwrapped.summary()
        responses_s.append(response_s(summary))
        diversions.append(summary["diversions"] / summary["calls"])
    habits = {"held_share": float(np.mean(held)), "diversions_a_call": float(np.mean(diversions))}
    return habits | against_static(responses_s, seat.unwrapped.hierarchy, chains)
