"""The attention agent's network and training. Copy this file, change it, and name the copy:

    python -m erm_agents.train agent=attention agent.target=my_copy:train

The network learns a state's value by TD(lambda), while the agent plays greedily by that value.
"""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import erm_env
from erm_agents.checkpoints import PRETRAINED, checked_weights, read_checkpoint
from erm_agents.learners.attention import board as sizes
from erm_agents.learners.attention import reading
from erm_agents.learners.attention.board import BANDS, SPANS, SPANS_S, Board
from erm_agents.learners.attention.choosing import Prices, choose_responders, give_orders
from erm_agents.learners.attention.reading import Inputs, State, cost_rate
from erm_agents.learners.attention.valuing import Terms, value_s
from erm_agents.learners.mlp import load_torch_state, torch_state
from erm_agents.learners.run import Run
from erm_agents.policy import Actions, LevelPolicy, Observations
from erm_env.checks import check_choice, check_number, check_whole
from erm_env.generation import TRAINING_CITIES
from erm_env.generation.city import fleet_of
from erm_env.scenario.model import HOUR_S
from erm_env.scenario.storage import GENERATORS
from erm_env.views.parallel import DISPATCHER_AGENT, HIGH_LEVEL_AGENT, region_action, stay

MADE_FOR = {"regions": 1, "decide_on_release": True, "observation": "graph"}
WIDTH, HEADS, FITS = 32, 2, 4
# Before training: each span's worth, and the chance that a unit is still there in it.
FIRST_WORTH, FIRST_PRESENCE, MOST_PRESENCE = (1.0, 0.6, 0.06), (0.95, 0.85, 0.65), 0.99
LARGEST_FLEET = 40  # a generated city with more units is passed over
NOISE = 0.15  # on an exploring order's costs, in usual drives


class Layer(nn.Module):
    """Self-attention that fades with the drive between two tokens, at a learned rate."""

    def __init__(self) -> None:
        super().__init__()
        self.mix = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, 3 * WIDTH))
        self.out = nn.Linear(WIDTH, WIDTH)
        self.think = nn.Sequential(
            nn.LayerNorm(WIDTH), nn.Linear(WIDTH, 2 * WIDTH), nn.SiLU(), nn.Linear(2 * WIDTH, WIDTH)
        )
        self.fading = nn.Parameter(torch.linspace(1.0, 0.2, HEADS))

    def forward(self, tokens: Tensor, drives: Tensor, is_real: Tensor) -> Tensor:
        query, key, value = self.mix(tokens).unflatten(2, (3, HEADS, -1)).permute(2, 0, 3, 1, 4)
        absent = 1e4 * (is_real[:, None, None] - 1)
        bias = torch.addcmul(absent, self.fading[:, None, None], drives[:, None], value=-1)
        heard = functional.scaled_dot_product_attention(query, key, value, bias)
        tokens = tokens + self.out(heard.transpose(1, 2).flatten(2))
        return tokens + self.think(tokens)


