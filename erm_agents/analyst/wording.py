"""Figures and lists as the pages say them."""

import math
from collections.abc import Iterable

from erm_env.scenario.operations import Operations

UNKNOWN, MINUS = "\N{EN DASH}", "\N{MINUS SIGN}"


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return UNKNOWN
    if 0 < abs(seconds) < 2.95:
        return f"{max(abs(seconds), 0.1):.1f}".removesuffix(".0") + " s"
    minutes, rest = divmod(round(abs(seconds)), 60)
    minutes += minutes >= 60 and rest >= 30
    parts = [(minutes // 60, "h"), (minutes % 60, "min"), (rest * (minutes < 60), "s")]
    return " ".join(f"{count:,} {unit}" for count, unit in parts if count) or "0 s"


def way(seconds: float) -> str:
    """A change in a response."""
    return f"{duration(seconds)} {'slower' if seconds > 0 else 'quicker'}" if seconds else "0 s"


def percent(share: float) -> str:
    return f"{100 * share:.1f}%" if math.isfinite(share) else UNKNOWN


def points(share: float) -> str:
    """A difference between two shares."""
    digits = 2 if 0 < abs(share) < 0.001 else 1
    return f"{100 * abs(share):.{digits}f} points" if math.isfinite(share) else UNKNOWN


def hours(count: float) -> str:
    return f"{abs(count):,.1f} h"


def minutes(count: float) -> str:
    return f"{abs(count):,.1f} min"


def km(count: float) -> str:
    return f"{abs(count):,.1f} km"


def sign(value: float) -> str:
    return MINUS if value < 0 else "+" if value > 0 else ""


def clock(hour: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(60 * hour) % (24 * 60), 60))


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if round(count) == 1 else 's'}"


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def calls_of(operations: Operations, priority: int) -> str:
    """Such as "urgent calls", "priority 1 calls" or, where there is one class, "calls"."""
    if len(operations.priorities) == 1:
        return "calls"
    name = operations.priorities[priority].name
    if name.casefold() in ("high", "medium", "low"):
        return f"{name} priority calls"
    return f"priority {name} calls" if len(name) < 3 else f"{name} calls"


def printable(text: str, instead: str = " ") -> str:
    """Names come from users' files, which may hold line breaks or terminal codes."""
    return "".join(letter if letter.isprintable() else instead for letter in text)
