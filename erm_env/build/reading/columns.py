"""Looking up a table's columns. Doubt is an error that names the flag."""

import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table
from erm_env.build.options import ReadOptions
from erm_env.build.reading.names import ANY_NAME, meaning, words

ENOUGH = 20  # values, below which their pattern is no evidence


def name_recogniser(options: ReadOptions) -> Callable[[str], bool]:
    given = {words(value) for key, value in vars(options).items() if "_column" in key and value}

    def known(name: str) -> bool:
        is_value = name.endswith(")") and bool(re.search(r"\d\.\d", name))  # as POINT (1.5 2.5)
        text = words(name[:100])
        return not is_value and (text in given or bool(re.search(ANY_NAME, text)))

    return known


def named(table: Table, pattern: str) -> list[int]:
    return [i for i, name in enumerate(table.names) if re.search(pattern, meaning(name))]


def preferred(table: Table, found: Sequence[int], pattern: str) -> list[int]:
    """Those of the columns whose names fit the pattern, or all if none does."""
    return [i for i in named(table, pattern) if i in found] or list(found)


def given(table: Table, name: str, flag: str) -> int:
    found = [i for i, each in enumerate(table.names) if each == name]
    found = found or [i for i, each in enumerate(table.names) if words(each) == words(name)]
    if not found:
        raise ValueError(f"{table.path} has no column {name!r} ({flag}). {listing(table)}")
    return only(table, found, repr(name), f"a header that names it once, and {flag}")


def listing(table: Table) -> str:
    names = ", ".join(repr(name[:40]) for name in table.names[:40])
    if not table.has_header:
        return (
            f"It seems to have no header row, so its columns are called {names}. Add a first row "
            "of names, such as time,latitude,longitude."
        )
    return f"Its columns are {names}."


def quoted(table: Table, found: Sequence[int], joiner: str = ", ") -> str:
    return joiner.join(repr(table.names[i]) for i in found)


def only(table: Table, found: Sequence[int], what: str, flag: str) -> int:
    if not found:
        raise ValueError(
            f"{table.path} has no column that looks like {what}. Name it with {flag}. "
            + listing(table)
        )
    if any(not table.sample[found[0]].equals(table.sample[other]) for other in found[1:]):
        raise ValueError(
            f"{table.path}: {what} may be {quoted(table, found, ' or ')}. Choose with {flag}."
            + ("" if table.has_header else f" {listing(table)}")
        )
    return found[0]


def filled(table: Table, column: int) -> pd.Series:
    """The sample's values that are not blank."""
    values = table.sample[column]
    return values[values != ""]


def some_values(table: Table, column: int) -> pd.Series:
    """A few of the column's values that are not blank, from all over the sample."""
    values = filled(table, column)
    # Not every nth, which in a log of two rows a call could be one unit's alone
    return values.iloc[np.sort(np.random.default_rng(0).permutation(len(values))[:300])]


def matches(values: pd.Series, pattern: str) -> np.ndarray:
    """Whatever the case and spacing; * is a wildcard, and 2 is also a spreadsheet's 2.0."""
    codes, distinct = pd.factorize(values)
    pattern = plain_label(str(pattern)).casefold().replace("[", "[[]")
    found = [fnmatchcase(plain_label(value).casefold(), pattern) for value in distinct]
    return np.array(found, bool)[codes]


def plain_label(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(text.split()))
