"""Columns of durations, of which the model can use one: the response time."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import names
from erm_env.build.reading.columns import ENOUGH, filled, given, named, only, some_values
from erm_env.build.reading.numbers import extract, parse_numbers
from erm_env.build.reading.times import parse_clocks

# As '401 s', '6.5 min', '6m 41s' and 'PT6M41S'
WITH_UNITS = (
    r"(?i)^(?:pt)?(?:(?P<h>[\d.,]+) ?h[a-z]*\.? ?)?(?:(?P<m>[\d.,]+) ?(?:m|min[a-z]*)\.? ?)?"
    r"(?:(?P<s>[\d.,]+) ?(?:s|se[a-z]+)\.?)?$"
)
SPELLING = r"(?i)(?:0 days |pt)?-?\d[\d.,: ]*(?:[hms][a-z]*[\d., ]*)*"
# No service's median response is this many minutes, or as few seconds.
TOO_MANY_MINUTES, TOO_FEW_SECONDS = 90, 25


def response_column(table: Table, options: ReadOptions, taken: Collection[int]) -> int | None:
    """`taken` are the columns that hold moments."""
    if options.response_column is not None:
        name = options.response_column
        return given(table, name, "--response-column") if name else None
    hinted = named(table, names.RESPONSE + "|" + names.UNIT_TIMES["on_scene"][0])
    hinted = [i for i in hinted if i in named(table, f"{names.RESPONSE}|{names.DURATION}")]
    found = [i for i in hinted if i not in taken and i not in named(table, names.HOSPITAL)]
    found = [i for i in found if some_values(table, i).str.fullmatch(SPELLING).mean() > 0.5]
    found = [i for i in found if not _is_constant(table, i)]
    found = [i for i in found if i not in named(table, names.PART_OF_RESPONSE)]
    if len(found) > 1:
        found = _first_units(table, found)
    return only(table, found, "the response time", "--response-column") if found else None


def _is_constant(table: Table, column: int) -> bool:
    values = filled(table, column)
    return len(values) >= ENOUGH and values.nunique() < 5


def _first_units(table: Table, found: list[int]) -> list[int]:
    """The first unit's time is in more rows than a later one's, and is the shorter."""
    numbers = {i: _rough(table.sample[i]) for i in found}
    first = max(found, key=lambda i: np.isfinite(numbers[i]).sum())

    def is_later(column: int) -> bool:
        gap = numbers[column] - numbers[first]
        is_rarer = np.isfinite(numbers[column]).sum() < 0.9 * np.isfinite(numbers[first]).sum()
        return is_rarer and np.mean(gap < 0) < 0.1 * np.isfinite(gap).mean()

    def is_the_same(column: int) -> bool:  # but in minutes
        return bool(np.mean(abs(numbers[column] - numbers[first] / 60) > 1) < 0.05)

    if all(is_later(i) for i in found if i != first):
        return [first]
    first = max(found, key=lambda i: np.nansum(numbers[i]))
    return [first] if all(is_the_same(i) for i in found if i != first) else found


def _rough(text: pd.Series) -> np.ndarray:
    spans = _spelt_out(text)
    return parse_numbers(text, None, False) if spans is None else spans


def _spelt_out(text: pd.Series) -> np.ndarray | None:
    """Seconds, if the values show their own unit."""
    if text.str.contains(":").any():
        clock = text.str.removeprefix("0 days ")
        clock = clock.str.replace(r"^(\d+:\d\d)$", r"0:\1", regex=True)  # minutes and seconds
        return parse_clocks(clock.str.replace(r":(\d):", r":0\1:", regex=True))[0]
    if text.str.contains(r"(?i)\d ?[hms]").sum() <= (text != "").sum() / 2:
        return None
    parts = extract(text, WITH_UNITS)
    numbers = np.column_stack([parse_numbers(parts[unit], None, False) for unit in "hms"])
    return np.where(np.isnan(numbers).all(axis=1), np.nan, np.nan_to_num(numbers) @ (3600, 60, 1))


def response_unit_s(table: Table, column: int, options: ReadOptions) -> int:
    """The seconds in one of the column's units: by the flag, else its name, else its values."""
    name, values = table.names[column], filled(table, column)
    stated = re.search(r"\b(s|se[ckg]\w*|min|mins|minut\w*)\b", names.words(name))
    if stated and stated[0] in ("second", "secondary", "section", "sector", "segment"):
        stated = None
    if unit := options.response_unit or (stated and stated[0]):
        return 60 if unit[0] == "m" else 1
    if _spelt_out(values) is not None:
        return 1
    numbers = parse_numbers(values, None, False)
    if len(numbers := numbers[numbers > 0]) >= ENOUGH:
        if TOO_MANY_MINUTES <= np.median(numbers) <= 3600:
            return 1
        if 1.5 <= np.median(numbers) <= TOO_FEW_SECONDS:
            return 60
    raise ValueError(
        f"{table.path}: {name!r} may be in seconds or minutes. Give --response-unit, or "
        "--assume-times to ignore it."
    )


def read_durations(text: pd.Series, unit_s: int, decimal: str | None) -> np.ndarray:
    spans = _spelt_out(text)
    return parse_numbers(text, decimal, True) * unit_s if spans is None else spans


def looks_like_durations(table: Table, column: int) -> bool:
    """By name, or by values: many, mostly alike, and with a tail on the long side only."""
    values = filled(table, column)
    if not len(values) or values.str.fullmatch(SPELLING).mean() < 0.8:
        return column in named(table, names.RESPONSE) and values.str.contains(r"\d").mean() > 0.5
    numbers = _rough(values)
    if column in named(table, f"{names.DURATION}|{names.RESPONSE}"):
        is_minute_of_hour = set(numbers) >= set(range(60)) and not (numbers == 60).any()
        return not (_is_constant(table, column) or is_minute_of_hour)
    if len(np.unique(numbers := numbers[numbers > 0])) < ENOUGH:
        return False
    low, middle, high = np.quantile(numbers, (0.05, 0.5, 0.95))
    could_be_ages = numbers.max() < 120 and not (numbers % 1).any() and middle > TOO_FEW_SECONDS
    is_skewed = high - middle > 1.15 * (middle - low) and 1.2 * middle < high < 5 * middle
    return bool(is_skewed and 1.5 < middle < 14_400 and not could_be_ages)
