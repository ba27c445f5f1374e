"""Finding the columns that hold a row's position: those that are filled and consistent."""

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import names
from erm_env.build.reading.columns import (
    ENOUGH,
    filled,
    given,
    listing,
    named,
    only,
    quoted,
    some_values,
)
from erm_env.build.reading.lost_points import restore_points
from erm_env.build.reading.numbers import (
    are_degrees,
    metres_between,
    parse_numbers,
    parse_points,
    plain_numbers,
    point_text,
    to_degrees,
)
from erm_env.build.reading.positions import (
    LATITUDES,
    Columns,
    is_blank,
    projection_of,
    read_positions,
)

SAME_PLACE_M = 750  # allows for a grid reference rounded to a kilometre
SAME_CITY_M = 150_000
# How surely a candidate is the position, by its names
PLAIN_DEGREES, DEGREES, GEOMETRY, POINTS, PLAIN_AXES, AXES, NAMELESS = range(7)


class NoPosition(ValueError):
    """The table has no coordinates at all."""


@dataclass(frozen=True)
class Positions:
    main: Columns
    spare: tuple[Columns, ...] = ()  # the same places, to fill blanks from
    unplaced: tuple[Columns, ...] = ()  # grid references that we cannot put on the map


@dataclass(frozen=True, eq=False)
class _Candidate:
    columns: Columns
    rank: int
    filled: int  # rows of the sample
    lonlat: np.ndarray | None  # of the sample; None if it is projected, we know not how
    is_degrees: bool

    @property
    def places(self) -> int:
        assert self.lonlat is not None
        return len(np.unique(self.lonlat[np.isfinite(self.lonlat).all(axis=1)], axis=0))


def position_columns(table: Table, options: ReadOptions, of_calls: bool) -> Columns:
    return find_positions(table, options, of_calls).main


def find_positions(
    table: Table, options: ReadOptions, of_calls: bool, near: np.ndarray | None = None
) -> Positions:
    """`near` are places known to be in the city, which tell latitude from longitude."""
    flags = "--latitude-column and --longitude-column, or --point-column"
    if not of_calls:
        flags = "the header: call the columns latitude and longitude"
    centre = None if near is None or not len(near) else np.median(near, axis=0)
    if options.near is not None:
        centre = np.array(options.near[::-1])
    if centre is not None and not (options.crs or table.crs):
        restore_points(table, centre)
    if options.point_column:
        point = _candidate(table, options, (given(table, options.point_column, "--point-column"),))
        return Positions(_oriented(table, options, point, centre, flags).columns)
    if options.latitude_column or options.longitude_column:
        return Positions(_given_pair(table, options, flags))

    if not table.has_header and centre is None:  # nothing could bear out a guess
        raise ValueError(f"{table.path}: {listing(table)}")

    found = _hinted(table, options, flags)
    if not any(each.filled and each.lonlat is not None for each in found):
        taken = {i for each in found for i in each.columns}
        found += _nameless(table, options, taken, centre)
    placed = [each for each in found if each.filled and each.lonlat is not None]
    if placed:
        main = _likeliest(table, placed, flags)
        if ENOUGH <= main.filled < 0.99 * len(table.sample):
            found += _moving_with(table, options, main, {i for each in found for i in each.columns})
    elif found:  # it may be filled further down, or reading it will ask for --crs
        main = min(found, key=lambda each: (each.rank > DEGREES, not each.filled, each.rank))
    else:
        return Positions((_no_position(table, flags),))

    others = sorted((each for each in found if each is not main), key=lambda each: each.rank)
    spare = [each for each in others if each.lonlat is not None and _agree(main, each)]
    unplaced = [each for each in others if each.filled and not (each.is_degrees or each in spare)]
    return Positions(
        _oriented(table, options, main, centre, flags).columns,
        tuple(each.columns for each in spare),
        tuple(each.columns for each in unplaced),
    )


def _given_pair(table: Table, options: ReadOptions, flags: str) -> Columns:
    def axis(name: str | None, what: str, patterns: tuple[str, str]) -> int:
        if name:
            return given(table, name, f"--{what}-column")
        found = (
            named(table, form.format(each)) for each in patterns for form in ("^(?:{})$", "{}")
        )
        return only(table, next(filter(None, found), []), f"the {what}", flags)

    return (
        axis(options.longitude_column, "longitude", (names.LONGITUDE, names.EASTING)),
        axis(options.latitude_column, "latitude", (names.LATITUDE, names.NORTHING)),
    )


def _candidate(
    table: Table, options: ReadOptions, columns: Columns, rank: int = POINTS
) -> _Candidate:
    count = int((table.sample[list(columns)] != "").all(axis=1).sum())
    try:
        xy = read_positions(table, table.sample, columns, options)
        xy[is_blank(xy)] = np.nan
        count = int(np.isfinite(xy[:, 0]).sum())
        lonlat = to_degrees(table.path, xy, projection_of(table, xy, options.crs))
    except ValueError:  # raised again if these columns are read
        return _Candidate(columns, rank, count, None, False)
    return _Candidate(columns, rank, count, lonlat, are_degrees(xy))


