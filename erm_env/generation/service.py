"""A generated city's service: its depots, hospitals, priorities, times and crews."""

import numpy as np

from erm_env.generation.draws import Draws
from erm_env.scenario.model import Service
from erm_env.scenario.operations import Breaks, Operations, Priority, Shift


def draw_sites(draws: Draws, count: int, pull: np.ndarray, travel_s: np.ndarray) -> np.ndarray:
    """Cells with much `pull`, each likelier the further it is from those before: good, not best."""
    sites = [draws.weighted(pull)]
    while len(sites) < count:
        apart_s = travel_s[sites].min(axis=0).astype(float)
        apart_s[sites] = 0
        sites.append(draws.weighted(pull * apart_s**3))
    return np.array(sites)


def draw_depots(
    draws: Draws, responders: int, calls: np.ndarray, travel_s: np.ndarray
) -> np.ndarray:
    """(places,) the cell of each."""
    places, each = responders * draws.between(1.15, 2.1), draws.one_of((1, 1, 1, 2, 2))
    pull = calls ** draws.between(0.7, 1.5)
    return np.sort(draw_sites(draws, int(np.ceil(places / each)), pull, travel_s)).repeat(each)


def draw_times(draws: Draws) -> Service:
    return Service(
        turnout_s=0 if draws.happens(0.25) else draws.whole(30, 90),
        turnout_cv=round(draws.between(0, 1), 2),
        drive_cv=round(draws.between(0, 0.4), 2),
        scene_s=draws.whole(450, 1400),
        scene_distribution="lognormal",
        scene_cv=round(draws.between(0.6, 1), 2),
        transport_share=round(draws.between(0.65, 0.85), 2),
        handover_s=draws.whole(240, 2700),
        handover_cv=round(draws.between(0.3, 0.8), 2),
    )


def draw_operations(draws: Draws, responders: int, is_steady: bool) -> Operations:
    roster = () if draws.happens(0.2) else _roster(draws, responders, is_steady)
    breaks = draws.one_of((Breaks(30, 3, 7), Breaks(45, 4, 10)))
    return Operations(
        priorities=_priorities(draws),
        ordinary_factor=round(draws.between(1.25, 1.6), 2),
        call_handling_s=draws.whole(40, 200),
        call_handling_cv=round(draws.between(0, 0.7), 2),
        turn_s=draws.whole(20, 75),
        diversion=draws.happens(0.8),
        diversion_gain_s=draws.one_of((0, 300, 720)),
        roster=roster,
        breaks=breaks if roster else None,
    )


def _priorities(draws: Draws) -> tuple[Priority, ...]:
    urgent = draws.whole(35, 75)
    middling = round((100 - urgent) * draws.between(0.3, 0.6)) if draws.happens(0.3) else 0
    classes = (
        Priority("urgent", urgent / 100, 4, draws.one_of((480, 540, 600))),
        Priority("serious", middling / 100, 2, 720),
        Priority("routine", (100 - urgent - middling) / 100, 1, 1200, siren=False),
    )
    return tuple(priority for priority in classes if priority.share)


def _roster(draws: Draws, responders: int, is_steady: bool) -> tuple[Shift, ...]:
    """Twelve-hour shifts. Some vehicles work round the clock, and the others only by day."""
    all_day = responders
    if draws.happens(0.6) and not is_steady:
        all_day = round(responders * draws.between(0.4, 0.85))
    first, by_day = draws.whole(5, 7), responders - all_day
    counts = {hour: all_day // 2 for hour in (first, first + 12)}
    counts |= {hour: all_day - all_day // 2 for hour in (first + 1, first + 13)}
    counts |= {first + 2: by_day // 2, first + 4: by_day - by_day // 2}
    return tuple(Shift(start, 12, count) for start, count in sorted(counts.items()) if count)
