"""The answer to a question, and the sentences that compare two outcomes."""

from dataclasses import dataclass, field

import pandas as pd

from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.floor import Floor
from erm_agents.analyst.simulating.outcome import Estimate, Outcome
from erm_agents.analyst.wording import calls_of, counted, duration, listed, percent, way

OVERWHELMED = (
    "the crews cannot keep up: the queue grows for as long as the simulation runs, so its response "
    "times show only that"
)


@dataclass(frozen=True)
class Listing:
    """A table that the page shows under the answer."""

    title: str
    note: str
    rows: pd.DataFrame  # of text
    is_for_the_wall: bool = False  # it is printed large, on a sheet of its own


@dataclass(frozen=True)
class Answer:
    question: str
    headline: str
    details: list[str]
    outcomes: list[Outcome]  # today's comes first
    shown: int = 1  # how many of the others get a map and charts
    priority: int = 0  # the one that the answer is about
    listings: list[Listing] = field(default_factory=list)
    files: dict[str, pd.DataFrame] = field(default_factory=dict)  # beside the usual ones
    chosen: int = 1  # the outcome that the headline is about, if there is any but today's
    share: float | None = None  # of calls in time, if the question is how to reach one
    is_searched: bool = True  # the chosen plan was found, and not given

    @property
    def outcome(self) -> Outcome:
        return self.outcomes[min(self.chosen, len(self.outcomes) - 1)]


def effect(today: Outcome, changed: Outcome, priority: int = 0) -> str:
    """A clause that follows "With such a change,"."""
    if changed.is_overwhelmed:
        return OVERWHELMED
    change = changed.less(today, "mean_response_s", priority)
    by = f" ({slower(change)})" if change.value else ""
    return f"{in_brief(today, changed, priority)}{by}, and {_share(today, changed, priority)}"


def in_brief(today: Outcome, changed: Outcome, priority: int = 0) -> str:
    """The first half of `effect`, for a headline."""
    if changed.is_overwhelmed:
        return OVERWHELMED
    before_s, after_s = (o.figure("mean_response_s", priority).value for o in (today, changed))
    change = changed.less(today, "mean_response_s", priority)
    subject = (
        f"the mean {today.plan.named('response')} to {calls_of(today.plan.operations, priority)}"
    )
    if change.value == 0:
        return f"{subject} stays at {duration(before_s)}"
    if not change.is_clear:
        return f"{subject} does not clearly change from {duration(before_s)}"
    if duration(before_s) == duration(after_s):
        return f"{subject} hardly changes from {duration(before_s)}"
    verb = "rises" if change.value > 0 else "falls"
    return f"{subject} {verb} from {duration(before_s)} to {duration(after_s)}"


def in_full(today: Outcome, changed: Outcome) -> list[str]:
    """The sentences that follow a headline."""
    change, share = changed.less(today, "mean_response_s"), _share(today, changed, 0)
    rest = f"It is {slower(change)}, and {share}." if change.value else f"T{share[1:]}."
    return [] if changed.is_overwhelmed else [rest, *other_priorities(today, changed, 0)]


def other_priorities(today: Outcome, changed: Outcome, priority: int) -> list[str]:
    others = [n for n in range(len(today.plan.operations.priorities)) if n != priority]
    return [f"T{effect(today, changed, n)[1:]}." for n in others if len(changed.of_priority(n))]


def on_floor(floor: Floor | None, outcome: Outcome) -> list[str]:
    if floor is None:
        return []
    missed, calls = floor.missed(outcome), calls_of(outcome.plan.operations, floor.priority)
    wanted = f"floor of {100 * floor.share:g}% of {calls} in time"
    text = f"Every district meets the {wanted}."
    if missed:
        where = shares_in(outcome.plan, missed)
        text = f"No plan was found that meets the {wanted} everywhere: {where}."
    if small := int((~floor.is_held[: len(outcome.plan.districts.names)]).sum()):
        text += f" That leaves out {counted(small, 'district')} with too few calls to judge."
    return [text]


def shares_in(plan: Plan, shares: dict[str, float]) -> str:
    said = [f"{percent(share)} in {plan.district_words(name)}" for name, share in shares.items()]
    return listed(said[:3] + [f"{len(said) - 3} more are below it"] * (len(said) > 3))


def slower(change: Estimate) -> str:
    return f"{way(change.value)}, give or take {duration(change.margin)}"


def _share(today: Outcome, changed: Outcome, priority: int) -> str:
    before, after = (percent(o.figure("on_target_share", priority).value) for o in (today, changed))
    within = duration(changed.plan.operations.priorities[priority].target_s)
    course = f"stays at {before}" if before == after else f"goes from {before} to {after}"
    return f"the share reached within {within} {course}"
