"""Columns of labels: a call's type and priority, and a unit's type and call sign."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from erm_env.build.cleaning.booked import booked_types
from erm_env.build.opening.tables import Table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import names
from erm_env.build.reading.columns import (
    filled,
    given,
    matches,
    named,
    only,
    plain_label,
    preferred,
    quoted,
)

MOST_LABELS = 500


def filter_column(table: Table, kind: str, name: str | None, wanted: Sequence[str]) -> int:
    """The column that holds the wanted labels; `kind` is 'type', 'unit' or 'priority'."""
    if name:
        return given(table, name, f"--{kind}-column")
    units = named(table, f"{names.UNIT}|{names.CALL_SIGN}")
    hinted = {
        "unit": units,
        "type": [i for i in named(table, names.CALL_TYPE) if i not in units],
        "priority": named(table, names.PRIORITY),
    }[kind]

    def holding(found: Sequence[int]) -> list[int]:
        held = {i: sum(matches(table.sample[i], each).any() for each in wanted) for i in found}
        return [i for i in found if held[i] == max(held.values()) > 0]

    found = holding(hinted) or holding(label_columns(table, ())) or hinted
    return only(table, found, f"the {kind}", f"--{kind}-column")


def warn_of_first_responders(table: Table) -> None:
    """Without --units or --kinds, every row's unit is taken for an ambulance."""
    for column in named(table, f"{names.UNIT}|{names.CALL_SIGN}"):
        counts = filled(table, column).value_counts()
        found = [each for each in counts.index if is_first_responder(re.sub(r"\d+", " ", each))]
        if 0.02 < counts[found].sum() / max(counts.sum(), 1) < 0.98:
            table.notes.append(
                f"{table.names[column]!r} has {', '.join(repr(each[:40]) for each in found[:5])}, "
                "which count as ambulances here. Tell the units apart with --kinds, as "
                "medic=MEDIC engine=ENGINE, or keep only the ambulances with --units."
            )
            return


def is_first_responder(name: str) -> bool:
    return bool(re.search(names.FIRST_RESPONDER, names.words(name)))


def label_columns(table: Table, taken: Collection[int]) -> list[int]:
    """Those with a few values, each many times."""
    values = {i: filled(table, i) for i in range(len(table.names)) if i not in taken}
    return [
        i for i, each in values.items() if 0 < each.nunique() <= min(len(each) / 2, MOST_LABELS)
    ]


def priority_column(table: Table, options: ReadOptions) -> int | None:
    if options.priority_column or options.priorities:
        return filter_column(table, "priority", options.priority_column, options.priorities)
    if options.priority_column == "":
        return None
    found = [i for i in named(table, names.PRIORITY) if 0 < filled(table, i).nunique() <= 30]
    if any(not table.sample[found[0]].equals(table.sample[i]) for i in found):
        table.remarks.append(
            f"The priority may be {quoted(table, found, ' or ')}, so none is read "
            "(see --priority-column)."
        )
        return None
    return found[0] if found else None


def type_column(
    table: Table, taken: Collection[int], response_s: np.ndarray, lonlat: np.ndarray
) -> int | None:
    """The column that sets booked journeys apart in the sample, or else is named as the type."""
    found = label_columns(table, [*taken, *named(table, names.PRIORITY)])
    booked = {
        i: int(table.sample[i].isin(booked_types(table.sample[i], response_s, lonlat)).sum())
        for i in found
    }
    telling = [i for i in found if booked[i] > 0.9 * max(booked.values())]
    hinted = [
        i for i in named(table, names.CALL_TYPE) if i in found and i not in named(table, names.UNIT)
    ]
    return next(iter(preferred(table, telling, names.CALL_TYPE) or hinted), None)


def call_sign_column(
    table: Table,
    options: ReadOptions,
    taken: Collection[int],
    start_s: np.ndarray,
    end_s: np.ndarray,
) -> int | None:
    """A unit is on one job at a time, which no district, type or station is.

    `start_s` and `end_s` bound the job of each row of the sample.
    """
    if options.call_sign_column is not None:
        name = options.call_sign_column
        return given(table, name, "--call-sign-column") if name else None
    hinted, shares = named(table, names.CALL_SIGN), {}
    for column in label_columns(table, taken):
        rows = (table.sample[column] != "").to_numpy() & (end_s > start_s)
        codes = pd.factorize(table.sample[column][rows])[0]
        seen = _overlaps(codes, start_s[rows], end_s[rows])
        shuffled = np.random.default_rng(0).permutation(codes)
        by_chance = _overlaps(shuffled, start_s[rows], end_s[rows])
        is_evident = (
            by_chance >= 12 and seen < by_chance / 5 and rows.sum() > (end_s > start_s).sum() / 2
        )
        is_borne_out = column in hinted and seen <= max(by_chance / 2, 0.02 * rows.sum())
        if codes.max(initial=0) > 0 and (is_evident or is_borne_out):
            shares[column] = seen / max(by_chance, 1)
    if not shares and (busy := [i for i in hinted if i in label_columns(table, taken)]):
        table.remarks.append(
            f"{quoted(table, busy)} is not read as a call sign, since its values are often on two "
            "jobs at once (see --call-sign-column)."
        )
    return min(
        preferred(table, list(shares), names.CALL_SIGN), key=lambda i: shares[i], default=None
    )


def _overlaps(codes: np.ndarray, start_s: np.ndarray, end_s: np.ndarray) -> int:
    """Jobs that begin well before the last one with their label has ended."""
    order = np.lexsort((start_s, codes))
    is_same = np.diff(codes[order]) == 0
    return int((is_same & (start_s[order][1:] < (start_s + end_s)[order][:-1] / 2)).sum())


class Labels:
    """Numbers a column's labels alike in every chunk; text in each row would fill the memory."""

    def __init__(self, classes: Sequence[str] = ()) -> None:
        self.classes = classes  # patterns; a label that fits one is replaced by it
        self.numbers = {"": 0}

    def encode(self, text: pd.Series) -> np.ndarray:
        codes, distinct = pd.factorize(text)
        labels = np.array([plain_label(value) for value in distinct], object)
        for pattern in reversed(self.classes):
            labels[matches(pd.Series(distinct), pattern)] = pattern
        numbers = [self.numbers.setdefault(label, len(self.numbers)) for label in labels]
        return np.array(numbers, np.int32)[codes]

    def decode(self, codes: pd.Series) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, list(self.numbers))
