"""The tables that every answer has, as they go into CSV files."""

from typing import Any

import numpy as np
import pandas as pd

from erm_agents.analyst.service.plan import hours_a_day
from erm_agents.analyst.simulating.groups import CHANGE, by_district
from erm_agents.analyst.simulating.outcome import ARRIVALS, FIGURES, PARTS, Outcome
from erm_agents.analyst.simulating.ranges import Ranges
from erm_agents.analyst.wording import clock
from erm_agents.report.statistics import margin
from erm_env.scenario.districts import distinct
from erm_env.scenario.model import HOUR_S, WEEK_HOURS
from erm_env.scenario.operations import WEEKDAYS

ALL = "all"
FLEET_FIGURES = (
    "utilisation",
    "overtime_hours_a_day",
    "missed_breaks_a_day",
    "relocation_km_a_unit_day",
    "empty_km_a_unit_day",
    "minutes_with_none_free_a_day",
)


def figures(today: Outcome, outcome: Outcome, ranges: Ranges) -> pd.DataFrame:
    """A row for each priority. A `_change` is from today, and a `_margin` half a 95% interval.

    `_low` and `_high` span the scenario's uncertain inputs.
    """
    rows = []
    for number, priority in enumerate(outcome.plan.operations.priorities):
        row = {"priority": priority.name, "calls": len(outcome.of_priority(number))}
        row |= {name: outcome.figure(name, number).value for name in FIGURES}
        row |= {name: outcome.figure(name).value for name in FLEET_FIGURES}
        row |= {"target_s": priority.target_s, "unit_hours_a_day": outcome.plan.unit_hours}
        row |= {"vehicles": len(outcome.plan.homes), "overwhelmed": outcome.is_overwhelmed}
        for name in FIGURES:
            row[f"{name}_margin"] = outcome.figure(name, number).margin
            row[f"{name}_change"], row[f"{name}_change_margin"] = outcome.less(today, name, number)
        for name in (f"{name}{end}" for name in FIGURES for end in ("", "_change")):
            row[f"{name}_low"], row[f"{name}_high"] = ranges.span(outcome, name, number)
        if outcome.plan.is_mixed:
            row["kind"] = outcome.plan.kind
            for name in (f"mean_{name}" for name in ARRIVALS):
                row[name], row[f"{name}_margin"] = outcome.figure(name, number)
                change = outcome.less(today, name, number)
                row[f"{name}_change"], row[f"{name}_change_margin"] = change
        rows.append(row | recorded(today, number))
    return pd.DataFrame(rows).round(6)


def districts(today: Outcome, outcome: Outcome, ranges: Ranges) -> pd.DataFrame:
    """A row for each district's calls together, and one for each priority of them."""
    names = [each.name for each in today.plan.operations.priorities]
    classes = [] if names == [ALL] else enumerate(distinct([ALL, *names])[1:])
    labels, tables = today.plan.districts.labels, []
    for number, name in [(None, ALL), *classes]:
        table = by_district(today, outcome, number)
        calls = outcome.calls if number is None else outcome.of_priority(number)
        p90_s = calls.groupby("district")["response_s"].quantile(0.9).reindex(range(len(labels)))
        table.insert(2, "p90_response_s", p90_s.to_numpy())
        table.insert(0, "priority", name)
        if (known := _recorded_calls(today, number)) is not None:
            figures = _recorded_figures(known.groupby("district"), today.plan.is_mixed)
            for column, values in figures.items():
                table[column] = values.reindex(range(len(labels))).to_numpy()
        tables.append(table)
    tables[0][f"{CHANGE}_low"], tables[0][f"{CHANGE}_high"] = ranges.district_spans(outcome)
    rows = pd.concat(tables).loc[district_names(today)]
    return rows.reset_index(names="district").round(4)


def recorded(today: Outcome, priority: int) -> dict[str, float]:
    """The log's own figures, if the calls are a log's."""
    known = _recorded_calls(today, priority)
    return {} if known is None else _recorded_figures(known, today.plan.is_mixed)


def _recorded_calls(today: Outcome, priority: int | None) -> pd.DataFrame | None:
    if (calls := today.sample.recorded) is None:
        return None
    calls = calls[calls.filter(regex="response_s|arrival_s").notna().any(axis=1)]
    targets_s = today.plan.rules["target_s"][calls["priority"]]
    in_time = (calls["response_s"] <= targets_s).astype(float)
    if not (calls["response_s"] % 60).any():  # in whole minutes, half of those at 8:00 were over
        in_time = ((targets_s - calls["response_s"]) / 60 + 0.5).clip(0, 1)
    in_time = in_time.where((calls["priority"] >= 0) & calls["response_s"].notna())
    calls = calls.assign(in_time=in_time)
    return calls if priority is None else calls[calls["priority"] == priority]


