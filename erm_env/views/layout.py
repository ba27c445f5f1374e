"""`env.layout`: all that an agent may know of its city and that never changes."""

from dataclasses import dataclass

import numpy as np

from erm_env.checks import lock
from erm_env.engine.world import World
from erm_env.scenario.model import HOUR_S, WEEK_HOURS
from erm_env.simulator.reach import same_for_all_s
from erm_env.simulator.records import RANK_BITS, job_rules
from erm_env.simulator.rules import busy_s, operations_of


@dataclass(frozen=True, eq=False)
class CityLayout:
    """Read-only arrays. Hours count from Monday 00:00, and a job's type is a row of `job_*`."""

    cell_km: np.ndarray
    """(cells, 2) kilometres east and north."""
    place_cell: np.ndarray
    """(places,) the cell of each place."""
    hospital_cell: np.ndarray
    """(hospitals,) the cell of each hospital."""
    travel_s: np.ndarray
    """(tables, cells, cells) drives under siren, before the hour's factor."""
    table_of_hour: np.ndarray
    """(168,) the table of `travel_s` for each hour."""
    travel_factor: np.ndarray
    """(168,) multiplies that hour's table."""
    ordinary_factor: float
    """Multiplies those times for a drive to a place."""
    rates: np.ndarray
    """(periods, cells) the usual calls an hour."""
    period_of_hour: np.ndarray
    """(168,) the row of `rates` for each hour."""
    priority_share: np.ndarray
    """(168, priorities, cells) each class's share of a cell's calls in that hour."""
    job_priority: np.ndarray
    """(job types,) the class whose calls ask for it."""
    job_share: np.ndarray
    """(job types,) the share of its class's calls that ask for it."""
    job_weight: np.ndarray
    """(job types,) the weight of its response in the reward."""
    job_target_s: np.ndarray
    """(job types,) a longer response is late."""
    job_pace: np.ndarray
    """(job types,) multiplies `travel_s` for a drive to such a job."""
    job_fixed_s: np.ndarray
    """(job types,) the mean part of its response that is the same whoever is sent."""
    job_turnout_s: np.ndarray
    """(job types,) the part that only a parked responder adds."""
    job_busy_s: np.ndarray
    """(job types,) its mean length, if the nearest place sends someone."""
    job_transport_share: np.ndarray
    """(job types,) the share that go to hospital."""
    job_handicap_s: np.ndarray
    """(job types, kinds) what the dispatch rule adds to a kind's time; inf if it cannot take it."""
    kind_transports: np.ndarray
    """(kinds,) whether it can take a patient to hospital."""
    responder_kind: np.ndarray
    """(responders,) its place in the list of kinds."""
    responder_cell: np.ndarray
    """(responders,) where it starts; one that never moves stays there."""
    responder_moves: np.ndarray
    """(responders,) whether it heeds orders."""
    on_duty: np.ndarray
    """(168,) the mean number on duty of those that move."""
    budget_km_an_hour: float
    """What each of those earns; inf without a move budget."""
    max_balance_km: float
    """The most that the balance can hold."""

    def __post_init__(self) -> None:
        lock(*vars(self).values())

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()  # a copied array is writable


def layout_of(world: World) -> CityLayout:
    scenario, city, settings = world.scenario, world.city, world.settings
    operations, rules = operations_of(settings), job_rules(city)
    kinds = np.arange(len(operations.fleet_kinds))
    ranks = rules["ranks"][:, None] >> RANK_BITS * kinds & 2**RANK_BITS - 1
    can_take = rules["kinds"][:, None] >> kinds & 1 == 1
    hours = np.arange(WEEK_HOURS)
    shares = city.mix[hours % len(city.mix)] if len(city.mix) else operations.hourly_shares()
    has_budget = city.budget.max_balance_km < np.inf
    return CityLayout(
        cell_km=city.cell_km,
        place_cell=city.depot_cell,
        hospital_cell=scenario.hospital_cells,
        travel_s=city.travel,
        table_of_hour=city.hours["table"].copy(),
        travel_factor=city.hours["factor"].copy(),
        ordinary_factor=city.driving.ordinary_factor,
        rates=city.rates,
        period_of_hour=city.hours["period"].copy(),
        priority_share=np.broadcast_to(
            np.atleast_3d(shares), (WEEK_HOURS, len(city.rules), len(city.cell_km))
        ),
        job_priority=rules["priority"].astype(np.int64),
        job_share=rules["asked"].copy(),
        job_weight=rules["weight"].copy(),
        job_target_s=rules["target_s"].copy(),
        job_pace=rules["pace"].copy(),
        job_fixed_s=rules["call_handling_s"] + [same_for_all_s(row) for row in rules],
        job_turnout_s=rules["depot_turnout_s"].copy(),
        job_busy_s=_busy_s(world, rules),
        job_transport_share=rules["transport_share"] * (len(scenario.hospital_cells) > 0),
        job_handicap_s=np.where(can_take, ranks * city.dispatching.preference_s, np.inf),
        kind_transports=np.array([kind.transports for kind in operations.fleet_kinds]),
        responder_kind=np.array([operations.fleet_kinds.index(kind) for kind in settings.kinds]),
        responder_cell=city.depot_cell[world.first_depots],
        responder_moves=np.array([kind.moves for kind in settings.kinds]),
        on_duty=np.array(settings.on_duty, float),
        budget_km_an_hour=city.budget.earned_km_per_s * HOUR_S if has_budget else np.inf,
        max_balance_km=city.budget.max_balance_km,
    )


def _busy_s(world: World, rules: np.ndarray) -> np.ndarray:
    scenario, demand = world.scenario, world.scenario.mean_rates + 1e-12
    factor = scenario.travel_factor.mean()
    drive_s = factor * np.average(
        scenario.travel_tables[0][scenario.depot_cells].min(axis=0), weights=demand
    )
    trip_s = None
    if len(scenario.hospital_cells):
        trip_s = factor * np.average(scenario.hospital_trips_s[0], weights=demand)
    return np.array(busy_s(rules, drive_s, trip_s, world.city.driving.ordinary_factor))
