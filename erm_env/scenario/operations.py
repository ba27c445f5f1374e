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
    """A class of calls. A time left at None is the whole service's."""

    name: str
    share: float
    weight: float = 1.0
    target_s: float = 480.0
    siren: bool = True
    share_by_hour: tuple[float, ...] = ()  # 24 or 168 values, which then replace `share`
    call_handling_s: float | None = None
    turnout_s: float | None = None
    scene_s: float | None = None
    transport_share: float | None = None
    handover_s: float | None = None
    drive_fixed_s: float | None = field(default=None, metadata=NO_RULE)
    hospital_extra_s: float | None = field(default=None, metadata=NO_RULE)
    jobs: tuple[Job, ...] = ()  # empty: one, for any unit that transports
    share_by_cell: tuple[float, ...] = ()  # a factor on its share, for each square of the map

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
    """`count` crews that begin at `start` o'clock on each of `days`, Monday being 0."""

    start: float
    hours: float
    count: int = 1
    station: str | int | None = None  # a depot's name or a place's number; None spreads them out
    days: tuple[int, ...] = tuple(range(7))
    kind: str | None = field(default=None, metadata=NO_RULE)  # None is the fleet's first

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
    """One break in each shift, which must begin between two hours of that shift."""

    minutes: float
    from_hour: float
    to_hour: float

    def __post_init__(self) -> None:
        set_number(self, "minutes", 1, 480)
        set_number(self, "from_hour", 0, 24)
        set_number(self, "to_hour", 0, 24)
        if self.to_hour <= self.from_hour:
            raise ValueError(f"to_hour={self.to_hour} must come after from_hour={self.from_hour}.")


@dataclass(frozen=True)
class Operations:
    """The settings of the service rules; docs/service-rules.md describes each.

    Priorities, jobs, kinds, shifts and breaks may be given as dicts.
    """

    priorities: tuple[Priority, ...] = (Priority("all", 1.0),)  # most urgent first
    ordinary_factor: float = 1.4
    call_handling_s: float = 0.0
    call_handling_cv: float = 0.0
    turn_s: float = 30.0
    diversion: bool | str = True  # or the name of the least urgent class that may divert a unit
    diversion_gain_s: float = 0.0
    roster: tuple[Shift, ...] = ()  # empty: everyone works all day
    breaks: Breaks | None = None
    move_budget_km: float | None = 25.0
    shift_guard_s: float = field(default=0.0, metadata=NO_RULE)
    away_share: float = field(default=0.0, metadata=NO_RULE)  # of the time, on other duties
    kinds: tuple[Kind, ...] = ()  # empty: ambulances, all alike
    preference_s: float = field(default=DAY_S, metadata=NO_RULE)  # for each step down a job's kinds
    hospital_choice: str = field(default="nearest", metadata=NO_RULE)
    hospital_bays: int | tuple[int | None, ...] | None = field(default=None, metadata=NO_RULE)
    hospital_handover_s: tuple[float, ...] = field(default=(), metadata=NO_RULE)
    hospital_accepts: tuple[tuple[str, ...], ...] = field(default=(), metadata=NO_RULE)
    hospital_shares: tuple[tuple[float, ...], ...] = field(default=(), metadata=NO_RULE)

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
