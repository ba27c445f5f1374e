"""Finding the stages of a job among the times that follow the call, by their order and gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import names
from erm_env.build.reading.call_time import NEARLY_ALWAYS
from erm_env.build.reading.columns import ENOUGH, filled, given, named, only, quoted
from erm_env.build.reading.kinds import Kinds, time_kinds
from erm_env.build.reading.times import TimeParser, parse_clocks
from erm_env.build.reading.zones import Times, local_times
from erm_env.scenario.model import DAY_S, HOUR_S

WORDS = {
    "dispatch": "dispatch",
    "en_route": "setting off",
    "on_scene": "arrival",
    "transport": "leaving the scene",
    "hospital": "reaching the hospital",
    "available": "the end of the job",
}
STAGES = tuple(WORDS)
# What the medians of a service's times can be, in seconds
LONGEST_STAGE_S = 6 * HOUR_S  # from the call
DRIVE_S = (120, 900)
RESPONSE_S = (200, 1500)
SHORTEST_SCENE_S = 300
SHORTEST_JOB_S = 1500  # from the arrival, where patients are taken to hospital
DRIVE_CORRELATION = 0.35  # of a step's length with the distance from the nearest station


def flag_of(stage: str) -> str:
    return f"--{stage.replace('_', '-')}-column"


@dataclass(frozen=True)
class Moment:
    """A column of later times, and how to read it."""

    column: int
    is_clock: bool = False
    as_shown: bool = False  # a clock in the zone of the call's time as written, not the city's

    def after(self, call: Times, text: pd.Series, parser: TimeParser) -> np.ndarray:
        """Seconds from the call."""
        if not self.is_clock:
            span_s = parser.read(text).since(call)
            return np.where(abs(span_s) < 365 * DAY_S, span_s, np.nan)  # 1900-01-01 for 'never'
        start_s = call.shown_s if self.as_shown else call.local_s
        span_s = (parse_clocks(text)[0] - start_s + HOUR_S) % DAY_S - HOUR_S
        if self.as_shown:
            return span_s
        return local_times(start_s + span_s, parser.timezone).since(call)


class Timeline:
    """The sample's times that follow the call, each as seconds after it."""

    def __init__(
        self,
        table: Table,
        kinds: Kinds,
        taken: Sequence[int],
        call: Times,
        parser: TimeParser,
        has_hospitals: bool = False,
    ) -> None:
        self.has_hospitals = has_hospitals
        self.remoteness_m = np.full(len(call.local_s), np.nan)  # from the nearest station
        self.table, self.kinds, self.call, self.parser = table, kinds, call, parser
        self.moments: dict[int, Moment] = {}
        self.after: dict[int, np.ndarray] = {}
        self.repeats: set[int] = set()  # another column's times again
        hinted = named(table, "|".join(tiers[0] for tiers in names.UNIT_TIMES.values()))
        for column, kind in kinds.items():
            if column in taken or kind not in ("stamp", "clock", "number"):
                continue
            try:
                moment, after_s = self.read(column)
            except ValueError as error:
                if column in hinted:
                    raise ValueError(f"{table.path}, {table.names[column]!r}: {error}") from error
                continue
            known = after_s[np.isfinite(after_s)]
            if len(known) and ((known > -60) & (known <= 0)).all() and column not in hinted:
                self.repeats.add(column)
            elif len(known) and self.follows(column, known, column in hinted):
                self.moments[column], self.after[column] = moment, after_s

        for clock in [i for i in self.after if self.moments[i].is_clock]:
            stamps = (i for i in self.after if not self.moments[i].is_clock)
            if any(np.array_equal(self.after[clock], self.after[i], True) for i in stamps):
                self.repeats.add(clock)
                del self.after[clock]

    def read(self, column: int) -> tuple[Moment, np.ndarray]:
        text, is_clock = self.table.sample[column], self.kinds.get(column) == "clock"
        ways = [Moment(column, is_clock)]
        if is_clock and np.nansum(abs(self.call.local_s - self.call.shown_s)):
            ways.append(Moment(column, True, as_shown=True))
        read = [(way, way.after(self.call, text, self.parser)) for way in ways]
        return min(read, key=lambda pair: np.nansum(abs(pair[1])))

    def follows(self, column: int, after_s: np.ndarray, is_hinted: bool) -> bool:
        if self.kinds[column] == "clock":
            clocks = parse_clocks(filled(self.table, column))[0]
            if column in named(self.table, names.RESPONSE) and np.nanmedian(clocks) <= 2 * HOUR_S:
                return False
        elif is_hinted:
            return bool(0 <= np.median(after_s) < LONGEST_STAGE_S)
        inside = (after_s > -60) & (after_s < LONGEST_STAGE_S)
        is_rezoned = len(after_s) >= ENOUGH and not (after_s % 900).any()
        return bool(inside.mean() >= 0.8 and not is_rezoned)

    def step(self, one: int | None, other: int) -> float:
        """The median seconds from one column, or from the call, to another."""
        gap_s = self.after[other] - (0 if one is None else self.after[one])
        return float(np.nanmedian(gap_s)) if np.isfinite(gap_s).any() else np.nan

    def is_drive(self, one: int | None, other: int) -> bool:
        """Whether the step grows with the call's distance from the nearest station."""
        gap_s = self.after[other] - (0 if one is None else self.after[one])
        both = pd.DataFrame({"step": gap_s, "metres": self.remoteness_m}).dropna()
        least = max(DRIVE_CORRELATION, 4 / np.sqrt(len(both) + 1))
        return bool(both.rank().corr().iloc[0, 1] > least)

    def is_on_the_way_to_hospital(self, column: int, arrival: int, later: int) -> bool:
        """Whether jobs that lack this time are shorter, as they are not if it was forgotten."""
        job_s, has = self.after[later] - self.after[arrival], np.isfinite(self.after[column])
        having_s, lacking_s = (job_s[rows & np.isfinite(job_s)] for rows in (has, ~has))
        is_told = len(having_s) and len(lacking_s) > max(0.03 * len(having_s), 5)
        return bool(is_told and np.median(lacking_s) < 0.8 * np.median(having_s))

    def comes_first(self, one: int, other: int) -> bool:
        gap_s = self.after[other] - self.after[one]
        gap_s = gap_s[np.isfinite(gap_s)]
        return len(gap_s) > 0 and np.mean(gap_s >= 0) >= NEARLY_ALWAYS and gap_s.any()

    def ordered(self, columns: Sequence[int]) -> list[int]:
        """By the rows that they share, since only long jobs have a transport."""
        before = {i: sum(self.step(j, i) > 0 for j in columns) for i in columns}
        return sorted(columns, key=lambda i: (before[i], self.step(None, i)))

    def share(self, column: int, among: int | None = None) -> float:
        """How many rows have this time, of those that have the other."""
        rows = np.isfinite(self.call.local_s if among is None else self.after[among])
        return float(np.isfinite(self.after[column])[rows].mean())


