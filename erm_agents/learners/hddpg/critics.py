"""Region critics. Each gives a plan's cost, in minutes of response for each of the region's calls.

A plan is (members, places): each member's likelihood of being sent to each place. A row of zeros
leaves the member out.
"""

from collections.abc import Mapping

import numpy as np
import torch
from sklearn.cluster import KMeans
from torch import Tensor

from erm_agents.learners.hddpg.descent import MINUTE_S, TORCH, Network, TorchOps
from erm_agents.learners.hddpg.features import LONGEST, SMALL_RATE, UNIT_S
from erm_agents.learners.hddpg.networks import CRITIC_DROPOUT, CRITIC_HIDDEN, Weights, mlp, new_mlp
from erm_env.scenario import Scenario
from erm_env.scenario.model import HOUR_S, WEEK_HOURS

States = Mapping[str, Tensor]
HIDDEN, DROPOUT = CRITIC_HIDDEN, CRITIC_DROPOUT
MAX_PROBES = 96
UNCOVERED_MIN = 30.0
CLOSEST_MIN = 0.5
NEVER = 1e4  # squared minutes


class MlpCritic:
    """The published critic: one hidden layer on each place's occupancy, arrival time and rate."""

    def __init__(self, rng: np.random.Generator, places: int, device: str) -> None:
        self.network = Network(new_mlp(rng, "critic", [3 * places, HIDDEN, 1]), device)

    def cost(self, states: States, plans: Tensor, weights: Weights | None = None) -> Tensor:
        """(batch, plans) from `plans` (batch, plans, members, places)."""
        arrival = (states["arrival_time"][:, None] / float(UNIT_S)).clamp(max=float(LONGEST))
        occupancy, likely = plans.sum(-2).clamp(0, 1), (plans * arrival).sum(-2)
        inputs = torch.cat(
            [occupancy, likely, states["nearby_rate"][:, None].expand_as(likely)], -1
        )
        ops = TorchOps(DROPOUT) if torch.is_grad_enabled() and not plans.requires_grad else TORCH
        return mlp(ops, weights or self.network.weights, "critic", inputs)[..., 0]

    def gradient(self, states: States, plan: Tensor) -> Tensor:
        """The cost's gradient in the action, at `plan` (batch, members, places)."""
        plan = plan.detach().requires_grad_()
        return torch.autograd.grad(self.cost(states, plan[:, None]).sum(), plan)[0]


class CoverageCritic:
    """A critic shaped like the answer: a weighted sum, over probes, of the soonest arrival.

    Probes are clusters of the demand in and around the region. At each of a few coming moments,
    an occupied place covers them from wherever its responder has got to, and the neighbours cover
    them as a small network infers from `outside_time`. Distances and weights start from the map.
    """

    def __init__(
        self, rng: np.random.Generator, scenario: Scenario, places: np.ndarray, device: str
    ) -> None:
        tables, demand = scenario.travel_tables / MINUTE_S, scenario.mean_rates + 1e-9
        hourly = scenario.by_hour(tables.mean((1, 2)))
        travel, depots = tables.mean(0), scenario.depot_cells
        ranking = np.argsort(travel[depots], axis=0, kind="stable")
        cells = np.flatnonzero(np.isin(ranking[:3], places).any(0))
        cells = np.union1d(cells, depots[places])
        probes = min(len(cells), 3 * len(places) + 12, MAX_PROBES)
        clusters = KMeans(probes, n_init=1, random_state=0)
        labels = clusters.fit_predict(scenario.cell_km[cells], sample_weight=demand[cells])
        mass = (labels[:, None] == np.arange(probes)) * demand[cells, None]  # (cells, probes)
        distance = travel[:, cells] @ (mass / mass.sum(0)) + 1e-3  # (all cells, probes)
        # Demand nearest another region's place is taken to follow this region's total.
        nearest = ranking[0, cells] == places[:, None]
        own = nearest @ mass
        spread = own / (own.sum(1, keepdims=True) + 1e-12)
        spread += ~nearest.any(0) @ mass / (own.sum() + 1e-12)
        others = np.sort(distance[np.delete(depots, places)], axis=0)[:2]
        outside = others.mean(0) if len(others) else np.full(probes, UNCOVERED_MIN)
        weights = {
            "depot_distance": np.log(distance[depots[places]]),
            "spread": np.log(spread + 1e-4),
            "outside": np.log(outside),
            "bend": np.array(0.7),
        }
        weights |= new_mlp(rng, "neighbours", [len(places) + 2, HIDDEN, probes], 0.1)
        self.network = Network(weights, device)
        self._squared = torch.tensor(distance**2, dtype=torch.float32, device=device)
        self._pace = torch.tensor(hourly / travel.mean(), dtype=torch.float32, device=device)

    def cost(self, states: States, plans: Tensor, weights: Weights | None = None) -> Tensor:
        """(batch, plans) from `plans` (batch, plans, members, places) of zeros and ones."""
        scene = _Scene(self, states, weights or self.network.weights)
        return (scene.soonest(plans) @ scene.demand[:, None, :, None]).mean((-1, -2))

    @torch.no_grad()
    def gradient(self, states: States, plan: Tensor) -> Tensor:
        """The gradient in the action at the matching `plan`, taking its rows as likelihoods.

        The expected cost is linear in each row, so entry (member, place) is exactly the cost if
        that member alone is sent to that place.
        """
        scene = _Scene(self, states, self.network.weights)
        squared = torch.cat([scene.squared(plan[:, None])[:, 0], scene.outside[:, :, None]], 2)
        best, nearest = squared.min(2, keepdim=True)
        second = squared.scatter(2, nearest, NEVER).amin(2, keepdim=True)
        others = torch.where(squared == best, second, best)[:, :, :-1]
        way = scene.way(scene.drive[:, None], scene.elapsed[..., None])[..., None]
        # (batch, moments, members, places, probes), so it is worked on in place.
        moved = torch.lerp(scene.origin[:, None, :, None], scene.goals[:, None, None], way)
        moved += scene.offset(way, scene.drive[:, None, ..., None], scene.absent[..., None, None])
        torch.minimum(moved.clamp_(min=CLOSEST_MIN**2), others[:, :, :, None], out=moved).sqrt_()
        costs = scene.demand[:, None] @ moved.flatten(1, 3).mT
        return costs.view(moved.shape[:4]).mean(1)


