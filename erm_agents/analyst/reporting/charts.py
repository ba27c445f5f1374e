"""Lays out the charts of the week in pixels. assets/figures.html draws them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from erm_agents.analyst.simulating.groups import BLOCK_HOURS
from erm_agents.analyst.simulating.outcome import Outcome
from erm_agents.analyst.wording import calls_of, duration
from erm_env.scenario.model import WEEK_HOURS
from erm_env.scenario.operations import WEEKDAYS

WIDTH, HEIGHT, LEFT, TOP, BOTTOM = 420, 150, 40, 8, 130


def week_charts(today: Outcome, outcome: Outcome, priority: int) -> list[dict[str, Any]]:
    pair = {"today": today} | ({} if outcome is today else {"changed": outcome})
    operations, week = today.plan.operations, np.arange(WEEK_HOURS)
    blocks = week[::BLOCK_HOURS]
    shares, crews = {}, {}
    for style, each in pair.items():
        calls = each.of_priority(priority)
        late = calls.groupby(calls["hour"] // BLOCK_HOURS * BLOCK_HOURS)["late"].mean()
        shares[style] = blocks + BLOCK_HOURS / 2, 100 * (1 - late.reindex(blocks).to_numpy())
        crews[style] = (
            np.repeat(week, 2) + np.tile([0, 1], WEEK_HOURS),
            each.plan.on_duty.repeat(2),
        )
        crews[f"{style} busy"] = week + 0.5, each.busy
    within = duration(operations.priorities[priority].target_s)
    title = f"Share of {calls_of(operations, priority)} reached within {within}"
    return [
        _chart(title, shares, "{:g}%".format, from_zero=False),
        _chart(
            "Crews on duty (solid), and on a job (dashed)", crews, "{:g}".format, from_zero=True
        ),
    ]


def _chart(
    title: str,
    lines: dict[str, tuple[np.ndarray, np.ndarray]],
    label: Callable[[float], str],
    from_zero: bool,
) -> dict[str, Any]:
    values = np.concatenate([values for _, values in lines.values()])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = (
        0 if from_zero else min(values.min(), max(values.max() - 1, 0)),
        max(values.max(), 1),
    )
    step = next(s for s in (0.5, 1, 2, 5, 10, 20, 25, 50, 100, 200, 500) if high - low <= 4 * s)
    ticks = step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)

    def x(hours: Any) -> Any:
        return np.round(LEFT + (WIDTH - LEFT - 2) * hours / WEEK_HOURS, 1)

    def y(value: Any) -> Any:
        return np.round(BOTTOM - (BOTTOM - TOP) * (value - ticks[0]) / np.ptp(ticks), 1)

    return {
        "title": title,
        "box": {"width": WIDTH, "height": HEIGHT, "left": LEFT, "top": TOP, "bottom": BOTTOM},
        "ticks": [(y(tick), label(tick)) for tick in ticks],
        "days": [(x(24 * n), x(24 * n + 12), day.title()) for n, day in enumerate(WEEKDAYS)],
        "lines": {
            style: " ".join(f"{a:g},{b:g}" for a, b in zip(x(at), y(of), strict=True) if b == b)
            for style, (at, of) in lines.items()
        },
    }
