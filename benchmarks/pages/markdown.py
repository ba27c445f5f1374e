"""Stored figures as Markdown."""

from collections.abc import Iterable, Sequence
from typing import Any

from benchmarks.tables import Row, stored_rows


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], labels: int = 1) -> str:
    """The first `labels` columns are set to the left, and the figures after them to the right."""
    rule = "|" + "---|" * labels + "---:|" * (len(header) - labels)
    head, *body = (
        "|" + "".join(f" {cell} |" if cell != "" else " |" for cell in row)
        for row in (header, *rows)
    )
    return "\n".join([head, rule, *body])


def rows_where(name: str, /, **values: str) -> list[Row]:
    """The lines of results/NAME.csv that hold these values. A missing file has none."""
    return [row for row in stored_rows(name) if values.items() <= row.items()]


def number(value: str | float, form: str = ".1f") -> str:
    """An empty field stays empty."""
    return "" if value == "" else format(float(value), form)


def interval(row: Row, middle: str, low: str, high: str, form: str = "+.1f") -> str:
    """These three columns, as in "-1.6 (-2.0, -1.1)". An interval without width is left out."""
    if row[low] == row[high]:
        return number(row[middle], form)
    return "{} ({}, {})".format(*(number(row[column], form) for column in (middle, low, high)))
