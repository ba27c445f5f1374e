"""What a slow planner gains over `attention`: python -m benchmarks.learners.room

At sampled decisions in small training cities, it plays each candidate on through hours of
`attention`, on the same random futures, and departs from `attention` where that is clearly better.
Its choice is then valued on other futures. The gain a decision, times the decisions a call, is to
first order what it would gain by doing so always. More futures or candidates would find more.
"""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch

from benchmarks.learners.attention import RIVALS
from benchmarks.planners.mixed_tuning import GENERATED
from benchmarks.tables import Row, save_table, stored_rows, update_table
from erm_agents.learners.attention.agent import MADE_FOR, NOISE, Attention
from erm_agents.learners.attention.choosing import decide, give_orders, options_of
from erm_agents.learners.attention.reading import Seen, state_of
from erm_agents.loading import env_for, load
from erm_agents.report.statistics import margin
from erm_env.generation import TRAINING_CITIES
from erm_env.generation.city import fleet_of
from erm_env.scenario.operations import DAY_S

MOST_UNITS, DAYS, JOBS_AHEAD, FUTURES = 12, 3, 2.5, 192


class Question(NamedTuple):
    state: Any
    seen: Seen  # as a batch of one
    candidates: list[np.ndarray]  # the first is the agent's own


class SlowPlanner:
    def __init__(self, city: str, track: str) -> None:
        own: dict[str, Any] = {"episode_days": DAYS, "reward": "expected"}
        own |= {"dispatch": "agent"} if track == "dispatching" else {}
        self.agent, self._track = Attention(env_for("attention", city)), track
        self._env = env_for("lookahead", city, **own)
        self._planners = [load(name, self._env) for name in RIVALS["stationing"]]
        self._one, self._many = (
            gymnasium.make_vec("ERM-v2", n, scenario=city, threads=1, **MADE_FOR | own)
            for n in (1, FUTURES)
        )
        self._ahead_s = JOBS_AHEAD * self._env.layout.job_busy_s[0]

    def gain(self, samples: int) -> float:
        """As a share of the agent's weighted response on the first training chain."""
        (seen, info), over = self._one.reset(options={"chain": 0}), [False]
        moments, total_s, rng = [], 0.0, np.random.default_rng(0)
        while not over[0]:
            action = self._actions(seen)
            if info["time_s"][0] + self._ahead_s < DAYS * DAY_S:
                moments.append((self._one.get_state()[0], seen, action[0]))
            seen, reward, _, over, info = self._one.step(action)
            total_s -= 60 * reward[0]
        gains_s, tried = [], 0
        for index in rng.permutation(len(moments)):
            state, seen, action = moments[index]
            distinct = dict.fromkeys(map(tuple, [action, *self._others(state, seen, action, rng)]))
            tried += 1
            if len(distinct) > 1:
                gains_s.append(self._gain_s(Question(state, seen, [*map(np.array, distinct)])))
            if len(gains_s) == samples:
                break
        return sum(gains_s) / tried * len(moments) / total_s

    def _actions(self, seen: Seen) -> np.ndarray:
        return decide(self.agent.network, self.agent.board, seen, self.agent.prices)

    def _others(
        self, state: Any, seen: Seen, action: np.ndarray, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Each option of a dispatcher; or staying put, each planner's orders and noisy ones."""
        agent = self.agent
        if self._track == "dispatching":
            if seen["call_job"].any():
                alone = {name: each[0] for name, each in seen.items()}
                for option in options_of(agent.board, alone, agent.prices):
                    yield np.append(action[:-1], option.choice)
            return
        yield seen["depot"][0]
        noise_s = NOISE * agent.board.drive_s * rng.gumbel(size=(1, 1, agent.board.stations))
        yield give_orders(agent.network, agent.board, seen, agent.prices, noise_s)[0][0]
        for planner in self._planners:
            places = planner.act(self._env.set_state(state)[0])["region_0"][: agent.board.units]
            yield np.append(places, action[len(places) :])

    def _gain_s(self, question: Question) -> float:
        costs_s = np.array([self._costs_s(question, each, 0) for each in question.candidates])
        leads_s = costs_s[0] - costs_s
        if not (best := (leads_s.mean(1) - leads_s.std(1) / FUTURES**0.5).argmax()):
            return 0.0
        usual_s, own_s = (
            self._costs_s(question, question.candidates[n], FUTURES) for n in (0, best)
        )
        return float(np.mean(usual_s - own_s))

    def _costs_s(self, question: Question, first: np.ndarray, seed: int) -> np.ndarray:
        """In each future: the responses and the overtime, less the worth of the kilometres left."""
        agent, clock = self.agent, question.state["clock"].copy()
        clock["horizon_s"] = clock["now"] + self._ahead_s
        km_s = agent.prices.of_km(agent.board, state_of(agent.board, question.seen))
        price = agent.prices.overrun if self._track == "dispatching" else agent.prices.overtime
        self._many.reset(seed=seed, options={"state": question.state | {"clock": clock}})
        actions, costs_s = np.tile(first, (FUTURES, 1)), np.zeros(FUTURES)
        going = np.ones(FUTURES, bool)
        while True:
            seen, rewards, _, ended, info = self._many.step(actions)
            step_s = price * info["costs"]["overtime_s"] - 60 * rewards
            costs_s += going * (step_s - ended * km_s * seen["balance_km"][:, 0])
            if not (going := going & ~ended).any():
                return costs_s
            actions[going] = self._actions({name: x[going] for name, x in seen.items()})


def summary() -> Iterator[Row]:
    for track in RIVALS:
        found = [
            float(x["gain_percent"]) for x in stored_rows("room_cities") if x["track"] == track
        ]
        if len(found) > 1:
            figures = {"gain_percent": float(np.mean(found)), "margin": float(margin(found))}
            yield {"track": track, "cities": len(found)} | figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cities", type=int, default=16)
    parser.add_argument("--samples", type=int, default=8, help="in each city and track")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    small = [seed for seed in TRAINING_CITIES[:500] if fleet_of(seed) <= MOST_UNITS]
    for seed in small[: arguments.cities]:
        for track in RIVALS:
            key = {"city": f"{GENERATED}-{seed}", "track": track}
            if not any(key.items() <= row.items() for row in stored_rows("room_cities")):
                gain = SlowPlanner(key["city"], track).gain(arguments.samples)
                update_table("room_cities", [key | {"gain_percent": 100 * gain}], list(key), 2)
    save_table("room", summary(), digits=2)


if __name__ == "__main__":
    main()
