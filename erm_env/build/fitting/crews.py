"""Gives a scenario its crews: from a roster file, from the units' call signs, or all day."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from erm_env.build.cleaning.by_kind import kinds_of, of_kinds
from erm_env.build.cleaning.records import Records
from erm_env.build.fitting.absence import at_recorded_stations, first_stations
from erm_env.build.fitting.duty import estimate_duty, plain_shifts_for, shifts_for, unit_jobs
from erm_env.build.fitting.fixed_crews import CHANGE_HOUR, fixed_shifts
from erm_env.build.fitting.timing import Timing
from erm_env.build.options import ModelOptions
from erm_env.build.reading.roster import read_roster
from erm_env.scenario import Kind, Operations, Scenario, Shift
from erm_env.scenario.model import MAX_DEPOTS
from erm_env.scenario.roster import crewed, fleet_for, kind_of, on_duty, vehicles_for
from erm_env.simulator.fleet import spread_fleet

FLAGS = "The flags are --responders and --depot-capacity."
SPARE_PLACES = 0.15  # the share that an estimated roster leaves empty, if it can, for moves


def with_crews(
    scenario: Scenario, assumed: Operations, records: Records | None, model: ModelOptions
) -> Timing:
    """The scenario under the service rules, with the best roster that there is."""
    notes: list[str] = []
    kinds = assumed.fleet_kinds
    listed: tuple[Shift, ...] = ()
    if model.roster:
        names = [kind.name for kind in kinds]
        listed = read_roster(Path(model.roster), scenario.depot_names, notes, names)
    moving = tuple(shift for shift in listed or assumed.roster if kind_of(assumed, (shift,)).moves)
    scenario = replace(scenario, operations=replace(assumed, roster=()))
    if moving and model.roster:
        crews = _from_file(scenario, moving, Path(model.roster), model.responders, notes)
    elif moving:
        crews = Timing(_crewed(scenario, moving, model.responders))
    else:
        crews = _from_records(scenario, [kind for kind in kinds if kind.moves], records, model)
    if model.every_station:
        crews.scenario = _at_every_station(crews.scenario)
    for kind in (kind for kind in kinds if not kind.moves):
        _add_fixed(
            crews,
            kind,
            _of_kind(assumed, listed, kind) or _of_kind(assumed, assumed.roster, kind),
            records,
        )
    return crews


def _of_kind(operations: Operations, roster: tuple[Shift, ...], kind: Kind) -> tuple[Shift, ...]:
    return tuple(shift for shift in roster if kind_of(operations, (shift,)) == kind)


def _add_fixed(
    crews: Timing, kind: Kind, shifts: tuple[Shift, ...], records: Records | None
) -> None:
    """Units that hold no place. The others then need a roster too, if only of whole days."""
    city, operations = crews.scenario, crews.scenario.operations
    assert operations is not None
    if not shifts:
        own = of_kinds(records, [kind.name]) if records and kind.name in kinds_of(records) else None
        shifts, basis = fixed_shifts(city, kind.name, own)
        count = sum(shift.count for shift in shifts)
        crews.notes.append(
            f"The {count} units of the kind {kind.name} work all day, "
            f"{basis or 'one at every station'}. Give the true ones with --roster."
        )
    at_home = tuple(Shift(CHANGE_HOUR, 24, 1, place) for place in city.home_places)
    roster = operations.roster or at_home or (Shift(CHANGE_HOUR, 24, city.responders),)
    added = len(fleet_for(replace(operations, roster=shifts), 0))
    operations = replace(operations, roster=roster + shifts)
    crews.scenario = replace(
        city, operations=operations, responders=city.responders + added, home_places=()
    )


def _at_every_station(scenario: Scenario) -> Scenario:
    """Vehicles that have no station are given one."""
    assert scenario.operations is not None
    firsts = np.sort(np.unique(scenario.depot_cells, return_index=True)[1]).tolist()
    roster, count = scenario.operations.roster, scenario.responders
    if count < len(firsts) or any(shift.station is not None for shift in roster):
        raise ValueError(
            f"--every-station needs {len(firsts)} vehicles or more, whose stations are not given "
            f"already. The fleet is {count} (see --responders and --roster)."
        )
    places = spread_fleet(scenario, count, firsts).tolist()
    if not roster:
        return replace(scenario, home_places=tuple(places))
    vehicles = crewed(vehicles_for(roster, count), count)
    roster = tuple(
        replace(crew, station=place)
        for crews, place in zip(vehicles, places, strict=True)
        for crew in crews
    )
    return replace(scenario, operations=replace(scenario.operations, roster=roster))


def _from_records(
    scenario: Scenario, kinds: list[Kind], records: Records | None, model: ModelOptions
) -> Timing:
    if len(kinds) > 1:
        return _estimated_by_kind(scenario, kinds, records, model.responders)
    if records is None or scenario.home_places:
        return Timing(scenario)
    records = of_kinds(records, [kind.name for kind in kinds])
    estimated = _estimated(scenario, records, model.responders)
    if estimated.fitted or model.responders or not model.has_true_drives:
        return estimated
    staffed = at_recorded_stations(scenario, first_stations(scenario, records))
    return estimated if staffed is scenario else Timing(staffed)


def _estimated_by_kind(
    scenario: Scenario, kinds: list[Kind], records: Records | None, responders: int | None
) -> Timing:
    roster, notes = list[Shift](), list[str]()
    for kind in kinds:
        alone = Timing(scenario)
        if records is not None and kind.name in kinds_of(records):
            alone = _estimated(scenario, of_kinds(records, [kind.name]), None)
        if not alone.fitted or alone.scenario.operations is None:
            raise ValueError(
                f"The records do not show when units of the kind {kind.name} were on duty. Give "
                "--roster, with a column kind."
            )
        roster += [replace(shift, kind=kind.name) for shift in alone.scenario.operations.roster]
        notes += [f"{kind.name}: {note}" for note in alone.notes]
    try:
        return Timing(_crewed(scenario, tuple(roster), responders), ["estimated roster"], notes)
    except ValueError as error:
        raise ValueError(f"The estimated {error} {FLAGS}") from error


def _from_file(
    scenario: Scenario,
    roster: tuple[Shift, ...],
    path: Path,
    responders: int | None,
    notes: list[str],
) -> Timing:
    try:
        staffed = _crewed(scenario, roster, responders)
    except ValueError as error:
        raise ValueError(f"{path}: {error} {FLAGS}") from error
    # A vehicle more for an hour's changeover is not worth a place at another station.
    while not responders and _crowded(staffed, roster) and _fits(roster, staffed.responders - 1):
        staffed = replace(staffed, responders=len(vehicles_for(roster, staffed.responders - 1)))
    if crowded := _crowded(staffed, roster):
        notes.append(
            f"{path.name} gives {', '.join(map(repr, crowded[:10]))} more vehicles than places, so "
            "some wait at a depot nearby. Raise --depot-capacity, or the depots' capacity."
        )
    if idle := int((on_duty(roster) == 0).sum()):
        notes.append(
            f"{path.name} has nobody on duty in {idle} of the week's 168 hours. Calls then wait "
            "for the next shift."
        )
    return Timing(staffed, ["roster"], notes)


def _crowded(scenario: Scenario, roster: tuple[Shift, ...]) -> list[str | int]:
    held = Counter(crews[0].station for crews in vehicles_for(roster, scenario.responders))
    return [name for name in held if name and held[name] > scenario.depot_names.count(str(name))]


def _estimated(scenario: Scenario, records: Records, responders: int | None) -> Timing:
    """The scenario unchanged, if its units' jobs do not show when they were on duty."""
    responses = records.responses()
    if responses is None:
        return Timing(scenario)
    duty = estimate_duty(unit_jobs(responses), records.history.hours)
    if duty is None:
        return Timing(
            scenario,
            notes=[
                "The units' jobs are too few or too far apart to show their shifts, or have no "
                f"end. All {scenario.responders} work all day, unless you give --roster."
            ],
        )
    places = len(scenario.depot_cells)
    most = responders or places
    roster = shifts_for(duty, most)
    if not _fits(roster, most):  # shifts that overlap can take more vehicles than crews at once
        others = [shifts_for(duty, max(most - 2, 1)), plain_shifts_for(duty, most)]
        roster = min(
            (other for other in others if _fits(other, most)),
            key=lambda other: np.abs(on_duty(other)[:24] - duty.on_duty).sum(),
        )
    hourly, roomy = on_duty(roster), int(places * (1 - SPARE_PLACES))
    notes = [
        f"The roster is an estimate from the units' call signs: {hourly.min():.0f} to "
        f"{hourly.max():.0f} on duty, {hourly.mean():.1f} on average. From each crew's first job "
        f"to its last the average is {duty.seen.mean():.1f}, which misses the waiting before and "
        "after. Both run low where units are seldom busy. Give the true one with --roster."
    ]
    if duty.on_duty.max() > most + 1:
        notes.append(
            f"Up to {duty.on_duty.max():.0f} units seem to be on duty, but the fleet is held to "
            f"{most}. Raise --responders or --depot-capacity, or keep only ambulances with --units."
        )
    if responders is None and _fits(roster, roomy):
        responders = min(len(vehicles_for(roster, MAX_DEPOTS)), roomy)
    return Timing(_crewed(scenario, roster, responders), ["estimated roster"], notes)


def _crewed(scenario: Scenario, roster: tuple[Shift, ...], responders: int | None) -> Scenario:
    assert scenario.operations is not None
    vehicles = vehicles_for(roster, responders or len(scenario.depot_cells))
    operations = replace(scenario.operations, roster=roster)
    return replace(scenario, operations=operations, responders=responders or len(vehicles))


def _fits(roster: tuple[Shift, ...], vehicles: int) -> bool:
    try:
        vehicles_for(roster, vehicles)
    except ValueError:
        return False
    return True
