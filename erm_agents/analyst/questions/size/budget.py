"""`erm size --unit-hours`: the best roster for so many hours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from erm_agents.analyst.changing import fleet
from erm_agents.analyst.questions.size.sizing import MOST_CREWS, Sizer
from erm_agents.analyst.questions.size.verdict import ROSTER_FILE, reported_today, shift_listing
from erm_agents.analyst.reporting.answer import Answer, effect, on_floor, other_priorities
from erm_agents.analyst.service.plan import with_shifts
from erm_agents.analyst.simulating.floor import Floor
from erm_agents.analyst.simulating.study import PROPOSED, Study
from erm_agents.analyst.wording import counted, listed, points
from erm_env.build.reporting.roster import roster_table

QUESTION = "Which roster does most with these hours?"


def best_roster(study: Study, priority: int, hours: int, lengths: Sequence[int]) -> Answer:
    """The best is the one that reaches most of the priority's calls in time."""
    if not 24 <= hours <= 24 * MOST_CREWS:
        raise ValueError(
            f"--unit-hours comes to {hours:,}, but must be from 24 to {24 * MOST_CREWS:,} a day."
        )
    study = replace(study, today=with_shifts(study.today))
    today = reported_today(study, priority)
    floor = Floor.of(today, study.floor, priority)
    share = float(np.clip(today.figure("on_target_share", priority).value, 0.1, 0.99))
    if (plan := Sizer(study, priority, share, lengths, floor).best(hours)) is None:
        raise ValueError(
            f"Shifts of {listed(map(str, lengths))} hours cannot keep a crew on duty all day with "
            f"{hours} unit hours."
        )
    changed = study.report(PROPOSED, plan.noting(*fleet.crowding(plan)))
    headline = (
        f"With the best roster found for {hours:,} {plan.named('unit hours')} a day, "
        f"where today has "
        f"{today.plan.unit_hours:,.0f}, {effect(today, changed, priority)}."
    )
    gain = changed.less(today, "on_target_share", priority)
    details = [
        f"It takes {plan.unit_hours:,.0f} hours, in {counted(len(plan.roster()), 'shift')} on "
        f"{counted(len(plan.homes), 'vehicle')}. On calls that the search did not see, the share "
        f"in time is {points(gain.value)} {'higher' if gain.value > 0 else 'lower'} than today's, "
        f"give or take {points(gain.margin)}."
        + " So today's roster is as good as any that was found."
        * (hours >= round(today.plan.unit_hours) and not gain.value > gain.margin),
        *on_floor(floor, changed),
        *([] if changed.is_overwhelmed else other_priorities(today, changed, priority)),
    ]
    listings = [shift_listing(plan, "the best", "none is better")]
    files = {ROSTER_FILE: roster_table(plan.whole.merged_roster())}
    return Answer(QUESTION, headline, details, [today, changed], 1, priority, listings, files)
