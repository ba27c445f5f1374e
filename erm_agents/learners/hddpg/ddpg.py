"""Hierarchical DDPG, to be read beside Sivagnanam et al. (2024). Section numbers are theirs.

With a plain `Recipe()` this is the published algorithm. Each departure from it is a named field of
the recipe, and `hddpg_plus` turns them on. All of it learns from observed responses alone.
Rewards and values are minus response times, and all times are in units of UNIT_S.

To try an idea, copy this file to mine.py, change it, and run

    python -m erm_agents.train agent=hddpg_plus agent.target=mine:train

An actor is any torch module from a batch of states to a score for each member and depot. A
checkpoint never makes erm import anything, so to evaluate your run, name the copy's class:
`policies=[{policy:mine:Trained,settings:{checkpoint:runs/mine}}]`.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from erm_agents.checkpoints import open_checkpoint
from erm_agents.decoders import fast_match
from erm_agents.decoders.move_budget import move_burden
from erm_agents.learners.hddpg.course import Course
from erm_agents.learners.hddpg.descent import load_named, one_thread, to_numpy
from erm_agents.learners.hddpg.design import Recipe
from erm_agents.learners.hddpg.features import NEXT, SMALL_RATE, share_inputs
from erm_agents.learners.hddpg.fleets import binomial_fleets
from erm_agents.learners.hddpg.ledger import Ledger, region_state
from erm_agents.learners.hddpg.networks import HIGH_LEVEL_HIDDEN
from erm_agents.learners.hddpg.other_layers import OTHER_LAYERS
from erm_agents.learners.hddpg.policy import MOVE_SCORE, follow_shares
from erm_agents.learners.hddpg.replay import Replay
from erm_agents.learners.run import Run
from erm_agents.policy import LevelPolicy
from erm_env.views.parallel import HIGH_LEVEL_AGENT, Observation

Batch = Mapping[str, Tensor]
REPLAY_RECORDS, REPLAY_BYTES = 200_000, 2**30
CRITIC_HIDDEN, DROPOUT = 64, 0.1
SINKHORN_ROUNDS = 8
SPANS = (0.5, 2.0, 8.0)  # of time to go, over which a responder counts as ready


class MLP(nn.ModuleList):
    def __init__(self, sizes: Sequence[int], dropout: float) -> None:
        super().__init__(nn.Linear(inputs, outputs) for inputs, outputs in pairwise(sizes))
        self.dropout = dropout

    def forward(self, x: Tensor) -> Tensor:
        for index, layer in enumerate(self):
            x = layer(functional.dropout(x.relu(), self.dropout, self.training) if index else x)
        return x


class TrXL(nn.Module):
    """One layer in which a region's members attend to one another: equations 1 to 4."""

    def __init__(self, places: int, recipe: Recipe) -> None:
        super().__init__()
        self.heads, width, keys = recipe.heads, 2 * places, recipe.heads * places
        self.split, self.join = nn.Linear(width, 3 * keys), nn.Linear(keys, width)
        self.mlp = MLP([width, *[recipe.mlp_width] * recipe.mlp_layers, width], recipe.dropout)
        self.norm0, self.norm1 = nn.LayerNorm(width), nn.LayerNorm(width)

    def attend(self, x: Tensor, member: Tensor) -> Tensor:
        query, key, value = self.split(x).unflatten(-1, (self.heads, 3, -1)).permute(3, 0, 2, 1, 4)
        mixed = functional.scaled_dot_product_attention(query, key, value, member[:, None, None])
        return self.join(mixed.transpose(1, 2).flatten(2))

    def forward(self, x: Tensor, member: Tensor) -> Tensor:
        x = self.norm0(x + self.attend(x, member))
        return self.norm1(x + self.mlp(x))


