"""The file of `erm advise`: a row for each unit, with what it is doing and where.

The builder's readers take seconds to import, which advice cannot spare.
"""

import csv
import io
import math
import re
from pathlib import Path
from typing import NamedTuple

from erm_agents.analyst.service import locations
from erm_agents.analyst.service.kinds import kind_named
from erm_env.scenario import Scenario
from erm_env.scenario.districts import plain_name
from erm_env.states.described import STATUSES

MAX_BYTES, MAX_UNITS = 200_000, 500
FREE, OFF_DUTY = STATUSES[0], STATUSES[-1]
COLUMNS = {
    "unit": r"unit( id| name)?|name|id|call ?sign|vehicle|ambulance",
    "status": r"status|state",
    "latitude": r"lat(itude)?",
    "longitude": r"lon(g|gitude)?|lng",
    "station": r"station|post|depot|base",
    "minutes": r"min(ute)?s",
    "kind": r"(unit |vehicle )?(kind|type)",
}
OTHER_WORDS = {
    "free": "available|idle|at station|in quarters",
    "driving to a call": "en ?route|responding|dispatched",
    "on scene": "at scene",
    "driving to hospital": "transporting|to hospital",
    "on a break": "(on |meal )?break",
    "off duty": "out of service",
}


class Unit(NamedTuple):
    name: str
    status: str
    position: locations.Position | None
    station: int | None  # where it waits, or is going
    minutes: float  # so far in this status
    kind: str | None = None  # None in a fleet of one kind


def read_units(path: Path, scenario: Scenario) -> list[Unit]:
    """Those on duty."""
    units: dict[str, Unit] = {}
    for line, row in (rows := _rows(path)):
        try:
            unit = _unit(row, scenario, f"Unit {len(units) + 1}")
            if units.setdefault(plain_name(unit.name), unit) is not unit:
                raise ValueError(f"{unit.name!r} is listed twice.")
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from error
    on_duty = [unit for unit in units.values() if unit.status != OFF_DUTY]
    if not 1 <= len(on_duty) <= MAX_UNITS:
        raise ValueError(f"{path} has {len(on_duty)} units on duty. It needs 1 to {MAX_UNITS}.")
    kinds = sorted({plain_name(row.get("kind", "")) for _, row in rows} - {""})
    if len(kinds) > 1 and on_duty[0].kind is None:
        raise ValueError(
            f"{path} has the kinds {kinds[:8]}, but the city has only one. Keep the rows of its "
            "ambulances, and delete that column."
        )
    return on_duty


def _rows(path: Path) -> list[tuple[int, dict[str, str]]]:
    lines = read_small_text(path, MAX_BYTES).splitlines(keepends=True)
    start = next((n for n, line in enumerate(lines) if re.search(r"(?i)stat(us|e)", line)), 0)
    separator = max(",;\t|", key="".join(lines[start : start + 1]).count)
    reader = csv.reader(
        io.StringIO("".join(lines[start:]), ""), delimiter=separator, skipinitialspace=True
    )
    try:
        header, *rows = [(start + reader.line_num, row) for row in reader] or [(0, [])]
    except csv.Error as error:
        raise ValueError(f"{path} cannot be read as CSV: {error}.") from error
    names = [plain_name(name.replace("_", " ")) for name in header[1]]
    roles: dict[str, int] = {}
    for role, pattern in COLUMNS.items():
        found = [n for n, name in enumerate(names) if re.fullmatch(pattern, name)]
        found = [n for n in found if names[n] == role] or found
        if len(found) > 1:
            raise ValueError(f"{path}: the {role} may be {' or '.join(names[n] for n in found)}.")
        roles |= dict.fromkeys([role], found[0]) if found else {}
    if "status" not in roles:
        raise ValueError(f"{path} must be a CSV file whose first row is {','.join(COLUMNS)}.")
    for line, row in rows:
        if "".join(row[len(names) :]).strip():
            raise ValueError(f"{path}, line {line}: it has more fields than the header.")
    return [
        (line, {role: "".join(row[n : n + 1]).strip() for role, n in roles.items()})
        for line, row in rows
        if "".join(row).strip() and row != header[1]
    ]


def _unit(row: dict[str, str], scenario: Scenario, unnamed: str) -> Unit:
    said = re.sub("[-_]", " ", plain_name(row["status"]))
    known = (each for each in STATUSES if re.fullmatch(OTHER_WORDS.get(each, each), said))
    if (status := said if said in STATUSES else next(known, None)) is None:
        raise ValueError(f"The status {row['status']!r} is not one of: {', '.join(STATUSES)}.")
    name, position, station = row.get("unit") or unnamed, None, None
    if status == OFF_DUTY:
        return Unit(name, status, None, None, 0)
    if row.get("latitude") or row.get("longitude"):
        position = _number(row, "longitude", -180, 180), _number(row, "latitude", -180, 180)
        locations.square_at(scenario, position)
    if row.get("station"):
        names = [each.name for each in locations.stations_of(scenario)[0]]
        station = locations.find(row["station"], names, "station")
    if position is None and (station is None or status not in (FREE, "on a break")):
        raise ValueError(
            f"{name} needs a latitude and a longitude. One that waits may name its station instead."
        )
    minutes = _number(row, "minutes", 0, 1440) if row.get("minutes") else 0
    return Unit(name, status, position, station, minutes, _kind(row.get("kind"), scenario))


def _kind(text: str | None, scenario: Scenario) -> str | None:
    """By default an ambulance."""
    if not (operations := scenario.operations) or len(operations.kinds) < 2:
        return None
    names = [kind.name for kind in operations.kinds]
    return names[locations.find(text, names, "kind")] if text else kind_named(operations, None).name


def _number(row: dict[str, str], name: str, low: float, high: float) -> float:
    try:
        number = float(row.get(name, "").replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        raise ValueError(f"The {name} {row.get(name, '')!r} is not a number from {low} to {high}.")
    return number


def read_small_text(path: Path, most_bytes: int) -> str:
    """In any of the encodings that editors and spreadsheets save."""
    if path.stat().st_size > most_bytes:
        raise ValueError(
            f"{path.name} is over the limit of {most_bytes:,} bytes. Is it the right file?"
        )
    data = path.read_bytes()
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
