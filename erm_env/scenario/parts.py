"""Checks for the parts of a service, which may be given as dicts and lists."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any, TypeVar

import numpy as np

from erm_env.checks import check_choice, check_number

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
WEEK_HOURS = 168
WEEK_S = WEEK_HOURS * HOUR_S
NO_RULE = {"rule": False}  # marks a field that every policy can play with

Part = TypeVar("Part")


def set_number(part: Any, name: str, low: float, high: float) -> None:
    """Check a field and make it a float, so that 7 and 7.0 give the same fingerprint."""
    check_number(name, getattr(part, name), low, high)
    object.__setattr__(part, name, float(getattr(part, name)))


def set_flag(part: Any, name: str) -> None:
    check_choice(name, getattr(part, name), (False, True))
    object.__setattr__(part, name, bool(getattr(part, name)))


def set_parts(whole: Any, name: str, kind: type) -> None:
    given = getattr(whole, name)
    each = enumerate(() if given is None else listed(name, given))
    object.__setattr__(whole, name, tuple(as_part(f"{name}[{n}]", x, kind) for n, x in each))


def check_name(name: Any) -> None:
    if not (isinstance(name, str) and name.strip() and len(name) <= 100):
        raise ValueError(f"name={name!r}, but it must be text of 1 to 100 characters.")


def check_distinct(name: str, names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        raise ValueError(f"{name} has the names {list(names)}, but each must be different.")


def listed(name: str, value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str) or not isinstance(value, Sequence):
        raise ValueError(f"{name}={value!r}, but it must be a list.")
    return list(value)


def numbers(name: str, value: Any, high: float) -> tuple[float, ...]:
    values = listed(name, value)
    # A list may have a value for each cell, so plain floats skip the slower check.
    for each in (x for x in values if not (type(x) is float and 0 <= x <= high)):
        check_number(name, each, 0, high)
    return tuple(map(float, values))


def as_part(name: str, value: Any, kind: type[Part]) -> Part:
    if isinstance(value, kind):
        return value
    keys = {each.name: each.default for each in fields(kind)}  # type: ignore[arg-type]
    if not isinstance(value, Mapping):
        raise ValueError(f"{name}={value!r}, but it must be a dict of {', '.join(keys)}.")
    for key in value:
        if key not in keys:
            raise ValueError(f"{name} has the unknown key {key!r}. They are: {', '.join(keys)}.")
    for key, default in keys.items():
        if default is MISSING and key not in value:
            raise ValueError(f"{name} lacks {key}.")
    try:
        return kind(**value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
