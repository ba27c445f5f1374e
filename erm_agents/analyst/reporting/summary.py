"""What every answer says after its headline: who loses, how sure it is, and its warnings."""

from collections import Counter

import numpy as np
import pandas as pd

from erm_agents.analyst.reporting import sheets, trust
from erm_agents.analyst.reporting.answer import OVERWHELMED, Answer, slower
from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.groups import (
    BLOCK_HOURS,
    CHANGE,
    MARGIN,
    by_district,
    by_time_of_day,
)
from erm_agents.analyst.simulating.outcome import ARRIVALS, Estimate, Outcome
from erm_agents.analyst.simulating.ranges import Ranges
from erm_agents.analyst.wording import (
    calls_of,
    clock,
    counted,
    duration,
    hours,
    listed,
    minutes,
    percent,
    way,
)
from erm_env.simulator.fleet import spread_fleet

FEWEST_CALLS = 30  # simulated, for a group to be named


def paragraphs(answer: Answer, ranges: Ranges, priced: list[str]) -> list[str]:
    """The first of the answer's own details finishes its headline."""
    today, outcome, rest = answer.outcomes[0], answer.outcome, answer.details[1:]
    if outcome.is_overwhelmed:
        return [*answer.details, *priced]
    who = (
        _worst_today(today, answer.priority)
        if outcome is today
        else _losers(today, outcome, ranges)
    )
    sure = trust.how_sure(answer, ranges)
    who += _arrivals(today, outcome, answer.priority) + _against_records(today, answer.priority)
    return [*answer.details[:1], *who, *sure, *_strain(today, outcome), *priced, *rest]


def notes(answer: Answer, ranges: Ranges, is_under_policy: bool) -> list[str]:
    """What a reader must know beside the answer."""
    today, *others = answer.outcomes
    found = [f"Today {OVERWHELMED}. Check the scenario's fleet."] * today.is_overwhelmed
    found += [*trust.fit_warnings(answer), _what_today_is(today.plan)]
    found += [*_beside(today.plan), *today.plan.notes]
    for outcome in others:
        if own := " ".join(note for note in outcome.plan.notes if note not in today.plan.notes):
            found.append(
                f"{outcome.name[0].upper()}{outcome.name[1:]}: {own}" if others[1:] else own
            )
    return found + trust.range_notes(answer, ranges, is_under_policy)


def worst_district(today: Outcome, outcome: Outcome) -> str:
    """A clause for a variant that gets only one sentence."""
    if outcome.is_overwhelmed or (row := _clearest(by_district(today, outcome), 1)) is None:
        return ""
    return f"; {today.plan.district_words(row.name)} loses most, {duration(row[CHANGE])}"


def _losers(today: Outcome, outcome: Outcome, ranges: Ranges) -> list[str]:
    districts, blocks = by_district(today, outcome), by_time_of_day(today, outcome)
    if not districts[CHANGE].fillna(0).any():
        return []
    lows, highs = ranges.district_spans(outcome)

    def said(row: pd.Series, verb: str) -> str:
        now_s, name = row["mean_response_s"], today.plan.district_words(row.name)
        span = f"; from {way(lows[row.name])} to {way(highs[row.name])} over the uncertain inputs"
        span *= bool(np.isfinite(lows[row.name]))
        return (
            f"The district that {verb} most is {name}, where the mean "
            f"{today.plan.named('response')} to all calls goes from "
            f"{duration(now_s - row[CHANGE])} to {duration(now_s)} "
            f"({slower(Estimate(row[CHANGE], row[MARGIN]))}{span})."
        )

    if (loser := _clearest(districts, 1)) is not None:
        sentences = [said(loser, "loses")]
    else:
        gainer = _clearest(districts, -1)
        sentences = [
            "No district clearly loses.",
            *([] if gainer is None else [said(gainer, "gains")]),
        ]
    if (block := _clearest(blocks, 1)) is not None:
        is_like_all = block[CHANGE] - block[MARGIN] < blocks[CHANGE].median()
        sentences.append(
            f"The hours that lose most are {_span(block.name)}: "
            f"{slower(Estimate(block[CHANGE], block[MARGIN]))}"
            f"{', which is much like the others' * bool(is_like_all)}."
        )
    else:
        sentences.append("No time of day clearly loses.")
    return [" ".join(sentences)]


def _clearest(groups: pd.DataFrame, direction: int) -> pd.Series | None:
    """The group with the largest change this way, of those in which it is more than chance."""
    change_s = direction * groups[CHANGE]
    clear_s = change_s[(change_s > groups[MARGIN]) & (groups["calls"] >= FEWEST_CALLS)]
    return groups.loc[clear_s.idxmax()] if len(clear_s) else None


