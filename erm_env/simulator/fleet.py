"""The fleet as an episode begins: its shifts, and who stands where."""

import numpy as np

from erm_env.scenario.model import DAY_S, HOUR_S, Scenario
from erm_env.scenario.operations import WEEK_S, Breaks, Shift
from erm_env.scenario.regions import make_regions, papers_placement
from erm_env.scenario.roster import station_place
from erm_env.settings import Settings
from erm_env.simulator.records import FIRST_DEPOT, NO_HOME, NOBODY, NOT_RETURNING, SHIFT, UNIT, City
from erm_env.simulator.rules import operations_of

ALL_DAY = Shift(start=0, hours=24)
NEVER_S = 1e9  # past the longest episode
STAGGER = 0.5  # of a window's slack, over which the breaks of crews that start together fall due
RANK_SHARES = (0.6, 0.25, 0.15)  # how often the first, second and third nearest is sent


def shift_table(scenario: Scenario, settings: Settings) -> np.ndarray:
    """SHIFT rows, by responder and then in order of start."""
    breaks = settings.operations.breaks if settings.operations else None
    vehicles = settings.vehicles or ((ALL_DAY,),) * (settings.responders if breaks else 0)
    starts = [crew.start for vehicle in vehicles for crew in vehicle]
    rows: list[tuple] = []
    counted, kinds = 0, operations_of(settings).fleet_kinds
    for responder, vehicle in enumerate(vehicles):
        turns, kind = [], kinds.index(settings.kinds[responder])
        for crew in vehicle:
            rank = starts[:counted].count(crew.start) / starts.count(crew.start)
            home = FIRST_DEPOT if settings.vehicles else NO_HOME
            if crew.station is not None:
                home = scenario.depot_cells[_station(scenario, crew.station)]
            # Whole minutes, as the roster was packed, so that crews that meet do so exactly.
            start_s, end_s = (
                60 * round(60 * hour) for hour in (crew.start, crew.start + crew.hours)
            )
            pause, counted = _break_of(end_s - start_s, breaks, rank), counted + 1
            turns += [
                ((day * DAY_S + start_s) % WEEK_S, end_s - start_s, pause, home)
                for day in crew.days
            ]
        turns.sort()
        first = len(rows)
        for index, (at_s, seconds, pause, home) in enumerate(turns):
            following = (index + 1) % len(turns)
            rest_s = (turns[following][0] - at_s - seconds) % WEEK_S
            rows.append((at_s, seconds, rest_s, *pause, first + following, responder, home, kind))
    return np.array(rows, SHIFT)


def _break_of(shift_s: float, breaks: Breaks | None, rank: float) -> tuple[float, float, float]:
    """Its length and window, from the shift's end. A shift too short to hold it has none."""
    if breaks is None:
        return 0.0, 0.0, 0.0
    seconds = 60 * breaks.minutes
    from_s, to_s = HOUR_S * breaks.from_hour, min(HOUR_S * breaks.to_hour, shift_s - seconds)
    if to_s < from_s:
        return 0.0, 0.0, 0.0
    from_s += rank * STAGGER * max(to_s - from_s - seconds, 0)
    return seconds, from_s - shift_s, to_s - shift_s


def _station(scenario: Scenario, station: str | int) -> int:
    return station_place(station, scenario.depot_names, len(scenario.depot_cells))


def parked_units(city: City, depots: np.ndarray) -> np.ndarray:
    """(responders,) UNIT at time 0: free at its depot, or else off duty at its station."""
    units = np.zeros(len(depots), UNIT)
    units["depot"] = depots
    units["cell"] = units["from_cell"] = city.depot_cell[depots]
    units["returning_to"], units["parked"] = NOT_RETURNING, True
    units["job"] = units["call"] = units["shift"] = units["hospital"] = NOBODY
    units["home"], units["shift_end_s"] = NO_HOME, np.inf
    if len(city.shifts):
        _start_shifts(city.shifts, units)
    return units


