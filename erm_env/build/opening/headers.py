"""Finding the row of column names: the one just above the rows that hold numbers and dates."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from erm_env.build.opening.cells import PADDING

KnownName = Callable[[str], bool]


@dataclass(frozen=True)
class Header:
    names: list[str]
    row: int  # the data come after the row with this number
    is_written: bool  # False if the file has none, and the names are ours
    known: int  # names that we recognise
    values: int  # numbers and dates in a full row of the data

    @property
    def merit(self) -> tuple[bool, int, int, int]:
        """For comparing ways of splitting a file into cells."""
        return self.is_written and len(self.names) > 1, self.values, self.known, len(self.names)


def find_header(rows: Sequence[tuple[int, list[str]]], known: KnownName) -> Header:
    """`rows` are the file's first, with their numbers."""
    cells = [[cell.strip(PADDING + "#") for cell in row] for _, row in rows]
    counts = [sum(map(_is_value, row)) for row in cells]
    usual = next(filter(None, sorted(counts)[-3:]), 0)
    full = [i for i, count in enumerate(counts) if count >= max(usual, 1)]
    width = min((sum(map(bool, cells[i])) for i in full[-3:]), default=0)
    end = next((i for i, later in zip(full, full[2:], strict=False) if later == i + 2), len(rows))

    best, best_score = None, (0, 0)
    for i, row in enumerate(cells[: end + 1]):
        words = [name for name in row if not _has_figures(name) and any(map(str.isalpha, name))]
        score = (sum(map(known, words)), len(words))
        is_header = (score[0] >= 2 and i not in full) or (
            counts[i] < max(usual / 2, 1) and len(words) > width / 2
        )
        if is_header and (score[0] > best_score[0] or (not best_score[0] and score > best_score)):
            best, best_score = i, score
    if best is not None:
        return Header(cells[best], rows[best][0], True, best_score[0], usual)
    if usual < 2:
        return Header([], 0, False, 0, 0)
    first = next(i for i, count in enumerate(counts) if count > usual / 2)
    lengths = sorted(len(cells[i]) for i in full)
    names = [f"column {number + 1}" for number in range(lengths[len(lengths) // 2])]
    return Header(names, rows[first][0] - 1, False, 0, usual)


def _is_value(cell: str) -> bool:
    """Whether the cell holds one number, date, time or position."""
    return _has_figures(cell) and not re.search(r"[;\t|]", cell[:200])


def _has_figures(cell: str) -> bool:
    if re.search(r"\d:\d\d|\d[.,]\d{3}|\d[-/.]\d\d?[-/.]\d|^POINT ?\(", cell[:200]):
        return True
    return not cell[:1].isalpha() and sum(map(str.isdigit, cell[:200])) > len(cell) / 3