class RegionActor(nn.Module):
    """From a row <phi[d, v], lambda[d] for all d> for each member v, to its score for each d."""

    def __init__(self, places: int, recipe: Recipe) -> None:
        super().__init__()
        kind = OTHER_LAYERS.get(recipe.actor, lambda layer: layer)
        self.layer = nn.ModuleList(kind(TrXL(places, recipe)) for _ in range(recipe.layers))
        self.scores = nn.Linear(2 * places, places)

    def forward(self, state: Batch) -> Tensor:
        x = torch.cat([state["arrival"], state["rate"][:, None].expand_as(state["arrival"])], -1)
        for layer in self.layer:
            x = layer(x, state["member"])
        return self.scores(x) * state["member"][..., None]


class PublishedCritic(nn.Module):
    """An MLP on each depot's occupancy eta, likely available time beta and rate lambda (3.1)."""

    def __init__(self, places: int, recipe: Recipe) -> None:
        super().__init__()
        self.critic = MLP([3 * places, CRITIC_HIDDEN, places if recipe.by_depot else 1], DROPOUT)

    def forward(self, state: Batch, to_go: Tensor, action: Tensor, depots: Tensor) -> Tensor:
        """(batch, k) the value if the next call is nearest to each of `depots` (batch or 1, k)."""
        features = [action.sum(1).clamp(0, 1), (action * to_go).sum(1), rate := state["rate"]]
        return self.critic(torch.cat(features, -1)).expand_as(rate).take_along_dim(depots, 1)


class MonotoneCritic(nn.Module):
    """A call costs a floor, plus penalties that each ready responder can only reduce.

    A penalty is multiplied by one factor for each depot, which is linear in that depot's
    readiness. So diffuse likelihoods promise the actor no more than the matchings that they mix.
    """

    def __init__(self, places: int, recipe: Recipe, penalties: int = 2) -> None:
        super().__init__()
        # For the call's depot, a penalty and a covering depot: the shares of the penalty that
        # readiness over each span removes, and last the share that stays.
        cover = torch.randn(places, penalties, places, len(SPANS) + 1) / 2
        cover[..., -1] += 3 * (1 - torch.eye(places))[:, None]
        self.cover = nn.Parameter(cover)
        self.neighbours = nn.Parameter(torch.zeros(places, penalties))
        self.heeds_neighbours = recipe.neighbours
        self.log_penalty = nn.Parameter(torch.zeros(places, penalties))
        self.floor = nn.Parameter(torch.full((places,), 0.4))

    def forward(self, state: Batch, to_go: Tensor, action: Tensor, depots: Tensor) -> Tensor:
        ready = torch.stack([(action * (to_go / -span).exp()).sum(1) for span in SPANS], -1)
        cover = self.cover.softmax(-1)[..., :-1][depots]
        left = 1 - torch.einsum("bds,bkpds->bkpd", ready.clamp(0, 1), cover)
        penalties = (self.log_penalty[depots] + (left + 1e-6).log().sum(-1)).exp()
        if self.heeds_neighbours:
            near = (state["outside"].take_along_dim(depots, 1) / -SPANS[1]).exp()
            penalties = penalties * (1 - self.neighbours[depots].sigmoid() * near[..., None])
        return -(self.floor[depots] + penalties.sum(-1))


