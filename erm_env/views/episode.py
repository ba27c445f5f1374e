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
    """The city, the record of the episode so far, snapshots, states and pictures.

    The arrays of `city`, `scenario` and `regions` are read-only, since environments share them.
    """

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
        """All that is needed to go on from here, as a dict of arrays, which pickles. It holds the
        true future.

        A state fits any environment with the same scenario, rules, fleet, roster and priorities, in
        which an agent dispatches or does not alike. Under other regions or in another view, every
        agent is due. States are for use within one release, and a damaged one is refused. A batch
        gives a state for each copy. A seat's leaves out the memory of the policy that plays the
        others.
        """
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
        """A state from plain data, for `set_state`, with a future that is drawn from `seed`.

        Args:
            time_s: A time in the first week. The episode runs for `episode_days` from it.
            units: A list with a dict for each responder, or a dict of some by number. The rest are
                as the roster has them.
            waiting: A dict for each call that waits.
            balance_km: The move budget's balance.
        Keys of a unit:
            status: "free" (the default), "driving to a call", "on scene", "driving to hospital",
                "at hospital", "on a break" or "off duty".
            place: The place that it holds. Whoever had it takes this unit's.
            cell, lonlat: Where it is; by default at its place. A drive goes on from here.
            call: Its call. Only a unit that is driving to a call needs it.
            since_s: When it reached the scene or the hospital; by default now.
            until_s: When its break or its time off ends.
        Keys of a call:
            cell, lonlat: Where it is.
            time_s: When it came; by default now.
            priority: Its class, by number or name; by default 0.
            job: In a mixed fleet, the job's number in its class's list.

        A call whose unit has already arrived has NaN for its time in `calls()`, and counts in no
        figure of response.
        """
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
        """A copy of the present for a planner, free of observation noise.

        Like an observation, it holds no coming call, spike or failure. A running job shows its
        expected end, given its stage and the time spent in that stage, and the likelier of its two
        end cells.
        """
        episode = self._started()
        clock = episode.clock[0]
        queue = waiting(self.city, episode.state()) if clock["queued"] else NO_CALLS
        units = copied(episode.units if clock["is_plain"] else episode.seen)
        snapshot = Snapshot(float(clock["now"]), units, episode.rates.copy(), queue)
        snapshot.city, snapshot.balance_km = self.city, float(clock["balance_km"])
        return snapshot

    def action_masks(self) -> Any:
        """A flat array that is true for each open choice, as sb3-contrib's MaskablePPO reads it.

        The choices of the action's first entry come first, then those of the next. The hierarchy
        gives a dict of masks by agent, and a batch has the copies as a first axis. Every entry has
        an open choice, and staying put is always open.

        - A responder's place is open if the move budget would pay for it, were it the only order.
          So open orders can together cost more than the balance. A place that another responder
          holds stays open, since the two may swap.
        - A responder's region is judged likewise, by the vacant place there that it reaches
          soonest. In a full region, any place counts as vacant.
        - The dispatcher's choices are those of `can_send`.
        - A unit that does not move, or one whose agent is not due, has only its own place or
          region.
        - A padding row, or a dispatcher with no job on offer, has only 0.
        """
        masks = masks_of(self._world, self._started().as_batch())
        return for_agents(self._world, [rows[0] for rows in masks])

    def calls(self) -> dict[str, np.ndarray]:
        """A dict of arrays over the calls so far. Each tells of its first arrival, and a time not
        yet known is NaN.

        Under the papers' rules this, `summary()` and the reward count a response from the moment of
        dispatch, before the responder arrives, so a policy should not read the first two.

        Keys:
            time_s, cell: When and where the call came.
            responder: Who was sent, or -1 while it is queued.
            response_s: From the call to the arrival.
            wait_s: From the call until someone was sent.
            free_s: When its last unit became free.
            late: Whether the response was over `late_s`, or its class's target.
        Under the service rules also:
            priority: Its class; 0 is the most urgent.
            longitude, latitude: Its position. Without streets or positions, a drawn call is at its
                cell's centre.
            handling_s, queue_s, turnout_s, drive_s: The parts of the response. Turning round counts
                as turnout, and time lost to a diversion as queue.
            hospital: Its hospital's number, or -1 for none or until the crew sets out.
            bay_wait_s: The crew's wait for a bay there, once it is known.
        """
        calls = calls_so_far(self.city, self.settings, episode := self._as_known())
        if self.settings.operations is None:
            return calls
        return calls | hospital_visits(self.city, self.scenario.hospital_cells, episode)

    def jobs(self) -> dict[str, np.ndarray]:
        """A dict of arrays over the jobs that those calls asked for.

        Keys:
            call: The call's row in `calls()`.
            job: The job's number in its class's list.
            priority, cell: The call's.
            responder: Who was sent, or -1 for nobody, as when transport made a first response
                needless.
            response_s, weight, late: The job's own, by its own target.
            first: True for the call's first arrival.
        """
        return jobs_so_far(self.city, self.settings, self._as_known())

    def _as_known(self) -> Episode:
        return self._started()

    @property
    def responder_kinds(self) -> list[str]:
        """The name of each responder's kind."""
        return [kind.name for kind in self.settings.kinds]

    def summary(self) -> dict[str, float]:
        """The episode so far in figures. Those of response are NaN before the first is known.

        Keys:
            calls: The number of calls.
            mean_response_s, p90_response_s: The mean and the 90th percentile of their first
                arrivals.
            late_share: The share of those that were late.
            empty_km: All driving while free, measured between the centres of cells, hop by hop.
            relocation_km: The same without the drive from a job to the place held when that drive
                began. So a new place for a busy responder adds nothing to it.
            survival: The mean of `reward="survival"` over the calls of the most urgent class. Under
                the papers' rules, only with that reward.
        Under the service rules also:
            weighted_response_s: The sum over jobs of weight times response, over the number of
                calls.
            weighted_late_share: The weights of the late jobs, over the number of calls.
                `reward="late"` adds up to minus this times `calls`.
            on_target_share: Of all calls, each by its own class's target.
            calls_NAME, mean_response_s_NAME, p90_response_s_NAME, on_target_share_NAME: For each
                priority.
            utilisation: Hours on jobs over staffed hours, which include overtime and finishing a
                job after a failure.
            diversions, missed_breaks, overtime_s, refused: The totals of the whole fleet, of every
                kind.
        With several kinds or jobs also:
            jobs, jobs_on_target_share: The number of jobs, and the share answered within their own
                targets.
            arrival_s_KIND: The mean response of that kind's units that reached a scene.
        With hospitals that differ or fill also:
            bay_wait_s: The mean wait for a bay.
        """
        return summary_so_far(self.city, self.settings, self._as_known())

    def render(self) -> Any:
        """A 720 x 960 x 3 picture of demand, regions, depots, hospitals, responders and calls, if
        `render_mode` is set.
        """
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
