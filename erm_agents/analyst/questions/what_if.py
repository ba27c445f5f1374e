"""`erm what-if`: today against one or more variants."""

from collections.abc import Mapping
from dataclasses import replace

from erm_agents.analyst.changing.changes import Variant, ready_for
from erm_agents.analyst.flags import Changes
from erm_agents.analyst.reporting.answer import Answer, effect, in_brief, in_full
from erm_agents.analyst.reporting.summary import worst_district
from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.calls import REPORT, Sample
from erm_agents.analyst.simulating.outcome import queue_grows
from erm_agents.analyst.simulating.playing import HOME
from erm_agents.analyst.simulating.study import CALLS, TODAY, Study

MAX_CALLS = 10_000_000  # of all variants, which are held in memory
SWAMPED_CALLS = 20_000  # show a queue without end as well as more would


def what_if(study: Study, asked: Mapping[str, Changes]) -> Answer:
    study = replace(study, today=ready_for(study.today, asked.values()))
    variants = {name: Variant(study.today, changes, study.seed) for name, changes in asked.items()}
    if (calls := study.calls * (1 + sum(each.demand for each in variants.values()))) > MAX_CALLS:
        raise ValueError(
            f"These variants come to {calls:,.0f} calls, and the limit is {MAX_CALLS:,}. "
            "Lower --calls."
        )
    plans = {name: variant.plan() for name, variant in variants.items()}
    if study.calls == CALLS and all(_swamps(study, plan) for plan in plans.values()):
        study = replace(study, calls=SWAMPED_CALLS)
    today = study.report(TODAY, study.today)
    outcomes = [study.report(name, plan) for name, plan in plans.items()]
    best = min(outcomes, key=lambda each: (each.is_overwhelmed, each.figure("mean_response_s")))
    start = "With"
    if len(outcomes) > 1:
        start = f"Of {len(outcomes)} variants, \u201c{best.name}\u201d does best: with"
    headline = f"{start} {variants[best.name].description}, {in_brief(today, best)}."
    details = in_full(today, best) + [
        f"\u201c{each.name}\u201d: with {variants[each.name].description}, {effect(today, each)}"
        f"{worst_district(today, each)}."
        for each in outcomes
        if each is not best
    ]
    return Answer(
        "What if?",
        headline,
        details,
        [today, *outcomes],
        len(outcomes),
        chosen=1 + outcomes.index(best),
        is_searched=False,
    )


def _swamps(study: Study, plan: Plan) -> bool:
    brief = Sample.of(plan.scenario, REPORT, SWAMPED_CALLS, study.seed)
    return all(map(queue_grows, map(HOME.player(plan), brief.chains(plan))))