class DDPG:
    """An actor, a critic and their slow copies, learning from a replay (Lillicrap et al. 2015)."""

    def __init__(self, actor: nn.Module, critic: nn.Module, recipe: Recipe, device: str) -> None:
        self.actor, self.critic = actor.to(device).eval(), critic.to(device).eval()
        self.slow_actor, self.slow_critic = deepcopy(actor), deepcopy(critic)
        self.for_actor = torch.optim.Adam(actor.parameters(), fused=True)
        self.for_critic = torch.optim.Adam(critic.parameters(), fused=True)
        self.recipe, self.device, self.replay = recipe, device, Replay(REPLAY_RECORDS, REPLAY_BYTES)
        self.discount, self.critic_rate = recipe.discount, recipe.learning_rate
        self.update_every, self.actor_delay, self.updates = 1, 0, 0
        # Set before each episode: its random stream, and how far this level's training has come.
        self.rng, self.progress = np.random.default_rng(0), 0.0

    def value(self, actor: nn.Module, critic: nn.Module, state: Batch) -> Tensor:
        """Q(s, mu(s))."""
        raise NotImplementedError

    def error(self, batch: Batch, ahead: Tensor | float) -> Tensor:
        """Q(s, a) - r - `ahead`."""
        raise NotImplementedError

    def actor_loss(self, batch: Batch) -> Tensor:
        raise NotImplementedError

    def tensors(self, arrays: Mapping[str, Any]) -> dict[str, Tensor]:
        made = {name: torch.as_tensor(each, device=self.device) for name, each in arrays.items()}
        return {name: x.float() if x.is_floating_point() else x for name, x in made.items()}

    def remember(self, transition: Mapping[str, Any]) -> None:
        self.replay.add(transition)
        if len(self.replay) >= self.recipe.batch and self.replay.added % self.update_every == 0:
            self.update(self.tensors(self.replay.sample(self.rng, self.recipe.batch)))

    def update(self, batch: Batch) -> None:
        ahead: Tensor | float = 0.0
        if self.discount:
            following = {**batch} | {key[len(NEXT) :]: batch[key] for key in batch if NEXT in key}
            with torch.no_grad():
                ahead = self.discount * self.value(self.slow_actor, self.slow_critic, following)
        self.critic.train()
        loss = self.error(batch, ahead).square().mean()
        self.descend(loss, self.critic, self.slow_critic, self.for_critic, self.critic_rate)
        self.updates += 1
        if self.updates > self.actor_delay:
            self.actor.train()
            loss = self.actor_loss({key: x[: self.recipe.actor_batch] for key, x in batch.items()})
            self.descend(
                loss, self.actor, self.slow_actor, self.for_actor, self.recipe.learning_rate
            )

    def descend(
        self, loss: Tensor, net: nn.Module, slow: nn.Module, adam: Any, rate: float
    ) -> None:
        weights = adam.param_groups[0]["params"]
        adam.param_groups[0]["lr"] = rate * (1 - self.recipe.anneal * self.progress)
        adam.zero_grad()
        loss.backward(inputs=weights)
        adam.step()
        net.eval()
        if self.discount:
            with torch.no_grad():
                torch._foreach_lerp_(list(slow.parameters()), weights, self.recipe.target_rate)


