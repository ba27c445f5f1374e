"""The plain arrays and records that the kernels work on."""

from typing import NamedTuple, TypeAlias

import numpy as np

from erm_env.compiler.primitives import IS_COMPILED, passed_whole
from erm_env.jit import IN_FULL, kernel
from erm_env.scenario.model import HOUR_S, WEEK_HOURS
from erm_env.scenario.streets import TICK_S

Record: TypeAlias = np.record  # one element of an array of the types below


def record_type(**fields: str) -> np.dtype:
    dtype = np.dtype(list(fields.items()), align=True)
    # Kernels read fields as attributes, which plain Python does only for np.record.
    return dtype if IS_COMPILED else np.dtype((np.record, dtype))


# A responder is always on a leg from `from_cell` to `cell`. Parked, both are its depot's cell.
# Busy, both are where it becomes free, and `reach_s` is when.
UNIT = record_type(
    left_s="f8",
    reach_s="f8",
    km_per_s="f8",  # speed on this leg
    relocation_km="f8",  # driven so far because of orders given while it was free
    empty_km="f8",  # driven so far while free, the way back from jobs included
    depot="i4",
    cell="i4",
    from_cell="i4",
    returning_to="i4",  # the cell it is driving back to after a job, or one of the two below
    busy="?",  # on a job, on a break or out of service
    parked="?",  # standing at a depot
    on_break="?",
    homeward="?",  # its shift is over, and it has yet to set out for its station
    news="i1",  # what befell it in the latest `pass_time`: the bits below
    kind="i1",  # its place in the fleet's list of kinds
    awaits="i1",  # the event of its job at which `waits.attend` has work, or 0
    hospital="i1",  # the one that it is bound for or at, if hospitals have rules; or NOBODY
    # The fields above fill one cache line, which is all that most steps touch.
    out_until_s="f8",  # end of its latest failure or time off
    job_end_s="f8",  # end of its latest job
    paid_to_km="f8",  # the reading of `relocation_km` up to which the move budget has paid
    shift_end_s="f8",  # of the shift under way, or else of the next
    break_left_s="f8",  # still owed in that shift
    overtime_s="f8",
    job="i4",  # its latest, or NOBODY
    call="i4",  # that job's
    shift="i4",  # row of `City.shifts`, or -1
    home="i2",  # the cell of its station, or -1 if its crews change wherever it is
    missed_breaks="i2",
)
NOT_RETURNING = -1
JUST_RELEASED = -2
RELEASED, LEFT_OR_JOINED = 1, 2

# What the control room is told. A call asks for jobs, and a responder takes a job.
_CALL = dict(
    time_s="f8",
    handling_s="f8",
    cell="i4",
    door="i4",  # where it is, for `to_door_s`; 0 if it is known only by its cell
    longitude="i4",  # in UNITS_PER_DEGREE, under the service rules
    latitude="i4",
    first_job="i4",
    off_road_ticks="u2",  # from its door to the scene, at siren speed
    hospital_ticks="u2",  # from the scene to `hospital`
    hospital="i2",  # the cell of the one nearest to its door, or NOBODY
    priority="i1",  # 0 is the most urgent
    jobs="i1",  # how many rows from `first_job` are its own
    in_handling="?",
)
_JOB = dict(
    # When each event of `stages` happened, or is due.
    dispatch_s="f8",
    depart_s="f8",
    arrive_s="f8",
    leave_s="f8",
    end_cell_s="f8",
    free_s="f8",
    drive_s="f8",  # the table's time, before `drive_factor`
    end_cell="i2",
    responder="i2",
    turned="?",  # it began by turning back
    progress="i1",  # one of the four below
    queue="i1",  # the row of `State.queues` that it waits in, or NOBODY
    extra="i1",  # 0 for its class's main job, or else 1 + its row of `City.extras`
    # Observations read only the cache line above. Up to `call`, these are drawn with the chain.
    transported="?",
    role="i1",  # one of the three below
    destination="i1",  # not drawn: the hospital's number, once chosen under `City.hospitals`
    hospital_draw="f4",  # from 0 to 1, for a choice by shares
    turnout_s="f8",
    drive_factor="f8",
    fixed_s="f8",  # the part of the drive that does not grow with its length
    scene_s="f8",
    handover_s="f8",
    call="i4",
    origin_cell="i2",  # the responder's leg when it was sent, from `passed_cell`
    passed_cell="i2",
    ahead_s="f8",  # the parts of that leg, at siren speed
    back_s="f8",
    charged_s="f8",  # the part of its response that a reward has already stood for
    bay_wait_s="f8",
)
# `spare` lies in the padding. Without it, Numba warns that the next record is a subtype of CALL.
CALL, JOB = record_type(**_CALL, spare="i1"), record_type(**_JOB)
# The two side by side, as planners and logs have them. A kernel takes it for either.
CALL_AND_JOB = record_type(**_CALL, **_JOB)
# A job that loses its responder stays SENT. One is STOOD_DOWN if transport arrives before it does.
NEW, OFFERED, SENT, STOOD_DOWN = range(4)
CARRIES, ASSISTS, FIRST_RESPONSE = range(3)  # only the first may take the patient to hospital
QUEUE = record_type(first="i4", length="i4")
NOBODY = -1
UNITS_PER_DEGREE = 1e7
# On streets a door is a column of `City.doors`. Without them it holds two numbers of DOOR_BITS:
# the steps east and north from its cell's centre, each plus DOOR_MIDDLE.
DOOR_STEP_KM, DOOR_BITS, DOOR_MIDDLE = 0.002, 15, 2**14

