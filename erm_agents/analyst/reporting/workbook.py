"""The answer's tables in one Excel workbook."""

import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment
from openpyxl.utils import get_column_letter

from erm_agents.analyst.wording import printable


def workbook(paragraphs: Sequence[str], tables: Mapping[str, pd.DataFrame]) -> bytes:
    """The words come first, and then a sheet for each CSV file, under its name."""
    book = Workbook(write_only=True)
    sheet = book.create_sheet("answer")
    sheet.column_dimensions["A"].width = 120
    for cell in _cells(sheet, paragraphs):
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        sheet.append([cell])
    for name, table in tables.items():
        sheet = book.create_sheet(name.removesuffix(".csv"))
        sheet.freeze_panes = "A2"
        for number, column in enumerate(table, 1):
            sheet.column_dimensions[get_column_letter(number)].width = max(len(column) + 2, 14)
        for row in [table.columns, *table.replace([np.nan, np.inf], None).to_numpy(object)]:
            sheet.append(_cells(sheet, row))
    book.save(file := io.BytesIO())
    return file.getvalue()


def _cells(sheet: Any, values: Iterable[Any]) -> list[Any]:
    """Text is marked as such, or a name that starts with = would be stored as a formula."""
    cells = list(values)
    for index, value in enumerate(cells):
        if isinstance(value, str):
            cells[index] = WriteOnlyCell(sheet, printable(value))
            cells[index].data_type = "s"
    return cells