class RegionAgent(DDPG):
    """The low-level agent of one region (3.1). An action gives each member likelihoods."""

    def __init__(self, places: int, recipe: Recipe, device: str) -> None:
        critic = (MonotoneCritic if recipe.monotone else PublishedCritic)(places, recipe)
        super().__init__(RegionActor(places, recipe), critic, recipe, device)
        self.places, self.depots = places, torch.arange(places, device=device)[None]
        self.critic_rate = recipe.critic_rate or recipe.learning_rate
        self.update_every = recipe.update_every
        self.for_critic.param_groups[0]["weight_decay"] = recipe.critic_decay

    def likelihoods(self, scores: Tensor, member: Tensor) -> Tensor:
        """Under Sinkhorn's scaling, the rows that pad a state take up the depots left empty."""
        action = scores.softmax(-1)
        for _ in range(SINKHORN_ROUNDS * self.recipe.sinkhorn):
            action = action / (action.sum(1, keepdim=True) + 1e-9)
            action = action / (action.sum(2, keepdim=True) + 1e-9)
        return action * member[..., None]

    def q(self, critic: nn.Module, state: Batch, action: Tensor, at: Any = None) -> Tensor:
        """Q(s, a): the mean over where the next call may fall, or for one `at` a known depot."""
        to_go, weights = state["arrival"], state["rate"] + float(SMALL_RATE)
        if self.recipe.timed:
            to_go = (to_go - state["wait"][:, None, None]).relu()
        if at is not None:
            return critic(state, to_go, action, at[:, None])[:, 0]
        return (critic(state, to_go, action, self.depots) * weights).sum(1) / weights.sum(1)

    def value(self, actor: nn.Module, critic: nn.Module, state: Batch) -> Tensor:
        # The call to come is not the one that came, so it takes another transition's wait.
        state = {**state, "wait": state["wait"].roll(1)}
        return self.q(critic, state, self.likelihoods(actor(state), state["member"]))

    def error(self, batch: Batch, ahead: Tensor | float) -> Tensor:
        at = batch["depot"] if self.recipe.by_depot else None
        return self.q(self.critic, batch, batch["action"], at) - batch["reward"] - ahead

    def actor_loss(self, batch: Batch) -> Tensor:
        scores, member = self.actor(batch), batch["member"]
        values = self.q(self.critic, batch, self.likelihoods(scores, member))
        return self.recipe.score_decay * scores[member].square().mean() - values.mean()

    @torch.no_grad()
    def appraise(self, decisions: Mapping[str, np.ndarray]) -> float:
        batch = self.tensors(decisions)
        return self.q(self.critic, batch, batch["action"]).mean().item()

    def draw_fleet(self, occupancy: float) -> int:
        if self.recipe.varied_fleets:
            occupancy = min(1, occupancy * self.rng.uniform(0.5, 1.3))
        return int(binomial_fleets(self.rng, self.places, occupancy))

    @torch.inference_mode()
    def act(self, seen: Observation, explores: bool) -> np.ndarray:
        """A depot for each member, by a maximum-weight matching (B.2)."""
        state, members, rng = region_state(seen), len(seen["depot"]), self.rng
        if explores and self.progress < self.recipe.wide_until:
            # Like some depots at random, and send each a responder that is near.
            liking = 3 * rng.random() * rng.standard_normal(self.places)
            return fast_match(rng.normal(liking - 3 * state["arrival"][:members]))
        scores = self.actor(self.tensors({key: x[None] for key, x in state.items()}))[0, :members]
        scores = scores.cpu() - MOVE_SCORE * torch.as_tensor(move_burden(seen))
        # Sinkhorn only rescales rows and columns, so its scores are matched as they are.
        weights = to_numpy(scores if self.recipe.sinkhorn else scores.softmax(-1))
        return fast_match(rng.normal(weights, self.recipe.noise) if explores else weights)


class HighLevelActor(nn.Module):
    """From each region's rate and responders, to its responders for one in the `base` region."""

    def __init__(self, usual_rates: Tensor, base: int) -> None:
        super().__init__()
        count, self.base = len(usual_rates), base % len(usual_rates)
        self.actor = MLP([2 * count, *HIGH_LEVEL_HIDDEN, count - 1], DROPOUT)
        last: Any = self.actor[-1]  # it starts from the first allocation: in proportion to rates
        last.weight.data *= 0.01
        last.bias.data.copy_(ratios_to(self.base, usual_rates))

    def forward(self, state: Batch) -> Tensor:
        ratios = self.actor(state["regions"])
        one = ratios.new_ones(len(ratios), 1)
        return torch.cat([ratios[:, : self.base], one, ratios[:, self.base :]], 1)


def ratios_to(base: int, amounts: Tensor) -> Tensor:
    others = [index for index in range(amounts.shape[-1]) if index != base % amounts.shape[-1]]
    return amounts[..., others] / amounts[..., base, None]


class RatioCritic(nn.Module):
    """An MLP on the state and the action (3.2), each centred on its usual value."""

    def __init__(self, usual_rates: Tensor, base: int) -> None:
        super().__init__()
        self.critic, self.base = MLP([3 * len(usual_rates) - 1, CRITIC_HIDDEN, 1], DROPOUT), base
        self.usual = nn.Buffer(usual_rates, persistent=False)

    def forward(self, state: Batch, quotas: Tensor) -> Tensor:
        rates, filled = state["regions"].chunk(2, -1)
        ratios = ratios_to(self.base, quotas / self.usual)
        return self.critic(torch.cat([rates / self.usual, filled + 0.5, ratios], -1) - 1)


