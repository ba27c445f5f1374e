"""The flags of the analyst's commands. It imports nothing slow, so that help comes at once."""

import argparse
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any

MOST_NEW_STATIONS = 5
SWITCH = "yes"  # what a flag without a value holds, as a file would say it
SUMMARIES = {
    "what-if": "compare today with a change of demand, fleet, times, stations or hospitals",
    "size": "find the fewest unit hours that meet a target, or the best roster for given hours",
    "stations": "find the best new sites, or the station whose loss hurts least",
    "table": "make a compliance table to pin up in the control room",
    "advise": "say who should move where now, and what that gains",
}
DETAILS = {
    "what-if": """\
A number with a sign changes today's value, as +600, -2 or +10% do. Crews that a
change does not touch keep their stations. If the fleet outgrows the stations,
they are assumed to hold more, and the answer says so.""",
    "size": """\
A unit hour is one crew on duty for an hour. Shifts start on the hour from 06:00
to 23:00, and are the same every day. OR-Tools shares the hours among shifts, and
the simulator chooses the total and the stations. The search looks no further
than 166 crews on duty on average, or today's number if that is more. In a city
with over 300 places it stops within 1% of the hours, and does not try cutting or
moving single shifts. Under --policy, the policy decides only the total.""",
    "stations": """\
For --add, OR-Tools proposes the sites that make drives shortest (the p-median)
among the 300 most promising, and the simulator tries them against their rivals.
--close closes each station in turn, and moves its crews as what-if would. Under
--policy, only the last round of --close and the reported figures are played by
the policy.""",
    "table": """\
With k crews free, the table's first k stations should be covered. The answer
gives its gain and its driving if it is always followed, and under the service
rules also if only the moves that pay are made.""",
    "advise": """\
The moves are those of the planner lookahead that gain at least a second each.

The file of --state has the columns unit and status. A status is free, driving
to a call, on scene, driving to hospital, at hospital, on a break, or off duty.
latitude and longitude say where the unit is, or where the call is that it
drives to; a unit at its station needs neither. station is where it waits or
would go next, by default the nearest with room. minutes is how long it has been
on scene, at hospital or on its break. kind is for a mixed fleet, where kinds
that keep to their stations need no rows, and kinds that take different jobs are
advised apart, each as if it answered every call.""",
}
EXAMPLES = {
    "what-if": [
        "san-francisco-service --demand 1.1 --handover-s +600",
        "virginia-beach --close-station R09 --add-station 36.83,-76.17 --out moved",
        "city.npz --close-station 'Bow,Belsize,Downham' --withdraw",
        "city.npz --demand 'Harbour=1.2' --add-shift 'R09,07:00,12' --replay winter.csv",
        "city.npz --variants variants.yaml",
    ],
    "size": [
        "san-francisco-service --share 0.9 --within-s 720",
        "city.npz --unit-hours today --demand 'Harbour=1.2'",
        "virginia-beach --priority routine --share 95% --shift-hours 12",
    ],
    "stations": [
        "virginia-beach --add 2",
        "city.npz --add 1 --sites plots.csv",
        "city.npz --close",
    ],
    "table": ["san-francisco-service --out wall"],
    "advise": ["city.npz --state units.csv --time 'Fri 17:30'"],
}


# Advice takes the fleet from its own file.
OF_THE_FLEET = ("responders", "roster", "add_shift", "drop_shift", "withdraw")


def _flag(metavar: str, explanation: str, repeats: bool = False) -> Any:
    return field(default=(), metadata={"metavar": metavar, "help": explanation, "repeats": repeats})