def find_stages(
    timeline: Timeline, options: ReadOptions, within: range, by_order: bool = True
) -> dict[str, Moment]:
    """Flags come first, then names that the values bear out, then the values alone."""
    table = timeline.table
    flagged = {stage: getattr(options, f"{stage}_column") for stage in STAGES}
    found = {stage: given(table, name, flag_of(stage)) for stage, name in flagged.items() if name}
    for column in found.values():
        try:
            timeline.moments[column], timeline.after[column] = timeline.read(column)
        except ValueError as error:
            raise ValueError(f"{table.path}, {table.names[column]!r}: {error}") from error

    unrelated = named(table, names.NOT_A_STAGE)
    pool = [i for i in timeline.after if i in within and i not in unrelated]
    blank = [i for i in within if not len(filled(table, i)) and i not in unrelated]
    for stage in (stage for stage in names.UNIT_TIMES if flagged[stage] is None):
        free = [i for i in pool if i not in found.values()]
        if (hinted := _by_name(timeline, stage, free, found)) is not None:
            found[stage] = hinted

    guessed = {}
    if by_order:
        guessed = _by_order(timeline, pool, found, [s for s in STAGES if flagged[s] is None])
    if guessed:
        told = (
            f"{table.names[column]!r} as {WORDS[stage]}, usually "
            f"{timeline.step(None, column):,.0f} s after the call ({flag_of(stage)})"
            for stage, column in sorted(guessed.items(), key=lambda pair: STAGES.index(pair[0]))
        )
        table.notes.append(
            f"By their order and not their names, these times are read: {'; '.join(told)}. "
            "If that is wrong, give the flag another column, or ''."
        )
    if flagged["hospital"] is None and timeline.has_hospitals:
        found |= _at_hospital(timeline, pool, found | guessed)
    stages = {stage: timeline.moments[column] for stage, column in (found | guessed).items()}
    for stage, tiers in names.UNIT_TIMES.items():  # it may be recorded only further down
        late = [
            i
            for i in named(table, tiers[0])
            if i in blank and i not in named(table, names.HOSPITAL)
        ]
        if flagged[stage] is None and stage not in stages and len(late) == 1:
            stages[stage] = Moment(late[0])
    return {stage: stages[stage] for stage in STAGES if stage in stages}