class _Scene:
    """A batch of states as the coverage critic sees them. Distances are squared minutes."""

    def __init__(self, critic: CoverageCritic, states: States, weights: Weights) -> None:
        hour = (states["time_of_week"][:, 0] / HOUR_S).long() % WEEK_HOURS
        pace = critic._pace[hour, None, None] ** 2
        wait, moments = states["busy_time"] / MINUTE_S, states["moments"] / MINUTE_S
        self.bend = weights["bend"]
        self.drive = (states["arrival_time"] / MINUTE_S - wait[..., None]).clamp(1e-3, 120)
        self.elapsed = moments[..., None] - wait[:, None]  # (batch, moments, members)
        self.absent = self.elapsed < 0
        self.origin = critic._squared[states["cell"]] * pace  # (batch, members, probes)
        self.goals = (2 * weights["depot_distance"]).exp() * pace  # (batch, places, probes)
        total = states["nearby_rate"].sum(-1, keepdim=True) + float(SMALL_RATE)
        self.demand = states["nearby_rate"] / total @ weights["spread"].exp()  # (batch, probes)
        near = (states["outside_time"] / (-2 * float(UNIT_S))).exp() * 4 - 1
        context = torch.cat([near, total.log()], -1)[:, None].expand(-1, moments.shape[1], -1)
        context = torch.cat([context, (moments[..., None] / -20).exp()], -1)
        logs = weights["outside"] + mlp(TORCH, weights, "neighbours", context)
        self.outside = ((2 * logs).exp() * pace).clamp(CLOSEST_MIN**2, NEVER / 2)

    def way(self, drive: Tensor, elapsed: Tensor) -> Tensor:
        """The share of its drive that a responder has behind it."""
        return (elapsed / drive).clamp(0, 1)

    def offset(self, way: Tensor, drive: Tensor, absent: Tensor) -> Tensor:
        # Stewart's theorem gives the distance from a point on a straight road, with bend = 1.
        return torch.where(absent, NEVER, -self.bend * way * (1 - way) * drive**2)

    def squared(self, plans: Tensor) -> Tensor:
        """(batch, plans, moments, members, probes)."""
        drive = (plans * self.drive[:, None]).sum(-1).clamp(min=1e-3)[:, :, None, :, None]
        absent = self.absent[:, None, ..., None] | (plans.sum(-1) == 0)[:, :, None, :, None]
        way = self.way(drive, self.elapsed[:, None, ..., None])
        goals = (plans @ self.goals[:, None])[:, :, None]
        between = torch.lerp(self.origin[:, None, None], goals, way)
        return (between + self.offset(way, drive, absent)).clamp(min=CLOSEST_MIN**2)

    def soonest(self, plans: Tensor) -> Tensor:
        """(batch, plans, moments, probes) minutes."""
        return torch.minimum(self.squared(plans).amin(-2), self.outside[:, None]).sqrt()
