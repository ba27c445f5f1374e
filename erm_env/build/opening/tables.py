"""Any tabular file as chunks of text columns, indexed by the row numbers that its owner sees."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from erm_env.build.opening import files

MAX_ROWS = 10_000_000
CHUNK_ROWS = 100_000
SAMPLE_ROWS = 2_000
HEADER_WITHIN_ROWS = 100
SEPARATORS = ",;\t|"
BLANKS = ("", "null", "na", "n/a", "#n/a", "nan", "nat", "none", "nil", "unknown", "-", "--", "\\n")
PADDING = " \t\r\n\xa0\u202f\u200b\ufeff\x1a\0"

Rows = Iterator[tuple[int, list[str]]]
KnownName = Callable[[str], bool]


@dataclass
class Table:
    path: Path
    names: list[str]
    source: Callable[[Sequence[int], int], Iterator[pd.DataFrame]]
    crs: str | None = None  # if the file declares one
    notes: list[str] = field(default_factory=list)
    misshapen: set[int] = field(default_factory=set)  # rows with more fields than the header

    def chunks(self, columns: Iterable[int], size: int = CHUNK_ROWS) -> Iterator[pd.DataFrame]:
        """These columns, trimmed, with every way of writing nothing turned into ''."""
        count = 0
        for chunk in self.source(sorted(set(columns)), size):
            count += len(chunk)
            _check_rows(self.path, count)
            yield pd.DataFrame({column: _tidy(chunk[column]) for column in chunk})

    @cached_property
    def sample(self) -> pd.DataFrame:
        sample = next(self.chunks(range(len(self.names)), SAMPLE_ROWS), None)
        if sample is None:
            cause = "only rows longer than its header" if self.misshapen else "no rows of data"
            raise ValueError(f"{self.path} has {cause}. Export it again.")
        return sample


def open_table(path: Path, known: KnownName, encoding: str | None, sheet: str | None) -> Table:
    """Tell the format from the content. `known` recognises column names, to find the header."""
    with files.open_bytes(path) as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return _parquet(path)
    if magic == b"PK\x03\x04":
        return _excel(path, known, sheet)
    if magic == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    encoding, guessed = (encoding, False) if encoding else files.find_encoding(path)
    if files.looks_like_json(path, encoding):
        table = _json(path, encoding)
    else:
        table = _best_headed(
            path, [partial(_csv_rows, path, encoding, s) for s in SEPARATORS], known
        )
    if guessed:
        table.notes.append(f"{path.name} is not UTF-8 and was read as {encoding} (see --encoding).")
    return table


def _tidy(text: pd.Series) -> pd.Series:
    text = text.fillna("").str.strip(PADDING)
    if text.str.startswith(("'", '="')).any():  # how spreadsheets are told to keep text as text
        text = text.str.replace(r"""^(?:'|=")(.*?)['"]?$""", r"\1", regex=True)
    return text.mask(text.str.lower().isin(BLANKS), "")


def _check_rows(path: Path, count: int) -> None:
    if count > MAX_ROWS:
        raise ValueError(f"{path} has over {MAX_ROWS:,} rows, the limit. Export a shorter period.")


def _header(rows: Rows, known: KnownName) -> tuple[tuple[int, int], int, list[str]]:
    """The score, number and cells of the row that looks most like column names."""
    best: tuple[tuple[int, int], int, list[str]] = ((0, 0), 0, [])
    try:
        for number, row in islice(rows, HEADER_WITHIN_ROWS):
            names = [cell.strip(PADDING + "#") for cell in row]
            words = [name for name in names if name[:1].isalpha() or known(name)]
            score = (sum(map(known, words)), len(words))
            if score[0] > best[0][0] or (not best[0][0] and score > best[0]):
                best = (score, number, names)
    except StrayQuote:
        pass  # perhaps only under this separator; reading the rows raises it again if not
    return best


def _best_headed(path: Path, readings: list[Callable[[], Rows]], known: KnownName) -> Table:
    headers = [_header(reading(), known) for reading in readings]
    choice = max(range(len(readings)), key=lambda index: headers[index][0])
    _, header_row, names = headers[choice]
    if not names:
        raise ValueError(f"{path} has no row of column names. Add one, such as time,lat,lon.")
    return _from_rows(path, names, readings[choice], header_row)


def _from_rows(path: Path, names: list[str], rows: Callable[[], Rows], header_row: int) -> Table:
    width, misshapen = len(names), set()

    def source(columns: Sequence[int], size: int) -> Iterator[pd.DataFrame]:
        pick = itemgetter(*columns, columns[0])  # a tuple, even for a single column
        numbers: list[int] = []
        picked: list[tuple[str, ...]] = []

        def chunk() -> pd.DataFrame:
            values = dict(zip(columns, zip(*picked, strict=True), strict=False))
            return pd.DataFrame(values, index=numbers, dtype="str")

        for number, row in rows():
            if number <= header_row:
                continue
            if len(row) != width:
                if "".join(row[width:]).strip(PADDING):
                    misshapen.add(number)
                    continue
                row += [""] * (width - len(row))
            numbers.append(number)
            picked.append(pick(row))
            if len(numbers) == size:
                yield chunk()
                numbers, picked = [], []
        if numbers:
            yield chunk()

    return Table(path, names, source, misshapen=misshapen)


