"""The attention agent's network and training. Copy this file, change it, and name the copy:

    python -m erm_agents.train agent=attention agent.target=my_copy:train

The network learns a state's value by TD(lambda), while the agent plays greedily by that value.

Beside this file, `board.py` turns a city's layout into tables, `reading.py` turns observations into
states and costs, `features.py` turns states into inputs, `valuing.py` has the value's shape, and
`choosing.py` and `searching.py` use it.
The network runs on `device`, and the environments and the search on the processor.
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
from erm_agents.learners.attention import features
from erm_agents.learners.attention.board import BANDS, SPANS, Board
from erm_agents.learners.attention.choosing import Prices, decide, give_orders, total_s
from erm_agents.learners.attention.reading import State, cost_rate, surge_of
from erm_agents.learners.attention.valuing import Terms, value_s
from erm_agents.learners.mlp import load_torch_state, torch_state
from erm_agents.learners.run import Run
from erm_agents.policy import Actions, LevelPolicy, Observations
from erm_env.checks import check_choice, check_number, check_whole
from erm_env.generation import TRAINING_CITIES
from erm_env.generation.city import fleet_of
from erm_env.scenario.model import HOUR_S
from erm_env.scenario.storage import GENERATORS
from erm_env.views.layout import CityLayout
from erm_env.views.parallel import DISPATCHER_AGENT, HIGH_LEVEL_AGENT, region_action, stay

MADE_FOR = {"regions": 1, "decide_on_release": True, "observation": "graph"}
WIDTH, HEADS = 32, 2
# Before training: each span's worth, and the chance that a unit is still there in it.
FIRST_WORTH_S, FIRST_PRESENCE, MOST_PRESENCE = 250.0, (0.95, 0.88, 0.8, 0.75), 0.99
POINTS, POINTS_PER_UNIT = 96, 3  # at least, in play; training plays on half as many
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

    first_logit: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.unit = nn.Linear(features.UNIT_FEATURES, WIDTH)
        self.job = nn.Linear(features.JOB_FEATURES, WIDTH)
        self.station = nn.Linear(sizes.STATION_FEATURES, WIDTH)
        self.group = nn.Linear(sizes.GROUP_FEATURES, WIDTH)
        self.city = nn.Sequential(
            nn.Linear(features.CITY_FEATURES, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH)
        )
        self.layer = Layer()
        self.of_token = nn.Linear(WIDTH, 2 * SPANS + 1)
        self.of_column = nn.Sequential(nn.SiLU(), nn.Linear(WIDTH, SPANS * BANDS))
        for values in (*self.of_token.parameters(), *self.of_column.parameters()):
            nn.init.zeros_(values)  # so that it starts as a plain planner of cover
        self.register_buffer("first_logit", torch.tensor(FIRST_PRESENCE).logit(), False)

    def forward(self, board: Board, seen: features.Inputs, free: int) -> Terms:
        (copies, units, _), first = seen.units.shape, -board.stations
        stations = self.station(board.station_features).expand(copies, -1, -1)
        tokens = torch.cat([self.unit(seen.units), self.job(seen.jobs), stations], 1)
        tokens = self.layer(tokens + self.city(seen.city)[:, None], seen.drives, seen.is_real)

        stays, back, base = self.of_token(tokens).split([SPANS, SPANS, 1], 2)
        # All points share these weights: what is learned of single places misleads the search.
        groups = tokens[:, first:].mean(1, keepdim=True) + self.group(board.group_features)
        bands = self.of_column(groups).unflatten(2, (SPANS, 1, BANDS)).transpose(1, 2)
        columns = bands.expand(-1, -1, -1, len(board.centres), -1).flatten(2)
        # A unit that is away has no station yet, and counts where it will be free.
        covered = (back[:, :units].exp() * seen.freed).mT @ seen.freed_cover
        stays = (self.first_logit + stays[:, :free])[..., None] + stays[:, None, first:].mT
        return Terms(
            base_s=10 * board.drive_s * (base[..., 0] * seen.is_real)[:, :first].sum(1),
            weights_s=seen.demand * torch.exp(columns - covered) * FIRST_WORTH_S,
            presence=MOST_PRESENCE * torch.sigmoid(stays),
        )


def points_for(layout: CityLayout) -> int:
    return max(POINTS, int(POINTS_PER_UNIT * layout.on_duty.mean()))


class Attention(LevelPolicy):
    """Stations the fleet and, under `dispatch="agent"`, also chooses who is sent.

    `points` stand for the demand: by default 96, or three for each unit on duty if that is more.
    `prices`, such as `{"overtime": 0.2}`, changes any of `Prices` in `choosing.py`. It takes the
    place of all prices that are tuned for the city.
    """

    observations_only, env_settings = True, MADE_FOR

    def __init__(
        self,
        env: Any,
        checkpoint: str | os.PathLike[str] | None = None,
        points: int | None = None,
        prices: dict[str, float] | None = None,
    ) -> None:
        super().__init__(env)
        if (self.env.settings.observation, self.env.settings.regions) != ("graph", 1):
            raise ValueError(
                "attention needs observation='graph' and regions=1. "
                "erm_agents.env_for('attention', scenario) makes such an environment."
            )
        points = points_for(self.env.layout) if points is None else points
        check_whole("points", points, 1, 4096)
        self.board, self.prices = Board(self.env.layout, points), Prices.of(prices or {})
        self.network = Network()
        stored = read_checkpoint(PRETRAINED / "attention" if checkpoint is None else checkpoint)
        shapes = {name: tuple(x.shape) for name, x in self.network.state_dict().items()}
        weights = checked_weights(stored, shapes)
        self.network.load_state_dict({name: torch.tensor(weights[name]) for name in shapes})

    def act(self, observations: Observations) -> Actions:
        actions: dict[str, Any] = stay(self.env, observations)
        city = observations.get(DISPATCHER_AGENT) or observations[HIGH_LEVEL_AGENT]
        batch = {key: x[None] for key, x in city.items()}
        chosen = decide(self.network, self.board, batch, self.prices)[0]
        if DISPATCHER_AGENT in actions:
            actions[DISPATCHER_AGENT] = chosen[-1]
        if "region_0" in actions:
            actions["region_0"] = region_action(self.env, 0, chosen[: self.board.units])
        return actions


class Settings(NamedTuple):
    """conf/agent/attention.yaml explains each."""

    cities: Sequence[Any]
    measured: Sequence[Any]
    measure_every: int
    copies: int
    hours: int
    exploring: float
    cells: int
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
        for name in ("measure_every", "copies", "cells", "updates", "batch"):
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
    paid_s: np.ndarray
    cost_rate: np.ndarray
    time_s: np.ndarray
    elapsed_s: np.ndarray
    reward: np.ndarray


def play(
    network: Network,
    envs: Any,
    boards: tuple[Board, Board],
    hours: float,
    exploring: float,
    rng: np.random.Generator,
) -> Played:
    """Orders go by the first board's merged points, which would bias what is learned.

    So states and costs are recorded for the second, whose points are single cells.
    """
    (board, sample), (seen, info) = boards, envs.reset(seed=int(rng.integers(2**31)))
    states, steps, end_s = [], [], hours * HOUR_S
    # No copy may reach its episode's end, and start again.
    while np.median(info["time_s"]) < end_s and info["time_s"].max() < 2 * end_s:
        noise_s = NOISE * board.drive_s * rng.gumbel(size=(envs.num_envs, 1, board.stations))
        noise_s *= rng.random((envs.num_envs, 1, 1)) < exploring
        places, state, paid_s = give_orders(network, board, seen, Prices(), noise_s)
        ordered, time_s = seen | {"depot": places}, info["time_s"]
        seen, reward, *_, info = envs.step(places)
        states.append(state._replace(surge=surge_of(sample, ordered)))
        rate = cost_rate(sample, ordered, info["elapsed_s"])
        steps.append((paid_s, rate, time_s, info["elapsed_s"], reward))
    stacked = State(*map(np.stack, zip(*states, strict=True)))
    return Played(stacked, *map(np.stack, zip(*steps, strict=True)))


def targets_s(played: Played, values_s: np.ndarray, horizon_s: float, trace_s: float) -> np.ndarray:
    """The TD(lambda) targets of the values. Both discounts go by the time that passed.

    Each hour's mean is taken off the values and costs, so the network need not learn their level.
    """
    _, paid_s, rate, time_s, elapsed_s, _ = played
    hour, weights = (time_s // HOUR_S).astype(int), elapsed_s + 1e-6

    def usual(values: np.ndarray) -> np.ndarray:
        sums, totals = (np.bincount(hour.ravel(), x.ravel()) for x in (values * weights, weights))
        return sums[hour] / totals[hour]

    cost_s = (rate - usual(rate) - paid_s.sum() / weights.sum()) * elapsed_s
    cost_s[:-1] += paid_s[1:]
    level_s = usual(values_s)
    values_s = values_s - level_s
    discount, trace = (np.exp(-elapsed_s / span_s) for span_s in (horizon_s, trace_s))
    returns_s = values_s.copy()
    for step in reversed(range(len(cost_s) - 1)):
        later_s = values_s[step + 1] + trace[step] * (returns_s[step + 1] - values_s[step + 1])
        returns_s[step] = cost_s[step] + discount[step] * later_s
    return returns_s + level_s


class Lesson(NamedTuple):
    """States of one city in one hour, and what followed each."""

    sample: Board
    states: State
    targets_s: np.ndarray
    noise_s: float  # errors count in this, or hours with long queues would drown the rest

    def loss(self, network: Network, rows: np.ndarray) -> Tensor:
        guesses_s = value_s(network, self.sample, self.states.rows(rows))
        errors = (guesses_s - self.sample.tensor(self.targets_s[rows])) / self.noise_s
        return functional.huber_loss(errors, errors.mean().expand_as(errors), delta=3.0)


def lessons_of(network: Network, played: Played, sample: Board, settings: Settings) -> list[Lesson]:
    every = np.indices(played.time_s.shape).reshape(2, -1)
    batches = np.array_split(every, 1 + played.time_s.size // settings.batch, axis=1)
    values_s = [total_s(network, sample, played.states.rows(tuple(each))) for each in batches]
    before_s = np.concatenate(values_s).reshape(played.time_s.shape)
    after_s = targets_s(played, before_s, settings.horizon_s, settings.trace_s)
    hour, lessons = played.time_s // HOUR_S, []
    for each in np.unique(hour):
        own = hour == each
        # An hour that few copies reached has no sound mean.
        if 2 * own.any(axis=0).sum() > own.shape[1]:
            noise_s = float((after_s - before_s)[own].std()) + 0.5 * sample.drive_s
            lessons.append(Lesson(sample, played.states.rows(own), after_s[own], noise_s))
    return lessons


def fewer(states: int, units: int) -> int:
    """A large fleet's states are dear, so fewer are taken at once."""
    return max(min(states, states * LARGEST_FLEET // units), 2)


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
        own["reward"], layout = "expected", erm_env.parallel_env(**own).layout
        board = Board(layout, points_for(layout) // 2, run.device)
        copies = fewer(settings.copies, board.units)
        return gymnasium.make_vec("ERM-v2", copies, threads=1, **own), board

    def measure() -> None:
        """The expected weighted response, on the same calls each time, without exploring."""
        found = {}
        for city in settings.measured or [run.scenario]:
            (envs, board), same = arena(city), np.random.default_rng(0)
            played = play(network, envs, (board, board.sampled(1, same)), settings.hours, 0, same)
            calls = sum(each["calls"] for each in envs.call("summary"))
            found[envs.scenario.name] = -60 * played.reward.sum() / max(calls, 1)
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
            sample = board.sampled(settings.cells, rng)
            played = play(network, envs, (board, sample), settings.hours, settings.exploring, rng)
            lessons += lessons_of(network, played, sample, settings)
        chances, losses = np.sqrt([len(each.targets_s) for each in lessons]), []
        optimiser.param_groups[0]["lr"] = settings.learning_rate * max(1 - run.progress, 0.05)
        for index in rng.choice(
            len(lessons), settings.updates * len(cities), p=chances / chances.sum()
        ):
            lesson = lessons[index]
            count = fewer(settings.batch, lesson.sample.units)
            loss = lesson.loss(network, rng.integers(len(lesson.targets_s), size=count))
            optimiser.zero_grad()
            loss.backward()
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
