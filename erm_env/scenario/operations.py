"""How a service runs: its priorities, crews and limits. Only `rules="service"` uses these."""

from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from erm_env.checks import check_choice, check_whole
from erm_env.scenario.hospitals import checked_hospitals
from erm_env.scenario.kinds import AMBULANCE, MAX_JOBS, MAX_KINDS, Job, Kind
from erm_env.scenario.parts import DAY_S as DAY_S
from erm_env.scenario.parts import HOUR_S as HOUR_S
from erm_env.scenario.parts import NO_RULE as NO_RULE
from erm_env.scenario.parts import WEEK_HOURS as WEEK_HOURS
from erm_env.scenario.parts import WEEK_S as WEEK_S
from erm_env.scenario.parts import (
    as_part,
    check_distinct,
    check_name,
    listed,
    numbers,
    set_flag,
    set_number,
    set_parts,
)

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

MAX_PRIORITIES = 16
MAX_JOB_TYPES = 60  # of all classes together
MAX_SHIFTS = 1_000
MOST_AWAY = 0.8
SHARE_TOLERANCE = 0.011  # three shares of 0.33 pass
# The parts of a job for which a priority may have a mean of its own.
OWN_TIMES = (
    *("call_handling_s", "turnout_s", "drive_fixed_s"),
    *("scene_s", "transport_share", "hospital_extra_s", "handover_s"),
)


@dataclass(frozen=True)
class Priority:
    """A class of calls, and an entry of `priorities`. A time left at None is the
    whole service's.
    """

    name: str
    """It appears in the keys of `summary()`."""
    share: float
    """Its share of the calls. The classes' shares must add up to 1."""
    weight: float = 1.0
    """Its weight in the reward. Weights are scaled to a mean of 1 over calls."""
    target_s: float = 480.0
    """A longer response is late."""
    siren: bool = True
    """Whether the drive to the scene is at siren speed."""
    share_by_hour: tuple[float, ...] = ()
    """24 or 168 shares, which then replace `share`."""
    call_handling_s: float | None = None
    """Its own mean time from the call until a responder can be sent."""
    turnout_s: float | None = None
    """Its own mean turnout."""
    scene_s: float | None = None
    """Its own mean time on scene."""
    transport_share: float | None = None
    """Its own share of patients taken to hospital."""
    handover_s: float | None = None
    """Its own mean time at hospital."""
    drive_fixed_s: float | None = field(default=None, metadata=NO_RULE)
    """Its own mean fixed part of a drive."""
    hospital_extra_s: float | None = field(default=None, metadata=NO_RULE)
    """Its own addition to a trip to hospital."""
    jobs: tuple[Job, ...] = ()
    """The units that such a call asks for, each a `Job`. If empty, it asks for one that transports.

    A class has at most 8, and all classes together at most 60. Two may list the same kind, as when
    a fire gets two engines. A job that no kind in the roster can take is an error.
    """
    share_by_cell: tuple[float, ...] = ()
    """A factor for each square of the map, by which its share there is multiplied before the shares
    are scaled to add up to 1. The expected reward and the planners use the local mix.
    """

    def __post_init__(self) -> None:
        check_name(self.name)
        set_number(self, "share", 0, 1)
        set_number(self, "weight", 0, 1e6)
        set_number(self, "target_s", 1, WEEK_S)
        set_flag(self, "siren")
        for name, most in (("share_by_hour", 1), ("share_by_cell", 1e6)):
            object.__setattr__(self, name, numbers(name, getattr(self, name), most))
        if (hours := len(self.share_by_hour)) not in (0, 24, WEEK_HOURS):
            raise ValueError(f"share_by_hour has {hours} values, but needs 24 or 168.")
        set_parts(self, "jobs", Job)
        check_whole("the number of jobs", len(self.jobs), 0, MAX_JOBS)
        if self.jobs and not any(job.share == 1 for job in self.jobs):
            raise ValueError("jobs needs one whose share is 1, or a call could ask for nobody.")
        for name in OWN_TIMES:
            if getattr(self, name) is not None:
                set_number(self, name, 0, 1 if name == "transport_share" else DAY_S)