# The control room: the time, its counts and the move budget.
CLOCK = record_type(
    now="f8",
    horizon_s="f8",
    elapsed_s="f8",  # in the latest step
    finished="?",
    is_plain="?",  # nothing is hidden from agents, so they may read the responders themselves
    most_queued="i4",  # these two are the most that observations show
    longest_wait_s="f8",
    hour="i4",  # whole hours since the start
    calls="i4",  # in the chain
    arrived="i4",
    handled="i4",  # all calls before this one have asked for their jobs
    queued="i4",  # jobs that wait for a responder
    served="i4",  # jobs that have one
    offered="i4",  # the job that awaits the dispatcher's choice, or NOBODY
    outages="i4",  # in the chain
    outages_begun="i4",
    diversions="i4",
    answered="i4",  # jobs in the latest step, if a user's reward needs them
    refused="i8",
    recall_s="f8",  # when jobs that are held back are offered again
    balance_km="f8",
    duty_s="f8",  # summed over the fleet
    diverted_s="f8",  # spent on the way to calls that were then left
    future="i8",  # the seed of the calls that are yet to be drawn, or 0 if the chain is whole
    drawn_s="f8",  # with such a seed, the chain holds only the calls before this time
    costs="4f8",  # of the latest step: see `engine.costs`
)
OUTAGE = record_type(start_s="f8", end_s="f8", responder="i4")
SPIKE = record_type(factor="f8", cell="i4")  # one for each hour of an episode; factor 1 is no spike
HOUR = record_type(factor="f8", table="i4", period="i4")
HOP = record_type(cell="i4", seconds="f4", km="f4")
STEP = record_type(cell="i4", seconds="f4")
# One crew's turn on a vehicle, in a week that repeats.
SHIFT = record_type(
    start_s="f8",  # from Monday 00:00
    seconds="f8",
    rest_s="f8",  # from its end to the start of `following`
    break_s="f8",
    break_from_s="f8",  # the break begins between these two, counted from the shift's end
    break_to_s="f8",
    following="i4",
    responder="i4",
    home="i4",  # a cell, or one of the two below
    kind="i4",
)
NO_HOME, FIRST_DEPOT = -1, -2

# A hospital, as seen from one cell.
HOSPITAL = record_type(
    handover_factor="f4",  # on a class's mean
    share="f4",  # of that cell's patients
    accepts="i4",  # a bit for each class
    cell="i2",
    bays="i2",  # 0 for no limit
)

# What differs between the jobs of each class. The tuples after it hold the rules that they share.
RULES = record_type(
    share="f8",  # of all calls, that ask for it
    weight="f8",  # scaled so that a call's jobs add up to 1 on average
    target_s="f8",
    pace="f8",  # multiplies the table's times on the way to such a call
    call_handling_s="f8",
    turnout_s="f8",
    depot_turnout_s="f8",  # the turnout that a responder on the road is spared
    drive_fixed_s="f8",
    scene_s="f8",
    transport_share="f8",
    hospital_extra_s="f8",
    handover_s="f8",
    diversion="?",  # such a call may take a responder from a less urgent one
    priority="i1",
    number="i1",  # in its class's list of jobs
    kinds="i4",  # a bit for each kind that may take it
    ranks="i8",  # RANK_BITS for each kind: its place in the order of preference
    asked="f8",  # the share of its class's calls that ask for it
)
RANK_BITS = 4


