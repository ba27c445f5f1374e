"""Steps and observations of the centralised problem, for one episode or a batch."""

from typing import Any

import numpy as np

from erm_env.checks import check_choice
from erm_env.engine import observe as rows
from erm_env.engine.events import ACCEPTED, step
from erm_env.engine.observe import observe_city
from erm_env.engine.state import Episode, Layout
from erm_env.engine.world import World
from erm_env.jit import kernel
from erm_env.scenario import load_scenario
from erm_env.scenario.regions import make_regions, region_alone
from erm_env.settings import make_settings
from erm_env.simulator.state import City

AGENT = 1  # the one region's; the high level never decides
Buffers = tuple[np.ndarray, np.ndarray, np.ndarray]


def central_world(
    scenario: Any, seat: str | None = None, alone: bool = False, **settings: Any
) -> World:
    """The whole city under one agent; or, with `alone`, the region `seat` and nothing else."""
    check_choice("alone", alone, (False, True))
    regions = settings.pop("regions", None)
    if alone:
        whole = load_scenario(scenario)
        split = make_regions(whole, make_settings(whole, regions=regions).regions)
        names = [f"region_{region}" for region in range(len(split))]
        check_choice("seat", seat, names)
        scenario = region_alone(whole, split, names.index(str(seat)))
    elif seat is not None:
        raise ValueError(
            f"seat={seat!r} among other agents cannot be batched in the kernel. "
            "Pass alone=True, or vectorization_mode='sync'."
        )
    elif regions not in (None, 1):
        raise ValueError(
            f"regions={regions!r} needs seat=, because one Gymnasium agent plays one part of the "
            "hierarchy. For all of them, use erm_env.parallel_env."
        )
    return World(scenario, high_level_decides=False, regions=1, **settings)


def new_buffers(responders: int, places: int, *copies: int) -> Buffers:
    return (
        np.empty((*copies, responders, places), np.float32),
        np.empty((*copies, rows.CITY_ROWS[0], places), np.float32),
        np.empty((*copies, rows.CITY_ROWS[1], responders), np.int64),
    )


def as_observation(arrival: np.ndarray, reals: np.ndarray, wholes: np.ndarray) -> dict[str, Any]:
    return {
        "arrival_time": arrival,
        "busy": wholes[..., rows.BUSY, :],
        "busy_time": reals[..., rows.BUSY_TIME, : wholes.shape[-1]],
        "depot": wholes[..., rows.DEPOT, :],
        "nearby_rate": reals[..., rows.NEARBY_RATE, :],
        "time_of_week": reals[..., rows.TIME, :1],
    }


@kernel
def step_one(
    city: City,
    layout: Layout,
    episode: Episode,
    actions: np.ndarray,
    arrival: np.ndarray,
    reals: np.ndarray,
    wholes: np.ndarray,
) -> tuple[bool, float, bool, float, float, int]:
    """Returns (accepted, reward, finished, elapsed_s, time_s, clashes)."""
    accepted = step(city, layout, episode, actions) == ACCEPTED
    observe_city(city, episode, arrival, reals, wholes)
    clock, agent = episode.clock[0], episode.agents[AGENT]
    return accepted, agent.reward, clock.finished, clock.elapsed_s, clock.now, agent.clashes


@kernel
def step_many(
    city: City,
    layout: Layout,
    batch: Episode,
    actions: np.ndarray,
    playing: np.ndarray,
    buffers: Buffers,
    first: int,
    last: int,
) -> None:
    """Step those copies from `first` up to `last` that are `playing`, and observe them all."""
    for copy in range(first, last):
        episode = Episode(
            batch.clock[copy],
            batch.agents[copy],
            batch.units[copy],
            batch.seen[copy],
            batch.rates[copy],
            batch.nearby_rate[copy],
            batch.region_rate[copy],
            batch.calls[copy],
            batch.outages[copy],
            batch.spikes[copy],
            batch.claims[first],  # one working space for all, which stays in the cache
            batch.reach[first],
        )
        if playing[copy]:
            step(city, layout, episode, actions[copy])
        observe_city(city, episode, buffers[0][copy], buffers[1][copy], buffers[2][copy])