def _start_shifts(shifts: np.ndarray, units: np.ndarray) -> None:
    ends_s = shifts["start_s"] + shifts["seconds"]
    ends_s = np.where(ends_s > WEEK_S, ends_s - WEEK_S, ends_s)  # Sunday night's is under way
    by_end = np.argsort(ends_s, kind="stable")
    crewed, first = np.unique(shifts["responder"][by_end], return_index=True)
    rows = by_end[first][crewed < len(units)]
    crewed, own, end_s = crewed[crewed < len(units)], shifts[rows], ends_s[rows]
    start_s = np.full(len(units), NEVER_S)
    start_s[crewed] = np.maximum(end_s - own["seconds"], 0)
    units["shift"][crewed], units["shift_end_s"][crewed] = rows, end_s
    units["kind"][crewed] = own["kind"]
    # A break that fell due before the episode began counts as taken.
    units["break_left_s"][crewed] = own["break_s"] * (end_s + own["break_from_s"] >= 0)
    units["home"][crewed] = np.where(own["home"] == FIRST_DEPOT, units["cell"][crewed], own["home"])
    units["busy"], units["reach_s"], units["out_until_s"] = start_s > 0, start_s, start_s
    resting = units["busy"] & (units["home"] != NO_HOME)
    units["cell"] = units["from_cell"] = np.where(resting, units["home"], units["cell"])


def with_homes(city: City, depots: np.ndarray) -> City:
    """The city in which crews without a station have these places for theirs."""
    shifts = city.shifts.copy()
    own_cells = city.depot_cell[depots[shifts["responder"]]]
    shifts["home"] = np.where(shifts["home"] == FIRST_DEPOT, own_cells, shifts["home"])
    return city._replace(shifts=shifts)


def first_places(scenario: Scenario, settings: Settings) -> np.ndarray:
    """(responders,) the papers' placement; with a roster, each vehicle's station, or spread out.

    Without a roster, the scenario's home places come first.
    """
    if (homes := scenario.home_places) and not settings.vehicles:
        count = min(settings.responders, len(homes))
        taken = [homes[(2 * index + 1) * len(homes) // (2 * count)] for index in range(count)]
        return spread_fleet(scenario, settings.responders, taken)
    if not settings.vehicles:
        regions = make_regions(scenario, settings.regions)
        return papers_placement(scenario, regions, settings.responders)
    places = np.full(settings.responders, NOBODY)
    stations = {
        responder: scenario.depot_cells[_station(scenario, vehicle[0].station)]
        for responder, vehicle in enumerate(settings.vehicles)
        if vehicle and vehicle[0].station is not None
    }
    movers = places[: settings.movers]
    # Twice round, so that one station's overflow takes no place from another's own vehicles.
    for at_station_only in (True, False):
        for responder, cell in stations.items():
            seconds = scenario.travel_tables[0, cell, scenario.depot_cells].astype(float)
            seconds[scenario.depot_cells == cell] = -1
            if responder < len(movers):
                seconds[movers[movers != NOBODY]] = np.inf
            if places[responder] == NOBODY and (seconds.min() < 0 or not at_station_only):
                places[responder] = seconds.argmin()
    for kind in dict.fromkeys(settings.kinds):
        own = np.array([each == kind for each in settings.kinds])
        taken = places[own & (places != NOBODY)].tolist()
        barred = movers[movers != NOBODY].tolist() if kind.moves else None
        spread = spread_fleet(scenario, own.sum(), taken, barred)
        places[own & (places == NOBODY)] = spread[len(taken) :]
    return places


def spread_fleet(
    scenario: Scenario, count: int, taken: list[int] | None = None, barred: list[int] | None = None
) -> np.ndarray:
    """`count` places, `taken` first: greedy, on the drive from the nearest that may be free.

    None is among `barred`, and none is used twice until all have been.
    """
    drive_s, chosen = scenario.travel_tables[0][scenario.depot_cells], list(taken or [])
    nearest = np.full((len(RANK_SHARES), 1, drive_s.shape[1]), drive_s.max())
    for index in range(count if count > len(chosen) else 0):
        before = np.concatenate([np.zeros_like(nearest[:1]), nearest[:-1]])
        with_each = np.clip(drive_s, before, nearest)  # (ranks, places, cells)
        if index == len(chosen):
            cost = np.array(RANK_SHARES) @ (with_each @ scenario.mean_rates)
            uses = np.bincount(chosen + (barred or []), minlength=len(cost))
            cost[uses > uses.min()] = np.inf
            chosen.append(int(cost.round(6).argmin()))
        nearest = with_each[:, chosen[index : index + 1]]
    return np.array(chosen, np.int64)