def _hinted(table: Table, options: ReadOptions, flags: str) -> list[_Candidate]:
    """Columns of points, and pairs whose names differ only in the axis."""
    standard = named(table, f"^geometry$|{names.SCENE_POINT}")
    found = [
        _candidate(table, options, (i,), GEOMETRY if i in standard else POINTS)
        for i in range(len(table.names))
        if holds_points(table, i)
    ]

    def axis(pattern: str, other: str) -> dict[int, str]:
        return {
            i: " ".join(re.sub(pattern, "", names.meaning(table.names[i])).split())
            for i in named(table, pattern)
            if i not in named(table, other) and _holds_numbers(table, i)
        }

    for x_pattern, y_pattern, rank in (
        (names.LONGITUDE, names.LATITUDE, DEGREES),
        (names.EASTING, names.NORTHING, AXES),
    ):
        xs, ys = axis(x_pattern, y_pattern), axis(y_pattern, x_pattern)
        pairs = [(x, y) for x in xs for y in ys if xs[x] == ys[y]]
        if xs and ys and not pairs and (rank == DEGREES or not found):
            x = only(table, [i for i in xs if not xs[i]] or list(xs), "the longitude", flags)
            pairs = [
                (x, only(table, [i for i in ys if not ys[i]] or list(ys), "the latitude", flags))
            ]
        found += [_candidate(table, options, pair, rank - (not xs[pair[0]])) for pair in pairs]
    return found


def _holds_numbers(table: Table, column: int) -> bool:
    values = some_values(table, column)
    return not len(values) or bool(values.str.match(r"[^\d]{0,3}\d").any())


def holds_points(table: Table, column: int) -> bool:
    values = some_values(table, column)
    is_point = values.str.contains(r"\d[.,]\d|^POINT").to_numpy()
    if is_point.sum() <= 0.3 * len(values):
        return False
    return bool((is_point & np.isfinite(parse_points(values)).all(axis=1)).mean() > 0.3)


def _nameless(
    table: Table, options: ReadOptions, taken: set[int], centre: np.ndarray | None
) -> list[_Candidate]:
    """Pairs of columns whose numbers vary as little as a city's coordinates do."""
    degrees, grid = [], []
    for i in sorted(set(range(len(table.names))) - taken):
        values = some_values(table, i)
        values = values[values.str.contains("[2-9]")]  # leaves out the stand-ins 0 and -1
        if (
            not len(values)
            or values.str.fullmatch(r"\D?[\d.,]+([eE][-+]?\d+)?\W{0,2}[NSEW]?").mean() < 0.8
        ):
            continue
        low, high = np.quantile(np.nan_to_num(parse_numbers(values, None, False)), (0.2, 0.8))
        if max(-low, high) <= 180:
            digits = 3 if centre is None else 2  # a known city rules out other small numbers
            is_fine = values.str.contains(rf"[.,]\d{{{digits}}}").mean() > 0.5
            degrees += [i] if is_fine and high - low < 2 else []
        elif 200 < high - low < 500_000:
            grid.append(i)

    if centre is None:
        pairs = [
            pair for pair in combinations(degrees, 2) if len(degrees) == 2 or np.ptp(pair) == 1
        ]
        return [_candidate(table, options, pair, NAMELESS) for pair in pairs]
    pairs = list(combinations(degrees[:12], 2))
    pairs += list(combinations(grid[:12], 2)) if options.crs or table.crs else []
    both_ways = (_candidate(table, options, way, NAMELESS) for p in pairs for way in (p, p[::-1]))
    near = [each for each in both_ways if _metres_from(each, centre) < SAME_CITY_M]
    return [each for each in near if np.ptp(each.columns) == 1] or near


def _moving_with(
    table: Table, options: ReadOptions, main: _Candidate, taken: set[int]
) -> list[_Candidate]:
    """Of the other columns, the fullest pair whose numbers rise and fall with the main position."""
    assert main.lonlat is not None
    axes: tuple[list[int], list[int]] = [], []
    for column in sorted(set(range(len(table.names))) - taken):
        numbers = pd.Series(plain_numbers(table.sample[column].str.replace(",", ".")))
        for axis, degrees in zip(axes, main.lonlat.T, strict=True):
            both = pd.DataFrame({"own": numbers, "main": degrees}).dropna()
            if both.nunique().min() >= ENOUGH and both.rank().corr().iloc[0, 1] > 0.98:
                axis.append(column)
    if not all(axes):
        return []
    pair = tuple(max(axis, key=lambda i: len(filled(table, i))) for axis in axes)
    return [_candidate(table, options, pair, NAMELESS)]


