"""What the single-episode environments offer beside reset and step."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from erm_env.checks import check_choice, check_whole
from erm_env.engine.masks import masks_of
from erm_env.engine.record import calls_so_far, hospital_visits, jobs_so_far, summary_so_far
from erm_env.engine.state import Episode
from erm_env.engine.world import World, copied
from erm_env.simulator import Snapshot
from erm_env.simulator.records import CALL_AND_JOB
from erm_env.simulator.snapshot import waiting
from erm_env.states.described import described
from erm_env.states.saved import Saved, States
from erm_env.views.layout import CityLayout, layout_of
from erm_env.views.restoring import Restorable, SeededLate
from erm_env.views.spaces import for_agents

RENDER_MODES = ["human", "rgb_array"]
NO_CALLS = np.zeros(0, CALL_AND_JOB)


class EpisodeView(Restorable, SeededLate):
    """The city, the record of the episode so far, snapshots, states and pictures."""

    def __init__(self, world: World, render_mode: str | None) -> None:
        check_choice("render_mode", render_mode, [None, *RENDER_MODES])
        self.render_mode = render_mode
        self.scenario, self.settings = world.scenario, world.settings
        self.regions, self.city = world.regions, world.city
        self._world = world
        self._episode: Episode | None = None
        self._may_lack_calls = False  # as an episode from a reseeded state does
        self._renderer: Any = None
        self._has_graph = self.settings.observation == "graph"
        self._noisy = bool(self.settings.rate_noise or self.settings.travel_noise)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        """The world is large and read-only, so copies share it."""
        for part in (self._world, self._states, self.scenario, self.regions, self.city):
            memo[id(part)] = part
        reduced: Any = self.__reduce_ex__(4)  # a subclass may say what its copies are
        make, arguments, state = reduced[:3]
        twin = memo[id(self)] = make(*arguments)
        vars(twin).update(deepcopy(state, memo))
        return twin

    @cached_property
    def layout(self) -> CityLayout:
        """What never changes: the map, the usual demand, the jobs and the fleet."""
        return layout_of(self._world)

    @cached_property
    def _states(self) -> States:
        return States(self._world)

    def _restored(self, seed: int | None, options: Mapping[str, Any] | None) -> Episode | None:
        """Check `reset`'s arguments before anything changes. The episode of its state, if any."""
        self._world.check(options)
        if options is None or options.get("state") is None:
            return None
        if seed is not None:
            check_whole("seed", seed)
        return self._states.restored(options["state"], seed)

    def _begun(self, seed: int | None, options: Any, restored: Episode | None) -> Episode:
        """Seed, and return the episode that `reset` starts: `restored`, or else a fresh one."""
        self._seed(seed, late=restored is not None)
        episode = restored or self._world.start(self._world.draw(self._np_random, options))
        self._may_lack_calls = restored is not None
        if self._noisy or restored is None:
            self._seed_noise(seed, options)
        return episode

    def _seed_noise(self, seed: int | None, options: Any) -> None:
        # A stream of its own, so that the number of steps taken cannot change later chains.
        number, state = self._np_random.integers(2**63), (options or {}).get("state")
        if self._noisy:
            self._noise = np.random.default_rng(number)
            if seed is None and state is not None and "noise" in state:
                words = dict(zip(("state", "inc"), map(int, state["noise"]), strict=True))
                source = self._noise.bit_generator
                source.state = {**source.state, "state": words}

    def _next_noise(self) -> np.random.Generator:
        """For a new observation. A state saved after it draws the same again."""
        self._noise_before = self._noise.bit_generator.state["state"]
        return self._noise

    def get_state(self) -> Saved:
        """All that is needed to go on from here, as named arrays. It holds the true future."""
        episode = self._started()
        state = self._states.saved(episode.state(), episode.agents)
        if self._noisy:  # as text, since they have 128 bits
            state["noise"] = np.array([str(self._noise_before[key]) for key in ("state", "inc")])
        return state

    def make_state(
        self,
        time_s: float,
        units: Sequence[Mapping[str, Any]] | Mapping[int, Mapping[str, Any]],
        waiting: Sequence[Mapping[str, Any]] = (),
        *,
        balance_km: float = 0.0,
        seed: int = 0,
    ) -> Saved:
        """A state from plain data, with a future that is drawn from `seed`."""
        check_whole("seed", seed)
        present = described(self._world, self._states.futures, time_s, units, waiting, balance_km)
        return self._states.saved(present, seed=seed)

    def _started(self) -> Episode:
        if self._episode is None:
            raise RuntimeError("There is no episode yet. Call reset() first.")
        return self._episode

    def _drawn(self, ahead_s: float) -> Episode:
        """The episode, with all the calls of the next `ahead_s`. No step is longer than idle_s."""
        episode = self._started()
        clock = episode.clock[0]
        self._may_lack_calls = bool(clock["future"])
        if self._may_lack_calls and clock["drawn_s"] <= clock["now"] + ahead_s:
            state = self._states.futures.drawn(episode.state(), ahead_s)
            answers = self._world.room_for_answers(state)
            self._episode = episode._replace(calls=state.calls, jobs=state.jobs, answers=answers)
            return self._episode
        return episode

    def snapshot(self) -> Snapshot:
        """A copy of the present for a planner: no coming calls, no true ends of running jobs."""
        episode = self._started()
        clock = episode.clock[0]
        queue = waiting(self.city, episode.state()) if clock["queued"] else NO_CALLS
        units = copied(episode.units if clock["is_plain"] else episode.seen)
        snapshot = Snapshot(float(clock["now"]), units, episode.rates.copy(), queue)
        snapshot.city, snapshot.balance_km = self.city, float(clock["balance_km"])
        return snapshot

    def action_masks(self) -> Any:
        """True for each choice that is open, entry after entry. The hierarchy's are by agent."""
        masks = masks_of(self._world, self._started().as_batch())
        return for_agents(self._world, [rows[0] for rows in masks])

    def calls(self) -> dict[str, np.ndarray]:
        """The calls so far. One still queued has responder -1; a time not yet known is NaN."""
        calls = calls_so_far(self.city, self.settings, episode := self._as_known())
        if self.settings.operations is None:
            return calls
        return calls | hospital_visits(self.city, self.scenario.hospital_cells, episode)

    def jobs(self) -> dict[str, np.ndarray]:
        """The jobs that those calls asked for. One to which nobody was sent has responder -1."""
        return jobs_so_far(self.city, self.settings, self._as_known())

    def _as_known(self) -> Episode:
        return self._started()

    @property
    def responder_kinds(self) -> list[str]:
        return [kind.name for kind in self.settings.kinds]

    def summary(self) -> dict[str, float]:
        """The episode so far in figures. Those of response are NaN before the first is known."""
        return summary_so_far(self.city, self.settings, self._as_known())

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self._renderer is None:
            from erm_env.views.render import Renderer

            self._renderer = Renderer(self.scenario, self.regions, self.render_mode, self.settings)
        return self._renderer.render(self._started())

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None
