"""Finding a table's columns by name and content. Doubt is an error that names the flag."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table
from erm_env.build.options import ReadOptions
from erm_env.build.reading.numbers import parse_points, plain_numbers
from erm_env.build.reading.times import parse_clocks, split_stamps

# Each pattern is searched for in a name's lower-case words, joined by single spaces.
LATITUDE = r"\b(lat|latitude?|latitudine|breite|breitengrad)\b|latitude"
LONGITUDE = r"\b(lon|long|lng|longitude?|longitudine|lange|langengrad)\b|longitude"
EASTING = r"\b(x|xcoord\w*|easting)\b"
NORTHING = r"\b(y|ycoord\w*|northing)\b"
POINT = r"\b(location|point|geom|geometry|wkt|coordinates?|position|geolocation)\b"
TIME = r"time|date|\b(dt|dttm|tm|ts|hour|datum|zeit|uhrzeit|fecha|hora|heure|received|when)\b"
CALL_TIME = (  # the likeliest names for when the call came, best first
    r"receiv|\brecv|\brcvd",
    r"^(date|time|date ?time|time ?stamp|date and time)( (local|utc))?$",
    r"\b(call|alarm|incident|crash|accident|event|occur|creat|report)",
)
OTHER_TIME = r"updat|modif|edit|load|export|as of|clos|watch|birth|hospital|dispatch|assign|respon"
UNIT_TIMES = {
    "en_route": r"\ben ?route|^response dt ?tm$|\bresponding\b",
    "on_scene": r"\b(on|at) ?scene|arriv",
    "transport": r"\btransport|\b(depart\w*|left|leave) scene|\bto hosp",
    "available": r"\bavailable|\bclear|\bin ?service",
}
RESPONSE = r"\b(response|resp)\b.*\b(time|s|sec|secs|seconds|min|mins|minutes)\b|^response$"
CALL_ID = (
    r"^((master|cad|fire|ems) )*(incident|inc|call|event|cad|case|run|crash|accident) ?"
    r"(id|number|num|no|nbr|nr|key)$"
)
CALL_TYPE = r"type|categor|nature|problem|descr|class"
UNIT = r"\b(unit|apparatus|vehicle|resource)"
NAME = r"name|station|depot|hospital|facility|label|title"
CAPACITY = r"^(capacity|places|bays)$"
ANY_NAME = "|".join(
    (LATITUDE, LONGITUDE, EASTING, NORTHING, POINT, TIME, CALL_ID, r"^(name|type)$")
)


def words(name: str) -> str:
    name = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    plain = "".join(letter for letter in name if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain.replace("#", " number").lower()))


def name_recogniser(options: ReadOptions) -> Callable[[str], bool]:
    given = {words(value) for key, value in vars(options).items() if "_column" in key and value}

    def known(name: str) -> bool:
        is_value = name.endswith(")") and bool(re.search(r"\d\.\d", name))  # as POINT (1.5 2.5)
        text = words(name[:100])
        return not is_value and (text in given or bool(re.search(ANY_NAME, text)))

    return known


def named(table: Table, pattern: str) -> list[int]:
    return [i for i, name in enumerate(table.names) if re.search(pattern, words(name))]


def given(table: Table, name: str, flag: str) -> int:
    found = [i for i, each in enumerate(table.names) if each == name]
    found = found or [i for i, each in enumerate(table.names) if words(each) == words(name)]
    if not found:
        raise ValueError(f"{table.path} has no column {name!r} ({flag}). {_listing(table)}")
    return _only(table, found, repr(name), f"a header that names it once, and {flag}")


def _listing(table: Table) -> str:
    return f"Its columns are {', '.join(repr(name[:40]) for name in table.names[:40])}."


def _only(table: Table, found: Sequence[int], what: str, flag: str) -> int:
    if not found:
        raise ValueError(
            f"{table.path} has no column that looks like {what}. Name it with {flag}. "
            + _listing(table)
        )
    if any(not table.sample[found[0]].equals(table.sample[other]) for other in found[1:]):
        names = " or ".join(repr(table.names[i]) for i in found)
        raise ValueError(f"{table.path}: {what} may be {names}. Choose with {flag}.")
    return found[0]


def _values(table: Table, column: int) -> pd.Series:
    """A few of the column's values that are not blank, from all over the sample."""
    values = table.sample[column]
    values = values[values != ""]
    return values.iloc[:: max(1, len(values) // 200)]


def position_columns(table: Table, options: ReadOptions, of_calls: bool) -> tuple[int, ...]:
    """The x and y columns, or the one column of points."""
    flags = "--latitude-column and --longitude-column, or --point-column"
    if not of_calls:
        flags = "the header: call the columns latitude and longitude"
    if options.point_column:
        return (given(table, options.point_column, "--point-column"),)

    def axis(name: str | None, flag: str, patterns: tuple[str, str]) -> list[list[int]]:
        if name:
            return [[given(table, name, flag)]] * 2
        return [named(table, f"^(?:{pattern})$") or named(table, pattern) for pattern in patterns]

    xs = axis(options.longitude_column, "--longitude-column", (LONGITUDE, EASTING))
    ys = axis(options.latitude_column, "--latitude-column", (LATITUDE, NORTHING))
    pairs = [
        ([i for i in x if i not in y], [i for i in y if i not in x])
        for x, y in zip(xs, ys, strict=True)
    ]
    degrees, projected = (bool(x and y) for x, y in pairs)
    blank = degrees and not any(len(_values(table, i)) for i in pairs[0][0])
    if not degrees or blank:
        points = [i for i in range(len(table.names)) if _holds_points(table, i)]
        if points or not (degrees or projected):
            geometry = [i for i in points if table.names[i] == "geometry"]
            return (
                _only(table, geometry or points or _blank_points(table), "the position", flags),
            )
    x, y = pairs[0 if degrees else 1]
    return _only(table, x, "the longitude", flags), _only(table, y, "the latitude", flags)


def _holds_points(table: Table, column: int) -> bool:
    values = _values(table, column)
    xy = parse_points(values) if len(values) else np.empty((0, 2))
    is_point = np.isfinite(xy).all(axis=1) & values.str.contains(r"\d[.,]\d|^POINT").to_numpy()
    return bool(is_point.sum() > 0.3 * len(values))


def _blank_points(table: Table) -> list[int]:
    return [i for i in named(table, POINT) if not len(_values(table, i))]


def _time_kind(table: Table, column: int) -> str | None:
    """'stamp', 'date' or 'clock', by what most of the column's values are."""
    values = _values(table, column)
    if not len(values) or values.str.contains(r"\d").mean() < 0.5:
        return None
    has_time_name = column in named(table, "|".join([TIME, *UNIT_TIMES.values()]))
    number = plain_numbers(values)
    numeric = np.isfinite(number).mean() > 0.5
    if numeric and not has_time_name:
        return None
    parts = split_stamps(values)
    if (parts["c"] != "").mean() >= 0.5:
        if (parts["a"].isin(["1899", "1900"]) | parts["c"].isin(["1899", "1900"])).all():
            return "clock"
        timed = (parts["minute"] + parts["second"]).str.contains("[1-9]").any()
        return "stamp" if timed or len(set(parts["hour"]) - {""}) > 1 else "date"
    if numeric and np.nanmin(number) > 20_000 and (np.nanmax(number) < 80_000 or number[0] > 3e8):
        return "stamp" if (number % 1 > 0).any() or number[0] > 3e8 else "date"
    is_clock = np.isfinite(parse_clocks(values)[0]).mean() >= 0.5
    return "clock" if is_clock and (has_time_name or values.str.contains(":").any()) else None


def time_columns(table: Table, options: ReadOptions) -> tuple[int, ...]:
    """The one column of date and time, or the date's and the clock time's."""
    time = given(table, options.time_column, "--time-column") if options.time_column else None
    date = given(table, options.date_column, "--date-column") if options.date_column else None
    if time is not None and date is not None:
        return date, time
    if time is not None and _time_kind(table, time) != "clock":
        return (time,)

    kinds = {i: _time_kind(table, i) for i in range(len(table.names))}
    later = set(named(table, "|".join([OTHER_TIME, *UNIT_TIMES.values()])))

    def rank(column: int) -> int:
        name = words(table.names[column])
        tiers = [tier for tier, pattern in enumerate(CALL_TIME) if re.search(pattern, name)]
        return len(CALL_TIME) + 1 if column in later else min(tiers, default=len(CALL_TIME))

    def best(*wanted: str) -> list[int]:
        found = [i for i, kind in kinds.items() if kind in wanted]
        return [i for i in found if rank(i) == min(map(rank, found))]

    stamps, clocks = best("stamp"), best("clock") if time is None else [time]
    dates = best("date") if date is None else [date]
    apart = dates and clocks and (not stamps or rank(clocks[0]) < rank(stamps[0]))
    if apart or time is not None or (date is not None and clocks):
        return (
            _only(table, dates or stamps, "the call's date", "--date-column"),
            _only(table, clocks, "the call's time", "--time-column"),
        )
    if date is not None:
        return (date,)
    if not stamps or (dates and stamps[0] in later and dates[0] not in later):
        unread = [i for i in named(table, r"\b(time|hour)\b") if kinds[i] is None]
        stamps = dates + (stamps or unread) if dates else []
    return (_only(table, stamps, "the call's time", "--time-column"),)


def id_column(table: Table, options: ReadOptions) -> int | None:
    if options.id_column is not None:
        return given(table, options.id_column, "--id-column") if options.id_column else None
    return next(iter(named(table, CALL_ID)), None)


def matches(values: pd.Series, pattern: str) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    pattern = " ".join(str(pattern).casefold().split()).replace("[", "[[]")
    found = [fnmatchcase(" ".join(value.casefold().split()), pattern) for value in distinct]
    return np.array(found, bool)[codes]


def filter_column(table: Table, kind: str, name: str | None, wanted: Sequence[str]) -> int:
    """The column that --types or --units looks at; `kind` is 'type' or 'unit'."""
    if name:
        return given(table, name, f"--{kind}-column")
    units = named(table, UNIT)
    found = units if kind == "unit" else [i for i in named(table, CALL_TYPE) if i not in units]
    holding = [i for i in found if any(matches(table.sample[i], each).any() for each in wanted)]
    return _only(table, holding or found, f"the {kind}", f"--{kind}-column")


def unit_time_columns(table: Table, options: ReadOptions, taken: Sequence[int]) -> dict[str, int]:
    found: dict[str, int] = {}
    for stage, pattern in UNIT_TIMES.items():
        flag = f"--{stage.replace('_', '-')}-column"
        if (name := getattr(options, f"{stage}_column")) is not None:
            found |= {stage: given(table, name, flag)} if name else {}
            continue
        others = [*taken, *(named(table, "hosp|destination") if stage == "on_scene" else [])]
        candidates = [i for i in named(table, pattern) if i not in others]
        candidates = [i for i in candidates if _is_moment(table, i)]
        if candidates:
            found[stage] = _only(table, candidates, f"the {stage} time", flag)
    return found


def _is_moment(table: Table, column: int) -> bool:
    kind = _time_kind(table, column)
    if kind != "clock":
        return kind == "stamp"
    values = _values(table, column)  # durations look like clock times, but crowd after midnight
    return bool(values.str.contains(":").all() and np.nanmedian(parse_clocks(values)[0]) > 7200)


def holds_clock_times(table: Table, column: int) -> bool:
    return _time_kind(table, column) == "clock"


def response_column(table: Table, options: ReadOptions, taken: Sequence[int]) -> int | None:
    if options.response_column is not None:
        name = options.response_column
        return given(table, name, "--response-column") if name else None
    found = [
        i
        for i in named(table, RESPONSE)
        if i not in taken
        and _values(table, i).str.fullmatch(r"-?[\d.,: ]+").mean() > 0.5
        and not _is_moment(table, i)
    ]
    if found:
        return _only(table, found, "the response time", "--response-column")
    for column in [i for i in named(table, RESPONSE) if i not in taken][:1]:
        table.notes.append(
            f"{table.names[column]!r} is not clearly a duration, so it is not used "
            "(see --response-column)."
        )
    return None
