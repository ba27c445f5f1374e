"""A scenario under one set of options, and the episodes that start from it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from erm_env.checks import as_indices, check_whole, lock
from erm_env.engine.events import begin
from erm_env.engine.limits import backlog_limits
from erm_env.engine.recorded import as_recorded
from erm_env.engine.state import AGENT, ANSWER, HIGH_LEVEL, OWN, PROTOCOL, Episode, Layout
from erm_env.jit import with_fixed_types
from erm_env.scenario import load_scenario
from erm_env.scenario.regions import make_regions
from erm_env.settings import REWARDS, make_settings
from erm_env.simulator.chains import FRESH, NUMBERED, ChainSampler
from erm_env.simulator.city import city_for
from erm_env.simulator.fleet import first_places, parked_units
from erm_env.simulator.jobs import first_state
from erm_env.simulator.records import NOBODY, State

RESET_OPTIONS = ("chain", "calls", "depots", "state")
# What `World.build` can be. The lean one compiles in half the time, and runs a little faster.
LEAN, PAPERS, SERVICE, DISPATCHING = range(4)


def for_each_build(compiled: Any) -> list[Callable[..., Any]]:
    """A kernel for each `World.build`, whose worlds pass it the same types."""
    return [with_fixed_types(compiled, lean=build == LEAN) for build in range(1 + DISPATCHING)]


_BEGIN = for_each_build(begin)


def copied(records: np.ndarray) -> np.ndarray:
    """Copying the bytes is several times quicker than copying the records."""
    as_bytes = np.frombuffer(np.ascontiguousarray(records), np.uint8)
    return np.frombuffer(as_bytes.copy(), records.dtype)


class World:
    def __init__(self, scenario: Any, *, high_level_decides: bool, **options: Any) -> None:
        self.scenario = load_scenario(scenario)
        self.settings = settings = make_settings(self.scenario, **options)
        self.city = city_for(self.scenario, settings)
        self.regions = make_regions(self.scenario, settings.regions)
        self.chains = ChainSampler(self.city, settings, self.scenario)
        self.backlog_limits = backlog_limits(self.city, settings)
        self.first_depots = first_places(self.scenario, settings)
        self._first_units = parked_units(self.city, self.first_depots)
        # Several agents, or the gain reward, need the responders as they were before the orders.
        is_alone = not high_level_decides and settings.reward != "gain"
        self._is_plain = is_alone and self.city.scatter.certain
        self.own_reward = settings.reward if callable(settings.reward) else None
        self.has_dispatcher = settings.dispatch == "agent"
        is_lean = (settings.reward, settings.dispatch) == ("response", "nearest")
        self.build = LEAN if is_lean and self.scenario.ground is None else PAPERS
        if settings.operations is not None:
            self.build = DISPATCHING if self.has_dispatcher else SERVICE
        protocol = vars(settings) | {
            "reward": OWN if callable(settings.reward) else REWARDS.index(settings.reward),
            "reward_by_responder": settings.region_reward == "responder",
            "high_level_decides": high_level_decides,
            "has_dispatcher": self.has_dispatcher,
            "known_on_arrival": settings.operations is not None,
        }
        places = np.concatenate(self.regions.places)
        self.layout = Layout(
            region_of_cell=self.regions.of_cell,
            region_of_place=self.regions.of_place,
            places=places,
            starts=np.cumsum([0, *map(len, self.regions.places)]),
            rank=np.argsort(places),
            protocol=np.array([tuple(protocol[name] for name in PROTOCOL.names or ())], PROTOCOL),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        lock(*self.city)  # a copied array is writable

    def check(self, options: Mapping[str, Any] | None) -> None:
        """Refuse bad options for `reset`, before a random number is drawn or reseeded."""
        if options is None:
            return
        if not isinstance(options, Mapping):
            raise ValueError(f"options={options!r}, but it must be a dict such as {{'chain': 50}}.")
        for name in options:
            # PettingZoo's conformance test passes the key "options".
            if name not in (*RESET_OPTIONS, "options"):
                raise ValueError(
                    f"Unknown reset option {name!r}. The options are: {', '.join(RESET_OPTIONS)}."
                )
        if options.get("state") is not None:
            for name in (name for name in RESET_OPTIONS[:-1] if options.get(name) is not None):
                raise ValueError(f"A state holds its own calls and fleet, so leave out {name}.")
        self._depots(options)
        if options.get("chain") is not None:
            check_whole("chain", options["chain"])
        if options.get("calls") is not None:
            self.chains.checked(self._recorded(options)[0])

    def _recorded(self, options: Mapping[str, Any]) -> tuple[Any, Any]:
        return as_recorded(self.scenario, self.settings, options.get("calls"))

    def _depots(self, options: Mapping[str, Any]) -> np.ndarray:
        if options.get("depots") is None:
            return self.first_depots
        places, movers = len(self.city.depot_cell), self.settings.movers
        depots = as_indices("depots", options["depots"], places, self.first_depots.shape)
        depots[movers:] = self.first_depots[movers:]
        if (holders := np.bincount(depots[:movers], minlength=1)).max() > 1:
            raise ValueError(f"depots gives place {holders.argmax()} to several responders.")
        return depots

    def draw(self, rng: np.random.Generator, options: Mapping[str, Any] | None) -> State:
        """A fresh fleet and its chain, from `reset`'s options."""
        self.check(options)
        options = options or {}
        number = options.get("chain")
        number, family = (rng.integers(2**63), FRESH) if number is None else (number, NUMBERED)
        chain = self.chains.draw(int(number), family, *self._recorded(options))
        units = copied(self._first_units)
        if options.get("depots") is not None:
            units = parked_units(self.city, self._depots(options))
        return first_state(self.city, units, chain)

    def room_for_answers(self, state: State) -> np.ndarray:
        return np.zeros(0 if self.own_reward is None else len(state.jobs), ANSWER)

    def start(self, state: State, agents: np.ndarray | None = None) -> Episode:
        """An episode that goes on from `state`, and writes to it.

        With the `agents` of that moment it goes on as it would have. Otherwise all are due.
        """
        clock, places = state.clock, len(self.city.depot_cell)
        clock["is_plain"] = self._is_plain
        clock["most_queued"], clock["longest_wait_s"] = self.backlog_limits.values()
        if agents is None:
            agents = np.zeros(1 + len(self.regions) + self.has_dispatcher, AGENT)
            agents["decided_s"], agents["due"] = clock["now"], True
            agents["due"][HIGH_LEVEL] = self.layout.protocol["high_level_decides"][0]
            agents["due"][1 + len(self.regions) :] = clock["offered"] != NOBODY
        episode = Episode(
            *state,
            agents=agents,
            seen=copied(state.units),
            rates=np.zeros(len(self.city.cell_km), np.float32),
            nearby_rate=np.zeros(places, np.float32),
            region_rate=np.zeros(len(self.regions), np.float32),
            answers=self.room_for_answers(state),
            claims=np.zeros((4, places), np.int64),
            reach=np.zeros(places, np.float32),
        )
        _BEGIN[self.build](self.city, self.layout, episode)
        return episode
