"""The rows that could not be read, all reported at once."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table

MAX_UNREADABLE_SHARE = 0.05  # beyond it the spelling is one that we do not know, not a slip
MOST_LISTED = 100  # rows, or runs of them, in one message
ADVICE = {  # for the faults that can stop the build
    "time": "Check --time-column and --date-order, or write times as 2024-01-31 13:45.",
    "position": "Check --latitude-column, --longitude-column and --crs.",
    "number of fields": "Quote the values that contain the separator.",
}


class Faults:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.rows: dict[str, list[np.ndarray]] = defaultdict(list)
        self.examples: dict[str, str] = {}
        self.counts: Counter[str] = Counter()

    def add(self, what: str, text: pd.DataFrame) -> None:
        """`text` holds the cells at fault, indexed by row."""
        if len(text):
            self.rows[what].append(text.index.to_numpy())
            self.counts[what] += len(text)
            self.examples.setdefault(what, f", as {' '.join(text.iloc[0])[:80]!r}")

    def report(self, count: int) -> None:
        """Warn of each kind of fault or, if any is in too many of `count` rows, stop with all."""
        table = self.table
        if table.misshapen:
            self.rows["number of fields"] = [np.array(sorted(table.misshapen))]
            self.counts["number of fields"] = len(table.misshapen)
        problems = {
            what: f"{self.counts[what]:,} rows have an unusable {what}"
            f"{self.examples.get(what, '')}: {row_list(np.concatenate(rows))}."
            for what, rows in self.rows.items()
        }
        if any(self.counts[what] > max(2, MAX_UNREADABLE_SHARE * count) for what in ADVICE):
            told = (
                f"{problem} {ADVICE.get(what, '')}".strip() for what, problem in problems.items()
            )
            raise ValueError(f"{table.path}: {' '.join(told)}")
        table.notes += [f"{table.path.name}: {problem}" for problem in problems.values()]


def row_list(rows: Iterable[int]) -> str:
    """As 'row 7' or 'rows 3, 8-12 and 40 more'."""
    numbers = np.unique(np.asarray(rows))
    breaks = np.flatnonzero(np.diff(numbers) > 1)[:MOST_LISTED]
    runs = np.split(numbers, breaks + 1)[:MOST_LISTED]
    listed = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    more = len(numbers) - sum(map(len, runs))
    return f"row{'s' * (len(numbers) > 1)} {listed}" + (f" and {more:,} more" if more else "")
