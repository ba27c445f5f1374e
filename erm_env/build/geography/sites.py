"""Reading files of depots and hospitals."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from erm_env.build.opening.files import FilePath
from erm_env.build.opening.tables import open_table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import columns
from erm_env.build.reading.numbers import parse_numbers
from erm_env.build.reading.positions import in_degrees, read_positions
from erm_env.scenario.model import MAX_DEPOTS


@dataclass(frozen=True, eq=False)
class Sites:
    path: Path
    lonlat: np.ndarray  # (sites, 2)
    names: list[str]
    capacity: np.ndarray  # (sites,) float64, NaN where the file gives none
    rows: np.ndarray  # (sites,) row numbers in the file


def read_sites(path: FilePath, crs: str | None = None, decimal: str | None = None) -> Sites:
    """Depots or hospitals: a position each, and perhaps a name and a capacity."""
    options = ReadOptions(crs=crs, decimal=decimal)
    table = open_table(Path(path), columns.name_recogniser(options), None, None)
    used = columns.position_columns(table, options, of_calls=False)
    text = table.sample
    if table.misshapen:
        raise ValueError(
            f"{path}, row {min(table.misshapen)}: more fields than the header has. Quote the "
            "values that contain the separator."
        )
    if len(text) > MAX_DEPOTS:
        raise ValueError(f"{path} has over {MAX_DEPOTS:,} rows, the limit. Is it the right file?")
    text = text[(text[used[0]].str.strip("# ") != table.names[used[0]]) & (text != "").any(axis=1)]
    try:
        xy = read_positions(table, text, used, options)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    lonlat = in_degrees(table, xy, crs)
    for row in text.index[np.isnan(lonlat).any(axis=1)][:1]:
        raise ValueError(
            f"{path}, row {row}: {', '.join(text.loc[row])[:80]!r} has no usable position. "
            "Give it one, or delete the row."
        )
    if not len(text):
        raise ValueError(f"{path} has no rows of data. Export it again.")

    names = [f"row {row}" for row in text.index]
    labels = columns.named(table, r"\bname\b") + columns.named(table, columns.NAME)
    for column in [i for i in labels if i not in used][:1]:
        names = [name or default for name, default in zip(text[column], names, strict=True)]
    capacity = np.full(len(text), np.nan)
    for column in columns.named(table, columns.CAPACITY)[:1]:
        capacity = parse_numbers(text[column], None, False)
        capacity[np.isnan(capacity) & (text[column] != "").to_numpy()] = -1
    return Sites(table.path, lonlat, names, capacity, text.index.to_numpy())
