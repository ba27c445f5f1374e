"""How far an answer moves when each doubtful input is taken to the ends of its range."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.calls import FEWEST_RUNS, SEARCH, Sample
from erm_agents.analyst.simulating.doubts import Doubt, doubts
from erm_agents.analyst.simulating.groups import CHANGE, by_district
from erm_agents.analyst.simulating.outcome import FIGURES, Outcome, simulate
from erm_agents.analyst.simulating.playing import HOME
from erm_agents.analyst.simulating.study import Study

AS_BUILT = "as built"
FITTING_CALLS, RANGE_CALLS = 30_000, 60_000
KEYS = ["variant", "input", "source", "value", "unit", "priority"]
COLUMNS = [*KEYS, *(name + end for name in FIGURES for end in ("", "_change")), "overwhelmed"]


@dataclass(frozen=True, eq=False)
class Ranges:
    doubts: list[Doubt] = field(default_factory=list)
    # A row for each variant, end and priority; those of the scenario itself are `AS_BUILT`.
    rows: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))
    districts: dict[str, pd.DataFrame] = field(default_factory=dict)  # each end's changes

    def of(self, outcome: Outcome, priority: int) -> pd.DataFrame:
        name = outcome.plan.operations.priorities[priority].name
        return self.rows[(self.rows["variant"] == outcome.name) & (self.rows["priority"] == name)]

    def span(self, outcome: Outcome, figure: str, priority: int) -> tuple[float, float]:
        """The least and the most, where the crews keep up; NaN if nothing was varied."""
        rows = self.of(outcome, priority)
        values = rows.loc[~rows["overwhelmed"].astype(bool), figure].astype(float)
        return values.min(), values.max()

    def district_spans(self, outcome: Outcome) -> tuple[pd.Series, pd.Series]:
        """The least and the most change in each district's mean response."""
        changes = self.districts.get(
            outcome.name, pd.DataFrame(index=outcome.plan.districts.labels)
        )
        return changes.min(axis=1), changes.max(axis=1)


def doubts_of(study: Study, plans: Sequence[Plan]) -> list[Doubt]:
    calls = min(study.calls, FITTING_CALLS)
    sample = Sample.of(plans[0].scenario, SEARCH, calls, study.seed)
    return doubts(plans, lambda plan: HOME.player(plan)(sample.draw(plan).chain).calls)


def find_ranges(study: Study, outcomes: Sequence[Outcome]) -> Ranges:
    """Replays these plans, today's first, on the same calls. Nothing is searched for again.

    A policy or every run would take too long, so crews return to their stations in the first few
    runs, and what each end then changes is added to the answer's own figures.
    """
    outcomes = [] if outcomes[0].is_overwhelmed else [o for o in outcomes if not o.is_overwhelmed]
    if not (outcomes and (found := doubts_of(study, [each.plan for each in outcomes]))):
        return Ranges()

    whole = outcomes[0].sample
    runs = math.ceil(whole.runs * RANGE_CALLS / len(outcomes[0].calls))
    sample = replace(whole, runs=min(max(runs, FEWEST_RUNS), whole.runs))

    def replayed(title: str, plans: Sequence[Plan]) -> list[tuple[pd.DataFrame, pd.Series]]:
        played = (simulate(title, plan, sample, HOME, False) for plan in plans)
        today = next(played)
        return [_summary(today, today), *(_summary(today, each) for each in played)]

    reported = [_summary(outcomes[0], each) for each in outcomes]
    is_same = study.policy.name is None and sample.runs == whole.runs
    at_home = reported if is_same else replayed(AS_BUILT, [o.plan for o in outcomes])
    trials = [(dict[str, object](input=AS_BUILT), at_home)]
    for doubt in found:
        for end in doubt.ends:
            about = {"input": doubt.name, "source": doubt.source, "value": end.value}
            plans = [end.applied(each.plan) for each in outcomes]
            trials.append((about | {"unit": doubt.unit}, replayed(end.words, plans)))
    rows, districts = [], {}
    for index, outcome in enumerate(outcomes):
        extra, extra_s = (a - b for a, b in zip(reported[index], at_home[index], strict=True))
        changes = []
        for about, summaries in trials:
            figures, change_s = summaries[index]
            is_swamped = bool(figures["overwhelmed"].any() or summaries[0][0]["overwhelmed"].any())
            figures = (figures + extra).assign(variant=outcome.name, **about)
            figures["on_target_share"] = figures["on_target_share"].clip(0, 1)
            rows.append(figures.assign(overwhelmed=is_swamped).reset_index(names="priority"))
            changes.append((change_s + extra_s) * (np.nan if is_swamped else 1))
        districts[outcome.name] = pd.concat(changes, axis=1)
    return Ranges(found, pd.concat(rows, ignore_index=True)[COLUMNS], districts)


def _summary(today: Outcome, outcome: Outcome) -> tuple[pd.DataFrame, pd.Series]:
    """The figures of each priority, and each district's change."""
    figures = {
        priority.name: {name: outcome.figure(name, number).value for name in FIGURES}
        | {f"{name}_change": outcome.less(today, name, number).value for name in FIGURES}
        | {"overwhelmed": float(outcome.is_overwhelmed)}
        for number, priority in enumerate(outcome.plan.operations.priorities)
    }
    return pd.DataFrame(figures).T, by_district(today, outcome)[CHANGE]