class Driving(NamedTuple):
    ordinary_factor: float
    siren_factor: float  # its inverse
    turn_s: float  # to turn round for a call
    order_turn_s: float  # to turn round for a depot; infinite if the hop must be finished
    turnout_on_road: bool
    covers_both_ends: bool  # a responder between two cells covers each as if parked in it
    cuts_across: bool  # one between two cells heads straight for a call, and through neither


class Dispatching(NamedTuple):
    coverage_weight: float  # 0 sends the nearest free responder
    diversion_gain_s: float  # by which a responder on its way must beat those that are available
    max_hold_s: float
    shift_guard_s: float  # so near its shift's end, a crew takes only the most urgent class
    reserve: int  # free responders kept for the most urgent calls
    preference_s: float  # by which a kind must beat the one before it in a job's list
    hospital_choice: int  # one of the three below


NEAREST, BY_SHARES, SOONEST = range(3)


class Fleet(NamedTuple):
    transporting: int  # a bit for each kind
    fixed: int  # so many responders, the last, never move and hold no place
    has_waits: bool  # a job's course may depend on other jobs


class Budget(NamedTuple):
    earned_km_per_s: float  # by each responder on duty
    max_balance_km: float  # infinite without a move budget
    counts_duty: bool


class Scatter(NamedTuple):
    """The standard deviation of the logarithm of each span of a job."""

    turnout: float
    drive: float
    scene: float
    handover: float
    drive_fixed: float
    exponential_scene: bool
    certain: bool  # no part of a job is random


@passed_whole
class City(NamedTuple):
    """A Scenario and its rules, laid out for the kernels."""

    travel: np.ndarray  # (tables, cells, cells) float32 seconds, before the hour's factor
    to_depot: np.ndarray  # (tables, cells, places) float32 seconds; 0 in the depot's own cell
    hops: np.ndarray  # (tables, places, cells) HOP, the next step towards each place
    hospital: np.ndarray  # (tables, cells) int32, cell of the nearest hospital, or -1
    nearest_depot: np.ndarray  # (tables, cells) int32, the place that reaches each cell soonest
    depot_cell: np.ndarray  # (places,) int32
    cell_km: np.ndarray  # (cells, 2) float64
    rates: np.ndarray  # (periods, cells) float32, calls an hour
    hours: np.ndarray  # (168,) HOUR
    rules: np.ndarray  # (priorities,) RULES, of each class's main job
    extras: np.ndarray  # RULES, of any other jobs
    mix: np.ndarray  # (hours, priorities, cells) float32 shares; empty if cells do not differ
    hospitals: np.ndarray  # (1 or cells, hospitals) HOSPITAL; empty if they have no rules
    shifts: np.ndarray  # SHIFT; empty without a roster or breaks
    route_km: np.ndarray  # (tables, cells, places) float64; empty under the papers' rules
    toward: np.ndarray  # (tables, cells, cells) STEP, the next hop; empty without diversion
    doors: np.ndarray  # (cells, doors) uint16 ticks; empty without streets
    paces: np.ndarray  # (cells, cells) float32 seconds a straight km; empty without positions
    driving: Driving
    dispatching: Dispatching
    budget: Budget
    scatter: Scatter
    fleet: Fleet


class Chain(NamedTuple):
    """All the chance in one episode."""

    calls: np.ndarray  # (calls,) CALL, in order of time
    jobs: np.ndarray  # (jobs,) JOB, in order of call
    outages: np.ndarray  # (outages,) OUTAGE, in order of start
    spikes: np.ndarray  # (hours,) SPIKE
    horizon_s: float

    def rows(self) -> np.ndarray:
        return joined(self.calls, self.jobs)


@passed_whole
class State(NamedTuple):
    """All that the simulator needs to go on: the present, and the chain that it is playing."""

    clock: np.ndarray  # (1,) CLOCK
    units: np.ndarray  # (responders,) UNIT
    queues: np.ndarray  # (2 * job types,) QUEUE
    calls: np.ndarray  # the first `clock.calls` count
    jobs: np.ndarray
    outages: np.ndarray  # the first `clock.outages` count
    spikes: np.ndarray