@dataclass(frozen=True)
class Changes:
    """Each holds the values as they were typed. They are the flags, and the keys of a file."""

    demand: tuple[str, ...] = _flag(
        "[WHICH=]FACTOR",
        "calls against today's, up to 5 times: 1.1 or +10%%. WHICH limits that to districts, "
        "priorities and times, as in 'Harbour,urgent,Sat 22:00-03:00=2'. Several multiply",
        True,
    )
    responders: tuple[str, ...] = _flag(
        "N",
        "vehicles, in today's pattern of shifts: 30 or +2. The least missed go, and new ones "
        "stand where they help most",
    )
    roster: tuple[str, ...] = _flag(
        "FILE",
        "other shifts, as for erm build. Crews that today has too keep their vehicles and "
        "stations, unless fewer than half remain. It replaces only the kinds that it lists",
    )
    add_shift: tuple[str, ...] = _flag(
        "STATION,START,HOURS[,DAYS][,KIND]",
        "one more crew, as 'North,07:00,12,Mon-Fri'. At the station 'any', it stands where it "
        "helps most",
        True,
    )
    drop_shift: tuple[str, ...] = _flag("STATION,START[,KIND]", "one crew fewer", True)
    handover_s: tuple[str, ...] = _flag(
        "[HOSPITAL=]SECONDS", "mean time at hospital: 1800, +600 or -25%%", True
    )
    scene_s: tuple[str, ...] = _flag("SECONDS", "mean time on scene, likewise")
    add_station: tuple[str, ...] = _flag(
        "[NAME=]LAT,LON",
        "open a station. It gets a new or displaced vehicle, or else the one that is best moved",
        True,
    )
    move_station: tuple[str, ...] = _flag("NAME=LAT,LON", "move a station and its crews", True)
    close_station: tuple[str, ...] = _flag(
        "NAME",
        "close a station, or several with commas. Their crews go to the stations with room where "
        "they help most",
        True,
    )
    withdraw: tuple[str, ...] = _flag(
        SWITCH, "take closed stations' vehicles out of service instead, so that nobody moves"
    )
    close_hospital: tuple[str, ...] = _flag(
        "NAME",
        "close a hospital, by its name, number or LAT,LON. Its patients go to the others, and a "
        "priority that it alone took may then go to any",
        True,
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            if len(values := getattr(self, each.name)) > 1 and not each.metadata["repeats"]:
                raise ValueError(
                    f"{flag(each.name)} is given as {' and '.join(values)}. Give it once."
                )
        if self.roster and self.responders:
            raise ValueError("--roster and --responders each set the fleet. Give only one.")

    @classmethod
    def of(cls, flags: argparse.Namespace) -> "Changes":
        return cls(**{each.name: tuple(vars(flags).get(each.name) or ()) for each in fields(cls)})

    def __or__(self, other: "Changes") -> "Changes":
        return Changes(**{name: own + vars(other)[name] for name, own in vars(self).items()})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_commands(commands: Any) -> None:
    """`commands` is what argparse's `add_subparsers` returns."""
    own_flags = {"what-if": _what_if, "size": _size, "stations": _stations, "advise": _advise}
    for name, summary in SUMMARIES.items():
        parser = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.\n\n{DETAILS[name]}",
            epilog="examples:" + "".join(f"\n  erm {name} {each}" for each in EXAMPLES[name]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        parser.add_argument("city", metavar="CITY", help="a shipped city, or a file from erm build")
        if name in own_flags:
            own_flags[name](parser.add_argument_group("the question"))
        title = "changes to try" if name == "what-if" else "changes to make before asking"
        _changes(parser.add_argument_group(title), OF_THE_FLEET if name == "advise" else ())
        if name != "advise":
            _shared(parser.add_argument_group("every command").add_argument, name)


def _shared(add: Any, name: str) -> None:
    add(
        "--out",
        default=name,
        metavar="DIR",
        help="the folder for the page and CSV files. An earlier answer there is replaced whole, "
        "but never a file that you added or edited (default: %(default)s)",
    )
    add(
        "--policy",
        metavar="NAME",
        help="who moves free crews, such as lookahead or generalist; for table, what it is "
        "compared with (default: each returns to its station)",
    )
    add(
        "--target-s",
        type=_seconds,
        nargs="+",
        metavar="SECONDS",
        help="a target for each priority, the most urgent first (default: the scenario's)",
    )
    add(
        "--calls",
        type=_whole(1_000, 1_000_000),
        metavar="N",
        help="how many calls to simulate. A run is at least a week, so a large city plays more "
        "(default: 200,000, or 20,000 under a policy or a table)",
    )
    add("--seed", type=_whole(0, 1_000_000), default=0, metavar="N", help="draws other calls")
    add("--districts", metavar="FILE", help="named polygons to report by (default: the scenario's)")
    add("--district-field", metavar="NAME", help="the field that holds their names")
    add("--crs", metavar="CODE", help="their projection, if the file declares none")
    for unit, words in {
        "unit-hour": "a unit hour",
        "overtime-hour": "an hour of overtime",
        "km": "a kilometre",
    }.items():
        add(f"--cost-{unit}", type=_price, metavar="PRICE", help=f"what {words} costs you")
    if name in ("size", "stations"):
        add(
            "--district-floor",
            type=_share,
            metavar="SHARE",
            help="the share to reach in time in each district as well; one with under 100 "
            "simulated calls is not held to it",
        )
    if name != "table":
        add(
            "--kind",
            metavar="NAME",
            help="the kind of unit to ask about, in a mixed fleet (default: the first that "
            "transports, or the only one whose shifts are changed)",
        )
        add("--no-ranges", action="store_true", help="save the time that varying the inputs takes")


def _changes(group: Any, without: tuple[str, ...]) -> None:
    for each in (each for each in fields(Changes) if each.name not in without):
        explanation = each.metadata["help"] + "; may be repeated" * each.metadata["repeats"]
        how = {"action": "append", "metavar": each.metadata["metavar"]}
        if how["metavar"] == SWITCH:
            how = {"action": "store_const", "const": [SWITCH]}
        group.add_argument(flag(each.name), help=explanation, **how)


def _what_if(group: Any) -> None:
    group.add_argument(
        "--variants",
        metavar="FILE",
        help="a YAML file of up to 20 named sets of changes. The flags apply to them all",
    )
    group.add_argument(
        "--replay",
        metavar="FILE",
        help="answer on the recorded calls of this log, played 3 to 10 times. Drawn calls supply "
        "any more demand, and the hours that the log lacks",
    )
    group.add_argument("--start", metavar="DATE", help="replay those from this date on")
    group.add_argument("--end", metavar="DATE", help="and before this one")


def _size(group: Any) -> None:
    add = group.add_argument
    either = group.add_mutually_exclusive_group().add_argument
    either(
        "--share",
        type=_share,
        default=0.9,
        help="the share of calls to reach in time (default: 0.9)",
    )
    either(
        "--unit-hours",
        "--hours",
        type=_unit_hours,
        metavar="HOURS",
        help="find the best roster for so many a day instead: 480, +24 or today",
    )
    add(
        "--within-s",
        type=_seconds,
        metavar="SECONDS",
        help="what counts as in time (default: the priority's target)",
    )
    add(
        "--priority",
        metavar="NAME",
        help="the priority that the target is for (default: the most urgent)",
    )
    add(
        "--shift-hours",
        type=_whole(4, 24),
        nargs="+",
        default=[8, 12],
        metavar="HOURS",
        help="the lengths that a shift may have (default: 8 12)",
    )


def _stations(group: Any) -> None:
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--add",
        type=_whole(1, MOST_NEW_STATIONS),
        metavar="N",
        help=f"new sites, up to {MOST_NEW_STATIONS}, each with a new all-day crew (default: 1)",
    )
    either.add_argument("--close", action="store_true", help="find the station to close instead")
    group.add_argument(
        "--sites",
        metavar="FILE",
        help="plots to choose from, each with a name, latitude and longitude (default: anywhere)",
    )
    group.add_argument(
        "--aim",
        choices=["mean", "target"],
        default="mean",
        help="what to seek: the least mean response, weighted by priority (the default), or the "
        "most urgent calls on target",
    )


def _advise(group: Any) -> None:
    group.add_argument("--state", required=True, metavar="FILE", help="a CSV row for each unit")
    group.add_argument(
        "--time",
        type=_time_of_week,
        default=datetime.now().isoformat(),
        metavar="WHEN",
        help="as 'Fri 17:30' or 2025-01-31T17:30, in the city (default: now, by this computer)",
    )


def _time_of_week(text: str) -> float:
    """Seconds since Monday 00:00."""
    days = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
    named = re.fullmatch(r"([a-z]{3})[a-z]*,? +(\d\d?):(\d\d)", text.strip().lower())
    with suppress(ValueError):
        if named:  # 2024 began on a Monday
            when = datetime(2024, 1, 1 + days.index(named[1]), int(named[2]), int(named[3]))
        else:
            when = datetime.fromisoformat(text)
        if ":" in text:
            return 60.0 * (60 * (24 * when.weekday() + when.hour) + when.minute)
    raise argparse.ArgumentTypeError(f"{text!r} is not a day and a time, such as 'Fri 17:30'")


def _whole(low: int, high: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isascii() and text.isdigit() and low <= int(text[:20]) <= high):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return read


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _seconds(text: str) -> float:
    if not 1 <= _number(text) <= 86_400:
        raise argparse.ArgumentTypeError(f"{text!r} is not from 1 to 86400 seconds; 9 min is 540")
    return float(text)


def _unit_hours(text: str) -> str:
    if not re.fullmatch(r"(?i)today|[-+]?\d{1,5}(\.\d+)?|[-+]\d{1,3}(\.\d+)?%", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not hours a day, such as 480, +24 or today")
    return "+0" if text.isalpha() else text


def _price(text: str) -> float:
    if not 0 <= _number(text) < 1e12:
        raise argparse.ArgumentTypeError(f"{text!r} is not a plain price, such as 185.50")
    return float(text)


def _share(text: str) -> float:
    share = _number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 < share < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share below 1, such as 0.9 or 90%")
    return share
