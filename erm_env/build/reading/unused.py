"""Naming the columns of times that are not read, so that nothing measured is dropped unseen."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from erm_env.build.options import ReadOptions
from erm_env.build.reading import names
from erm_env.build.reading.columns import named
from erm_env.build.reading.durations import looks_like_durations
from erm_env.build.reading.numbers import plain_numbers
from erm_env.build.reading.stages import DRIVE_S, SHORTEST_SCENE_S, STAGES, Timeline, flag_of
from erm_env.build.reading.times import parse_clocks, shown_times, to_datetimes
from erm_env.scenario.model import DAY_S


def name_unused_times(
    timeline: Timeline, used: Collection[int], roles: Collection[str], options: ReadOptions
) -> None:
    """A warning if the fit lacks something that they may give, and otherwise a remark."""
    table, kinds = timeline.table, timeline.kinds
    accounted = {*used, *table.origins(table.derived), *timeline.repeats}
    free = [i for i in range(len(table.names)) if i not in accounted]
    dated = [i for i in free if kinds.get(i) in ("stamp", "date")]
    later = [i for i in free if i in timeline.after]
    spans = [i for i in free if i not in dated + later and kinds.get(i) != "number"]
    spans = [i for i in spans if looks_like_durations(table, i)]
    clocks = [i for i in free if kinds.get(i) == "clock"]
    unused = sorted({*dated, *later, *spans, *clocks})
    unused = [i for i in unused if not _is_part_of_the_call(timeline, i)]
    spans = [i for i in spans if i in unused]
    if not unused:
        return

    lacking = [s for s in STAGES if s not in roles and getattr(options, f"{s}_column") is None]
    if not ("transport" in roles and timeline.has_hospitals):
        lacking = [stage for stage in lacking if stage != "hospital"]
    of_no_use = named(table, f"{names.NOT_A_STAGE}|{names.HOSPITAL}|{names.OTHER_STAGE}")

    def may_give(stage: str, after_s: float) -> bool:
        hinted = named(table, "|".join(names.UNIT_TIMES[stage]))
        misfits = [i for i in hinted if i in dated and i not in later and kinds[i] == "stamp"]
        found = misfits + [i for i in later if timeline.step(None, i) > after_s]
        return stage in lacking and any(i not in of_no_use for i in found)

    flags = []
    if not {"on_scene", "response"} & set(roles):
        flags += [flag_of("on_scene")] if may_give("on_scene", DRIVE_S[0]) else []
        flags += ["--response-column"] if spans and options.response_column is None else []
    elif may_give("available", 2 * SHORTEST_SCENE_S):
        flags.append(flag_of("available"))
    told = (
        repr(table.names[i])
        + (f" (usually {timeline.step(None, i):,.0f} s after the call)" if i in later else "")
        for i in unused
    )
    advice = flags or [flag_of(stage) for stage in lacking if later]
    (table.notes if flags else table.remarks).append(
        f"These columns look like times or durations and are not used: {', '.join(told)}."
        + (f" To use one, see {', '.join(advice)}." if advice else "")
    )


def _is_part_of_the_call(timeline: Timeline, column: int) -> bool:
    """Whether the column only repeats the call's date or clock time, or a part of one."""
    text, kind, call = timeline.table.sample[column], timeline.kinds.get(column), timeline.call
    if kind == "date":
        return bool(
            np.mean(shown_times(text, timeline.parser.date_order) // DAY_S == call.local_s // DAY_S)
            > 0.9
        )
    if (
        kind == "clock"
        and np.mean(parse_clocks(text)[0] // 60 == call.local_s % DAY_S // 60) > 0.99
    ):
        return True
    numbers = plain_numbers(text)
    return any(
        np.mean(numbers == getattr(pd.DatetimeIndex(to_datetimes(time_s)), part)) > 0.9
        for time_s in (call.local_s, call.shown_s)
        for part in names.DATE_PARTS
    )
