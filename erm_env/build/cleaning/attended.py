"""Under the service rules, the demand is that of the units on the roster."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from erm_env.build.cleaning.by_kind import kinds_of, of_kinds
from erm_env.build.cleaning.history import History
from erm_env.build.cleaning.records import Records


def attended(records: Records, kinds: Sequence[str] = ()) -> Records:
    """Without the calls to which no unit of --units was sent, where call signs show that.

    In a log with --kinds, only units of these `kinds` count.
    """
    counted = of_kinds(records, kinds)
    responses = counted.responses()
    if responses is None or records.call_of_row is None or "on_scene_s" not in records.unit_times:
        return records
    history = records.history
    kept = np.isin(np.arange(len(history.time_s)), responses["call"])
    kept |= counted.unit_times["on_scene_s"].notna().to_numpy()
    if kept.all() or not kept.any():
        return records
    number = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)  # so that -1 stays -1
    units = f"of the kind {' or '.join(kinds)}" if kinds_of(records) else "of --units"
    return replace(
        records,
        history=History(
            history.time_s[kept], history.cell[kept], history.timed[kept], history.hours
        ),
        unit_times=records.unit_times[kept].reset_index(drop=True),
        set_aside=records.set_aside | {f"no unit {units} was sent": int((~kept).sum())},
        priority=None if records.priority is None else records.priority[kept],
        lonlat=records.lonlat[kept],
        call_of_row=number[records.call_of_row],
    )
