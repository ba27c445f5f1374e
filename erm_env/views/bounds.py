"""Each `Box` of an observation runs from 0 to a bound that is tight enough to rescale by.

The bound is worked out from the city and the settings: its longest drive, job and time off duty,
and its highest rate. So `RescaleObservation` works, after `FlattenObservation`.

- A random time or a noise factor has no true bound. It is taken six standard deviations out, which
  one draw in a billion passes, and is not clipped.
- A replay with more calls or days than an episode would draw can pass the bounds of `queue` and
  `call_wait_time`. They then show the bound, and `calls()` has the true figures.
- A responder off duty shows the time until it is back. With a roster or `shifts`, the bounds of
  `arrival_time` and `busy_time` are therefore hours or days, and a drive is a small part of them.
- Other settings give other bounds. These do not count when spaces are compared, so a saved model
  still loads. If you rescale, use the same bounds in training and in tests.
"""

import math

import numpy as np

from erm_env.engine.keys import UNLIMITED_KM
from erm_env.engine.limits import DEVIATIONS, rounded_up
from erm_env.engine.world import World
from erm_env.scenario.model import HOUR_S, MAX_EPISODE_DAYS, WEEK_HOURS
from erm_env.scenario.streets import TICK_S
from erm_env.simulator.chains import AWAY_HOURS, MAX_CALLS, SPIKE_FACTORS
from erm_env.simulator.fleet import NEVER_S
from erm_env.simulator.records import City, job_rules

LARGE = 1e12
_CEILINGS = {"balance_km": UNLIMITED_KM, "queued": MAX_CALLS}


def upper_bounds(world: World) -> dict[str, float]:
    """The bounds that depend on the city or the settings, by the names that the keys use."""
    city, settings, rules = world.city, world.settings, job_rules(world.city)
    drive_s = _longest_drive_s(city, world.scenario.cell_size_m / 1000)
    # A drive may first have to finish the hop that it is on, or turn round.
    trip_s = 2 * drive_s + city.driving.turn_s
    job_s = sum(
        _longest_rest_s(float(rules[f"{stage}_s"].max()), getattr(city.scatter, stage))
        for stage in ("turnout", "drive_fixed", "scene", "handover")
    )
    job_s += _longest_rest_s(trip_s, city.scatter.drive) + drive_s
    job_s += float(rules["hospital_extra_s"].max())
    if len(city.hospitals):  # every other crew may be ahead of it
        handover_s = _longest_rest_s(float(rules["handover_s"].max()), city.scatter.handover)
        job_s += settings.responders * handover_s * float(city.hospitals["handover_factor"].max())
    busy_s = max(job_s, _longest_absence_s(world)) + drive_s  # at last, the drive home
    peak = SPIKE_FACTORS[1] if settings.spikes else 1
    rate_factor = peak * math.exp(DEVIATIONS * settings.rate_noise)
    bounds = {
        "arrival_s": (busy_s + drive_s) * math.exp(DEVIATIONS * settings.travel_noise),
        "balance_km": min(city.budget.max_balance_km, UNLIMITED_KM),
        "busy_s": busy_s,
        "trip_s": trip_s + rules["drive_fixed_s"].max(),
        "route_km": 2 * max(city.route_km.max(initial=0), np.hypot(*np.ptp(city.cell_km, axis=0))),
        "city_rate": city.rates.sum(axis=1).max(),
        "place_rate": rate_factor * max(_busiest(city, group) for group in city.nearest_depot),
        "region_rate": rate_factor * _busiest(city, world.regions.of_cell),
        "response_s": job_s + trip_s,
    }
    bounds = {name: rounded_up(float(most)) for name, most in bounds.items()} | world.backlog_limits
    return {name: min(most, _CEILINGS.get(name, LARGE)) for name, most in bounds.items()}


def _longest_drive_s(city: City, cell_km: float) -> float:
    table_s = float(city.travel.max())
    if city.doors.size:  # as much again for the way from the road to the scene
        table_s = 2 * max(table_s, TICK_S * float(city.doors.max()))
    if city.paces.size:  # a call may lie a cell's width from any centre
        across_km = np.hypot(*np.ptp(city.cell_km, axis=0)) + 2 * cell_km
        slowest = float(city.paces.max())
        direct_s, worst_s = table_s + 2 * cell_km * slowest, float(across_km * slowest)
        # The slowest paces are those of short ways. From a point of a leg, a drive blends two paces
        # and two distances, whose product is at most this, by Kantorovich's inequality.
        table_s = (direct_s + worst_s) ** 2 / (4 * worst_s) if direct_s < worst_s else direct_s
    pace = max(job_rules(city)["pace"].max(), city.driving.ordinary_factor)
    return table_s * float(city.hours["factor"].max() * pace)


def _longest_rest_s(mean_s: float, sigma: float) -> float:
    """The most that is expected to remain of a span, however long it has run.

    For a log-normal one that grows with the time so far; Mills' ratio bounds it.
    """
    longest = math.exp(DEVIATIONS * sigma - sigma**2 / 2)
    return mean_s * max(1, longest * sigma / max(DEVIATIONS - sigma, 1))


def _longest_absence_s(world: World) -> float:
    """Of a responder that has failed, is between shifts or is on a break."""
    settings, shifts = world.settings, world.city.shifts
    if not all(settings.vehicles):
        return NEVER_S
    hours = settings.failure_hours if settings.failures else 0
    hours = max(hours, AWAY_HOURS[1] if settings.away_share else 0)
    if settings.shifts is not None:
        # The last responder is off whenever any is.
        working = np.flatnonzero(np.tile(settings.shifts, 2) == settings.responders)
        for_good = 24 * MAX_EPISODE_DAYS + 2 * WEEK_HOURS
        hours = max(hours, np.diff(working).max() - 1 if len(working) else for_good)
    return max(hours * HOUR_S, shifts["rest_s"].max(initial=0), shifts["break_s"].max(initial=0))


def _busiest(city: City, group_of_cell: np.ndarray) -> float:
    return max(np.bincount(group_of_cell, rates).max() for rates in city.rates)
