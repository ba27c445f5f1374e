"""What a planner is willing to pay for a kilometre of relocation, and for overtime."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from erm_env.checks import check_number
from erm_env.jit import kernel
from erm_env.scenario.model import WEEK_HOURS, hour_of_week
from erm_env.simulator import Snapshot
from erm_env.simulator.budget import relocation_km
from erm_env.simulator.records import City, hour_at, trip_s

COMING_HOURS = 6
POSTING_S = 3600.0  # about how long a unit keeps a place, before a job or another order
EMPTY = 1e-3  # the least share of its limit that the balance counts as


@dataclass(frozen=True)
class KmPrice:
    """Response seconds that a kilometre must save: `km_price_s`, plus more under a move budget.

    That extra is `scarce_price_s` when the balance is a quarter full. It falls to 0 as the balance
    fills and grows without limit as it empties, so spending settles at any budget. With
    `foresight` above 0 it is dearer while the coming hours are busier than this one.
    """

    km_price_s: float = 0.0
    scarce_price_s: float = 0.0
    foresight: float = 0.0

    def __post_init__(self) -> None:
        check_number("km_price_s", self.km_price_s)
        check_number("scarce_price_s", self.scarce_price_s)
        check_number("foresight", self.foresight, -10, 10)

    def at(self, snapshot: Snapshot) -> float:
        if not self.scarce_price_s or snapshot.balance_km == math.inf:
            return float(self.km_price_s)
        fill = snapshot.balance_km / max(snapshot.city.budget.max_balance_km, 1e-9)
        coming = 1.0
        if self.foresight:
            city, hour = snapshot.city, hour_of_week(snapshot.time_s)
            periods = city.hours["period"][np.arange(hour, hour + COMING_HOURS + 1) % WEEK_HOURS]
            calls = city.rates[periods].sum(axis=1) + 1e-6
            coming = float(np.clip(calls[1:].mean() / calls[0], 0.1, 10))
        return self.km_price_s + self.scarce_price_s * float(scarcity(fill, coming, self.foresight))


def scarcity(fill: Any, coming: Any, foresight: float) -> Any:
    """For numbers or arrays: the balance's fill, and the coming hours' calls over this hour's."""
    return (1 / np.sqrt(np.maximum(fill, EMPTY)) - 1) * coming**foresight


@kernel(allocates=True)
def overtime_table_s(city: City, units: np.ndarray, now: float) -> np.ndarray:
    """(responders, places) float32: the drive home from each, times the chance that it is made."""
    seconds, hour = np.zeros((len(units), len(city.depot_cell)), np.float32), hour_at(city, now)
    for responder in range(len(units)):
        unit = units[responder]
        left_s = max(unit.shift_end_s - (unit.reach_s if unit.busy else now), 0.0)
        if unit.home >= 0 and left_s < 6 * POSTING_S:
            factor = np.exp(-left_s / POSTING_S) * city.driving.ordinary_factor
            for place, cell in enumerate(city.depot_cell):
                if cell != unit.home:
                    seconds[responder, place] = factor * trip_s(
                        city, hour, cell, np.int32(unit.home)
                    )
    return seconds


@kernel(allocates=True)
def relocation_table_km(city: City, units: np.ndarray, now: float) -> np.ndarray:
    """(responders, places) float32 kilometres that would count as relocation from now on."""
    km = np.empty((len(units), len(city.depot_cell)), np.float32)
    for responder in range(len(units)):
        for place in range(km.shape[1]):
            km[responder, place] = relocation_km(city, units[responder], place, now)
    return km


def order_costs(
    snapshot: Snapshot, allowed: np.ndarray, price_s: float, overtime_price: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """(responders, places) each order's cost, infinite if it is forbidden, and its kilometres."""
    if price_s or snapshot.balance_km < math.inf:
        km = relocation_table_km(snapshot.city, snapshot.units, snapshot.time_s)
    else:
        km = np.zeros(allowed.shape, np.float32)
    costs = np.float32(price_s) * km
    if overtime_price:
        costs += overtime_price * overtime_table_s(snapshot.city, snapshot.units, snapshot.time_s)
    return np.where(allowed, costs, np.float32(np.inf)), km