class Network(nn.Module):
    """Attention over units, waiting jobs and stations. It puts out the terms of the value."""

    worth_s: Tensor
    first_logit: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.unit = nn.Linear(reading.UNIT_FEATURES, WIDTH)
        self.job = nn.Linear(reading.JOB_FEATURES, WIDTH)
        self.station = nn.Linear(sizes.STATION_FEATURES, WIDTH)
        self.group = nn.Linear(sizes.GROUP_FEATURES, WIDTH)
        self.city = nn.Sequential(
            nn.Linear(reading.CITY_FEATURES, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH)
        )
        self.layer = Layer()
        self.of_unit = nn.Linear(WIDTH, 3 * SPANS + FITS)
        self.of_station = nn.Linear(WIDTH, SPANS + FITS)
        self.of_column = nn.Sequential(nn.SiLU(), nn.Linear(WIDTH, SPANS * BANDS))
        self.of_all = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, 1))
        for last in (self.of_unit, self.of_station, self.of_column[1], self.of_all[2]):
            for values in last.parameters():
                nn.init.zeros_(values)  # so that it starts as a plain planner of cover
        self.register_buffer("worth_s", torch.tensor(FIRST_WORTH) * torch.tensor(SPANS_S), False)
        self.register_buffer("first_logit", torch.tensor(FIRST_PRESENCE).logit(), False)

    def forward(self, board: Board, seen: Inputs, free: int) -> Terms:
        (copies, units, _), others = seen.units.shape, np.s_[:, : -board.stations]
        stations = self.station(board.station_features).expand(copies, -1, -1)
        tokens = torch.cat([self.unit(seen.units), self.job(seen.jobs), stations], 1)
        tokens = self.layer(tokens + self.city(seen.city)[:, None], seen.drives, seen.is_real)

        base = self.of_all(tokens[others])[..., 0] * seen.is_real[others]
        stations = tokens[:, -board.stations :]
        on_road, staying, back, asks = self.of_unit(tokens[:, :units]).split(
            [SPANS] * 3 + [FITS], 2
        )
        keeps, offers = self.of_station(stations).mT.contiguous().split([SPANS, FITS], 1)
        columns = self.of_column(stations[:, None] + self.group(board.group_features)[:, None])
        columns = columns.index_select(2, board.station_of_point).unflatten(3, (SPANS, BANDS))
        # A unit that is away has no station yet, and counts where it will be free.
        covered = (back.exp() * seen.freed).mT @ seen.freed_cover
        factors = torch.exp(columns.permute(0, 3, 1, 2, 4).flatten(2) - covered)
        staying = (self.first_logit + staying[:, :free])[..., None] + keeps[:, None]
        return Terms(
            base_s=board.drive_s * (base[:, :units].sum(1) + 10 * base[:, units:].sum(1)),
            weights_s=seen.demand * factors * self.worth_s[:, None],
            on_road=MOST_PRESENCE * torch.sigmoid(self.first_logit + on_road[:, :free])[..., None],
            staying=MOST_PRESENCE * torch.sigmoid(staying),
            fit_s=0.03 * board.drive_s * (asks[:, :free] + 0.5) @ offers,
        )


class Attention(LevelPolicy):
    """Stations the fleet and, under `dispatch="agent"`, also chooses who is sent.

    `points` is the least number that stand for the demand, and `prices` changes any of `Prices`.
    """

    observations_only, env_settings = True, MADE_FOR

    def __init__(
        self,
        env: Any,
        checkpoint: str | os.PathLike[str] | None = None,
        points: int = 96,
        prices: dict[str, float] | None = None,
    ) -> None:
        super().__init__(env)
        if (self.env.settings.observation, self.env.settings.regions) != ("graph", 1):
            raise ValueError(
                "attention needs observation='graph' and regions=1. "
                "erm_agents.env_for('attention', scenario) makes such an environment."
            )
        check_whole("points", points, 1, 1024)
        self.board, self.prices = Board(self.env.layout, points), Prices.of(prices or {})
        self.network = Network()
        stored = read_checkpoint(PRETRAINED / "attention" if checkpoint is None else checkpoint)
        shapes = {name: tuple(x.shape) for name, x in self.network.state_dict().items()}
        weights = checked_weights(stored, shapes)
        self.network.load_state_dict({name: torch.tensor(weights[name]) for name in shapes})

    def act(self, observations: Observations) -> Actions:
        actions: dict[str, Any] = stay(self.env, observations)
        city = observations.get(DISPATCHER_AGENT) or observations[HIGH_LEVEL_AGENT]
        given = self.network, self.board, {key: x[None] for key, x in city.items()}, self.prices
        if DISPATCHER_AGENT in actions:
            actions[DISPATCHER_AGENT] = choose_responders(*given)[0]
            if actions[DISPATCHER_AGENT] < len(city["depot"]):
                return actions  # once someone is sent, the region is due at the same instant
        if "region_0" in actions:
            places = give_orders(*given).places[0, : self.board.units]
            actions["region_0"] = region_action(self.env, 0, places)
        return actions


