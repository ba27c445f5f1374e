"""The answer: a roster that fresh calls bear out, or why no fleet can meet the target."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, islice

import numpy as np
import pandas as pd

from erm_agents.analyst.changing import fleet
from erm_agents.analyst.questions.size.sizing import Sizer
from erm_agents.analyst.reporting.answer import (
    Answer,
    Listing,
    effect,
    on_floor,
    other_priorities,
    shares_in,
)
from erm_agents.analyst.reporting.trust import level_warning
from erm_agents.analyst.service.plan import Plan, with_service_rules
from erm_agents.analyst.simulating.calls import Sample, districts_at, positions_of
from erm_agents.analyst.simulating.causes import with_crews_to_spare
from erm_agents.analyst.simulating.floor import Floor
from erm_agents.analyst.simulating.outcome import Outcome
from erm_agents.analyst.simulating.ranges import doubts_of
from erm_agents.analyst.simulating.study import PROPOSED, TODAY, Study
from erm_agents.analyst.wording import (
    calls_of,
    clock,
    counted,
    duration,
    hours,
    listed,
    percent,
    points,
)
from erm_env.build.reporting.roster import roster_table

QUESTION = "How many unit hours meet the target?"
ROSTER_FILE = "proposed_roster.csv"
ATTEMPTS = 6  # at confirming a roster, each with a larger one and fresh calls


def size(study: Study, priority: int, share: float, lengths: Sequence[int]) -> Answer:
    """The time to be within is the priority's target in `study.today`."""
    study = replace(study, today=with_service_rules(study.today))
    today, operations = reported_today(study, priority), study.today.operations
    within_s = operations.priorities[priority].target_s
    target = f"{100 * share:g}% of {calls_of(operations, priority)} within {duration(within_s)}"
    target += f" and {100 * study.floor:g}% in every district" if study.floor else ""
    best = _with_every_station_staffed(today.plan, today.sample, priority)
    ceiling = np.mean(best["response_s"] <= within_s)
    if max(ceiling, today.figure("on_target_share", priority).value) < share:
        headline = (
            f"No fleet can reach {target} from today's stations: even with a free crew always at "
            f"every station, only {percent(ceiling)} would be."
        )
        return _no_roster(study, today, priority, share, headline, best)

    floor = Floor.of(today, study.floor, priority)
    if floor is not None and (beyond := _beyond_reach(today, best, floor)):
        headline = (
            f"No fleet can give every district {100 * floor.share:g}% of "
            f"{calls_of(operations, priority)} within {duration(within_s)} from today's stations: "
            f"even with a free crew always at every station, it is {shares_in(today.plan, beyond)}."
        )
        return _no_roster(study, today, priority, share, headline, best)

    sizer = Sizer(study, priority, share, lengths, floor)
    for failures, plan in enumerate(islice(sizer.rosters(), ATTEMPTS)):
        fresh = replace(study, attempt=failures)
        changed = fresh.report(PROPOSED, plan.noting(*fleet.crowding(plan)))
        if _meets(changed, priority, share, floor):
            today = fresh.report(TODAY, study.today) if failures else today
            return _roster(study, today, changed, priority, share, floor, target, failures)
    at_best = f"only {percent(ceiling)} would be"
    if floor is not None and floor.is_held.any():
        held = np.array(today.plan.districts.labels)[floor.is_held]
        lowest = _ceilings(today, best, floor)[held].nsmallest(1).to_dict()
        at_best = f"it is {percent(ceiling)} in all, and {shares_in(today.plan, lowest)}"
    headline = (
        f"No roster was found, up to {sizer.most_hours:,} unit hours a day, that is sure to reach "
        f"{target}: even with a free crew always at every station, {at_best}."
    )
    return _no_roster(study, today, priority, share, headline, best)


def reported_today(study: Study, priority: int) -> Outcome:
    if (today := study.report(TODAY, study.today)).of_priority(priority).empty:
        raise ValueError(f"This scenario has no {calls_of(today.plan.operations, priority)}.")
    return today


def _with_every_station_staffed(plan: Plan, sample: Sample, priority: int) -> pd.DataFrame:
    """Each call's response, and the part of it that no nearer station would shorten."""
    runs = [with_crews_to_spare(plan, chain) for chain in sample.chains(plan)]
    calls = np.concatenate([calls[calls["priority"] == priority] for calls in runs])
    ends_s = {"response_s": calls["arrive_s"], "start_s": calls["depart_s"] + calls["fixed_s"]}
    table = pd.DataFrame({name: end_s - calls["time_s"] for name, end_s in ends_s.items()})
    return table.assign(district=districts_at(plan, positions_of(plan, calls)))


def _beyond_reach(today: Outcome, best: pd.DataFrame, floor: Floor) -> dict[str, float]:
    """The districts that miss the floor today, and would with any fleet."""
    ceilings = _ceilings(today, best, floor)[list(floor.missed(today))]
    return ceilings[ceilings < floor.share].sort_values().to_dict()


def _ceilings(today: Outcome, best: pd.DataFrame, floor: Floor) -> pd.Series:
    in_time = best["response_s"] <= today.plan.rules["target_s"][floor.priority]
    return in_time.groupby(np.array(today.plan.districts.labels)[best["district"]]).mean()