def joined(calls: np.ndarray, jobs: np.ndarray) -> np.ndarray:
    """(jobs,) CALL_AND_JOB."""
    return np.hstack([_bytes(calls)[jobs["call"]], _bytes(jobs)]).view(CALL_AND_JOB)[:, 0]


def split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The calls and jobs of rows of CALL_AND_JOB, numbered anew. A call's rows are adjacent."""
    calls, jobs = np.hsplit(_bytes(rows), [CALL.itemsize])
    is_first = rows["jobs"] <= 1
    for name in ("call", "time_s"):
        is_first |= np.diff(rows[name], prepend=np.nan) != 0
    calls, jobs = calls[is_first].view(CALL)[:, 0], jobs.copy().view(JOB)[:, 0]
    calls["first_job"], jobs["call"] = np.flatnonzero(is_first), is_first.cumsum() - 1
    calls["jobs"] = np.diff(calls["first_job"], append=len(rows))
    return calls, jobs


def job_rules(city: City) -> np.ndarray:
    """RULES for each type of job: the classes' main ones, and then the others."""
    return np.concatenate([_bytes(city.rules), _bytes(city.extras)]).view(RULES)[:, 0]


def job_types(city: City, priorities: np.ndarray, jobs: np.ndarray) -> np.ndarray:
    """Each job's row of `job_rules`, given its call's class."""
    return np.where(jobs["extra"] > 0, len(city.rules) - 1 + jobs["extra"], priorities)


def _bytes(records: np.ndarray) -> np.ndarray:
    return records[:, None].view(np.uint8)


@kernel(forceinline=True)
def type_count(city: City) -> int:
    return len(city.rules) + len(city.extras)


@kernel(forceinline=True)
def type_of(city: City, call: Record, job: Record) -> int:
    """`job_types` for one job."""
    if IN_FULL and job.extra:
        return len(city.rules) - 1 + int(job.extra)
    return int(call.priority)


@kernel(forceinline=True)
def rules_at(city: City, job_type: int) -> Record:
    if IN_FULL and job_type >= len(city.rules):
        return city.extras[np.uint32(job_type - len(city.rules))]
    return city.rules[np.uint32(job_type)]


@kernel(forceinline=True)
def rules_of(city: City, call: Record, job: Record) -> Record:
    return rules_at(city, type_of(city, call, job))


@kernel(forceinline=True)
def hour_at(city: City, time_s: float) -> Record:
    """The travel table, its factor and the demand period in force at `time_s`."""
    return city.hours[np.uint64(time_s / HOUR_S) % np.uint64(WEEK_HOURS)]


@kernel(forceinline=True)
def hour_end_s(time_s: float) -> float:
    return (np.floor(time_s / HOUR_S) + 1) * HOUR_S


@kernel(forceinline=True)
def trip_s(city: City, hour: Record, origin: int, goal: int) -> float:
    """Seconds from cell to cell at siren speed."""
    return city.travel[np.uint32(hour.table), np.uint32(origin), np.uint32(goal)] * hour.factor


@kernel(forceinline=True)
def way_to_door_km(city: City, origin: int, cell: int, door: int) -> tuple[float, float]:
    """East and north, in a city with positions."""
    goal, start = city.cell_km[np.uint32(cell)], city.cell_km[np.uint32(origin)]
    east, north = (door >> DOOR_BITS) - DOOR_MIDDLE, (door & 2**DOOR_BITS - 1) - DOOR_MIDDLE
    return goal[0] + east * DOOR_STEP_KM - start[0], goal[1] + north * DOOR_STEP_KM - start[1]


@kernel(forceinline=True)
def to_door_s(city: City, hour: Record, origin: int, cell: int, door: int) -> float:
    """Seconds at siren speed to a call's door or, if it has none, to its cell."""
    if not (IN_FULL and door):
        return trip_s(city, hour, origin, cell)
    if len(city.doors):
        return city.doors[np.uint32(origin), np.uint32(door)] * TICK_S * hour.factor
    east, north = way_to_door_km(city, origin, cell, door)
    pace = city.paces[np.uint32(origin), np.uint32(cell)] * hour.factor
    return pace * np.sqrt(east * east + north * north)


@kernel(forceinline=True)
def off_road_s(hour: Record, call: Record) -> float:
    """Seconds at siren speed from a call's door to the scene."""
    return call.off_road_ticks * TICK_S * hour.factor