def _by_name(timeline: Timeline, stage: str, free: list[int], found: dict[str, int]) -> int | None:
    table, position = timeline.table, STAGES.index(stage)
    if position <= STAGES.index("on_scene"):
        free = [i for i in free if i not in named(table, names.HOSPITAL)]
    if stage == "dispatch":  # 'Dispatch Arrived' is an arrival
        later = "|".join(tier for tiers in list(names.UNIT_TIMES.values())[1:] for tier in tiers)
        free = [i for i in free if i not in named(table, later)]
    for earlier in (found[each] for each in STAGES[:position] if each in found):
        free = [i for i in free if not timeline.step(earlier, i) < 0]
    tiers = names.UNIT_TIMES[stage]
    if stage == "transport" and "on_scene" in found:
        tiers += (f"^(?!.*({names.HOSPITAL})).*({names.LEAVING})",)
    for tier, pattern in enumerate(tiers):
        hinted = [i for i in named(table, pattern) if i in free]
        if tier and "on_scene" in found:  # the end of the telephone call is not that of the job
            hinted = [i for i in hinted if timeline.step(found["on_scene"], i) > 0]
        elif tier:
            hinted = [i for i in hinted if timeline.step(None, i) > SHORTEST_SCENE_S]
        if len(hinted) > 1:
            order = timeline.ordered(hinted)
            if stage == "dispatch" or all(timeline.comes_first(order[0], i) for i in order[1:]):
                is_end = stage == "available"  # 'cleared the scene' comes before 'cleared'
                fuller = [
                    i for i in order if timeline.share(i) > max(map(timeline.share, order)) / 2
                ]
                return fuller[-1 if is_end and tier == 1 else 0]
        if hinted:
            return only(table, hinted, f"the {stage} time", flag_of(stage))
    return None


def _at_hospital(timeline: Timeline, pool: list[int], found: dict[str, int]) -> dict[str, int]:
    """The one time that is named for the hospital, between leaving the scene and the job's end."""
    if not {"transport", "available"} <= set(found):
        return {}
    hinted = set(named(timeline.table, names.HOSPITAL)) & set(pool)
    hinted -= {*named(timeline.table, names.NOT_REACHING), *found.values()}
    between = [
        i
        for i in hinted
        if timeline.step(found["transport"], i) > 0 and timeline.step(i, found["available"]) > 0
    ]
    return {"hospital": between[0]} if len(between) == 1 else {}


def _by_order(
    timeline: Timeline, pool: list[int], found: dict[str, int], open_stages: list[str]
) -> dict[str, int]:
    """The stages that no name gave. A job has short steps, a drive, and then long steps."""
    table = timeline.table
    hints = [names.HOSPITAL, names.OTHER_STAGE, *names.CALL_TIME[:1]]
    hints += [tier for tiers in names.UNIT_TIMES.values() for tier in tiers]
    order = timeline.ordered(list(dict.fromkeys([*pool, *found.values()])))
    free = [i for i in order if i not in found.values() and i not in named(table, "|".join(hints))]
    free = [i for i in free if np.isfinite(timeline.after[i]).sum() >= ENOUGH]
    stages = dict(found)

    def between(stage: str) -> list[int]:
        """The free columns that lie between the stages found on either side of this one."""
        if stage in stages or stage not in open_stages:
            return []
        at = STAGES.index(stage)
        low = max((order.index(stages[s]) for s in STAGES[:at] if s in stages), default=-1)
        high = min((order.index(stages[s]) for s in STAGES[at:] if s in stages), default=len(order))
        return [i for i in order[low + 1 : high] if i in free]

    if (arrival := _arrival(timeline, order, between("on_scene"))) is not None:
        stages["on_scene"] = arrival
    if "on_scene" not in stages:
        return {}
    arrival = stages["on_scene"]
    if (end := _end(timeline, arrival, between("available"))) is not None:
        stages["available"] = end
    later = [i for i in between("transport") if timeline.step(arrival, i) >= SHORTEST_SCENE_S]
    if "available" in stages and any(timeline.share(i, stages["available"]) < 0.97 for i in later):
        stages["transport"] = later[0]
    # A last time that comes too soon for a trip to hospital is when the unit left the scene.
    last = later[0] if end is None and later and "available" not in stages else end
    is_open = timeline.has_hospitals and "transport" in set(open_stages) - set(stages)
    if is_open and last is not None and timeline.step(arrival, last) < SHORTEST_JOB_S:
        stages.pop("available", None)
        stages["transport"] = last
    # One time before the arrival could be either of these, but two are both.
    early = [i for i in between("en_route") if timeline.step(i, arrival) >= DRIVE_S[0] / 2]
    if early and ("dispatch" in stages or len(early) > 1):
        stages["en_route"] = early[-1]
    if "en_route" in stages and between("dispatch"):
        stages["dispatch"] = between("dispatch")[-1]
    return {stage: column for stage, column in stages.items() if stage not in found}