@dataclass(frozen=True)
class Shift:
    """An entry of `roster`: `count` crews that begin at `start` o'clock on each of `days`."""

    start: float
    """The hour of the day, which counts to the minute."""
    hours: float
    """The shift's length, at most 24."""
    count: int = 1
    """The number of crews."""
    station: str | int | None = None
    """A depot's name or a place's number. With None, the vehicles are spread over good places."""
    days: tuple[int, ...] = tuple(range(7))
    """The weekdays on which it starts, as "mon" or 0."""
    kind: str | None = field(default=None, metadata=NO_RULE)
    """The name of its vehicles' kind. None is the first of `kinds`."""

    def __post_init__(self) -> None:
        set_number(self, "start", 0, 24)
        set_number(self, "hours", 0.25, 24)
        check_whole("count", self.count, 0, MAX_SHIFTS)
        object.__setattr__(self, "count", int(self.count))
        if isinstance(self.station, Integral) and not isinstance(self.station, bool):
            object.__setattr__(self, "station", int(self.station))
        elif not isinstance(self.station, str | None):
            raise ValueError(f"station={self.station!r}, but it must be a name or a place number.")
        days = [
            WEEKDAYS.index(day[:3].lower()) if str(day)[:3].lower() in WEEKDAYS else day
            for day in listed("days", self.days)
        ]
        for day in days:
            check_whole("days", day, 0, 6)
        if not days:
            raise ValueError("days is empty, but a shift needs at least one.")
        object.__setattr__(self, "days", tuple(sorted(set(map(int, days)))))


@dataclass(frozen=True)
class Breaks:
    """One break in each shift, which begins when the crew first stands free at its depot between
    two hours of that shift.

    - Without a roster, a shift is a day from midnight.
    - The breaks of crews that start together fall due one after another, over half of the window's
      slack, so that a whole shift does not sit down at once.
    - Only the most urgent class interrupts a break. The rest of it stays owed.
    - A shift too short to hold the break has none, and one that fell due before the episode is
      taken.
    """

    minutes: float
    """The break's length."""
    from_hour: float
    """The hour of the shift from which it may begin."""
    to_hour: float
    """A break, or the rest of one, that has not begun by this hour of the shift is missed."""

    def __post_init__(self) -> None:
        set_number(self, "minutes", 1, 480)
        set_number(self, "from_hour", 0, 24)
        set_number(self, "to_hour", 0, 24)
        if self.to_hour <= self.from_hour:
            raise ValueError(f"to_hour={self.to_hour} must come after from_hour={self.from_hour}.")