def _recorded_figures(calls: Any, is_mixed: bool) -> dict[str, Any]:
    return {
        "recorded_calls": calls["response_s"].count(),
        "recorded_mean_response_s": calls["response_s"].mean(),
        "recorded_p90_response_s": calls["response_s"].quantile(0.9),
        "recorded_on_target_share": calls["in_time"].mean(),
    } | {f"recorded_mean_{name}": calls[name].mean() for name in ARRIVALS if is_mixed}


def district_names(today: Outcome) -> list[str]:
    """What lies outside the outlines is listed only if it has calls."""
    districts = today.plan.districts
    return list(districts.labels[: max(len(districts.names), today.calls["district"].max() + 1)])


def late_calls(_: Outcome, outcome: Outcome) -> pd.DataFrame:
    plan, late = outcome.plan, outcome.calls[outcome.calls["late"]]
    parts = late[PARTS].round(3) + 0.0  # adding zero takes the sign off -0.0
    priorities, stations = plan.operations.priorities, plan.stations
    return pd.DataFrame(
        {
            "priority": np.array([each.name for each in priorities], object)[late["priority"]],
            "response_s": parts.sum(axis=1),
            **parts,
            **late[["cause", "usually_in_reach", "run", "call"]],
            "time_s": late["time_s"].round(),
            "weekday": np.array(WEEKDAYS)[late["hour"] // 24],
            "hour": late["hour"] % 24,
            **late[["latitude", "longitude"]].round(5),
            "crew_of": np.array([*(each.name for each in stations), ""], object)[late["station"]],
            "district": np.array(plan.districts.labels, object)[late["district"]],
        }
    )


def hours(_: Outcome, outcome: Outcome) -> pd.DataFrame:
    """A row for each priority and hour of the week."""
    tables, week = [], np.arange(WEEK_HOURS)
    for number, priority in enumerate(outcome.plan.operations.priorities):
        table = _responses(outcome.of_priority(number), "hour").reindex(week).fillna({"calls": 0})
        when = {"weekday": np.array(WEEKDAYS)[week // 24], "hour": list(map(clock, week.tolist()))}
        crews = {"on_duty": outcome.plan.on_duty, "busy": outcome.busy}
        tables.append(pd.DataFrame({"priority": priority.name, **when, **table, **crews}))
    return pd.concat(tables).round(4)


def areas(today: Outcome, outcome: Outcome) -> pd.DataFrame:
    """A row for each square with calls. A change is over the calls that today has too."""
    table, keys = _responses(outcome.calls, "cell"), ["run", "call"]
    both = outcome.calls[[*keys, "cell", "response_s"]].merge(
        today.calls[[*keys, "response_s"]], on=keys
    )
    both["change_s"] = both["response_s_x"] - both["response_s_y"]
    by_run = both.groupby(["cell", "run"])["change_s"].mean().unstack()
    table["mean_response_s_change"] = both.groupby("cell")["change_s"].mean()
    table["mean_response_s_change_margin"] = pd.Series(margin(by_run.to_numpy()), by_run.index)
    longitude, latitude = outcome.plan.scenario.cell_lonlat[table.index].T
    return (
        table.round(4)
        .assign(latitude=latitude.round(5), longitude=longitude.round(5))
        .reset_index()
    )


def crews(_: Outcome, outcome: Outcome) -> pd.DataFrame:
    """A row for each station, on the crews that are based there."""
    plan, (jobs, job_s) = outcome.plan, outcome.work / outcome.sample.days
    count = len(plan.stations)
    return pd.DataFrame(
        {
            "station": [station.name for station in plan.stations],
            "vehicles": plan.housed,
            "unit_hours_a_day": np.bincount(
                plan.homes, list(map(hours_a_day, plan.vehicles)), count
            ),
            "jobs_a_day": jobs,
            "job_hours_a_day": job_s / HOUR_S,
        }
    ).round(3)


def _responses(calls: pd.DataFrame, by: str) -> pd.DataFrame:
    groups = calls.groupby(by)
    return pd.DataFrame(
        {
            "calls": groups.size(),
            "mean_response_s": groups["response_s"].mean(),
            "on_target_share": 1 - groups["late"].mean(),
        }
    )
