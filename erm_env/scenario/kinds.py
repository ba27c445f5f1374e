"""The kinds of units in a fleet, and the jobs for which a call asks them."""

from dataclasses import dataclass

from erm_env.checks import check_whole
from erm_env.scenario.parts import (
    DAY_S,
    WEEK_S,
    check_distinct,
    check_name,
    listed,
    set_flag,
    set_number,
)

MAX_KINDS = 8
MAX_JOBS = 8  # of one class
JOB_TIMES = ("turnout_s", "drive_fixed_s", "scene_s")  # for which a job may have its own mean


@dataclass(frozen=True)
class Kind:
    name: str
    transports: bool = True
    moves: bool = True  # otherwise it keeps to its own station, and holds no place there

    def __post_init__(self) -> None:
        check_name(self.name)
        set_flag(self, "transports")
        set_flag(self, "moves")


AMBULANCE = Kind("ambulance")  # the one kind of a fleet that names none


@dataclass(frozen=True)
class Job:
    """A unit that a call asks for. A value left at None is its class's."""

    kinds: tuple[str, ...]  # that may take it, in order of preference
    weight: float | None = None
    target_s: float | None = None
    share: float = 1.0  # the chance that a call asks for it
    turnout_s: float | None = None
    drive_fixed_s: float | None = None
    scene_s: float | None = None
    pace: float | None = None  # multiplies the travel table's times on the way to the call

    def __post_init__(self) -> None:
        object.__setattr__(self, "kinds", tuple(listed("kinds", self.kinds)))
        check_whole("the number of kinds", len(self.kinds), 1, MAX_KINDS)
        for name in self.kinds:
            check_name(name)
        check_distinct("kinds", self.kinds)
        set_number(self, "share", 0, 1)
        spans = {"weight": (0, 1e6), "target_s": (1, WEEK_S), "pace": (0.1, 10)}
        for name, span in (spans | dict.fromkeys(JOB_TIMES, (0, DAY_S))).items():
            if getattr(self, name) is not None:
                set_number(self, name, *span)
