"""The second generator: the first one's city, with a mixed fleet, bays and truer drives."""

from dataclasses import replace
from typing import Any

import numpy as np

from erm_env.generation.city import generate_city
from erm_env.generation.draws import Draws
from erm_env.scenario import Job, Kind, Operations, Priority, Scenario, Shift
from erm_env.scenario.operations import HOUR_S
from erm_env.scenario.storage import MIXED_PREFIX

ADVANCED, BASIC = Kind("advanced"), Kind("basic")
CAR, ENGINE = Kind("car", transports=False), Kind("engine", transports=False, moves=False)
FEWER_CALLS = 0.85  # since split fleets and queues for bays make the same calls heavier


def generate_mixed_city(seed: int) -> Scenario:
    """The land, stations and pattern of demand of `generate_city(seed)`, with what -v2 cities have.

    What is drawn:
        drives: A fixed part of 70 to 150 s. The rest of each drive is 10 to 45% quicker, to make
            room for it.
        ambulances: Urgent calls need an advanced one. In about 70% of cities some are basic, and
            other calls ask for those first, with a `preference_s` of 120 to 480.
        engines: In 65% of cities, first responders that do not move, at 50 to 90% as many stations
            as there are. Some of the urgent calls ask for a first responder.
        cars: In 35% of cities, first responders that move.
        classes: In 60%, urgent calls are likelier round one cell.
        hospitals: In 75%, each has its own handover, and bays that are just enough for its busiest
            hour. In a third of those, crews go to the soonest.
        load: 15% fewer calls, since split fleets and queues for bays make each heavier.
    """
    city, parts = generate_city(seed), ("drives", "fleet", "hospitals", "mix")
    drives, fleet, hospitals, mix = (Draws(int(seed), f"v2 {part}") for part in parts)
    # What the fixed part adds to a usual drive comes off the rest of it.
    fixed_s, nearest_s = drives.whole(70, 150), city.travel_tables[0, city.depot_cells].min(axis=0)
    usual_s = 1.5 * np.average(nearest_s, weights=city.mean_rates)
    quicker = round(float(np.clip(1 - fixed_s / usual_s, 0.55, 0.9)), 2)
    service = replace(
        city.service, drive_fixed_s=fixed_s, drive_fixed_cv=round(drives.between(0.3, 0.7), 2)
    )
    city = replace(city, rate_tables=(city.rate_tables * FEWER_CALLS).round(6), service=service)
    operations, more = _with_kinds(fleet, city)
    if mix.happens(0.6):
        operations = replace(operations, priorities=_by_place(mix, city, operations.priorities))
    return replace(
        city,
        name=f"{MIXED_PREFIX}{seed}",
        travel_factor=(city.travel_factor * quicker).round(4),
        responders=city.responders + more,
        operations=replace(operations, **_hospitals(hospitals, city)),
    )


def _with_kinds(draws: Draws, city: Scenario) -> tuple[Operations, int]:
    """Also how many vehicles are added. A city without first responders has basic ambulances."""
    operations = city.operations
    assert operations is not None
    urgent, *others = operations.priorities
    has_engines, has_cars = draws.happens(0.65), draws.happens(0.35)
    basic_share = (1 - urgent.share) * draws.between(0.6, 1)
    basic_share *= draws.happens(0.6) or not (has_engines or has_cars)
    roster = []
    for shift in operations.roster or (Shift(7, 24, city.responders),):
        basic = min(round(shift.count * basic_share), shift.count - 1)
        roster += [replace(shift, count=shift.count - basic, kind=ADVANCED.name)]
        roster += [replace(shift, count=basic, kind=BASIC.name)]
    spare, sites = len(city.depot_cells) - city.responders, len(set(city.depot_cells.tolist()))
    cars = has_cars * min(max(round(city.responders * draws.between(0.08, 0.2)), 1), spare // 2)
    engines = has_engines * round(sites * draws.between(0.5, 0.9))
    roster += [Shift(7, 24, cars, kind=CAR.name), Shift(8, 24, engines, kind=ENGINE.name)]
    roster = [shift for shift in roster if shift.count]
    kinds = [x for x in (ADVANCED, BASIC, CAR, ENGINE) if any(s.kind == x.name for s in roster)]
    jobs = [Job((ADVANCED.name,))]
    if first_aid := tuple(kind.name for kind in kinds if not kind.transports):
        share = round(draws.between(0.5, 0.95) * (1 if engines else 0.5), 2)
        jobs += [Job(first_aid, weight=2, target_s=300, share=share, scene_s=900)]
    carriers = Job(tuple(kind.name for kind in reversed(kinds) if kind.transports))
    classes = (replace(urgent, jobs=tuple(jobs)), *(replace(x, jobs=(carriers,)) for x in others))
    changes: dict[str, Any] = {
        "kinds": kinds,
        "roster": roster,
        "priorities": classes,
        "preference_s": draws.one_of((120, 240, 480)),
        "shift_guard_s": draws.one_of((0, 900, 1800)),
    }
    return replace(operations, **changes), cars + engines


def _by_place(draws: Draws, city: Scenario, classes: tuple[Priority, ...]) -> tuple[Priority, ...]:
    """Urgent calls are likelier round one cell."""
    apart_s = city.travel_tables[0, draws.weighted(city.mean_rates)].astype(float)
    factors = draws.between(2, 4) ** (1 / (1 + (apart_s / apart_s.mean()) ** 2) - 0.6)
    return (replace(classes[0], share_by_cell=tuple(factors.round(2).tolist())), *classes[1:])


def _hospitals(draws: Draws, city: Scenario) -> dict[str, Any]:
    """Bays are enough for a hospital's busiest hour, but seldom by much."""
    if draws.happens(0.25):
        return {}
    service, sizes = city.service, []
    handovers_s = [round(service.handover_s * draws.scale(0.7, 1.4)) for _ in city.hospital_cells]
    for cell, handover_s in zip(city.hospital_cells, handovers_s, strict=True):
        patients = city.rate_tables[:, city.nearest_hospital[0] == cell].sum(axis=1).max()
        busy = patients * service.transport_share * handover_s / HOUR_S
        sizes.append(int(round(busy / draws.between(0.6, 0.9), 6)) + 1)
    choice = draws.one_of(("nearest", "nearest", "soonest"))
    return {"hospital_handover_s": handovers_s, "hospital_bays": sizes, "hospital_choice": choice}