def _metres_from(candidate: _Candidate, centre: np.ndarray) -> float:
    if candidate.lonlat is None or not candidate.filled:
        return np.inf
    metres = metres_between(centre, np.nanmedian(candidate.lonlat, axis=0))
    return float(np.nan_to_num(metres, nan=np.inf))


def _likeliest(table: Table, placed: list[_Candidate], flags: str) -> _Candidate:
    richest = max(placed, key=lambda each: each.places)
    # A few places over and over are the units' stations, the hospitals or the town hall.
    placed = [
        each
        for each in placed
        if richest.places < ENOUGH
        or each.places > min(richest.places, each.filled) / 5
        or _agree(richest, each)
    ]
    first = min(placed, key=lambda each: (each.rank, -each.filled, -each.places))
    rivals = [each for each in placed if each.rank == first.rank]
    if not all(_agree(first, each) for each in rivals):
        pairs = " or ".join(quoted(table, each.columns, " and ") for each in rivals)
        raise ValueError(f"{table.path}: the position may be {pairs}. Choose with {flags}.")
    return min(
        (each for each in placed if each.is_degrees and _agree(first, each)),
        key=lambda each: (each.rank, -each.places),
        default=first,
    )


def _agree(main: _Candidate, other: _Candidate) -> bool:
    """Whether two candidates give the same place in the rows where both give one."""
    if main.lonlat is None or other.lonlat is None:
        return False
    metres = metres_between(main.lonlat, other.lonlat)
    if np.isfinite(metres).any():
        return bool(np.nanquantile(metres, 0.9) < SAME_PLACE_M)
    if not (main.filled and other.filled):
        return main.filled > 0 and other.rank in (PLAIN_DEGREES, GEOMETRY, PLAIN_AXES)
    return _metres_from(other, np.nanmedian(main.lonlat, axis=0)) < SAME_CITY_M


def _oriented(
    table: Table, options: ReadOptions, main: _Candidate, centre: np.ndarray | None, flags: str
) -> _Candidate:
    """Settle which number is the latitude, where no name or standard says so."""
    column = main.columns[0]
    is_wkt = table.sample[column].str.contains("POINT", case=False).any()
    if main.rank <= GEOMETRY or is_wkt or not (main.filled and main.is_degrees):
        return main
    assert main.lonlat is not None
    x, y = np.nanmedian(main.lonlat, axis=0)
    if centre is None:
        fits, fits_swapped = (LATITUDES[0] < latitude < LATITUDES[1] for latitude in (y, x))
    else:
        fits, fits_swapped = metres_between(np.array([(x, y), (y, x)]), centre) < SAME_CITY_M
    if main.rank == NAMELESS and fits == fits_swapped:
        raise ValueError(
            f"{table.path}: {quoted(table, main.columns, ' and ')} look like degrees, but either "
            f"may be the latitude. Choose with {flags}. {listing(table)}"
        )
    if fits or not fits_swapped:
        return main
    if main.rank != NAMELESS:
        table.notes.append(
            f"{table.path.name}: {quoted(table, main.columns, ' and ')} put the city at latitude "
            f"{y:.1f}, longitude {x:.1f}, so the two are read the other way round."
        )
    if len(main.columns) == 2:
        return _candidate(table, options, main.columns[::-1], main.rank)

    def swapped(text: pd.Series) -> pd.Series:
        points = point_text(parse_points(text)[:, ::-1], text.index)
        return points.mask(points == "", text)

    return _candidate(table, options, (table.derive(table.names[column], [column], swapped),))


def _no_position(table: Table, flags: str) -> int:
    if blank := [i for i in named(table, names.POINT) if not len(some_values(table, i))]:
        return only(table, blank, "the position", flags)
    if addresses := [i for i in table.sample if holds_addresses(table, i)]:
        raise NoPosition(
            f"{table.path}: {quoted(table, addresses)} holds addresses, but the builder needs "
            "coordinates and does not geocode online. Give --addresses a file of address points or "
            f"of postcodes' centres. If it has coordinates after all, name them with {flags}."
        )
    raise NoPosition(
        f"{table.path} has no column that looks like the position. Name it with {flags}; or, for "
        f"postcodes or zones, give their centres to --addresses. {listing(table)}"
    )


def holds_addresses(table: Table, column: int) -> bool:
    values = some_values(table, column)
    if column in named(table, names.ADDRESS):
        return bool(values.str.contains(r"\D{3}").any())
    if column in named(table, r"\b(name|station)\b"):
        return False
    # A house number before or after a street's name
    street = values.str.contains(r"^\d{1,5}\w?,? \D{6,}|^\D{6,} \d{1,4}\w?(?:,|$)")
    return len(values) > 0 and street.mean() > 0.5 and values.nunique() > len(values) / 4