def _arrival(timeline: Timeline, order: list[int], free: list[int]) -> int | None:
    """The end of the drive: the first step that grows with distance, or else the first long one."""
    fullest = max(map(timeline.share, order), default=0)
    usual = [i for i in order if timeline.share(i) > 0.3 * fullest]
    for before, i in zip([None, *usual], usual, strict=False):
        is_in_time = timeline.step(None, i) <= RESPONSE_S[1] and timeline.step(before, i) >= 60
        if i in free and is_in_time and timeline.is_drive(before, i):
            return i
    common = [i for i in order if timeline.share(i) > 0.6 * fullest]
    steps = {
        i: timeline.step(before, i) for before, i in zip([None, *common], common, strict=False)
    }
    found = [
        i
        for i in common
        if i in free
        and DRIVE_S[0] <= steps[i] <= DRIVE_S[1]
        and RESPONSE_S[0] <= timeline.step(None, i) <= RESPONSE_S[1]
    ]
    if len(found) > 1:  # a short job's end, or a transport, which only some arrivals lead to
        later = [i for i in found[1:] if i != common[-1] and timeline.share(i, found[0]) > 0.85]
        found = found[:1] + later
    if len(found) > 1:
        longest = max(found, key=lambda i: steps[i])
        is_clear = all(steps[longest] > 1.5 * steps[i] for i in found if i != longest)
        if not (is_clear and steps[longest] < 600):
            raise _doubt(timeline, "on_scene", found)
        return longest
    return found[0] if found else None


def _end(timeline: Timeline, arrival: int, free: list[int]) -> int | None:
    """The first time that any arrival may lead to, after those that only a transport does."""
    later = [i for i in free if timeline.step(arrival, i) >= SHORTEST_SCENE_S]
    full = [i for i in later if timeline.share(i, arrival) >= 0.8]
    if not full:
        return None
    later = later[: later.index(full[-1]) + 1]
    trip = [i for i in later if timeline.is_on_the_way_to_hospital(i, arrival, full[-1])]
    ends = later[later.index(trip[-1]) + 1 :] if trip else later
    ends = [i for i in ends if timeline.share(i, arrival) >= 0.5]
    if len(trip) > 2:  # the last may be the handover, or the end with the drive home still to come
        raise _doubt(timeline, "available", [trip[-1], ends[0]])
    if not trip and timeline.step(arrival, ends[-1]) > 1.1 * timeline.step(arrival, ends[0]):
        raise _doubt(timeline, "available", ends)
    return ends[0]


def _doubt(timeline: Timeline, stage: str, found: list[int]) -> ValueError:
    usual = ", ".join(f"{timeline.step(None, i):,.0f} s" for i in found)
    return ValueError(
        f"{timeline.table.path}: {WORDS[stage]} may be {quoted(timeline.table, found, ' or ')}, "
        f"which usually come {usual} after the call. Choose with {flag_of(stage)}, or give "
        "--assume-times to ignore them all."
    )


def unit_time_columns(table: Table, options: ReadOptions, taken: Sequence[int]) -> dict[str, int]:
    """The column of each stage, where `taken` are those of the call's time."""
    parser = TimeParser.of(table, taken[0], options)
    call = parser.read(*(table.sample[i] for i in taken))
    timeline = Timeline(table, time_kinds(table), taken, call, parser)
    stages = find_stages(timeline, options, range(len(table.names)))
    return {stage: moment.column for stage, moment in stages.items()}
