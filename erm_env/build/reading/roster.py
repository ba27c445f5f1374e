"""Reading a roster: a row for each shift, with its start, length, crews, station, days and kind."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from erm_env.build.opening.tables import Table, open_table
from erm_env.build.reading.columns import words
from erm_env.build.reading.names import CALL_SIGN, KIND
from erm_env.build.reading.station_names import depots_named, nearest_names, plain_name
from erm_env.scenario.operations import MAX_SHIFTS, WEEKDAYS, Shift

# The first role whose pattern a column's name matches is the column's.
NAMES = {
    "days": r"\b(days?|weekdays?|dow)\b",
    "kind": KIND,
    "station": r"\b(station|depot|base|post|site|location)",
    "start": r"\b(start|begin|from\b|time on\b|on time\b|on$)",
    "end": r"\b(end|finish|until\b|to$|off\b)",
    "hours": r"\b(hours|hrs?|length|duration)\b",
    "count": r"\b(count|crews|units|ambulances|vehicles|responders|quantity|qty)\b"
    r"|^(n|no|num|number)$",
    "span": r"^(shift|times?|shift times?)$",
    "call_sign": CALL_SIGN,
}
CLOCK = re.compile(r"(\d{1,2})(?:[:h](\d\d)?(?::00(?:\.0+)?)?|(\d\d))?(?: ?([ap])\.? ?m?\.?)?")
A_WHOLE_DAY = r"^1 day[.,s]? 0?0:00:00$"  # a spreadsheet's 24:00
NAMED_CLOCKS = {"midnight": 0.0, "noon": 12.0, "midday": 12.0}
RANGE = r"\s*(?:[-\u2013\u2014]|\bto\b|\bthrough\b|\bthru\b)\s*"
NAMED_DAYS = {
    r"|all( days| week)?|daily|every ?day": "mon-sun",
    r"weekdays?|workdays?": "mon-fri",
    r"weekends?": "sat-sun",
}
DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
LISTED_ROWS = 30


def read_roster(
    path: Path, depot_names: Sequence[str], notes: list[str], kinds: Sequence[str] = ()
) -> tuple[Shift, ...]:
    """The file's shifts. One error lists every row that cannot be read. `kinds` are the city's."""
    return tuple(shift for shift, _ in read_crews(path, depot_names, notes, kinds))


def read_crews(
    path: Path, depot_names: Sequence[str], notes: list[str], kinds: Sequence[str] = ()
) -> list[tuple[Shift, str]]:
    """Each shift, with its call signs as written, or ''."""
    table = open_table(path, lambda name: _role(name) is not None, None, None)
    roles = _roles(table, notes)
    rows = table.sample[list(roles.values())].set_axis(list(roles), axis=1)
    is_total = table.sample.apply(lambda text: text.str.fullmatch(r"(?i)(grand )?totals?:?"))
    is_header = (rows == [table.names[i] for i in roles.values()]).all(axis=1)
    rows = rows[(rows != "").any(axis=1) & ~is_total.any(axis=1) & ~is_header]
    if len(rows) > MAX_SHIFTS:
        raise ValueError(f"{path} has over {MAX_SHIFTS:,} shifts, the limit. Give one usual week.")
    if "kind" in rows and len(kinds) < 2:
        if len(written := list(dict.fromkeys(rows.pop("kind").str.casefold()))) > 1:
            notes.append(
                f"{path.name} has crews of the kinds {written[:8]}, but the city has one kind, so "
                "all of them count as ambulances. Delete the others' rows, or build with --kinds."
            )
    elif "kind" not in rows and len(kinds) > 1:
        notes.append(
            f"{path.name} has no column kind, so all its crews are of the kind {kinds[0]}."
        )
    numbered = re.findall(r"\d+", " ".join(rows.get("days", [])))
    monday = 0 if "0" in numbered else 1 if "7" in numbered else None
    if numbered and monday is not None:
        notes.append(f"{path.name}: day {monday} is taken to be Monday. Names leave no doubt.")

    shifts, faults = [], dict.fromkeys(table.misshapen, "more fields than the header has")
    for number, row in rows.iterrows():
        try:
            shift = read_shift(row.to_dict(), depot_names, monday, kinds)
            shifts.append((shift, row.get("call_sign", "")))
        except ValueError as error:
            faults[number] = str(error).rstrip(".")
    if faults:
        listed = "; ".join(f"row {row}: {faults[row]}" for row in sorted(faults)[:LISTED_ROWS])
        raise ValueError(f"{path}, {listed}{' and more' * (len(faults) > LISTED_ROWS)}.")
    if not any(shift.count for shift, _ in shifts):
        raise ValueError(f"{path} has no shift with a crew. Add rows such as 07:00,12,3.")
    notes += table.notes
    return [(shift, signs) for shift, signs in shifts if shift.count]


def _role(name: str) -> str | None:
    return next((role for role, pattern in NAMES.items() if re.search(pattern, words(name))), None)


def _roles(table: Table, notes: list[str]) -> dict[str, int]:
    filled = [i for i in range(len(table.names)) if (table.sample[i] != "").any()]
    roles: dict[str, int] = {}
    for column in filled:
        role = _role(table.names[column])
        if role == "call_sign" and role in roles:
            continue
        if role in roles:
            names = table.names[roles[role]], table.names[column]
            raise ValueError(f"{table.path}: the {role} may be {names[0]!r} or {names[1]!r}.")
        if role:
            roles[role] = column
    if "start" in roles:
        roles.pop("span", None)  # then it is the shift's name
    if "span" not in roles and not ("start" in roles and {"end", "hours"} & set(roles)):
        raise ValueError(
            f"{table.path} needs the columns start and hours (or end), and may have count, "
            "station, days and kind. Its columns are "
            f"{', '.join(repr(name[:40]) for name in table.names[:20])}."
        )
    if unused := [table.names[i] for i in filled if i not in roles.values()]:
        crews = "" if "count" in roles else " With no column named count, each row is one crew."
        notes.append(f"{table.path.name}: the columns {unused} are not used.{crews}")
    return roles


def read_shift(
    row: dict[str, str], depot_names: Sequence[str], monday: int | None, kinds: Sequence[str] = ()
) -> Shift:
    faults = []

    def read(role: str, parse: Callable[[str], Any]) -> Any:
        try:
            return parse(row.get(role, ""))
        except ValueError as error:
            faults.append(f"the {role} {row.get(role, '')[:40]!r} {error}")

    if "span" in row:
        row["start"], row["end"] = [*re.split(RANGE, row["span"], maxsplit=1), ""][:2]
    start = read("start", _clock)
    end = read("end", _clock) if row.get("end") else None
    hours = read("hours", _length) if row.get("hours") or not row.get("end") else None
    count = read("count", _count) if "count" in row else 1
    station = read("station", lambda name: _station(name, depot_names))
    days = read("days", lambda text: read_days(text, monday))
    kind = read("kind", lambda name: _kind(name, kinds)) if "kind" in row else None
    if faults:
        raise ValueError(", and ".join(faults))
    if end is not None:
        until_end = (end - start) % 24 or 24
        if hours is not None and abs(hours - until_end) > 0.02:
            raise ValueError(f"it lasts {hours:g} hours, but ends after {until_end:g}")
        if hours is None and end < start <= 12 and re.fullmatch(r"[1-9]\d?", row["end"]):
            raise ValueError(f"the end {row['end']!r} may be am or pm; write it as 17:00")
        hours = until_end
    if start == 24:  # Monday 24:00 is Tuesday's start
        days = tuple(sorted((day + 1) % 7 for day in days))
    return Shift(start % 24, hours or 24, count, station, days, kind)


def _clock(text: str) -> float:
    """The hour of the day from 7, 7.5, 07:30, 0730, 7h30, 7.30 or 7:30 pm."""
    text = re.sub(r"^(1899|1900|1904|1970)-\d\d-\d\d[ t]| ?(hrs|o'clock|uhr)$", "", text.lower())
    text = " ".join(text.split()).replace(",", ".")
    text = re.sub(A_WHOLE_DAY, "24:00", text)
    if text in NAMED_CLOCKS:
        return NAMED_CLOCKS[text]
    if re.fullmatch(r"0\.\d{3,}", text):  # a spreadsheet's share of a day
        return round(float(text) * 24 * 60) / 60
    if re.fullmatch(r"(?!0\.[1-9])\d{1,2}\.(0+|[27]?50*)", text) and float(text) <= 24:
        return float(text)
    text = re.sub(r"^(\d{3,4})\.0+$", r"\1", text)
    if found := CLOCK.fullmatch(re.sub(r"^(\d{1,2})\.(00|15|30|45)", r"\1:\2", text)):
        hour, minute, half = int(found[1]), int(found[2] or found[3] or 0), found[4]
        if half and 1 <= hour <= 12:
            hour, half = hour % 12 + 12 * (half == "p"), None
        if not half and minute < 60 and hour + minute / 60 <= 24:
            return hour + minute / 60
    raise ValueError("is not a time of day such as 07:30")


def _length(text: str) -> float:
    text = re.sub(r" ?(h|hrs?|hours?)$", "", text.lower()).replace(",", ".")
    text = re.sub(f"{A_WHOLE_DAY}|^1900-01-01 00:00:00$", "24", text)
    if re.fullmatch(r"\d+\.(15|30|45)", text):
        raise ValueError("may be hours and minutes, or a decimal; write 8:30 or 8.5")
    found = re.fullmatch(r"(\d+(?:\.\d+)?)(?:[:h]([0-5]\d)(?::00)?)?", text)
    if found and 1 <= (hours := float(found[1]) + int(found[2] or 0) / 60) <= 24:
        return hours
    raise ValueError("is not a length from 1 to 24 hours")


def _count(text: str) -> int:
    if not (found := re.fullmatch(r"(\d{1,3})([.,]0{1,2})?", text)):
        raise ValueError("is not a whole number of crews")
    return int(found[1])


def _station(name: str, depot_names: Sequence[str]) -> str | None:
    found = depots_named(name, depot_names) if name else []
    if not found and (not name or plain_name(name) in ("any", "anywhere")):
        return None
    if len(found) == 1:
        return found[0]
    nearest = ", ".join(map(repr, nearest_names(name, depot_names)))
    raise ValueError(f"is not one of the depots (nearest: {nearest})")


def _kind(name: str, kinds: Sequence[str]) -> str:
    for kind in kinds:
        if plain_name(kind) == plain_name(name):
            return kind
    raise ValueError(f"is not one of the city's kinds, {', '.join(kinds)}")


def read_days(text: str, monday: int | None) -> tuple[int, ...]:
    """The days of Mon-Fri, 'Sat, Sun', weekends and the like."""
    text = text.lower()
    text = next((days for name, days in NAMED_DAYS.items() if re.fullmatch(name, text)), text)

    def day(name: str) -> int:
        if name.isdigit():
            if monday is None or not 0 <= int(name) - monday < len(WEEKDAYS):
                raise ValueError("do not say which number is Monday; write names, as Mon-Fri")
            return int(name) - monday
        stem = name.rstrip(".").removesuffix("s") or name
        found = [number for number, full in enumerate(DAY_NAMES) if stem and full.startswith(stem)]
        if len(found) != 1:
            raise ValueError("are not days such as Mon-Fri or 'Sat Sun'")
        return found[0]

    days = set()
    for part in re.findall(r"[^\s,;/|&+\[\]']+", re.sub(RANGE, "-", text.replace(" and ", " "))):
        first, last = day(part.partition("-")[0]), day(part.split("-", 1)[-1])
        days |= {(first + step) % 7 for step in range((last - first) % 7 + 1)}
    return tuple(sorted(days))
