"""A date or a clock time whose parts stand in columns of their own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table
from erm_env.build.reading.columns import ENOUGH, filled, given, named, some_values
from erm_env.build.reading.names import DATE_PARTS
from erm_env.build.reading.numbers import plain_numbers
from erm_env.build.reading.times import month_number

RANGES = {
    "year": (1950, 2100),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 59),
}


def given_parts(table: Table, name: str, flag: str) -> int:
    """The column of that name, or one made of several, as in 'Year+Month+Day' or 'Hour+Minute'."""
    if "+" not in name or name in table.names:
        return given(table, name, flag)
    parts = [given(table, part.strip(), flag) for part in name.split("+")]
    if flag == "--date-column" and len(parts) == 3 and _fits(table, parts[0], "year", True):
        return _join(table, parts, "-")
    if flag == "--time-column" and len(parts) <= 3:
        return _join(table, parts, ":")
    raise ValueError(f"{flag} is {name!r}. Give a date as YEAR+MONTH+DAY, a time as HOUR+MINUTE.")


def join_date(table: Table) -> int | None:
    """A new column of dates, if the table has a year, a month and a day."""
    parts = [_part(table, part) for part in ("year", "month", "day")]
    if None in parts:
        parts = list(_side_by_side(table))
    year, month, day = parts or [None] * 3
    if year is None or month is None or day is None:
        return None
    is_weekday = np.nanmax(_numbers(table, day)) <= 7 and table.sample[month].nunique() > 1
    return None if is_weekday else _join(table, [year, month, day], "-")


def join_clock(table: Table) -> int | None:
    """A new column of clock times, if the table has an hour and a minute."""
    hour, minute, second = (_part(table, part) for part in ("hour", "minute", "second"))
    if hour is None or minute is None:
        starts = [
            i
            for i in range(len(table.names) - 1)
            if _spans(table, i, "hour") and _spans(table, i + 1, "minute")
        ]
        if len(starts) != 1:
            return None
        hour, minute = starts[0], starts[0] + 1
        second = (
            hour + 2 if hour + 2 in table.sample and _spans(table, hour + 2, "second") else None
        )
    return _join(table, [hour, minute] + ([] if second is None else [second]), ":")


def hour_column(table: Table) -> int | None:
    """The only column whose values are every hour of the day, and fewest at night."""
    found = []
    for column in (i for i in range(len(table.names)) if _spans(table, i, "hour")):
        counts = np.bincount(
            np.nan_to_num(plain_numbers(filled(table, column))).clip(0, 24).astype(int),
            minlength=25,
        )
        if counts[23] and not counts[24] and 1.5 * counts[2:6].mean() < counts[10:20].mean():
            found.append(column)
    return found[0] if len(found) == 1 else None


def _part(table: Table, part: str) -> int | None:
    for pattern in (rf"^({DATE_PARTS[part]})$", rf"\b({DATE_PARTS[part]})\b"):
        found = [i for i in named(table, pattern) if _fits(table, i, part, True)]
        if len(found) == 1:
            return found[0]
    return None


def _side_by_side(table: Table) -> tuple[int, ...]:
    """A year before or after its month and day, of which the day passes the twelfth."""
    found = [
        (year, month, day)
        for year in range(len(table.names))
        if _fits(table, year, "year")
        for month, day in ((year + 1, year + 2), (year - 1, year - 2), (year - 2, year - 1))
        if month in table.sample
        and day in table.sample
        and _fits(table, month, "month")
        and _spans(table, day, "day")
    ]
    return found[0] if len(found) == 1 else ()


def _numbers(table: Table, column: int) -> np.ndarray:
    values = some_values(table, column)
    return np.fmax(plain_numbers(values), values.map(month_number).to_numpy(float))


def _fits(table: Table, column: int, part: str, is_named: bool = False) -> bool:
    numbers, (low, high) = _numbers(table, column), RANGES[part]
    if part == "year" and is_named:
        numbers = np.where(numbers < 100, numbers + 2000, numbers)
    inside = (numbers >= low) & (numbers <= high) & (numbers % 1 == 0)
    return len(numbers) > 0 and inside.mean() >= (0.9 if is_named else 1)


def _spans(table: Table, column: int, part: str) -> bool:
    """Whether the values fill enough of the part's range to be no other part."""
    numbers, next_smaller = _numbers(table, column), 12 if part in ("day", "hour") else 31
    enough = len(numbers) >= ENOUGH and len(np.unique(numbers)) > next_smaller
    return enough and _fits(table, column, part)


def _join(table: Table, parts: Sequence[int], mark: str) -> int:
    def make(*texts: pd.Series) -> pd.Series:
        first, *rest = (text.str.replace(r"\.0*$", "", regex=True) for text in texts)
        joined = first.str.replace(r"^(\d\d)$", r"20\1", regex=True) if mark == "-" else first
        for text in rest:
            joined = joined + mark + text.str.pad(2, "left", "0")
        return joined.mask(first == "", "")

    return table.derive(" + ".join(table.names[i] for i in parts), parts, make)
