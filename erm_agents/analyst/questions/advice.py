"""`erm advise`: who should move where now, and what that gains. It imports nothing slow."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from erm_agents.analyst.flags import Changes
from erm_agents.analyst.service import locations
from erm_agents.analyst.service.kinds import alone, kind_named, studied_jobs
from erm_agents.analyst.service.plan import NOWHERE, Plan, today
from erm_agents.analyst.service.units import FREE, Unit, read_units
from erm_agents.analyst.wording import clock, counted, duration
from erm_agents.loading import env_for, load
from erm_env.scenario import Operations, Scenario
from erm_env.scenario.districts import districts_of
from erm_env.scenario.operations import HOUR_S, WEEKDAYS
from erm_env.settings import make_settings
from erm_env.simulator import Snapshot, advance, assign, expected_response

PLANNER = "lookahead"
MOMENTS_S = 60.0 * np.arange(2.5, 30, 5)  # at which the gain is reckoned
LEAST_GAIN_S = 1.0  # for each move, or it is not worth a crew's trouble
AT_STATION_KM = 0.2
BREAK_MINUTES = 30  # in a scenario that states none
CAUTION = (
    "This is advice from a research tool, which knows only the scenario and this file. It does not "
    "know when shifts end. It is not made or approved for dispatch, and a controller must decide."
)


def advise(scenario: Scenario, state: Path, time_s: float, changes: Changes) -> list[str]:
    """The lines to print. `time_s` is the time of the week."""
    premise = ""
    if changes != Changes():
        scenario, premise = _changed(scenario, changes, int(time_s // HOUR_S))
    units = read_units(state, scenario)
    when = f"{WEEKDAYS[int(time_s // HOUR_S // 24)].title()} {clock(time_s / HOUR_S)}"
    free = f"{sum(unit.status == FREE for unit in units)} of {counted(len(units), 'unit')} free"
    lines = [f"{scenario.name}, {when}{premise}: {free}.", ""]
    if not (pools := _pools(scenario, units)):
        raise ValueError("No unit on duty is of a kind that moves, so there is nothing to advise.")
    for pool in pools:
        lines += [*_advice(scenario, pool, time_s), ""]
    return [*lines, CAUTION]


def _pools(scenario: Scenario, units: list[Unit]) -> list[list[Unit]]:
    """The units that move, with those together whose kinds take the same jobs."""
    operations, pools = scenario.operations or Operations(), defaultdict(list)
    for unit in (unit for unit in units if kind_named(operations, unit.kind).moves):
        jobs = (studied_jobs(operations, each, unit.kind) for each in operations.priorities)
        pools[tuple(map(tuple, jobs))].append(unit)
    return list(pools.values())


def _advice(scenario: Scenario, units: list[Unit], time_s: float) -> list[str]:
    """For one pool, as if it answered every call."""
    operations, response = scenario.operations, "response"
    if operations is not None:
        if len(operations.kinds) > 1:
            response = f"{' or '.join(dict.fromkeys(str(x.kind) for x in units))} response"
        operations = alone(operations, units[0].kind)
        # The planner knows no pace of a job's own.
        classes = tuple(replace(each, jobs=()) for each in operations.priorities)
        operations = replace(operations, priorities=classes)
    plan = _stationed(replace(scenario, operations=operations, responders=1, home_places=()), units)
    operations = operations and replace(operations, breaks=None, move_budget_km=None)
    world = replace(plan.world, operations=operations, responders=len(units))
    env: Any = env_for(PLANNER, world, episode_days=1)
    entries = [
        _entry(plan, unit, place, time_s)
        for unit, place in zip(units, plan.places.tolist(), strict=True)
    ]
    env.set_state(env.make_state(time_s, entries))
    planner: Any = load(PLANNER, env)
    now = env.snapshot()
    anywhere = np.ones((len(units), len(world.depot_cells)), bool)
    places = _worthwhile(now, planner.plan(env.snapshot(), anywhere))
    before_s, after_s = _coming_response_s(now, now.depots), _coming_response_s(now, places)
    expected = f"expected {response} to the next call"
    if not (moves := _moves(plan, units, now, places)):
        return [f"No move is worth making. The {expected} is {duration(before_s)}."]
    gain = (
        f"Over the next half hour, that takes the {expected}, weighted by priority, from "
        f"{duration(before_s)} to {duration(after_s)}: {duration(before_s - after_s)} quicker."
    )
    return [*moves, "", gain]


def _changed(scenario: Scenario, changes: Changes, hour: int) -> tuple[Scenario, str]:
    """The city as the changes leave it in this hour of the week, and their description."""
    from erm_agents.analyst.changing.changes import Variant  # which is slow to import

    variant = Variant(today(scenario), changes, 0)
    plan = variant.unsettled
    rates = plan.scenario.rate_tables * plan.cell_levels(slice(hour, hour + 1))
    operations = plan.settings.operations and replace(plan.operations, roster=())
    changed = replace(
        plan.scenario,
        rate_tables=rates,
        service=plan.settings.service,
        operations=operations,
        responders=1,
        home_places=(),
    )
    return changed, f", with {variant.description}"


def _stationed(scenario: Scenario, units: list[Unit]) -> Plan:
    """A unit without a station has the nearest with room, the free ones choosing first."""
    homes = [NOWHERE if unit.station is None else unit.station for unit in units]
    plan = Plan(scenario, make_settings(scenario), tuple(homes), districts_of(scenario))
    for number in sorted(range(len(units)), key=lambda n: units[n].status != FREE):
        if (position := units[number].position) is not None and homes[number] == NOWHERE:
            km = locations.km_from(scenario, position, [each.cell for each in plan.stations])
            is_open = (plan.housed < plan.room) | (km < AT_STATION_KM)
            plan = plan.with_home(number, int(np.where(is_open, km, np.inf).argmin()))
    return plan


def _entry(plan: Plan, unit: Unit, place: int, time_s: float) -> dict[str, Any]:
    """As `make_state` takes it."""
    entry: dict[str, Any] = {"status": unit.status, "place": place}
    is_waiting, cell = unit.status in (FREE, "on a break"), int(plan.world.depot_cells[place])
    if unit.position is not None and not (
        is_waiting and locations.km_from(plan.scenario, unit.position, [cell])[0] < AT_STATION_KM
    ):
        entry["lonlat"] = unit.position
    if unit.status == "driving to a call":
        entry["call"] = {"lonlat": unit.position}
    elif unit.status == "on a break":
        breaks = plan.operations.breaks
        minutes = (breaks.minutes if breaks else BREAK_MINUTES) - unit.minutes
        entry["until_s"] = time_s + 60 * max(minutes, 1)
    elif not is_waiting:
        entry["since_s"] = time_s - 60 * unit.minutes
    return entry


def _coming_response_s(now: Snapshot, places: np.ndarray) -> float:
    """The mean over the coming moments, if no other call comes first."""
    units, city, last_s, responses_s = now.units.copy(), now.city, float(now.time_s), []
    for number in np.flatnonzero(places != now.depots):
        assign(city, units[number], int(places[number]), last_s)
    for at_s in (now.time_s + MOMENTS_S).tolist():
        advance(city, units, last_s, last_s := at_s)
        responses_s.append(expected_response(city, units, at_s, now.rates))
    return float(np.mean(responses_s))


def _worthwhile(now: Snapshot, places: np.ndarray) -> np.ndarray:
    """Without the chains of moves that gain too little. A chain ends at a place that was empty."""
    places, cells = places.copy(), now.city.depot_cell
    for number in np.flatnonzero(places != now.depots):
        undone, last = places.copy(), np.array([number])
        while len(last) and undone[last[0]] != now.depots[last[0]]:
            holder = np.flatnonzero(undone == now.depots[last[0]])
            undone[last[0]], last = now.depots[last[0]], holder
        moves = np.count_nonzero(cells[undone] != cells[places])
        loss_s = _coming_response_s(now, undone) - _coming_response_s(now, places)
        places = undone if loss_s < LEAST_GAIN_S * moves else places
    return places


def _moves(plan: Plan, units: list[Unit], now: Snapshot, places: np.ndarray) -> list[str]:
    station_of, drives_s, lines = locations.stations_of(plan.world)[1], now.depot_times(), []
    for number in sorted(range(len(units)), key=lambda n: units[n].status != FREE):
        unit, was, goal = units[number], plan.homes[number], station_of[places[number]]
        if goal != was:
            to, instead = (plan.stations[station].name for station in (goal, was))
            how = f"go to {to}, {duration(drives_s[number, places[number]])} away"
            how = how if unit.status == FREE else f"once free, go to {to}"
            lines.append(f"  {unit.name}: {how}, instead of {instead}")
    return lines
