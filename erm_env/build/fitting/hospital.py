"""Parts the time at the hospital from the rest of the trip there.

A fitted handover is all that passes from leaving the scene to being free, less the drive to the
nearest hospital. Where the log says when units reached the hospital, the part before that becomes
`hospital_extra_s`. The sum stays, so crews are as busy as they were fitted to be.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from erm_env.build.cleaning.records import Records
from erm_env.build.fitting.timing import MIN_MEASURED, STAGE_RANGE_S, Timing, measured_responses


def with_time_at_hospital(fit: Timing, records: Records) -> Timing:
    times, scenario = records.unit_times, fit.scenario
    if "handover_s" not in fit.fitted or not {"hospital_s", "available_s"} <= set(times):
        return fit
    stay_s = (times["available_s"] - times["hospital_s"]).astype(np.float64)
    is_credible = stay_s.between(*STAGE_RANGE_S) & (times["hospital_s"] > times["on_scene_s"])
    stay_s = stay_s[is_credible & np.isfinite(measured_responses(records))]
    if len(stay_s) < MIN_MEASURED / 2 or stay_s.mean() < 1:
        return fit
    if (short_s := stay_s.mean() - scenario.service.handover_s) > 0:
        note = (
            f"Units stay {stay_s.mean():,.0f} s at the hospital, but the simulated drive to the "
            f"nearest takes {short_s:,.0f} s longer than the recorded trip. Handover is that much "
            "shorter, so that jobs last as long as recorded. Does --hospitals lack one?"
        )
        return replace(fit, notes=[*fit.notes, note])

    def parted(whole_s: float, mean_s: float) -> dict[str, Any]:
        handover_s = min(round(mean_s, 0), whole_s)
        return {"handover_s": handover_s, "hospital_extra_s": whole_s - handover_s}

    cv = round(min(float(stay_s.std() / stay_s.mean()), 3), 2)
    whole = parted(scenario.service.handover_s, float(stay_s.mean()))
    scenario = replace(scenario, service=replace(scenario.service, handover_cv=cv, **whole))
    if (operations := scenario.operations) is not None:
        priorities = list(operations.priorities)
        for rank, label in enumerate(fit.card.get("priority_labels", ())):
            if (whole_s := priorities[rank].handover_s) is not None:
                assert records.priority is not None
                own_s = stay_s[records.priority[stay_s.index] == label]
                mean_s = float(own_s.mean() if len(own_s) >= MIN_MEASURED / 4 else stay_s.mean())
                priorities[rank] = replace(priorities[rank], **parted(whole_s, mean_s))
        scenario = replace(scenario, operations=replace(operations, priorities=tuple(priorities)))
    return replace(fit, scenario=scenario, fitted=[*fit.fitted, "hospital_extra_s"])
