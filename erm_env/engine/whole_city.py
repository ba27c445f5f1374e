"""Steps and observations of the centralised problem, and of a batch of either problem."""

from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete

from erm_env.checks import as_indices, check_choice
from erm_env.compiler.primitives import as_passed_whole
from erm_env.engine.events import ACCEPTED, step
from erm_env.engine.hierarchy import Regrouped, regroup
from erm_env.engine.keys import CityView, OfferView, ServiceView
from erm_env.engine.observe import observe, observe_city, observe_offer, observe_service
from erm_env.engine.prefetch import fetch_copy
from erm_env.engine.state import Episode, Layout
from erm_env.engine.world import World
from erm_env.jit import kernel, row_of
from erm_env.scenario import load_scenario
from erm_env.scenario.regions import make_regions, region_alone
from erm_env.settings import make_settings
from erm_env.simulator.records import City

AGENT = 1  # the one region's; the high level never decides
DISPATCHER = 2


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


def checked_action(name: str, action: Any, space: MultiDiscrete, *copies: int) -> np.ndarray:
    """A place for each responder and, if the agent dispatches, its choice after those."""
    sizes = space.nvec
    if sizes[-1] == sizes[0]:
        is_plain = type(action) is np.ndarray and action.dtype == np.int64
        # Read without their signs, negative numbers are too large, so one pass checks both ends.
        if (
            is_plain
            and action.shape == (*copies, len(sizes))
            and action.view("u8").max() < sizes[0]
        ):
            return action
        return as_indices(name, action, sizes[0], (*copies, len(sizes)))
    indices = as_indices(name, action, 2**31, (*copies, len(sizes)))
    as_indices(name, indices[..., :-1], sizes[0], (*copies, len(sizes) - 1))
    as_indices(f"{name}, in its last entry,", indices[..., -1], sizes[-1], copies)
    return indices


@kernel
def step_one(
    city: City,
    layout: Layout,
    episode: Episode,
    actions: np.ndarray,
    whole: CityView,
    service: ServiceView | None,
    offer: OfferView | None,
) -> tuple[bool, float, bool, float, float, int, int]:
    """`step`, unless `actions` is empty, and then observe.

    Returns (accepted, reward, finished, elapsed_s, time_s, clashes, refused).
    """
    accepted = not len(actions) or step(city, layout, episode, actions) == ACCEPTED
    observe(city, episode, whole, service, offer)
    clock, agent = episode.clock[0], episode.agents[AGENT]
    clashes = agent.clashes if offer is None else agent.clashes + episode.agents[DISPATCHER].clashes
    return (
        accepted,
        agent.reward,
        clock.finished,
        clock.elapsed_s,
        clock.now,
        clashes,
        agent.refused,
    )


@kernel
def step_many(
    city: City,
    layout: Layout,
    batch: Episode,
    actions: np.ndarray,
    playing: np.ndarray,
    whole: CityView,
    service: ServiceView | None,
    offer: OfferView | None,
    regrouped: Regrouped | None,
    first: int,
    last: int,
) -> None:
    """Step those copies from `first` up to `last` that are `playing`, and observe them all."""
    claims, reach = batch.claims[first], batch.reach[first]  # shared, so they stay in the cache
    for copy in range(first, last):
        fetch_copy(batch, np.uint64(min(copy + 1, last - 1)))
        episode = as_passed_whole(Episode(*row_of(batch, copy)[:-2], claims, reach))  # type: ignore[call-arg]
        if playing[copy]:
            step(city, layout, episode, actions[copy])
        observe_city(city, episode, row_of(whole, copy))
        if service is not None:
            observe_service(city, episode, row_of(service, copy))
        if offer is not None:
            observe_offer(city, episode, row_of(offer, copy))
        if regrouped is not None:
            own, movers = row_of(regrouped, copy), len(episode.units) - city.fleet.fixed
            regroup(layout, episode.region_rate, row_of(whole, copy), own, movers)
