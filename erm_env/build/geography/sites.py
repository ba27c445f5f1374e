"""Reading files of depots and hospitals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from erm_env.build.opening.files import FilePath
from erm_env.build.opening.tables import Table, open_table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import columns
from erm_env.build.reading.names import AMBULANCES, CAPACITY, NAME, NUMBER, STATION, VEHICLES
from erm_env.build.reading.numbers import parse_numbers
from erm_env.build.reading.position_columns import find_positions
from erm_env.build.reading.positions import in_degrees, read_positions
from erm_env.scenario.model import MAX_DEPOTS

LISTED_ROWS = 50
MOST_VEHICLES = 12  # at one station; larger values under 'engines' are their numbers
LAYERS = {"depots": r"station|depot|base|post", "hospitals": r"hospital|clinic"}  # likely names


@dataclass(frozen=True, eq=False)
class Sites:
    path: Path
    lonlat: np.ndarray  # (sites, 2)
    names: list[str]
    capacity: np.ndarray  # (sites,) float64, NaN where the file gives none
    rows: np.ndarray  # (sites,) row numbers in the file
    faults: str = ""  # a message that lists the bad rows
    notes: tuple[str, ...] = ()
    ambulances: np.ndarray | None = None  # (sites,) based at each; NaN where it is unreadable
    vehicles_column: str = ""  # the column that gave them, if it is named for other vehicles

    @property
    def located(self) -> np.ndarray:
        return np.isfinite(self.lonlat).all(axis=1)

    def listing(self, sites: np.ndarray, details: Sequence[str]) -> str:
        """These sites, for a message. `details` has an entry for every site of the file."""
        shown = [
            f"row {self.rows[site]}: {self.names[site][:40]!r} {details[site]}"
            for site in sites[:LISTED_ROWS]
        ]
        return "; ".join(shown) + (" and more" if len(sites) > LISTED_ROWS else "")


def read_sites(path: FilePath, crs: str | None = None, decimal: str | None = None) -> Sites:
    """Depots or hospitals: a position each, and perhaps a name and a capacity."""
    sites = read_all_sites(path, ReadOptions(crs=crs, decimal=decimal), "depots")
    if sites.faults:
        raise ValueError(sites.faults)
    return sites


def read_all_sites(
    path: FilePath,
    options: ReadOptions,
    role: str,
    near: np.ndarray | None = None,
    place: Callable[[Table], None] | None = None,
) -> Sites:
    """As `read_sites`, but bad rows are kept in `faults`, to be reported with any others.

    `near` are positions in the city, which settle columns that their names do not.
    `place` adds positions to a table that has none.
    """
    table = open_table(Path(path), columns.name_recogniser(options), None, None, LAYERS[role])
    if place is not None:
        place(table)
    used = find_positions(table, options, False, near).main
    text = table.sample
    if len(text) > MAX_DEPOTS:
        raise ValueError(f"{path} has over {MAX_DEPOTS:,} rows, the limit. Is it the right file?")
    text = text[(text[used[0]].str.strip("# ") != table.names[used[0]]) & (text != "").any(axis=1)]
    is_total = text.apply(lambda values: values.str.fullmatch(r"(?i)(grand )?totals?:?"))
    text = text[~is_total.any(axis=1) | (text.index != text.index.max())]
    if not len(text):
        raise ValueError(f"{path} has no rows of data. Export it again.")
    try:
        xy = read_positions(table, text, used, options)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error

    names = [f"row {row}" for row in text.index]
    labels = columns.named(table, r"\bname\b") + columns.named(table, NAME)
    labels += [
        i for i in text if text[i].is_unique and text[i].str.contains(r"[^\d\s.,:/+-]").all()
    ]
    labels += [i for i in columns.named(table, f"{STATION}|{NUMBER}") if text[i].is_unique]
    labels = [i for i in labels if table.names[i] != "geometry"]
    for column in [i for i in labels if i not in used][:1]:
        names = [name or default for name, default in zip(text[column], names, strict=True)]
    capacity = np.full(len(text), np.nan)
    for column in columns.named(table, CAPACITY)[:1] if role == "depots" else []:
        capacity = parse_numbers(text[column], None, False)
        capacity[np.isnan(capacity) & (text[column] != "").to_numpy()] = -1
    ambulances, vehicles_column = None, ""
    for column in columns.named(table, AMBULANCES)[:1]:
        ambulances = parse_numbers(text[column].replace("", "0"), None, False)
    for column in columns.named(table, VEHICLES) if ambulances is None else []:
        counts = parse_numbers(text[column].replace("", "0"), None, False)
        if not vehicles_column and counts.any() and (counts <= MOST_VEHICLES).all():
            ambulances, vehicles_column = counts, table.names[column]
    sites = Sites(
        table.path,
        in_degrees(table, xy, options.crs),
        names,
        capacity,
        text.index.to_numpy(),
        notes=tuple(table.notes),
        ambulances=ambulances,
        vehicles_column=vehicles_column,
    )

    bad = dict.fromkeys(
        table.misshapen, "more fields than the header has; quote values that contain the separator"
    )
    for site in np.flatnonzero((capacity < 0) | (capacity % 1 > 0)):
        bad[text.index[site]] = f"the capacity of {names[site][:40]!r} is not a whole number"
    for site in np.flatnonzero(~sites.located):
        bad[text.index[site]] = f"{', '.join(text.iloc[site])[:80]!r} has no usable position"
    if not bad:
        return sites
    listed = "; ".join(f"row {row}: {bad[row]}" for row in sorted(bad)[:LISTED_ROWS])
    more = " and more" * (len(bad) > LISTED_ROWS)
    return replace(sites, faults=f"{path}, {listed}{more}. Correct or delete those rows.")
