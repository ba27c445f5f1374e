"""How a service runs: its priorities, crews and limits. Only `rules="service"` uses these."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from erm_env.checks import check_choice, check_number, check_whole

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
WEEK_HOURS = 168
WEEK_S = WEEK_HOURS * HOUR_S
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

MAX_PRIORITIES = 16
MAX_SHIFTS = 1_000
MOST_AWAY = 0.8
SHARE_TOLERANCE = 0.011  # three shares of 0.33 pass
# The parts of a job for which a priority may have a mean of its own.
OWN_TIMES = (
    *("call_handling_s", "turnout_s", "drive_fixed_s"),
    *("scene_s", "transport_share", "hospital_extra_s", "handover_s"),
)
NO_RULE = {"rule": False}  # marks a field that every policy can play with

Part = TypeVar("Part")


def _set_number(part: Any, name: str, low: float, high: float) -> None:
    """Check a field and make it a float, so that 7 and 7.0 give the same fingerprint."""
    check_number(name, getattr(part, name), low, high)
    object.__setattr__(part, name, float(getattr(part, name)))


def _listed(name: str, value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str) or not isinstance(value, Sequence):
        raise ValueError(f"{name}={value!r}, but it must be a list.")
    return list(value)


def _as_part(name: str, value: Any, kind: type[Part]) -> Part:
    if isinstance(value, kind):
        return value
    keys = {each.name: each.default for each in fields(kind)}  # type: ignore[arg-type]
    if not isinstance(value, Mapping):
        raise ValueError(f"{name}={value!r}, but it must be a dict of {', '.join(keys)}.")
    for key in value:
        if key not in keys:
            raise ValueError(f"{name} has the unknown key {key!r}. They are: {', '.join(keys)}.")
    for key, default in keys.items():
        if default is MISSING and key not in value:
            raise ValueError(f"{name} lacks {key}.")
    try:
        return kind(**value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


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

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and len(self.name) <= 100):
            raise ValueError(f"name={self.name!r}, but it must be text of 1 to 100 characters.")
        _set_number(self, "share", 0, 1)
        _set_number(self, "weight", 0, 1e6)
        _set_number(self, "target_s", 1, WEEK_S)
        check_choice("siren", self.siren, (False, True))
        object.__setattr__(self, "siren", bool(self.siren))
        shares = _listed("share_by_hour", self.share_by_hour)
        if len(shares) not in (0, 24, WEEK_HOURS):
            raise ValueError(f"share_by_hour has {len(shares)} values, but needs 24 or 168.")
        for share in shares:
            check_number("share_by_hour", share, 0, 1)
        object.__setattr__(self, "share_by_hour", tuple(map(float, shares)))
        for name in OWN_TIMES:
            if getattr(self, name) is not None:
                _set_number(self, name, 0, 1 if name == "transport_share" else DAY_S)


@dataclass(frozen=True)
class Shift:
    """`count` crews that begin at `start` o'clock on each of `days`, Monday being 0."""

    start: float
    hours: float
    count: int = 1
    station: str | int | None = None  # a depot's name or a place's number; None spreads them out
    days: tuple[int, ...] = tuple(range(7))

    def __post_init__(self) -> None:
        _set_number(self, "start", 0, 24)
        _set_number(self, "hours", 0.25, 24)
        check_whole("count", self.count, 0, MAX_SHIFTS)
        object.__setattr__(self, "count", int(self.count))
        if isinstance(self.station, Integral) and not isinstance(self.station, bool):
            object.__setattr__(self, "station", int(self.station))
        elif not isinstance(self.station, str | None):
            raise ValueError(f"station={self.station!r}, but it must be a name or a place number.")
        days = [
            WEEKDAYS.index(day[:3].lower()) if str(day)[:3].lower() in WEEKDAYS else day
            for day in _listed("days", self.days)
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
        _set_number(self, "minutes", 1, 480)
        _set_number(self, "from_hour", 0, 24)
        _set_number(self, "to_hour", 0, 24)
        if self.to_hour <= self.from_hour:
            raise ValueError(f"to_hour={self.to_hour} must come after from_hour={self.from_hour}.")


@dataclass(frozen=True)
class Operations:
    """The settings of the service rules; docs/service-rules.md describes each.

    Priorities, shifts and breaks may be given as dicts.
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

    def __post_init__(self) -> None:
        _set_number(self, "ordinary_factor", 1, 10)
        _set_number(self, "call_handling_s", 0, DAY_S)
        _set_number(self, "call_handling_cv", 0, 10)
        _set_number(self, "turn_s", 0, HOUR_S)
        _set_number(self, "away_share", 0, MOST_AWAY)
        _set_number(self, "diversion_gain_s", 0, DAY_S)
        _set_number(self, "shift_guard_s", 0, DAY_S)
        if self.move_budget_km is not None:
            _set_number(self, "move_budget_km", 0, 1e6)
        if self.breaks is not None:
            object.__setattr__(self, "breaks", _as_part("breaks", self.breaks, Breaks))
        for name, kind in (("priorities", Priority), ("roster", Shift)):
            given = getattr(self, name)
            listed = enumerate(() if given is None else _listed(name, given))
            parts = tuple(_as_part(f"{name}[{index}]", part, kind) for index, part in listed)
            object.__setattr__(self, name, parts)
        check_whole("the number of shifts in roster", len(self.roster), 0, MAX_SHIFTS)
        if self.roster and not any(shift.count for shift in self.roster):
            raise ValueError("roster has no crew on any shift, so no call could be answered.")
        self._check_priorities()
        names = [priority.name for priority in self.priorities]
        check_choice("diversion", self.diversion, (False, True, *names))
        if not isinstance(self.diversion, str):
            object.__setattr__(self, "diversion", bool(self.diversion))

    @property
    def diverting(self) -> tuple[Priority, ...]:
        """The classes to which a unit on its way to a less urgent call may be sent."""
        names, classes = [priority.name for priority in self.priorities], self.priorities[:-1]
        if isinstance(self.diversion, str):
            return classes[: names.index(self.diversion) + 1]
        return classes if self.diversion else ()

    def _check_priorities(self) -> None:
        check_whole("the number of priorities", len(self.priorities), 1, MAX_PRIORITIES)
        names = [priority.name for priority in self.priorities]
        if len(set(names)) < len(names):
            raise ValueError(f"priorities has the names {names}, but each must be different.")
        stated = sum(priority.share for priority in self.priorities)
        for what, total in (
            ("share", stated),
            *(("share_by_hour", s) for s in self._hourly().sum(1)),
        ):
            if abs(total - 1) > SHARE_TOLERANCE:
                raise ValueError(
                    f"priorities: {what} adds up to {total:.3g}, but must add up to 1."
                )
        if not (self._hourly() @ [priority.weight for priority in self.priorities]).all():
            raise ValueError("priorities: every weight is 0, but some call must count.")

    def _hourly(self) -> np.ndarray:
        columns = [priority.share_by_hour or (priority.share,) for priority in self.priorities]
        return np.stack([np.resize(column, WEEK_HOURS) for column in columns], axis=1)

    def hourly_shares(self) -> np.ndarray:
        """(168, priorities) each class's share of an hour's calls."""
        shares = self._hourly()
        return shares / shares.sum(axis=1, keepdims=True)

    def draw_priorities(self, times_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A class for a call at each of `times_s`, by its hour's shares."""
        hours = (times_s // HOUR_S).astype(np.int64) % WEEK_HOURS
        edges = self.hourly_shares().cumsum(axis=1)[hours, :-1]
        return (rng.random((len(times_s), 1)) >= edges).sum(axis=1)
