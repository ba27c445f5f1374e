"""The least mean response and late share that a fleet can expect, under the papers' rules.

1. Few are free. A queue without a map serves the chain's calls, first in, first out. Each job has
   its own turnout, scatter, time on scene and trip to hospital, but the shortest drive to the scene
   that any responder could have. A drive may put off its start until a quicker hour. By induction
   no job starts or ends later than under a policy, so a call finds at least as many free.
2. They cannot know the next cell. A call's cell, turnout and scatter are independent of all before
   it. So with m free, its expected drive is at least the m-median of that hour's demand and speeds.
   The same holds for its chance of being late.
3. They may be between cells. The positions are all points of every hop that orders can lead to.
   The mean drive is concave between four points of a hop, so those suffice. For lateness a hop is
   cut into eight pieces, each with its least drive to every cell. Waits, drives and scatter are
   rounded down.
4. A dual stands for the median. Any prices in the Lagrangian dual give a lower bound, and
   subgradient ascent improves them. A call is charged its own cell's price, less a constant, which
   keeps the mean and pairs the bound with the chain.
5. A call may wait. It is then answered from where a job ends, perhaps in a quicker hour. If jobs
   have fixed lengths, several may end at once. Each call is charged its cheapest way.

A hop keeps the length that it had when it began, so a policy could keep a responder on a quick
night-time hop all day, by turning it back and forth. The plain bound allows for that.

tests/bounds compares the bounds with the exact optimum of 24 tiny cities.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.bounds.best_cover import Cost, FromJobEnds, from_best_positions
from erm_agents.bounds.measures import Lateness, Measure, Response
from erm_agents.bounds.positions import job_ends, on_routes
from erm_agents.bounds.quickest_queue import QuickestQueue
from erm_env.checks import check_whole
from erm_env.scenario.model import HOUR_S, WEEK_HOURS
from erm_env.settings import Settings
from erm_env.simulator.chains import ChainSampler
from erm_env.simulator.records import City
from erm_env.views.episode import EpisodeView


class Bounds(NamedTuple):
    """(chains,) each, under the names of `env.summary()`. A chain without calls has NaN."""

    mean_response_s: np.ndarray
    late_share: np.ndarray


def fleet_bounds(env: ParallelEnv, chains: Iterable[int], hop_limit_h: int | None = None) -> Bounds:
    """For each of these chains of `env`, figures that no policy beats on average.

    They hold for any regions, triggers and dispatch rule, but not for an oracle. A lucky policy can
    beat them on one chain, so compare over several, in pairs. With `hop_limit_h` they are tighter,
    and hold for policies that never keep a responder between the same two cells for longer.

    Raises ValueError under the service rules, on streets, with `shifts`, `failures` or `spikes`, or
    past 50 million pairs of a cell and a position. It takes no recorded calls.
    """
    view = getattr(env, "unwrapped", None)
    if not isinstance(view, EpisodeView):
        raise ValueError(f"env is {env!r}, but the bounds need an erm_env.parallel_env(...).")
    if not isinstance(chains, Iterable):
        raise ValueError(f"chains={chains!r}, but it must list chains, such as range(50, 60).")
    if hop_limit_h is not None:
        check_whole("hop_limit_h", hop_limit_h, 1, WEEK_HOURS - 1)
    _check_assumptions(view.city, view.settings)
    sampler = ChainSampler(view.city, view.settings)
    calls = [sampler.draw(number).rows() for number in chains]
    return bounds_of_calls(view.city, view.settings, calls, hop_limit_h)


def _check_assumptions(city: City, settings: Settings) -> None:
    broken = {
        "under rules='service': priorities, diversion, crews and turnout at depots only are "
        "outside their proof": settings.rules != "papers",
        "on streets: their proof places calls by cell": len(city.doors),
        "where calls have their own positions: their proof places them by cell": len(city.paces),
        "with shifts: their proof has every responder on duty": settings.shifts is not None,
        "with failures: their proof has every responder on duty": settings.failures,
        "with spikes: their proof takes each hour's usual rates": settings.spikes,
    }
    for reason, is_broken in broken.items():
        if is_broken:
            raise ValueError(f"The bounds do not hold {reason}.")


def bounds_of_calls(
    city: City, settings: Settings, chains: Sequence[np.ndarray], hop_limit_h: int | None = None
) -> Bounds:
    """`fleet_bounds` for arrays of calls, whose cells must be drawn by the city's rates."""
    if not any(map(len, chains)):
        return Bounds(*np.full((2, len(chains)), np.nan))
    queue = QuickestQueue(city, on_routes(city, job_ends(city)), settings.responders)
    calls, free_s = np.concatenate(chains), np.concatenate([queue.serve(each) for each in chains])
    fewest = np.full(WEEK_HOURS, settings.responders + 1)
    free = (free_s == calls["time_s"][:, None]).sum(axis=1)
    np.minimum.at(fewest, (calls["time_s"] // HOUR_S).astype(int) % WEEK_HOURS, free.clip(1))
    sizes, figures = np.array([len(chain) for chain in chains]), []
    measures: list[Measure] = [Response(), Lateness(city, settings.late_s)]
    for measure in measures:
        placed = from_best_positions(city, measure, fewest, settings.responders, hop_limit_h)
        freed = FromJobEnds(city, measure, settings.responders)
        waiting, driving = np.empty((2, len(calls)))
        for index, (time_s, cell) in enumerate(calls[["time_s", "cell"]].tolist()):
            waiting[index], drive = _cheapest_way(measure, placed, freed, time_s, free_s[index])
            driving[index] = drive.by_cell[cell]
        costs = measure.total(calls, waiting, driving)
        totals = np.bincount(np.repeat(np.arange(len(chains)), sizes), costs, len(chains))
        figures.append(totals / np.where(sizes, sizes, np.nan))
    return Bounds(*figures)


def _cheapest_way(
    measure: Measure,
    placed: dict[int, list[Cost]],
    freed: FromJobEnds,
    time_s: float,
    free_s: np.ndarray,
) -> tuple[float, Cost]:
    """The costs of waiting and of driving with the least sum, of all ways to answer a call."""
    free, hour = int((free_s == time_s).sum()), int(time_s // HOUR_S) % WEEK_HOURS
    first_hour = int(free_s[0] // HOUR_S)
    later_s, sent_hour = (first_hour + 1) * HOUR_S, first_hour % WEEK_HOURS
    waiting, wait_s = measure.split(later_s - time_s)
    ways = [(waiting, freed.cost(hour, None, wait_s))]
    if free:
        ways.append((0.0, placed[hour][free]))
    # Or it waits until `count` can be free, within the first hour in which one can.
    for count, sent_s in enumerate(free_s[free:].tolist(), free + 1):
        if sent_s >= later_s:
            break
        waiting, wait_s = measure.split(sent_s - time_s)
        drives = [freed.cost(hour, sent_hour, wait_s), *[placed[hour][count]] * (sent_hour == hour)]
        ways.append((waiting, max(drives, key=lambda drive: drive.mean)))
    return min(ways, key=lambda way: way[0] + way[1].mean)
