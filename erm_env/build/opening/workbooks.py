"""Excel workbooks, old and new, as rows of text."""

import io
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from erm_env.build.opening import files
from erm_env.build.opening.cells import cell_text

Rows = Iterator[tuple[int, list[str]]]
Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]
XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def open_sheets(path: Path) -> dict[str, Callable[[], Rows]]:
    """For each sheet, a way to go through its rows that are not empty."""

    def damaged(error: Exception) -> ValueError:
        return ValueError(
            f"{path} is not a readable Excel workbook: {error}. Save it again, without a password."
        )

    def rows(name: str) -> Rows:
        try:
            for number, row in enumerate(sheets[name](), 1):
                if any(cells := [cell_text(cell) for cell in row]):
                    yield number, cells
        except Exception as error:
            raise damaged(error) from error

    with files.open_bytes(path) as file:
        content = file.read()
    try:
        sheets = _xls(content) if content.startswith(XLS) else _xlsx(content)
    except Exception as error:  # both libraries pass on whatever their parsers raise
        raise damaged(error) from error
    return {name: partial(rows, name) for name in sheets}


def _xlsx(content: bytes) -> Sheets:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state a wrong size
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


def _xls(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_958_466:  # to the year 9999
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: Any) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}
