"""The move budget: what an order costs, and which orders the fleet's balance can pay for.

An order pays for its whole route. What is left undriven, when a call or another order comes
first, returns to the balance.
"""

import numpy as np

from erm_env.jit import kernel
from erm_env.simulator.driving import is_relocation
from erm_env.simulator.records import NOBODY, Budget, City, Record, hour_at, hour_end_s

ROUNDING_KM = 1e-9


@kernel(forceinline=True)
def has_budget(city: City) -> bool:
    return city.budget.max_balance_km < np.inf


@kernel(forceinline=True)
def credit(budget: Budget, clock: Record, km: float) -> None:
    clock.balance_km = max(min(clock.balance_km + km, budget.max_balance_km), 0.0)


@kernel(forceinline=True)
def _undriven_km(unit: Record) -> float:
    return max(unit.paid_to_km - unit.relocation_km, 0.0)


@kernel(forceinline=True)
def refund(budget: Budget, clock: Record, unit: Record) -> None:
    if unit.paid_to_km > unit.relocation_km:
        credit(budget, clock, _undriven_km(unit))
        unit.paid_to_km = unit.relocation_km


@kernel(forceinline=True)
def route_km(city: City, unit: Record, place: int, now: float) -> float:
    """The distance that the responder would drive to `place`.

    The papers' rules have no budget to pay, and the straight line stands in.
    """
    if not len(city.route_km):
        here, there = city.cell_km[unit.cell], city.cell_km[city.depot_cell[place]]
        return np.hypot(there[0] - here[0], there[1] - here[1])
    cell, time_s = np.uint32(unit.cell), max(unit.reach_s, now)
    km = unit.km_per_s * (time_s - now) if unit.from_cell != unit.cell else 0.0
    while True:
        hour = hour_at(city, time_s)
        table, factor = np.uint32(hour.table), hour.factor * city.driving.ordinary_factor
        arrive_s = time_s + city.to_depot[table, cell, place] * factor
        # Another hour may bring another table, and so another route.
        if len(city.travel) == 1 or arrive_s < hour_end_s(time_s):
            return km + city.route_km[table, cell, place]
        hop = city.hops[table, place, cell]
        cell, time_s, km = np.uint32(hop.cell), time_s + hop.seconds * factor, km + hop.km


@kernel(forceinline=True)
def relocation_km(city: City, unit: Record, place: int, now: float) -> float:
    """`route_km`, if that drive counts as relocation."""
    counts = is_relocation(unit, city.depot_cell[np.uint32(place)])
    return route_km(city, unit, place, now) if counts else 0.0


@kernel(forceinline=True)
def order_km(city: City, unit: Record, place: int, now: float) -> float:
    """What the order takes from the balance; below 0 if it cuts short a move that was paid for."""
    if city.depot_cell[np.uint32(place)] == city.depot_cell[np.uint32(unit.depot)]:
        return 0.0
    return relocation_km(city, unit, place, now) - _undriven_km(unit)


@kernel(forceinline=True)
def _covers(balance_km: float, km: float) -> bool:
    return km <= balance_km + ROUNDING_KM


@kernel(forceinline=True)
def is_affordable(city: City, clock: Record, unit: Record, place: int) -> bool:
    """Whether `pay_for_orders` lets the order stand, if it is the only one."""
    return not has_budget(city) or _covers(clock.balance_km, order_km(city, unit, place, clock.now))


@kernel(allocates=True)
def order_table_km(city: City, units: np.ndarray, now: float) -> np.ndarray:
    """(responders, places) `order_km` of every order."""
    km = np.empty((len(units), len(city.depot_cell)))
    for responder in range(len(units)):
        for place in range(km.shape[1]):
            km[responder, place] = order_km(city, units[responder], place, now)
    return km


@kernel
def pay_for_orders(
    city: City,
    clock: Record,
    units: np.ndarray,
    wanted: np.ndarray,
    holder: np.ndarray,
    km: np.ndarray,
) -> int:
    """Pay for the distinct `wanted` places, and put refused responders back. Returns how many.

    If the balance covers all the orders, all stand. Otherwise they are taken lowest number first,
    each together with those that must make room for it. `holder` (places,) and `km`
    (responders,) are working space.
    """
    total_km = 0.0
    for place in range(len(holder)):
        holder[place] = NOBODY
    for responder in range(len(units)):
        km[responder] = order_km(city, units[responder], wanted[responder], clock.now)
        total_km += km[responder]
        if wanted[responder] != units[responder].depot:
            holder[units[responder].depot] = responder  # until its order is paid for
    refused, balance_km = 0, clock.balance_km
    covers_all = _covers(balance_km, total_km)
    for responder in range(len(units)):
        if holder[units[responder].depot] != responder:
            continue
        chain_km, link = km[responder], holder[wanted[responder]]
        while not covers_all and link != NOBODY and link != responder and chain_km < np.inf:
            chain_km, link = chain_km + km[link], holder[wanted[link]]
        if not (covers_all or _covers(balance_km, chain_km)):
            wanted[responder], km[responder] = units[responder].depot, np.inf
            refused += 1
            continue
        link = responder
        while link != NOBODY:
            unit, balance_km = units[link], balance_km - km[link]
            unit.paid_to_km = unit.relocation_km + _undriven_km(unit) + km[link]
            holder[unit.depot] = NOBODY
            link = holder[wanted[link]]
    credit(city.budget, clock, balance_km - clock.balance_km)
    return refused
