"""Who changes region when the regions' counts change: a minimum-cost flow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from erm_agents.decoders.matching import cheapest_flow, whole_costs
from erm_env.checks import as_indices


def rebalance(observation: Mapping[str, Any], counts: ArrayLike) -> np.ndarray:
    """A region for each responder, so that region g has `counts[g]`, from the high level's view.

    Responders leave only regions that shrink, for empty places of regions that grow, with the
    least total `arrival_time`. This is appendix C.2 of Sivagnanam et al. (2024).
    """
    regions, present = np.array(observation["region"]), observation["responders"]
    fleet = int(observation["moves"].sum()) if "moves" in observation else len(regions)
    if np.asarray(counts).tolist() == present.tolist():
        return regions
    wanted = as_indices("counts", counts, fleet + 1, present.shape)
    if wanted.sum() != fleet or (wanted > observation["places"]).any():
        raise ValueError(
            f"counts={wanted.tolist()}, but they must add up to {fleet} responders and fit "
            f"the regions' places, {observation['places'].tolist()}. apportion() gives such counts."
        )
    surplus, region_of_place = present - wanted, observation["depot_region"]
    is_open = surplus[region_of_place] < 0
    is_open[observation["depot"][:fleet]] = False
    movers, places = np.flatnonzero(surplus[regions[:fleet]] > 0), np.flatnonzero(is_open)

    # Flow runs from a shrinking region through a responder and a place to a growing region.
    mover_nodes = len(surplus) + np.arange(len(movers))
    place_nodes = len(surplus) + len(movers) + np.arange(len(places))
    seconds = observation["arrival_time"][np.ix_(movers, places)].astype(float)
    free_of_cost = np.zeros(len(movers) + len(places), np.int64)
    flows = cheapest_flow(
        tails=np.concatenate([mover_nodes.repeat(len(places)), regions[movers], place_nodes]),
        heads=np.concatenate(
            [np.tile(place_nodes, len(movers)), mover_nodes, region_of_place[places]]
        ),
        costs=np.concatenate([whole_costs(seconds.ravel()), free_of_cost]),
        supplies=np.concatenate([surplus, np.zeros_like(free_of_cost)]),
    )
    if flows is None:
        raise ValueError("The observation's `responders`, `region` and `depot` do not agree.")
    mover, place = np.nonzero(flows[: seconds.size].reshape(seconds.shape))
    regions[movers[mover]] = region_of_place[places[place]]
    return regions
