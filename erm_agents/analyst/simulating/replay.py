"""A recorded period as the calls that plans are compared on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.calls import (
    FEWEST_RUNS,
    REPORT,
    RUNS,
    Sample,
    districts_at,
    positions_of,
)
from erm_env.build.cleaning import records as recorded
from erm_env.build.cleaning.by_kind import kinds_of, of_kinds
from erm_env.build.fitting.kinds import carriers, counted_kinds
from erm_env.build.fitting.timing import measured_responses
from erm_env.build.validating.files import city_records
from erm_env.build.validating.pairs import ranks_of
from erm_env.scenario.model import HOUR_S, MAX_EPISODE_DAYS, WEEK_HOURS
from erm_env.scenario.operations import WEEK_S
from erm_env.simulator.chains import ChainSampler
from erm_env.simulator.records import UNITS_PER_DEGREE, Chain


@dataclass(frozen=True, eq=False)
class Replay(Sample):
    """Every run has the recorded calls, with other luck in their jobs.

    Drawn calls keep the crews busy in the hours of its weeks that the log lacks, and do not count.
    """

    # time_s, cell, longitude, latitude, district; priority is -1 and response_s NaN if unknown
    calls: pd.DataFrame
    is_recorded: np.ndarray  # (hours of its weeks,) bool

    @property
    def days(self) -> float:
        return self.runs * self.is_recorded.sum() / 24

    @property
    def recorded(self) -> pd.DataFrame:
        return self.calls

    def counts(self, time_s: np.ndarray) -> np.ndarray:
        return self.is_recorded[(time_s // HOUR_S).astype(int)]

    def first_layer(self, plan: Plan, sampler: ChainSampler, key: int) -> Chain:
        drawn = sampler.draw(key, self.family).calls
        drawn = drawn[~self.counts(drawn["time_s"])]
        own = {
            name: np.r_[self.calls[name], drawn[name]] for name in ("time_s", "cell", "priority")
        }
        lonlat = np.vstack([self.calls[["longitude", "latitude"]], positions_of(plan, drawn)])
        order = np.argsort(own["time_s"], kind="stable")
        time_s, cells, classes = (column[order] for column in own.values())
        guessed = plan.operations.draw_priorities(time_s, np.random.default_rng(key), cells)
        calls = time_s, cells, np.where(classes < 0, guessed, classes)
        chain = sampler.draw(key, self.family, calls, lonlat[order])
        # The papers' rules keep no positions, but districts go by them.
        chain.calls["longitude"], chain.calls["latitude"] = np.rint(
            lonlat[order] * UNITS_PER_DEGREE
        ).T
        return chain


def read_replay(
    path: Path, plan: Plan, calls: int, seed: int, notes: list[str], **period: str | None
) -> Replay:
    """The file is read as the scenario's own was. There are as many runs as make `calls`."""
    scenario = plan.scenario
    records = city_records(scenario, path, **period)
    history, (time_s, cells) = records.history, recorded.replayable(records.history, scenario)
    time_s += history.time_s[0] // WEEK_S * WEEK_S
    hours = np.union1d(history.hours, time_s // HOUR_S).astype(int)
    weeks = np.unique(hours // WEEK_HOURS)  # those without records are left out
    if 7 * len(weeks) > MAX_EPISODE_DAYS:
        raise ValueError(f"{path} spans over {MAX_EPISODE_DAYS:,} days. Give --start or --end.")
    is_recorded = np.isin(weeks[:, None] * WEEK_HOURS + np.arange(WEEK_HOURS), hours).ravel()
    lonlat = recorded.positions_of(records, scenario, cells)
    is_one_class = len(plan.operations.priorities) == 1
    table = {
        "time_s": np.searchsorted(weeks, time_s // WEEK_S) * WEEK_S + time_s % WEEK_S,
        "cell": cells,
        "longitude": lonlat[:, 0],
        "latitude": lonlat[:, 1],
        "district": districts_at(plan, lonlat),
        "priority": 0 if is_one_class else ranks_of(scenario, records),
        **_responses(plan, records),
    }
    runs = int(np.clip(calls // len(cells), FEWEST_RUNS, RUNS))
    notes += [
        f"The {len(cells):,} calls of {path.name}, over {len(hours) / 24:,.0f} days, are played "
        f"{runs} times with other luck in their jobs. The ± covers that luck, and not the chance "
        "in which calls came.",
        *records.notes,
    ]
    return Replay(REPORT, runs, len(weeks), seed, pd.DataFrame(table), is_recorded)


def _responses(plan: Plan, records: recorded.Records) -> dict[str, np.ndarray]:
    """In a mixed fleet, a log may time the first unit, the ambulance or both."""
    logged_s, ambulances = measured_responses(records), carriers(plan.operations)
    if not plan.is_mixed:
        return {"response_s": logged_s}
    unknown_s, counted = (
        np.full(len(logged_s), np.nan),
        set(counted_kinds(plan.operations, records)),
    )
    first_s = logged_s if counted == set(plan.kind_names) else unknown_s
    ambulance_s = logged_s if counted == set(ambulances) else unknown_s
    if kinds_of(records):
        ambulance_s = measured_responses(of_kinds(records, ambulances))
    # Which calls ask for a first responder is drawn, so no record is quite its response.
    own_s = ambulance_s if plan.kind in ambulances else unknown_s
    return {"response_s": own_s, "first_arrival_s": first_s, "ambulance_arrival_s": ambulance_s}