def _meets(outcome: Outcome, priority: int, share: float, floor: Floor | None) -> bool:
    is_enough = outcome.figure("on_target_share", priority).value >= share
    return is_enough and not (floor and floor.missed(outcome))


def _obstacles(today: Plan, best: pd.DataFrame, share: float, within_s: float) -> list[str]:
    delays = "handling and turnout"
    if today.rules["drive_fixed_s"].any():
        delays = "handling, turnout and the fixed part of the drive"
    slow = np.mean(best["start_s"] > within_s)
    far = np.mean(best["response_s"] > within_s) - slow
    remedy = "More stations could help, which erm stations looks for, or quicker call handling."
    if slow > 1 - share:
        remedy = "New stations could not mend that. Only quicker call handling or turnout can."
    return [
        f"For {percent(slow)} of these calls, {delays} alone take longer than "
        f"{duration(within_s)}. Another {percent(far)} are too far from any station for the time "
        f"that is left, since those take {duration(best['start_s'].mean())} on average.",
        f"With crews to spare, {100 * share:g}% could be reached within "
        f"{duration(best['response_s'].quantile(share))}. {remedy}",
    ]


def _level(study: Study, today: Outcome, priority: int) -> str:
    """The records are of the service as it is, without any premise."""
    if study.as_built is not None:
        targets_s = today.plan.rules["target_s"].tolist()
        real = with_service_rules(study.as_built).with_targets(targets_s)
        today = study.report(TODAY, real)
    return level_warning(today, priority)


def _no_roster(
    study: Study, today: Outcome, priority: int, share: float, headline: str, best: pd.DataFrame
) -> Answer:
    within_s = today.plan.operations.priorities[priority].target_s
    details = _obstacles(today.plan, best, share, within_s)
    for slope in [doubt for doubt in doubts_of(study, [today.plan]) if doubt.name == "slope"]:
        tried = (
            _with_every_station_staffed(end.applied(today.plan), today.sample, priority)
            for end in slope.ends
        )
        ceilings = (percent(np.mean(each["response_s"] <= within_s)) for each in tried)
        ends = (f"{each} at {end.words}" for each, end in zip(ceilings, slope.ends, strict=True))
        details.append(f"That ceiling rests on the {slope.source} slope: it is {listed(ends)}.")
    details.append(_level(study, today, priority))
    # An empty roster replaces any that an earlier run left in the folder.
    files = {ROSTER_FILE: roster_table([])}
    return Answer(QUESTION, headline, details, [today], 0, priority, files=files, share=share)


def _roster(
    study: Study,
    today: Outcome,
    changed: Outcome,
    priority: int,
    share: float,
    floor: Floor | None,
    target: str,
    failures: int,
) -> Answer:
    plan, more = changed.plan, round(changed.plan.unit_hours - today.plan.unit_hours)
    against = f"{abs(more):,} {'more' if more > 0 else 'fewer'} than" if more else "the same as"
    headline = (
        f"Reaching {target} takes {plan.unit_hours:,.0f} {plan.named('unit hours')} a day, "
        f"{against} today, in {counted(len(plan.roster()), 'shift')} on "
        f"{counted(len(plan.homes), 'vehicle')}"
    )
    overtime = changed.figure("overtime_hours_a_day").value
    headline += f", with {hours(overtime)} of overtime a day on top." if overtime >= 0.05 else "."
    reached = changed.figure("on_target_share", priority)
    details = [
        f"On {len(changed.of_priority(priority)):,} calls that the search did not see, this roster "
        f"reaches {percent(reached.value)} in time, give or take {points(reached.margin)}."
        + f" {counted(failures, 'smaller roster')} failed such a test first."
        * bool(failures),
        *on_floor(floor, changed),
        _level(study, today, priority),
        f"Against today, {effect(today, changed, priority)}.",
        *other_priorities(today, changed, priority),
    ]
    if more >= 0 and _meets(today, priority, share, floor):
        details.insert(0, f"With shifts of the lengths asked for, r{headline[1:]}")
        headline = (
            f"Today's {today.plan.unit_hours:,.0f} {plan.named('unit hours')} a day "
            f"already reach {target}, and no "
            "smaller roster was found that is sure to."
        )
    files = {ROSTER_FILE: roster_table(plan.whole.merged_roster())}
    return Answer(
        QUESTION,
        headline,
        details,
        [today, changed],
        1,
        priority,
        [shift_listing(plan, "the fewest hours", "fewer cannot do")],
        files,
        share=share,
    )


def shift_listing(plan: Plan, found: str, unproven: str) -> Listing:
    rows = []
    for (start, length), group in groupby(plan.merged_roster(), lambda s: (s.start, s.hours)):
        shifts = list(group)
        names = (f"{s.station}{f' ({s.count})' * (s.count > 1)}" for s in shifts)
        span = f"{clock(start)} to {clock(start + length)}"
        rows.append((span, str(sum(shift.count for shift in shifts)), listed(names)))
    note = (
        f"Every day has these shifts. They are {found} that the search found, which is no "
        f"proof that {unproven}. Overtime comes on top."
    )
    return Listing("The roster", note, pd.DataFrame(rows, columns=["Shift", "Crews", "Stations"]))