class Settings(NamedTuple):
    """conf/agent/attention.yaml explains each."""

    cities: Sequence[Any]
    measured: Sequence[Any]
    measure_every: int
    copies: int
    hours: int
    exploring: float
    horizon_s: float
    trace_s: float
    updates: int
    batch: int
    learning_rate: float

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Settings":
        for name in given:
            check_choice("A setting of attention", name, cls._fields)
        for name in ("cities", "measured"):
            if not isinstance(given[name], list | tuple):
                raise ValueError(f"{name}={given[name]!r}, but it must be a list of scenarios.")
        for name in ("measure_every", "copies", "updates", "batch"):
            check_whole(name, given[name], 1, 10_000)
        check_whole("hours", given["hours"], 1, 168)
        for name in ("exploring", "learning_rate"):
            check_number(name, given[name], 0, 1)
        for name in ("horizon_s", "trace_s"):
            check_number(name, given[name], 1)
        return cls(**given)


class Played(NamedTuple):
    """Arrays of (steps, copies), from one city."""

    states: State  # once the step's orders were given
    value_s: np.ndarray
    paid_s: np.ndarray
    cost_rate: np.ndarray
    time_s: np.ndarray
    elapsed_s: np.ndarray


def play(
    network: Network, envs: Any, board: Board, settings: Settings, rng: np.random.Generator
) -> Played:
    seen, info = envs.reset(seed=int(rng.integers(2**31)))
    states, steps = [], []
    # No copy may reach its episode's end, and start again.
    end_s = settings.hours * HOUR_S
    while np.median(info["time_s"]) < end_s and info["time_s"].max() < 2 * end_s:
        noise_s = NOISE * board.drive_s * rng.gumbel(size=(envs.num_envs, 1, board.stations))
        noise_s *= rng.random((envs.num_envs, 1, 1)) < settings.exploring
        places, state, *seconds = give_orders(network, board, seen, Prices(), noise_s)
        ordered, time_s = seen | {"depot": places}, info["time_s"]
        seen, *_, info = envs.step(places)
        rate = cost_rate(board, ordered, info["elapsed_s"], rng)
        states.append(state)
        steps.append((*seconds, rate, time_s, info["elapsed_s"]))
    stacked = State(*map(np.stack, zip(*states, strict=True)))
    return Played(stacked, *map(np.stack, zip(*steps, strict=True)))