def _worst_today(today: Outcome, priority: int) -> list[str]:
    district, block = (
        table.loc[table["calls"] >= FEWEST_CALLS, "on_target_share"]
        for table in (by_district(today, today, priority), by_time_of_day(today, today, priority))
    )
    if district.empty or block.empty:
        return []
    return [
        f"Today the share in time is lowest in {today.plan.district_words(district.idxmin())}, at "
        f"{percent(district.min())}, and from {_span(block.idxmin())}, at {percent(block.min())}."
    ]


def _span(start: int) -> str:
    return f"{clock(start)} to {clock(start + BLOCK_HOURS)}"


def _arrivals(today: Outcome, outcome: Outcome, priority: int) -> list[str]:
    """In a mixed fleet, the first unit and the ambulance apart."""
    if not today.plan.is_mixed:
        return []
    recorded, clauses = sheets.recorded(today, priority), []
    for column, who in ARRIVALS.items():
        name = f"mean_{column}"
        before_s, after_s = (each.figure(name, priority).value for each in (today, outcome))
        clause = f"{who} arrives after {duration(after_s)}"
        if (change := outcome.less(today, name, priority)).value:
            clause += f" ({slower(change)})"
        if np.isfinite(recorded_s := recorded.get(f"recorded_{name}", np.nan)):
            clause += (
                f", against {duration(before_s)} simulated without the change and "
                f"{duration(recorded_s)} in the records"
            )
        clauses += [clause] * bool(np.isfinite(after_s))
    text = (
        f"Over all {calls_of(today.plan.operations, priority)}, on average, {'; '.join(clauses)}."
    )
    first = "mean_first_arrival_s"
    districts = by_district(today, outcome)
    districts[[CHANGE, MARGIN]] = districts[[f"{first}_change", f"{first}_change_margin"]]
    if (loser := _clearest(districts, 1)) is not None:
        where = today.plan.district_words(loser.name)
        text += f" The first arrival slows most in {where}, by {duration(loser[CHANGE])}."
    return [text] * bool(clauses)


def _against_records(today: Outcome, priority: int) -> list[str]:
    recorded = sheets.recorded(today, priority)
    if today.plan.is_mixed or not recorded.get("recorded_calls"):
        return []
    own_s = today.figure("mean_response_s", priority).value
    return [
        f"In the records, the mean response to these {calls_of(today.plan.operations, priority)} "
        f"was {duration(recorded['recorded_mean_response_s'])}. Simulated without the change, it "
        f"is {duration(own_s)}."
    ]


def _strain(today: Outcome, outcome: Outcome) -> list[str]:
    sentences, crew = [], "ambulance" if today.plan.is_mixed else "crew"
    for subject, name, words in (
        ("Overtime", "overtime_hours_a_day", hours),
        (f"The time with no {crew} free", "minutes_with_none_free_a_day", minutes),
    ):
        before, after = (words(each.figure(name).value) for each in (today, outcome))
        course = f"is {before}" if before == after else f"goes from {before} to {after}"
        sentences += [f"{subject} {course} a day."] * (not before == after == words(0))
    return [" ".join(sentences)] * bool(sentences)


def _beside(plan: Plan) -> list[str]:
    kinds = Counter(vehicle[0].kind for vehicle, _ in plan.others)
    if not kinds:
        return []
    others = listed(counted(count, f"{kind} vehicle") for kind, count in kinds.items())
    return [
        f"The simulation also has {others}, which count in the costs and the overtime. The "
        f"{plan.kind} response is over the calls that ask for that kind; --kind chooses another. "
        "A first responder's response ends when the ambulance comes, if that is sooner."
    ]


def _what_today_is(plan: Plan) -> str:
    scenario = plan.scenario
    if scenario.operations and (roster := scenario.operations.roster):
        own = (shift for shift in roster if (shift.kind or plan.kind_names[0]) == plan.kind)
        is_made_up = any(shift.station is None for shift in (own if plan.kind else roster))
    else:
        homes = scenario.home_places
        is_made_up = not homes or homes == tuple(spread_fleet(scenario, len(homes)))
    layout = "at the stations that the scenario states."
    if is_made_up:
        layout = (
            "spread over the stations by the model, since the scenario does not say where all its "
            "crews wait. An answer about one station rests on that layout."
        )
    return (
        f"\u201cToday\u201d is {counted(len(plan.homes), plan.named('vehicle'))} and "
        f"{counted(plan.unit_hours, 'unit hour')} a day, {layout} A unit hour is one crew on duty "
        "for an hour."
    ) + f" Today already has {plan.premise}." * bool(plan.premise)
