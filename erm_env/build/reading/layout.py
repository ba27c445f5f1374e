"""What each column of a call log holds, worked out from a sample of its rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import call_numbers, durations, labels, origins
from erm_env.build.reading.addresses import address_column
from erm_env.build.reading.call_time import check_conversion, time_columns
from erm_env.build.reading.columns import given
from erm_env.build.reading.kinds import time_kinds
from erm_env.build.reading.numbers import metres_between
from erm_env.build.reading.position_columns import Positions, find_positions
from erm_env.build.reading.positions import spare_degrees
from erm_env.build.reading.stages import Moment, Timeline, find_stages
from erm_env.build.reading.times import TimeParser
from erm_env.build.reading.unit_file import join_units
from erm_env.build.reading.unused import name_unused_times
from erm_env.build.reading.zones import Times


@dataclass
class Layout:
    table: Table
    parser: TimeParser
    time: tuple[int, ...]
    positions: Positions
    id: int | None = None  # by a flag or a name
    possible_ids: list[int] = field(default_factory=list)  # to be judged on the whole file
    labels: dict[str, int] = field(default_factory=dict)  # type, unit, priority, call_sign, origin
    stages: dict[str, Moment] = field(default_factory=dict)
    response: int | None = None
    second_response: int | None = None
    response_unit_s: int = 1
    address: int | None = None
    origin_position: tuple[int, ...] = ()  # a station's name is among the labels
    possible_origins: dict[str, pd.Series] = field(default_factory=dict)
    lonlat: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # of the sample

    def roles(self) -> dict[str, tuple[int, ...]]:
        """The columns that are read, by what they hold."""
        single = {"call id": self.id, "response": self.response, "address": self.address}
        single["second response"] = self.second_response
        single |= {stage: moment.column for stage, moment in self.stages.items()} | self.labels
        roles = {"time": self.time, "position": self.positions.main}
        roles |= {role: (column,) for role, column in single.items() if column is not None}
        if self.origin_position:
            roles["origin"] = self.origin_position
        if self.positions.spare:
            roles["position, where blank"] = sum(self.positions.spare, ())
        return roles

    def used(self) -> set[int]:
        roles = [*self.roles().values(), *self.positions.unplaced]
        return {column for columns in roles for column in columns}


def find_layout(
    table: Table,
    options: ReadOptions,
    with_unit_times: bool,
    near: np.ndarray | None,
    has_hospitals: bool,
) -> Layout:
    kinds = time_kinds(table)
    time, positions = _all_or_their_errors(
        table,
        lambda: time_columns(table, options, kinds),
        lambda: find_positions(table, options, True, near),
    )
    layout = Layout(table, TimeParser.of(table, time[0], options), time, positions)
    layout.id = call_numbers.id_column(table, options)
    kinds = {i: kind for i, kind in kinds.items() if i in time or i not in layout.used()}
    call = _call_times(layout)
    check_conversion(table, time, call, kinds)

    first_unit_column = 0
    if options.unit_times:
        first_unit_column, taken = len(table.names), [*time, *positions.main]
        table, layout.id, more = join_units(table, time, taken, options, layout.parser)
        layout.table, kinds = table, kinds | more
        call = _call_times(layout)
    _find_filters(layout, options)
    lonlat = layout.lonlat = _rough_degrees(layout, options)
    if with_unit_times:
        timeline = Timeline(table, kinds, time, call, layout.parser, has_hospitals)
        if near is not None and len(near):
            timeline.remoteness_m = np.min([metres_between(lonlat, each) for each in near], axis=0)
        _find_unit_times(layout, options, timeline, range(first_unit_column, len(table.names)))
        _find_origin(layout, options)
        if name := options.destination_column:
            layout.labels["destination"] = given(table, name, "--destination-column")
        if not options.unit_patterns and (layout.stages or layout.response is not None):
            labels.warn_of_first_responders(table)
        _find_units_and_types(layout, options, timeline, lonlat)
        name_unused_times(timeline, layout.used(), layout.roles(), options)
    if options.id_column is None and not options.unit_times:
        times = [i for i, kind in kinds.items() if kind != "number"]
        layout.possible_ids = call_numbers.candidate_ids(
            table, [*layout.used(), *times], call.local_s, lonlat, layout.id is not None
        )
    layout.address = address_column(table, options, [*positions.main, *kinds, *table.derived])
    return layout


def _all_or_their_errors(table: Table, *finders: Callable[[], Any]) -> list[Any]:
    """So that one run names every column that needs a flag."""
    found, errors = [], []
    for finder in finders:
        try:
            found.append(finder())
        except ValueError as error:
            errors.append(str(error))
    if errors:
        first, *rest = errors
        for text in rest:
            told = (sentence for sentence in text.rstrip(".").split(". ") if sentence not in first)
            first += " " + ". ".join(told).replace(str(table.path), table.path.name) + "."
        raise ValueError(first)
    return found


def _call_times(layout: Layout) -> Times:
    try:
        return layout.parser.read(*(layout.table.sample[i] for i in layout.time))
    except ValueError as error:
        raise ValueError(f"{layout.table.path}: {error}") from error


def _rough_degrees(layout: Layout, options: ReadOptions) -> np.ndarray:
    table, positions = layout.table, layout.positions
    try:
        return spare_degrees(table, table.sample, (positions.main, *positions.spare), options)
    except ValueError as error:
        raise ValueError(f"{table.path}: {error}") from error


def _find_filters(layout: Layout, options: ReadOptions) -> None:
    for kind, name, wanted in (
        ("type", options.type_column, (*options.types, *options.exclude_types)),
        ("unit", options.unit_column, options.unit_patterns),
    ):
        if wanted:
            layout.labels[kind] = labels.filter_column(layout.table, kind, name, wanted)
    if (priority := labels.priority_column(layout.table, options)) is not None:
        layout.labels["priority"] = priority
    if options.district_column:
        layout.labels["district"] = given(
            layout.table, options.district_column, "--district-column"
        )


def _find_unit_times(
    layout: Layout, options: ReadOptions, timeline: Timeline, within: range
) -> None:
    table = layout.table
    layout.stages = find_stages(timeline, options, within, by_order=False)
    arrival = layout.stages.get("on_scene")
    if name := options.second_response_column:
        layout.second_response = given(table, name, "--second-response-column")
    if options.response_column or arrival is None or arrival.column not in timeline.after:
        moments = [i for i, kind in timeline.kinds.items() if kind in ("stamp", "date")]
        taken = {*layout.used(), *timeline.after, *timeline.repeats, *moments}
        layout.response = durations.response_column(table, options, taken)
    if layout.response is None:
        layout.stages = find_stages(timeline, options, within, by_order=True)
        if layout.second_response is not None:
            raise ValueError("--second-response-column needs --response-column, for the first.")
    else:
        layout.stages.pop("on_scene", None)
        layout.response_unit_s = durations.response_unit_s(table, layout.response, options)


def _find_origin(layout: Layout, options: ReadOptions) -> None:
    table = layout.table
    if "on_scene" not in layout.stages and layout.response is None:
        if options.origin_column:
            table.notes.append("--origin-column is not used, since no column gives the arrival.")
    elif options.origin_column is None:
        layout.possible_origins = origins.possible_origins(table, layout.used())
    elif options.origin_column:
        found = origins.origin_columns(table, options, layout.positions.main)
        if origins.are_positions(table, found):
            layout.origin_position = found
        else:
            layout.labels["origin"] = found[0]


def _find_units_and_types(
    layout: Layout, options: ReadOptions, timeline: Timeline, lonlat: np.ndarray
) -> None:
    table, time_s = layout.table, timeline.call.local_s
    after = {
        stage: timeline.after[moment.column]
        for stage, moment in layout.stages.items()
        if moment.column in timeline.after
    }
    if layout.response is not None:
        try:
            after["on_scene"] = durations.read_durations(
                table.sample[layout.response], layout.response_unit_s, options.decimal
            )
        except ValueError as error:
            raise ValueError(f"{table.path}: {error}") from error
    if not (after or options.call_sign_column):
        return
    taken = {*layout.used(), *timeline.kinds} - {layout.labels.get("unit")}
    spans = np.array([*after.values(), np.full(len(time_s), np.nan)])
    start_s = time_s + (np.fmin.reduce(spans) if len(after) > 1 else 0)
    sign = labels.call_sign_column(table, options, taken, start_s, time_s + np.fmax.reduce(spans))
    if sign is not None:
        layout.labels["call_sign"] = sign
    if "on_scene" in after and "type" not in layout.labels:
        if options.type_column:
            layout.labels["type"] = given(table, options.type_column, "--type-column")
        elif (
            found := labels.type_column(table, {*taken, *layout.used()}, after["on_scene"], lonlat)
        ) is not None:
            layout.labels["type"] = found
