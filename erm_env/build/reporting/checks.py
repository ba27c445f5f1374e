"""Holds a built city against its own log and against plain sense, whatever the files' format."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from erm_env.build.cleaning.history import date_text, seconds
from erm_env.build.cleaning.records import Records
from erm_env.build.fitting.timing import RESPONSE_RANGE_S
from erm_env.build.reading.stages import SHORTEST_JOB_S, STAGES, WORDS, flag_of
from erm_env.scenario import Scenario
from erm_env.settings import make_settings

FEWEST_CALLS = 20
CROWDED_SHARE, TIMES_THE_FIFTH = 0.03, 3  # of the calls; and of those on the fifth busiest point
SHORTEST_DRIVE_KM = 2.0  # below it, a straight line says little
CREDIBLE_KMH = (7, 110)  # in a straight line
# How many times its straight line a drive takes at the streets' own speed, for half of the demand
# and for a tenth of it. Auckland, Edmonton and Manhattan reach 1.5 and 2.0.
DETOURS = {0.5: 2.6, 0.1: 4.0}
NEARLY_ALL = 0.95
MISFIT = 0.25  # of the recorded mean response


def doubts(scenario: Scenario, records: Records | None, card: dict) -> list[str]:
    """Each names its likely cause. `card` may hold recorded and simulated responses."""
    found = [*_drives(scenario), *_workload(scenario), *_misfit(card)]
    if records is not None:
        found += [*_crowded_point(records), *_stages(scenario, records), *_dates(records)]
    return found


def _crowded_point(records: Records) -> Iterator[str]:
    counts = pd.Series(records.lonlat @ (1, 1j)).value_counts()  # which leaves out blanks
    rival = counts.iloc[4] if len(counts) > 4 else 0
    least = max(FEWEST_CALLS, CROWDED_SHARE * counts.sum(), TIMES_THE_FIFTH * rival)
    for point, count in counts[counts >= least].items():
        if records.log is not None and "address" in (rows := records.log.rows):
            is_there = (rows["longitude"] == point.real) & (rows["latitude"] == point.imag)
            addresses = rows["address"][is_there]
            if addresses[addresses != 0].value_counts().max() > len(addresses) / 2:
                continue  # one address, as of a care home
        yield (
            f"{count / counts.sum():.0%} of the calls lie on one point, {point.imag:.5f}, "
            f"{point.real:.5f}. Unless a care home or the like stands there, it is a geocoder's "
            "fallback or the middle of a district, and makes a false hot spot. Blank those "
            "positions."
        )


def _drives(scenario: Scenario) -> Iterator[str]:
    """From the station that is nearest as the crow flies."""
    depots, cell_km = np.unique(scenario.depot_cells), scenario.cell_km
    apart_km = np.linalg.norm(cell_km[depots, None] - cell_km, axis=2)
    apart_km[apart_km < max(SHORTEST_DRIVE_KM, scenario.cell_size_m / 1000)] = np.inf
    straight_km = apart_km.min(axis=0)
    cells = np.flatnonzero(np.isfinite(straight_km) & (scenario.mean_rates > 0))
    if not len(cells):
        return
    drive_s = scenario.travel_tables[0, depots[apart_km.argmin(axis=0)[cells]], cells]
    pace = drive_s / straight_km[cells]

    def slowest(share: float) -> float:
        weights = scenario.mean_rates[cells]
        return float(np.quantile(pace, 1 - share, weights=weights, method="inverted_cdf"))

    kmh = 3600 / (slowest(0.5) * scenario.travel_factor.mean())
    if not CREDIBLE_KMH[0] <= kmh <= CREDIBLE_KMH[1]:
        yield (
            f"The usual drive from a station makes {kmh:.0f} km/h in a straight line. The likely "
            "cause is a response time in another unit, the wrong column for the arrival, or "
            "stations that are missing (see --response-unit, --on-scene-column and --depots)."
        )
    if (streets := scenario.streets) is not None:
        usual = 1000 * streets.arc_s.sum() / streets.arc_m.sum()
        for share, most in DETOURS.items():
            if (detour := slowest(share) / usual) > most:
                is_slow = pace >= slowest(share)
                worst = scenario.cell_lonlat[cells[(is_slow * scenario.mean_rates[cells]).argmax()]]
                yield (
                    f"For {share:.0%} of the calls, the drive from a station nearby takes over "
                    f"{detour:.1f} times as long as its straight line would, as to "
                    f"{worst[1]:.4f}, {worst[0]:.4f}. Unless water or hills lie between, streets "
                    "fail to meet or one-way streets are misread (see --oneway-column)."
                )
                return


def _workload(scenario: Scenario) -> Iterator[str]:
    """Each call is taken to have a free unit at its nearest station."""
    service, rates = scenario.service, scenario.mean_rates
    drive_s = scenario.travel_tables[0, scenario.depot_cells].min(axis=0)
    job_s = service.turnout_s + service.scene_s
    if len(scenario.hospital_cells):
        drive_s = drive_s + service.transport_share * scenario.hospital_trips_s[0]
        job_s += service.transport_share * service.handover_s
    load = rates @ (job_s + drive_s * scenario.travel_factor.mean()) / 3600
    fleet = make_settings(scenario).on_duty.mean()
    if load > fleet:
        yield (
            f"The calls keep at least {load:.1f} units busy on average and the fleet is "
            f"{fleet:.3g}, so long queues will form. Either the fleet is too small, or rows that "
            "are no ambulance calls count as such. Raise --responders and --depot-capacity, or "
            "see --types and --id-column."
        )


def _misfit(card: dict) -> Iterator[str]:
    if "validation" in card:
        whole = card["validation"]["rows"][0]
        recorded, simulated = whole["recorded"], whole["simulated"]
    elif fit := card.get("fit"):  # of format version 2
        calls = [each["calls"] for each in fit]
        recorded, simulated = (
            np.average([each[f"{source}_mean_s"] for each in fit], weights=calls)
            for source in ("recorded", "simulated")
        )
    else:
        return
    if abs(simulated - recorded) > MISFIT * recorded:
        yield (
            f"Replayed in this city, the log's calls wait {simulated:,.0f} s on average, against "
            f"{recorded:,.0f} s in the log. The likely cause is a fleet or stations other than "
            "those that served them (see --responders, --roster and --depots)."
        )


def _stages(scenario: Scenario, records: Records) -> Iterator[str]:
    if records.log is None:
        return
    rows, columns = records.log.rows, records.log.columns
    after = {stage: rows[f"{stage}_s"] for stage in STAGES if f"{stage}_s" in rows}
    said = {"time": f"the call ({columns['time']!r})"}
    said |= {s: f"{WORDS[s]} ({columns.get(s, columns.get('response'))!r})" for s in after}
    for earlier, later in pairwise(said):
        span_s = (after[later] - after.get(earlier, 0)).dropna()
        if len(span_s) < FEWEST_CALLS:
            continue
        step = f"from {said[earlier]} to {said[later]}"
        flags = f"{flag_of(earlier)} and {flag_of(later)}"
        if (span_s == (usual_s := span_s.median())).mean() > NEARLY_ALL:
            yield (
                f"The time {step} is nearly always {usual_s:,.0f} s. One of the two is likely "
                f"filled in from the other, so that stage was not measured (see {flags})."
            )
        elif (share := (span_s < 0).mean()) > 0.25:
            yield (
                f"The time {step} is below zero in {share:.0%} of the rows. The columns are likely "
                f"swapped, or on two zones' clocks (see {flags})."
            )
    times = records.unit_times
    if len(response_s := times.get("on_scene_s", pd.Series()).dropna()) >= FEWEST_CALLS:
        if (share := 1 - response_s.between(*RESPONSE_RANGE_S).mean()) > 0.25:
            yield (
                f"{share:.0%} of the responses take under 30 s or over an hour, and are not "
                "fitted. The likely cause is the wrong unit, zone or column (see --response-unit, "
                "--timezone and --on-scene-column)."
            )
        is_whole = "available_s" in times and "transport_s" not in times
        job_s = (times["available_s"] - times["on_scene_s"]).median() if is_whole else np.nan
        if job_s < SHORTEST_JOB_S and len(scenario.hospital_cells):
            yield (
                f"Jobs usually end {job_s / 60:.0f} minutes after the arrival, too soon for a trip "
                f"to hospital. If {columns['available']!r} is when the unit left the scene, give "
                "it to --transport-column."
            )


def _dates(records: Records) -> Iterator[str]:
    middle_s = float(np.median(records.history.time_s))
    if middle_s > seconds(pd.Series([pd.Timestamp.now()]))[0]:
        yield (
            f"The calls are dated around {date_text(middle_s)}, which has not come yet. Their "
            "times may count from another year, as SAS's do from 1960, and then the days of the "
            "week are wrong too. Export them as dates."
        )
