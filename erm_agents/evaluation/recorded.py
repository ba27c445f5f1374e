"""Cuts a recorded history into week-long chains, so that comparisons on it have intervals.

`replay=FILE` is read as the builder reads it. A city whose card holds the flags that it was built
with is read with those by default, but for the dates. Each week, Monday to Sunday, is a chain,
numbered from 0, and starts with the whole fleet free. Weeks with no calls are skipped, as is a
first or last week with under half the median number. Hours that the file does not cover are not
taken for idle ones: utilisation and figures by the day are over the recorded days only.

Under the service rules, a label in the file's priority column picks the priority of that name,
whatever its case, or the one that the scenario was built with from that label.
`reader.classes.urgent=[1,E]` gives further labels to the priority `urgent`. A call whose label is
blank or matches nothing has its priority drawn from the scenario's shares for that hour, the same
for every policy, and a note gives the count. If the file has labels and none matches, the command
stops and lists them.
"""

import warnings
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from erm_agents.evaluation.notes import note
from erm_env.scenario.model import DAY_S, WEEK_HOURS, Scenario
from erm_env.scenario.operations import HOUR_S, Operations

WEEK_DAYS = 7
WEEK_S = WEEK_DAYS * DAY_S
# Seconds from Monday 00:00, cells, and under the service rules perhaps priorities.
Calls = tuple[np.ndarray, ...]
UNKNOWN = -1


class History:
    """The calls of a file. `reader` says how to read it, and `reader["classes"]` its priorities."""

    def __init__(self, path: str, scenario: Scenario, reader: dict[str, Any]) -> None:
        # The readers are slow to import, and only replays need them.
        from erm_env.build.cleaning.history import coverage, without_outages
        from erm_env.build.cleaning.replays import labelled_calls
        from erm_env.build.options import ReadOptions

        names = ["start", "end", "classes", *(field.name for field in fields(ReadOptions))]
        for name in reader:
            if name not in names:
                raise ValueError(
                    f"Unknown option reader.{name}. The options are: {', '.join(names)}."
                )
        reader = dict(reader)
        self._path, self._classes = path, reader.pop("classes", None) or {}
        if not isinstance(self._classes, dict):
            raise ValueError("reader.classes takes keys, as reader.classes.urgent=[1,2].")
        # A built scenario knows what its own records called each of its priorities.
        own = scenario.operations.priorities if scenario.operations else ()
        labels = scenario.card.get("priority_labels", ())
        self._built_from = {each.name: label for each, label in zip(own, labels, strict=False)}
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", UserWarning)
            self._times_s, self._cells, self._labels = labelled_calls(path, scenario, **reader)
        for remark in notes:  # what the reader merged or left out
            note(str(remark.message))
        self._weeks: dict[Any, list[Calls]] = {(): cut_into_weeks(self._times_s, self._cells)}
        if not self._weeks[()]:
            raise ValueError(f"replay={path!r} holds no calls inside scenario {scenario.name!r}.")
        times_s = self._times_s[(found := coverage(self._times_s))[0]]
        hours = without_outages(times_s, np.ones(len(times_s), bool), found[1])
        numbers = (week[1][0] for week in cut_into_weeks(self._times_s, self._times_s // WEEK_S))
        # For each week, its hours in which no calls were being recorded
        self.gaps = [
            np.flatnonzero(~np.isin(number * WEEK_HOURS + np.arange(WEEK_HOURS), hours)).tolist()
            for number in numbers
        ]

    def weeks(self, operations: Operations | None) -> list[Calls]:
        """The weeks, with priorities if `operations` has several."""
        if operations is None or len(operations.priorities) == 1:
            return self._weeks[()]
        if operations.priorities not in self._weeks:
            classes = self._priorities(operations)
            self._weeks[operations.priorities] = cut_into_weeks(self._times_s, self._cells, classes)
        return self._weeks[operations.priorities]

    def _priorities(self, operations: Operations) -> np.ndarray:
        """Each call's class: that of its label, or else one drawn from its hour's shares."""
        names = [priority.name for priority in operations.priorities]
        numbers = self._numbers(names)
        labels, label_of_call = np.unique(np.asarray(self._labels, str), return_inverse=True)
        of_label = np.array([numbers.get(_plain(label), UNKNOWN) for label in labels])
        strange = [str(label) for label in labels[of_label == UNKNOWN] if label][:8]
        if strange and (of_label == UNKNOWN).all():
            raise ValueError(
                f"replay={self._path!r} has the priorities {strange}, but the scenario's are "
                f"{names}. Say which is which, as reader.classes.{names[0]}=[{strange[0]}], or "
                """have them all drawn with "reader.priority_column=''"."""
            )
        classes = of_label[label_of_call]
        if unknown := int((classes == UNKNOWN).sum()):
            note(
                f"{unknown:,} of {len(classes):,} calls have no known priority, so theirs is drawn "
                "from the scenario's shares."
                + (f" The labels {strange} match none (see reader.classes)." if strange else "")
            )
        drawn = operations.draw_priorities(self._times_s, np.random.default_rng(0), self._cells)
        return np.where(classes == UNKNOWN, drawn, classes)

    def _numbers(self, names: list[str]) -> dict[str, int]:
        """The class of each label that has one."""
        given: dict[str, int] = {}
        for name, labels in self._classes.items():
            if str(name) not in names:
                raise ValueError(f"reader.classes has {name!r}, but the priorities are {names}.")
            number = names.index(str(name))
            for label in labels if isinstance(labels, list) else [labels]:
                if given.setdefault(_plain(label), number) != number:
                    raise ValueError(f"reader.classes gives the label {label!r} to two priorities.")
        numbers = {_plain(name): number for number, name in enumerate(names)}
        for name in self._built_from.keys() & names:
            numbers[_plain(self._built_from[name])] = names.index(name)
        return numbers | given


def over_recorded_hours(
    figures: dict[str, float], gaps: Sequence[int], on_duty: np.ndarray
) -> dict[str, float]:
    """A week's figures that would otherwise take its `gaps` for idle hours."""
    found = {"recorded_days": (WEEK_HOURS - len(gaps)) / 24}
    if "utilisation" in figures:
        staffed_s = HOUR_S * on_duty.sum() + figures["overtime_s"]
        recorded_s = staffed_s - HOUR_S * on_duty[list(gaps)].sum()
        share = figures["utilisation"] * staffed_s / recorded_s if recorded_s > 0 else np.nan
        found["utilisation"] = float(np.minimum(share, 1))  # jobs run on into a gap
    return found


def _plain(label: Any) -> str:
    return str(label).strip().casefold()


def cut_into_weeks(times_s: np.ndarray, *columns: np.ndarray) -> list[Calls]:
    """The weeks, Monday to Sunday, that have calls, in order.

    Each chain weighs the same in a mean, so a first or last week with under half the median
    number of calls, which the history covers only in part, is left out.
    """
    order = np.argsort(times_s, kind="stable")
    week, within_s = np.divmod(np.asarray(times_s, float)[order], WEEK_S)
    if not len(week):
        return []
    cuts = np.flatnonzero(np.diff(week)) + 1
    parts = [within_s, *(column[order] for column in columns)]
    weeks = list(zip(*(np.split(part, cuts) for part in parts), strict=True))
    enough = np.median([len(calls[0]) for calls in weeks]) / 2
    return [
        calls
        for index, calls in enumerate(weeks)
        if 0 < index < len(weeks) - 1 or len(calls[0]) >= enough
    ]
