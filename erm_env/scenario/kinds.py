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
    """A kind of unit, such as an ambulance or a fire engine, and an entry of `kinds`."""

    name: str
    """What shifts and jobs call it."""
    transports: bool = True
    """Whether it can take a patient to hospital."""
    moves: bool = True
    """Whether it heeds orders. If not, it goes back to its own station, and its entry of an action
    is ignored.

    It then holds no place, so a unit that moves may stand at the same one. It is a member of no
    region, it earns nothing for the move budget, and its release is no moment to decide.
    """

    def __post_init__(self) -> None:
        check_name(self.name)
        set_flag(self, "transports")
        set_flag(self, "moves")


AMBULANCE = Kind("ambulance")  # the one kind of a fleet that names none


@dataclass(frozen=True)
class Job:
    """A unit that a call asks for, and an entry of a priority's `jobs`. A value left at None is its
    class's.

    The patient goes with one job: of those that the call asked for, the first that only kinds that
    transport may take, or else the first that one may. A unit that does not transport leaves the
    patient on the scene.

    A first responder is a unit on any other job that lists a kind that does not transport. It is
    released when a unit that transports arrives, or when its own time on scene ends. If transport
    comes first, the job takes that arrival as its response. A unit that was on its way is then free
    at the nearer end of its hop, and a job that was still waiting is dropped.
    """

    kinds: tuple[str, ...]
    """The names of the kinds that may take it, in order of preference."""
    weight: float | None = None
    """Its weight in the reward. Weights are scaled so that a call's jobs add up to 1 on average."""
    target_s: float | None = None
    """A longer response to this job is late."""
    share: float = 1.0
    """The chance that a call asks for it. One job of each class must have 1."""
    turnout_s: float | None = None
    """Its own mean turnout."""
    drive_fixed_s: float | None = None
    """Its own mean fixed part of a drive."""
    scene_s: float | None = None
    """Its own mean time on scene."""
    pace: float | None = None
    """Multiplies the travel table's times on the way to the call."""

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