class StaffingCritic(nn.Module):
    """A value for each region, to which each responder adds, but less than the one before."""

    def __init__(self, usual_rates: Tensor, places: Tensor) -> None:
        super().__init__()
        count, sizes = len(places), 1 + torch.arange(int(places.max()), device=places.device)
        self.level, self.gains = (
            MLP([count, CRITIC_HIDDEN, count * n], 0) for n in (1, len(sizes))
        )
        self.usual = nn.Buffer(usual_rates, persistent=False)
        self.sizes = nn.Buffer(sizes * (sizes <= places[:, None]), persistent=False)

    def forward(self, state: Batch, quotas: Tensor) -> Tensor:
        rates = state["regions"].chunk(2, -1)[0] / self.usual - 1
        gains = (self.gains(rates) - 6).exp().view(*quotas.shape, -1)
        return self.level(rates) - (gains * (self.sizes - quotas[..., None]).relu()).sum(-1)


class HighLevelAgent(DDPG):
    """Shares the fleet among the regions (3.2). An action is a quota of responders for each."""

    least_quota = 0.5  # keeps every ratio finite

    def __init__(self, rates: np.ndarray, places: np.ndarray, recipe: Recipe, device: str) -> None:
        usual, self.places = torch.tensor(np.array([rates + SMALL_RATE, places], "f4")).to(device)
        critic = self.new_critic(usual, self.places, recipe)
        super().__init__(HighLevelActor(usual, recipe.base_region), critic, recipe, device)
        self.discount = recipe.high_level_discount
        self.actor_delay = 300  # an untrained critic would drive the ratios out of reach

    def new_critic(self, usual: Tensor, places: Tensor, recipe: Recipe) -> nn.Module:
        if recipe.staffing:
            return StaffingCritic(usual, places)
        return RatioCritic(usual, recipe.base_region)

    def quotas(self, ratios: Tensor, state: Batch) -> Tensor:
        fleet = state["regions"].chunk(2, -1)[1] @ self.places
        return fleet[:, None] * functional.normalize(ratios.relu(), p=1)

    def value(self, actor: nn.Module, critic: nn.Module, state: Batch) -> Tensor:
        return critic(state, self.quotas(actor(state), state))

    def error(self, batch: Batch, ahead: Tensor | float) -> Tensor:
        rewards = batch["reward"]  # a part for each region
        if not self.recipe.staffing:  # its mean dwarfs what an action changes, and moves no optimum
            rewards = rewards.sum(1, keepdim=True) - rewards.sum(1).mean()
        return self.critic(batch, batch["action"]) - rewards - ahead

    def actor_loss(self, batch: Batch) -> Tensor:
        ratios = self.actor(batch)
        values = self.critic(batch, self.quotas(ratios, batch))
        return ((-ratios).relu().sum(1) - values.sum(1)).mean()  # no ratio may stay below zero

    @torch.inference_mode()
    def act(self, city: Observation, explores: bool) -> np.ndarray:
        """A region for each responder, by apportionment and a minimum-cost flow (C.1, C.2)."""
        ratios = to_numpy(self.actor(self.tensors({"regions": share_inputs(city)[None]})).relu())[0]
        quotas = len(city["region"]) * ratios / ratios.sum()
        if explores:
            noisy = self.rng.normal(quotas, self.recipe.high_level_noise)
            quotas = np.maximum(noisy, self.least_quota)
        return follow_shares(city, quotas)