class StrayQuote(ValueError):
    def __init__(self, path: Path, row: int) -> None:
        super().__init__(
            f"{path}, row {row}: a quotation mark is never closed, or the file is not a table. "
            "Mend that row, or export the file again as CSV."
        )


def _csv_rows(path: Path, encoding: str, separator: str) -> Rows:
    with files.open_text(path, encoding) as file:
        reader, line = csv.reader(file, delimiter=separator, skipinitialspace=True), 0
        width = 0
        try:
            for row in reader:
                if reader.line_num > line + 1 and _swallows_rows(row, separator, width):
                    raise StrayQuote(path, line + 1)
                if row and (row[0].strip(PADDING) or "".join(row).strip(PADDING)):
                    width = len(row)
                    yield line + 1, row
                line = reader.line_num
        except csv.Error as error:
            raise StrayQuote(path, line + 1) from error


def _swallows_rows(row: list[str], separator: str, width: int) -> bool:
    """Whether a field that spans lines holds what look like whole records."""
    lines = [line for cell in row for line in cell.splitlines()[1:]]
    return any(
        line.count(separator) >= max(width - 1, 2) and sum(map(str.isdigit, line)) >= 10
        for line in lines
    )


def _excel(path: Path, known: KnownName, sheet: str | None) -> Table:
    import openpyxl

    def damaged(error: Exception) -> ValueError:
        return ValueError(f"{path} is not a readable Excel workbook: {error}. Save it again.")

    with files.open_bytes(path) as file:
        content = io.BytesIO(file.read())
    try:
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise damaged(error) from error

    def rows(name: str) -> Rows:
        book[name].reset_dimensions()  # some writers state a wrong size
        try:
            for number, row in enumerate(book[name].iter_rows(values_only=True), 1):
                if any(cell not in (None, "") for cell in row):
                    yield number, [_text(cell) for cell in row]
        except Exception as error:
            raise damaged(error) from error

    sheets = [worksheet.title for worksheet in book.worksheets]
    if sheet in sheets:
        return _best_headed(path, [partial(rows, str(sheet))], known)
    scores = [_header(rows(name), known)[0][0] for name in sheets]
    with_data = [name for name, score in zip(sheets, scores, strict=True) if score >= 2]
    if sheet is not None or len(with_data) > 1:
        raise ValueError(f"{path} has the sheets {sheets}. Choose one of them with --sheet.")
    return _best_headed(path, [partial(rows, name) for name in sheets], known)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        if value.get("type") == "Point" and isinstance(value.get("coordinates"), list):
            return f"POINT ({' '.join(map(str, value['coordinates'][:2]))})"
        if "latitude" in value and "longitude" in value:
            return f"({value['latitude']}, {value['longitude']})"
    return "" if value is None else str(value)


def _json(path: Path, encoding: str) -> Table:
    """GeoJSON points, or a list of records."""
    document = records = files.read_json(path, encoding)
    if not (isinstance(records, list) and all(isinstance(record, dict) for record in records)):
        features = files.geojson_features(path, document)
        records = [{**each["properties"], "geometry": each["geometry"]} for each in features]
    names = list(dict.fromkeys(name for record in records for name in record)) or [""]

    def rows() -> Rows:
        for number, record in enumerate(records, 1):
            yield number, [_text(record.get(name)) for name in names]

    table = _from_rows(path, names, rows, header_row=0)
    table.crs = files.declared_crs(document)
    return table


def _parquet(path: Path) -> Table:
    def damaged(error: Exception) -> ValueError:
        return ValueError(f"{path} is not a readable Parquet file: {error}")

    try:
        metadata = pq.read_metadata(path)
        names = metadata.schema.to_arrow_schema().names
        geo = json.loads((metadata.metadata or {}).get(b"geo", "{}"))
    except (pa.ArrowException, OSError) as error:
        raise damaged(error) from error
    _check_rows(path, metadata.num_rows)

    def source(columns: Sequence[int], size: int) -> Iterator[pd.DataFrame]:
        start = 1
        try:
            with pq.ParquetFile(path) as file:
                for batch in file.iter_batches(size, columns=[names[i] for i in columns]):
                    chunk = pd.DataFrame({i: _arrow_text(batch[names[i]]) for i in columns})
                    yield chunk.set_axis(pd.RangeIndex(start, start + len(chunk)))
                    start += len(chunk)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from error

    crs = geo.get("columns", {}).get(geo.get("primary_column"), {}).get("crs")
    return Table(path, names, source, crs=json.dumps(crs) if crs else None)


def _arrow_text(column: pa.Array) -> pd.Series:
    if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
        shapes = shapely.from_wkb(column.to_numpy(zero_copy_only=False), on_invalid="ignore")
        if not shapely.is_missing(shapes).all():
            return pd.Series(shapely.to_wkt(shapes, rounding_precision=-1), dtype="str")
    try:
        if not pa.types.is_duration(column.type):
            return column.cast(pa.string()).to_pandas().astype("str")
    except pa.ArrowException:
        pass
    return pd.Series([_text(value) for value in column.to_pylist()], dtype="str")
