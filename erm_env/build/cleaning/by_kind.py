"""A log's records, as far as they concern some kinds of unit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from erm_env.build.cleaning.history import seconds
from erm_env.build.cleaning.records import Records


def kinds_of(records: Records | None) -> list[str]:
    """The names that --kinds gave, if any."""
    if records is None or records.log is None or "kind" not in records.log.rows:
        return []
    return list(records.log.rows["kind"].cat.categories[1:])


def of_kinds(records: Records, kinds: Sequence[str]) -> Records:
    """As if --units had named these. Every call stays."""
    if (log := records.log) is None or set(kinds_of(records)) <= set(kinds):
        return records
    rows = log.rows.copy()
    is_other = ~rows["kind"].isin(kinds)
    rows.loc[is_other, _stages(rows)] = np.nan
    if "call_sign" in rows:
        rows.loc[is_other, "call_sign"] = ""
    if "fitted" in rows:
        rows["fitted"] &= ~is_other
    work = None if log.other_work is None else log.other_work[log.other_work["kind"].isin(kinds)]
    records = replace(records, log=replace(log, rows=rows, other_work=work))
    return replace(records, unit_times=_nth_unit_times(records, 0))


def second_unit_times(records: Records) -> pd.DataFrame:
    """As `unit_times`, for the unit that came second. It has no columns if the log cannot tell."""
    if "second_s" in records.unit_times:
        return records.unit_times[["second_s"]].set_axis(["on_scene_s"], axis=1)
    return _nth_unit_times(records, 1) if kinds_of(records) else records.unit_times[[]]


def _nth_unit_times(records: Records, nth: int) -> pd.DataFrame:
    assert records.log is not None and records.call_of_row is not None
    rows, history = records.log.rows.assign(call=records.call_of_row), records.history
    if "on_scene_s" not in rows:
        return records.unit_times
    rows = rows[(rows["call"] >= 0) & rows["on_scene_s"].notna()]
    if records.booked:
        rows = rows[~rows["type"].isin(records.booked)]
    call, stages = rows["call"].to_numpy(), _stages(rows)
    later_s = np.where(history.timed[call], seconds(rows["time"]) - history.time_s[call], 0)
    rows[stages] = rows[stages].add(later_s.astype(np.float32), axis=0)
    rows = rows[rows["on_scene_s"] > 0].sort_values("on_scene_s", kind="stable")
    rows = rows.drop_duplicates(
        ["call", "kind", *(["call_sign"] * ("call_sign" in rows) or stages)]
    )
    rows = rows[rows.groupby("call").cumcount() == nth].set_index("call")
    return rows[stages].reindex(range(len(history.time_s))).reset_index(drop=True)


def _stages(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if name.endswith("_s")]