@dataclass(frozen=True)
class Operations:
    """The settings of the service rules. A scenario that is built with these rules has its own
    values.

    Priorities, jobs, kinds, shifts and breaks may be given as dicts. A hospital's list has an entry
    for each of the scenario's `hospital_cells`, of which there may then be 127.
    """

    priorities: tuple[Priority, ...] = (Priority("all", 1.0),)
    """Up to 16 classes of call, each a `Priority`, the most urgent first.

    Jobs wait by class and then by age. A freed responder takes the first that it may, however far
    away that is, and a job that nobody can take holds up no other.
    """
    ordinary_factor: float = 1.4
    """How many times as long a drive takes without a siren: all free driving, the trip to hospital,
    the way home after a shift, and calls of a class that has no siren.
    """
    call_handling_s: float = 0.0
    """The mean time from the call until a responder can be sent."""
    call_handling_cv: float = 0.0
    """The scatter of call handling: a log-normal's standard deviation over its mean."""
    turn_s: float = 30.0
    """The time to turn round between two cells. An assumption; raise it in a city of divided roads.

    - Sent to a call, a responder goes on or turns round, whichever is quicker.
    - If the call is in the cell at either end of its hop, it drives the rest of the hop and then as
      much of the inner trip as it has done of the hop. So it never covers both as if parked.
    - Given another depot, it first finishes its hop.
    - In a city with `positions`, it heads straight for the call from where it is, and turns round
      if the call lies behind it.
    """
    diversion: bool | str = True
    """Whether a responder that is turning out or driving to a call may be sent to a more urgent
    one.

    A priority's name allows that only for calls at least so urgent. The responder competes on equal
    terms, unless its shift is over, from where the table's times put it on its route. A turnout
    that is under way goes on. The call that it leaves rejoins the queue with its age, and may get
    another responder at once.
    """
    diversion_gain_s: float = 0.0
    """The seconds by which a diverted responder must beat the available ones."""
    roster: tuple[Shift, ...] = ()
    """The crews, as a list of `Shift`. Without one, everyone works all day.

    A responder is a vehicle. Crews of one station share vehicles, with an hour between two of them
    if the places allow it, and the roster decides how many there are. Every vehicle that moves
    holds a place, on duty or not.

    A crew starts at its station and drives to its place. It can be sent until its shift ends. It
    then finishes the job in hand and drives to its station, and both count as overtime. A vehicle
    that is not back in time delays its next crew.
    """
    breaks: Breaks | None = None
    """The crews' `Breaks`, if they have any."""
    move_budget_km: float | None = 25.0
    """The relocation that a responder earns in 24 hours on duty, or None for no limit.

    The default is an assumption: we know of no published limit. The fleet shares one balance, which
    starts empty and holds at most an average day's earnings.

    - Where a responder goes after a job, a failure or time off is free, since it must drive
      somewhere. Order it while it is busy, or at the instant of its release. Any later change of
      course is a relocation, and so is an order during a break.
    - An order pays for its whole route. What is left undriven, when a call or another order comes
      first, is paid back.
    - If the balance cannot pay for all of an action, its orders are taken lowest number first, each
      together with those that must make room for it. A refused responder keeps its place, and
      `info["refused"]` counts it.
    """
    shift_guard_s: float = field(default=0.0, metadata=NO_RULE)
    """So near the end of its shift, a crew is sent or diverted only to the most urgent class.

    `can_send`, the expected response and planners' rollouts follow the same rule. At most half of a
    shift, less its break, is guarded, so that no call waits for ever. It holds for every shift of a
    roster, also one of 24 hours or one that hands its vehicle straight over. Without a roster, or
    with one class, it does nothing.
    """
    away_share: float = field(default=0.0, metadata=NO_RULE)
    """The share of its time for which a unit is away on other duties, in random spells of one to
    five hours.
    """
    kinds: tuple[Kind, ...] = ()
    """Up to 8 kinds of unit, each a `Kind`. Without them, all are ambulances and alike.

    Responders are numbered kind by kind, and those that do not move come last. To change the number
    of one kind, give a `roster`.
    """
    preference_s: float = field(default=DAY_S, metadata=NO_RULE)
    """A job goes to the nearest unit of the first of its kinds that has one available, unless a
    later kind is nearer by so many seconds for each step down the list. At 0, the nearest unit that
    suffices is sent.
    """
    hospital_choice: str = field(default="nearest", metadata=NO_RULE)
    """Where a crew goes as it leaves the scene, among the hospitals that accept its class.

    Choices:
        "nearest": The one nearest in time.
        "shares": One drawn by `hospital_shares`, or the nearest if none of them has a share.
        "soonest": The one where it expects a bay first. It counts the crews that are there or on
            their way, each at the mean handover, and never knows how long they will really take.
    """
    hospital_bays: int | tuple[int | None, ...] | None = field(default=None, metadata=NO_RULE)
    """How many handovers a hospital takes at once: one number, one for each hospital, or None for
    no limit. Other crews wait in order of arrival, still busy.
    """
    hospital_handover_s: tuple[float, ...] = field(default=(), metadata=NO_RULE)
    """Each hospital's mean handover. Classes keep their ratios to each other. Passing `handover_s`
    turns a scenario's list off.
    """
    hospital_accepts: tuple[tuple[str, ...], ...] = field(default=(), metadata=NO_RULE)
    """For each hospital, the names of the classes that it takes. If empty, each takes all."""
    hospital_shares: tuple[tuple[float, ...], ...] = field(default=(), metadata=NO_RULE)
    """For `hospital_choice="shares"`: a share for each hospital, or such a row for each square of
    the map.
    """

    def __post_init__(self) -> None:
        set_number(self, "ordinary_factor", 1, 10)
        set_number(self, "call_handling_s", 0, DAY_S)
        set_number(self, "call_handling_cv", 0, 10)
        set_number(self, "turn_s", 0, HOUR_S)
        set_number(self, "away_share", 0, MOST_AWAY)
        set_number(self, "diversion_gain_s", 0, DAY_S)
        set_number(self, "shift_guard_s", 0, DAY_S)
        set_number(self, "preference_s", 0, DAY_S)
        if self.move_budget_km is not None:
            set_number(self, "move_budget_km", 0, 1e6)
        if self.breaks is not None:
            object.__setattr__(self, "breaks", as_part("breaks", self.breaks, Breaks))
        for name, part in (("priorities", Priority), ("roster", Shift), ("kinds", Kind)):
            set_parts(self, name, part)
        check_whole("the number of shifts in roster", len(self.roster), 0, MAX_SHIFTS)
        if self.roster and not any(shift.count for shift in self.roster):
            raise ValueError("roster has no crew on any shift, so no call could be answered.")
        self._check_kinds()
        self._check_priorities()
        names = [priority.name for priority in self.priorities]
        check_choice("diversion", self.diversion, (False, True, *names))
        if not isinstance(self.diversion, str):
            object.__setattr__(self, "diversion", bool(self.diversion))
        for name, value in checked_hospitals(self, names).items():
            object.__setattr__(self, name, value)

    @property
    def fleet_kinds(self) -> tuple[Kind, ...]:
        return self.kinds or (AMBULANCE,)

    def jobs_of(self, priority: Priority) -> tuple[Job, ...]:
        """The jobs that such a call may ask for, each with its weight and target."""
        carriers = tuple(kind.name for kind in self.fleet_kinds if kind.transports)
        return tuple(
            replace(
                job,
                weight=priority.weight if job.weight is None else job.weight,
                target_s=job.target_s or priority.target_s,
            )
            for job in priority.jobs or (Job(carriers),)
        )

    def _check_kinds(self) -> None:
        check_whole("the number of kinds", len(self.kinds), 0, MAX_KINDS)
        check_distinct("kinds", names := [kind.name for kind in self.fleet_kinds])
        for shift in (shift for shift in self.roster if shift.kind is not None):
            check_choice("roster: kind", shift.kind, names)
        for priority in self.priorities:
            for kind in (kind for job in priority.jobs for kind in job.kinds):
                check_choice(f"A job of {priority.name!r} has the kind", kind, names)
            if not (priority.jobs or any(kind.transports for kind in self.fleet_kinds)):
                raise ValueError(
                    f"The class {priority.name!r} lists no jobs, so it needs a unit that "
                    f"transports, but none of the kinds {names} does."
                )
        types = sum(len(priority.jobs) or 1 for priority in self.priorities)
        check_whole("the number of jobs in all classes", types, 0, MAX_JOB_TYPES)

    @property
    def diverting(self) -> tuple[Priority, ...]:
        """The classes to which a unit on its way to a less urgent call may be sent."""
        names, classes = [priority.name for priority in self.priorities], self.priorities[:-1]
        if isinstance(self.diversion, str):
            return classes[: names.index(self.diversion) + 1]
        return classes if self.diversion else ()

    def _check_priorities(self) -> None:
        check_whole("the number of priorities", len(self.priorities), 1, MAX_PRIORITIES)
        check_distinct("priorities", [priority.name for priority in self.priorities])
        stated = sum(priority.share for priority in self.priorities)
        for what, total in (
            ("share", stated),
            *(("share_by_hour", s) for s in self._hourly().sum(1)),
        ):
            if abs(total - 1) > SHARE_TOLERANCE:
                raise ValueError(
                    f"priorities: {what} adds up to {total:.3g}, but must add up to 1."
                )
        jobs = map(self.jobs_of, self.priorities)
        if not (self._hourly() @ [sum(j.share * (j.weight or 0) for j in x) for x in jobs]).all():
            raise ValueError("priorities: every weight is 0, but some call must count.")

    def _hourly(self) -> np.ndarray:
        columns = [priority.share_by_hour or (priority.share,) for priority in self.priorities]
        return np.stack([np.resize(column, WEEK_HOURS) for column in columns], axis=1)

    def hourly_shares(self) -> np.ndarray:
        """(168, priorities) each class's share of an hour's calls."""
        shares = self._hourly()
        return shares / shares.sum(axis=1, keepdims=True)

    def local_shares(self, hours: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """(..., priorities) each class's share of the calls of those hours and cells."""
        shares, factors = self.hourly_shares()[hours], [x.share_by_cell for x in self.priorities]
        if not (squares := max(map(len, factors))):
            return shares
        # Stations and hospitals are cells beyond the squares, and have the city's mix.
        table = np.array([(*(each or [1] * squares), 1) for each in factors]).T
        local = shares * table[np.minimum(cells, squares)]
        local = np.where(local.any(axis=-1, keepdims=True), local, shares)
        return local / local.sum(axis=-1, keepdims=True)

    def draw_priorities(
        self, times_s: np.ndarray, rng: np.random.Generator, cells: np.ndarray | None = None
    ) -> np.ndarray:
        """A class for a call at each of `times_s`, by the shares of its hour and of any cell."""
        hours = (times_s // HOUR_S).astype(np.int64) % WEEK_HOURS
        if cells is not None and any(priority.share_by_cell for priority in self.priorities):
            edges = self.local_shares(hours, cells).cumsum(axis=1)[:, :-1]
        else:
            edges = self.hourly_shares().cumsum(axis=1)[hours, :-1]
        return (rng.random((len(times_s), 1)) >= edges).sum(axis=1)