def targets_s(played: Played, horizon_s: float, trace_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The values, and their TD(lambda) targets. Both discounts go by the time that passed.

    Each hour's mean is taken off the values and costs, so the network need not learn their level.
    """
    _, values_s, paid_s, rate, time_s, elapsed_s = played
    hour, weights = (time_s // HOUR_S).astype(int), elapsed_s + 1e-6

    def usual(values: np.ndarray) -> np.ndarray:
        sums, totals = (np.bincount(hour.ravel(), x.ravel()) for x in (values * weights, weights))
        return sums[hour] / totals[hour]

    cost_s = (rate - usual(rate) - paid_s.sum() / weights.sum()) * elapsed_s
    cost_s[:-1] += paid_s[1:]
    values_s = values_s - usual(values_s)
    discount, trace = (np.exp(-elapsed_s / span_s) for span_s in (horizon_s, trace_s))
    returns_s = values_s.copy()
    for step in reversed(range(len(cost_s) - 1)):
        later_s = values_s[step + 1] + trace[step] * (returns_s[step + 1] - values_s[step + 1])
        returns_s[step] = cost_s[step] + discount[step] * later_s
    return values_s, returns_s


class Lesson(NamedTuple):
    """States of one city in one hour, and what followed each."""

    board: Board
    states: State
    targets_s: np.ndarray
    noise_s: float  # errors count in this, or hours with long queues would drown the rest

    def loss(self, network: Network, rows: np.ndarray) -> Tensor:
        guesses_s = value_s(network, self.board, self.states.rows(rows))
        errors = (guesses_s - self.board.tensor(self.targets_s[rows])) / self.noise_s
        return functional.huber_loss(errors, errors.mean().expand_as(errors), delta=3.0)


def lessons_of(played: Played, board: Board, settings: Settings) -> list[Lesson]:
    values_s, returns_s = targets_s(played, settings.horizon_s, settings.trace_s)
    hour, lessons = played.time_s // HOUR_S, []
    for each in np.unique(hour):
        own = hour == each
        # An hour that few copies reached has no sound mean.
        if 2 * own.any(axis=0).sum() > own.shape[1]:
            noise_s = float((returns_s - values_s)[own].std()) + 0.5 * board.drive_s
            lessons.append(Lesson(board, played.states.rows(own), returns_s[own], noise_s))
    return lessons


def fewer(states: int, board: Board) -> int:
    """A large fleet's states are dear, so fewer are taken at once."""
    return max(min(states, states * LARGEST_FLEET // board.units), 2)


def drawn(city: Any, rng: np.random.Generator) -> Any:
    """A generator's name stands for one of its training cities."""
    while f"{city}-" in GENERATORS:
        seed = TRAINING_CITIES[rng.integers(len(TRAINING_CITIES))]
        city = f"{city}-{seed}" if fleet_of(seed) <= LARGEST_FLEET else city
    return city


def train(run: Run, **given: Any) -> None:
    settings = Settings.of(given)
    if run.settings.dispatch == "agent":
        raise ValueError("attention trains without env.dispatch=agent, and then plays either way.")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(run.seed)
    network, rng, step = Network().to(run.device), np.random.default_rng(run.seed), 0
    optimiser = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.99))
    parts = {"network": network, "optimiser": optimiser}
    if run.resumed:
        load_torch_state(parts, run.resumed.resume_arrays)
        rng.bit_generator.state, step = (run.resumed.card_extras[x] for x in ("random", "steps"))

    @lru_cache(maxsize=32)
    def arena(city: Any) -> tuple[Any, Board]:
        own: dict[str, Any] = {"rules": None} | run.env_settings | MADE_FOR | {"scenario": city}
        own["episode_days"] = (2 * settings.hours + 1 + run.settings.idle_s / HOUR_S) / 24
        board = Board(erm_env.parallel_env(**own).layout, device=run.device)
        return gymnasium.make_vec("ERM-v2", fewer(settings.copies, board), threads=1, **own), board

    def measure() -> None:
        """On the same calls each time, without noise."""
        found = {}
        for city in settings.measured or [run.scenario]:
            envs, board = arena(city)
            play(network, envs, board, settings._replace(exploring=0), np.random.default_rng(0))
            found[envs.scenario.name] = _response_s(envs.call("summary"))
        mean_s = np.exp(np.log1p(list(found.values())).mean()) - 1
        run.log(steps=step, mean_response_s=mean_s, **(found if len(found) > 1 else {}))

    def save() -> None:
        name = "attention" if __name__.startswith("erm_agents.") else f"{__name__}:Attention"
        weights = {key: x.cpu().numpy() for key, x in network.state_dict().items()}
        card = {"random": rng.bit_generator.state, "steps": step}
        run.save(name, MADE_FOR, weights, card, torch_state(parts))

    while run.running():
        if step % settings.measure_every == 0:
            measure()
        lessons, cities = [], settings.cities or [run.scenario]
        for city in cities:
            envs, board = arena(drawn(city, rng))
            lessons += lessons_of(play(network, envs, board, settings, rng), board, settings)
        chances, losses = np.sqrt([len(each.targets_s) for each in lessons]), []
        optimiser.param_groups[0]["lr"] = settings.learning_rate * max(1 - run.progress, 0.05)
        for index in rng.choice(
            len(lessons), settings.updates * len(cities), p=chances / chances.sum()
        ):
            rows = rng.integers(
                len(lessons[index].targets_s), size=fewer(settings.batch, lessons[index].board)
            )
            optimiser.zero_grad()
            (loss := lessons[index].loss(network, rows)).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
            losses.append(loss.item())
        step += 1
        run.log(steps=step, loss=float(np.mean(losses)))
        if run.checkpoint_due():
            save()
    if not run.interrupted:
        measure()
    save()


def _response_s(summaries: Sequence[dict[str, float]]) -> float:
    """Over all their calls, weighted by priority under the service rules."""
    means_s = [x.get("weighted_response_s", x["mean_response_s"]) for x in summaries]
    calls = [each["calls"] for each in summaries]
    return float(np.nan_to_num(means_s) @ calls / max(sum(calls), 1))
