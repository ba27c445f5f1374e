"""Which hospitals patients were taken to, and how long crews stayed at each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_softmax

from erm_env.build.cleaning.records import Records
from erm_env.build.fitting.priorities import shrunk
from erm_env.build.fitting.timing import MIN_MEASURED, STAGE_RANGE_S, Timing
from erm_env.build.reading.station_names import depots_named, nearest_names
from erm_env.scenario import Operations, Scenario

FLAG = "--destination-column"
LEAST_KNOWN, USUAL_KNOWN = 0.5, 0.9  # of the destinations, which name a listed hospital
REFUSED = 10.0  # patients that a hospital's share would have brought it, where none came
BY_HOSPITAL = ("hospital_bays", "hospital_handover_s", "hospital_accepts", "hospital_shares")


def destinations(records: Records, names: Sequence[str], notes: list[str]) -> np.ndarray:
    """(calls,) each patient's hospital, or -1."""
    found = np.full(len(records.history.time_s), -1)
    if (log := records.log) is None or "destination" not in log.rows:
        return found
    rows = log.rows.assign(call=records.call_of_row).query("call >= 0 and destination != ''")
    counts = rows["destination"].astype(str).value_counts()
    meant = {each: depots_named(each, names) for each in counts.index[:1_000]}
    number = {each: names.index(own[0]) for each, own in meant.items() if len(own) == 1}
    strays = counts.drop(list(number))
    told = "; ".join(
        f"{each[:40]!r} ({rows:,}; nearest: {nearest_names(each, names, 1)[0]!r})"
        for each, rows in strays[:5].items()
    )
    said = (
        f"{strays.sum():,} of {counts.sum():,} values of {log.columns['destination']!r} ({FLAG}) "
        f"name none of --hospitals, or several{told and f': {told}'}."
    )
    if strays.sum() >= (1 - LEAST_KNOWN) * counts.sum():
        raise ValueError(f"{log.path}: {said} Write the names as the hospitals' file does.")
    if len(strays):
        is_usual = strays.sum() <= (1 - USUAL_KNOWN) * counts.sum()
        (records.remarks if is_usual else notes).append(f"{said} Those trips are not fitted.")
    hospital = rows["destination"].astype(str).map(number).dropna()
    found[rows["call"][hospital.index]] = hospital
    if (found >= 0).sum() < MIN_MEASURED:
        notes.append(f"Under {MIN_MEASURED} calls have a known destination, so none was used.")
        found[:] = -1
    return found


def with_destinations(
    scenario: Scenario, records: Records, hospital: np.ndarray, classes: np.ndarray
) -> Scenario:
    """Each cell's shares lean on a law for all: a hospital's pull, falling with the drive."""
    operations, cell = scenario.operations, records.history.cell
    assert operations is not None
    known, count = (hospital >= 0) & (cell >= 0), len(scenario.hospital_cells)
    trips = np.zeros((scenario.squares, count))
    np.add.at(trips, (cell[known], hospital[known]), 1)
    drive_s = scenario.travel_tables[0][: scenario.squares, scenario.hospital_cells].astype(float)
    further = (drive_s - drive_s.min(axis=1, keepdims=True)) / 300

    def log_shares(free: np.ndarray) -> np.ndarray:
        return log_softmax(free[1:] - free[0] * further, axis=1)

    def cost(free: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_shares(free)
        excess = trips.sum(axis=1, keepdims=True) * np.exp(logs) - trips
        slopes = np.r_[-(excess * further).sum(), excess.sum(axis=0)]
        return 0.01 * free @ free - (trips * logs).sum(), 0.02 * free + slopes

    shares = shrunk(trips, np.exp(log_shares(minimize(cost, np.zeros(count + 1), jac=True).x)))
    known &= classes >= 0
    seen, expected = np.zeros((2, len(operations.priorities), count))
    np.add.at(seen, (classes[known], hospital[known]), 1)
    np.add.at(expected, classes[known], shares[cell[known]])
    takes = (seen > 0) | (expected < REFUSED)
    for _ in range(0 if takes.all() else 20):  # a share is of the patients that may go there
        own = shares[cell[known]] * takes[classes[known]]
        sent = (own / own.sum(axis=1, keepdims=True)).sum(axis=0)
        shares *= (seen.sum(axis=0) + 0.1) / (sent + 0.1)
        shares /= shares.sum(axis=1, keepdims=True)
    accepts = tuple(
        tuple(each.name for each, may in zip(operations.priorities, column, strict=True) if may)
        for column in takes.T
    )
    changes: dict = {"hospital_choice": "shares", "hospital_shares": shares.round(4).tolist()}
    if not takes.all():
        changes["hospital_accepts"] = accepts
    return replace(scenario, operations=replace(operations, **changes))


def with_own_handovers(fit: Timing, records: Records, hospital: np.ndarray) -> Timing:
    """Each hospital's mean, pulled towards that of all as far as its few stays leave it in doubt.

    Without a time of reaching the hospital, the stay is what the modelled drive leaves.
    """
    times, scenario, cell = records.unit_times, fit.scenario, records.history.cell
    operations = scenario.operations
    if operations is None or not {"destination", "handover_s"} <= set(fit.fitted):
        return fit
    if not {"hospital_s", "transport_s"} & set(times):
        return fit
    if "hospital_s" in times:
        stay_s = times["available_s"] - times["hospital_s"]
    else:
        drive_s = scenario.travel_tables[0][cell, scenario.hospital_cells[hospital]]
        drive_s = drive_s * operations.ordinary_factor * scenario.travel_factor.mean()
        stay_s = (times["available_s"] - times["transport_s"] - drive_s).where(cell >= 0)
    known = (hospital >= 0) & stay_s.between(*STAGE_RANGE_S).to_numpy()
    if known.sum() < MIN_MEASURED / 2:
        return fit
    stays = pd.Series(stay_s[known] / stay_s[known].mean(), dtype=float).groupby(hospital[known])
    within = (stays.obj - stays.transform("mean")).var()
    noise = within / stays.size()
    between = max(float(((stays.mean() - 1) ** 2 - noise).mean()), 1e-9)
    ratio = 1 + (stays.mean() - 1) * between / (between + noise)
    ratio = ratio.reindex(range(len(scenario.hospital_cells)), fill_value=1.0)
    means_s = tuple((scenario.service.handover_s * ratio).round().tolist())
    # The scatter of all stays held the differences between hospitals, which now come on top.
    spread = np.average(ratio[stays.size().index] ** 2, weights=stays.size())
    cv = round(max((1 + scenario.service.handover_cv**2) / spread - 1, 0) ** 0.5, 2)
    operations = replace(operations, hospital_handover_s=means_s)
    service = replace(scenario.service, handover_cv=cv)
    scenario = replace(scenario, service=service, operations=operations)
    return replace(fit, scenario=scenario, fitted=[*fit.fitted, "hospital_handover_s"])


def for_hospitals(operations: Operations, order: np.ndarray) -> Operations:
    """For the same hospitals in another order."""
    changes: dict = {}
    for name in BY_HOSPITAL:
        own = getattr(operations, name)
        if name == "hospital_shares" and np.shape(own)[1:] == order.shape:
            changes[name] = np.array(own)[:, order].tolist()
        elif name != "hospital_shares" and isinstance(own, tuple) and len(own) == len(order):
            changes[name] = tuple(own[index] for index in order)
    return replace(operations, **changes)