class Team(LevelPolicy):
    """The agents as a policy. The lowest level that is still learning explores."""

    def __init__(self, env: Any, regions: Sequence[RegionAgent], high_level: Any = None) -> None:
        super().__init__(env)
        self.regions, self.high_level, self.explorer = regions, high_level, ""

    def choose_depots(self, region: int, observation: Observation) -> np.ndarray:
        return self.regions[region].act(observation, self.explorer == "regions")

    def choose_regions(self, observation: Observation) -> np.ndarray:
        if self.high_level is None:
            return observation["region"]
        return self.high_level.act(observation, self.explorer == "high_level")

    def teach_regions(self, **options: Any) -> None:
        """One episode, in which an action earns the response to the next call (4.3)."""
        self.explorer, recipe = "regions", self.regions[0].recipe
        ledger = Ledger(self.env, options, pays_every_action=recipe.alone)
        while self.env.agents:
            ledger.step(self.act(ledger.observations))
            if ledger.steps % recipe.update_every == 0 or not self.env.agents:
                for region, transition in ledger.new_transitions():
                    self.regions[region].remember(transition)

    def teach_high_level(self, **options: Any) -> None:
        """One episode, in which an action earns the regions' values, weighted by rate (3.2)."""
        self.explorer, agent = "high_level", self.high_level
        ledger, latest = Ledger(self.env, options), None
        while self.env.agents:
            city, now = ledger.observations[HIGH_LEVEL_AGENT], ledger.now
            ledger.step(self.act(ledger.observations), notes_every_region=city["due"])
            if city["due"] and latest is not None:
                before, since, counts = latest
                until = now if agent.recipe.lasting else since
                moments = ledger.moments(agent.rng, since, until, before["nearby_rate"])
                values = np.array(list(map(RegionAgent.appraise, self.regions, moments)))
                reward = values * (weights := before["rate"] + SMALL_RATE) / weights.sum()
                states = {"regions": share_inputs(before), NEXT + "regions": share_inputs(city)}
                quotas = np.maximum(counts, agent.least_quota, dtype="f4")
                agent.remember(states | {"action": quotas, "reward": reward})
            if city["due"]:  # the critic learns from the allocation that was made
                latest = city, now, ledger.observations[HIGH_LEVEL_AGENT]["responders"]


def new_team(
    city: Any,
    recipe: Recipe,
    device: str = "cpu",
    kinds: tuple[Any, Any] = (RegionAgent, HighLevelAgent),
) -> Team:
    places = np.bincount(city.regions.of_place)
    rates = np.bincount(city.regions.of_cell, city.scenario.mean_rates, len(places))
    regions = [kinds[0](int(count), recipe, device) for count in places]
    return Team(city, regions, kinds[1](rates, places, recipe, device) if len(places) > 1 else None)


class Trained(Team):
    """Plays a run of a changed copy of this file. Our own networks also play without torch."""

    env_settings: ClassVar = {"idle_s": 1e9}

    def __init__(self, env: Any, checkpoint: str) -> None:
        saved = open_checkpoint("hddpg_plus", env, checkpoint, fixed=("regions",))
        team = new_team(env.unwrapped, Recipe(**saved.card["recipe"]))
        super().__init__(env, team.regions, team.high_level)
        for name, agent in Course.agents_of(team).items():
            load_named(agent.actor, saved.weights, f"{name}/")


def train(run: Run, **settings: Any) -> None:
    """conf/agent/hddpg_plus.yaml explains the settings."""
    is_ours = __name__.startswith("erm_agents.")
    learn(run, Recipe.of(settings), "hddpg_plus" if is_ours else f"{__name__}:Trained")


@one_thread()
def learn(run: Run, recipe: Recipe, policy: str, *kinds: Any) -> None:
    """First the regions and then the high level (4.3). A step is one episode of each learner."""
    course = Course(run, recipe, policy)
    team = course.enrol(new_team(course.city, recipe, run.device, *kinds))
    for level in course.lessons():
        if level == "regions":
            for env, agents, options in course.region_episodes():
                Team(env, agents).teach_regions(**options)
        else:
            env, options = course.city_episode()
            Team(env, team.regions, team.high_level).teach_high_level(**options)
