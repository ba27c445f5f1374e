"""Everything that the report's page draws, as plain values."""

import base64
import gzip
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from erm_agents.report.basemap import basemap
from erm_agents.report.tables import (
    LATE_DECISIONS,
    MEANS,
    OBJECTIVES,
    PRIORITY_MEANS,
    SERVICE_MEANS,
    SERVICE_TOTALS,
    is_service,
    paired_columns,
    references_of,
    score_s,
)
from erm_agents.results import FRAME_S, STEPS_PER_CELL, Result, Row, library_versions
from erm_env.credits import credit_lines
from erm_env.engine.positions import ON_SCENE, TO_SCENE
from erm_env.scenario import Scenario, load_scenario
from erm_env.views.render import KINDS, SERVICE_KINDS, kind_letters

CURVE_POINTS = 121
MAP_PIXELS = 504  # across the map of gains, in assets/map.js
SERVICE_FIGURES = (*SERVICE_MEANS, *(f"{name}_per_day" for name in SERVICE_TOTALS))
Episodes = dict[str, dict[int, Result]]  # by policy and chain
Calls = tuple[np.ndarray, np.ndarray]  # cells and response times


def page_content(
    rows: Sequence[Row],
    results: Mapping[str, Result],
    summary: pd.DataFrame,
    seeds: pd.DataFrame,
    priorities: pd.DataFrame,
    benchmarks: Sequence[dict[str, Any]] = (),
) -> dict[str, Any]:
    episodes: dict[str, Episodes] = {}
    for row in rows:
        episodes.setdefault(row.case, {}).setdefault(row.policy, {})[row.chain] = results[row.key]
    sources = {row.case: row.scenario for row in rows}
    cities = list(dict.fromkeys(sources.values()))
    scenarios = [load_scenario(source) for source in cities]
    geometry = [_city(scenario) for scenario in scenarios]
    cases, filmed = [], set()
    for name, own in episodes.items():
        city = cities.index(sources[name])
        lines, by_priority = (table[table["case"] == name] for table in (summary, priorities))
        case = _case(own, lines, by_priority, len(geometry[city]["grid"]))
        replay = None if city in filmed else _replay(own)
        if replay is not None:
            filmed.add(city)
        groups = seeds.assign(score_s=score_s(seeds))[seeds["case"] == name].to_dict("records")
        cases.append(case | {"name": name, "city": city, "seeds": groups, "replay": replay})
    kinds = [
        {"name": name, "colour": colour, "shape": shape, "statuses": statuses}
        | {"service": name in SERVICE_KINDS, "attends": statuses[0] in (TO_SCENE, ON_SCENE)}
        for name, (colour, shape, statuses) in (KINDS | SERVICE_KINDS).items()
    ]
    film = {"frame_s": FRAME_S, "steps": STEPS_PER_CELL, "kinds": kinds}
    return _plain(
        {"cases": cases, "cities": geometry, "film": film, "versions": library_versions()}
        | {"benchmarks": benchmarks, "credits": _credits(scenarios)}
    )


def _credits(scenarios: Sequence[Scenario]) -> dict[str, str]:
    """The sources and licences of each scenario that has any, by its name."""
    found: dict[str, dict[str, None]] = {}  # two files may hold cities of one name
    for scenario in scenarios:
        found.setdefault(scenario.name, {}).update(dict.fromkeys(credit_lines(scenario)))
    return {name: " ".join(lines) for name, lines in found.items() if lines}


def _city(scenario: Scenario) -> dict[str, Any]:
    return {
        "name": scenario.name,
        "cell_km": scenario.cell_size_m / 1000,
        "grid": scenario.cell_grid,
        "lonlat": scenario.cell_lonlat.round(3),
        "demand": (scenario.mean_rates / scenario.mean_rates.max()).round(3),
        "depots": np.unique(scenario.depot_cells),
        "hospitals": np.unique(scenario.hospital_cells),
        **basemap(scenario, MAP_PIXELS),
    }


def _case(
    episodes: Episodes, lines: pd.DataFrame, by_priority: pd.DataFrame, cells: int
) -> dict[str, Any]:
    references, names = references_of(lines), list(lines["policy"])
    origins = {name: next(iter(episodes[name].values())).origin for name in names}
    origin, service = origins[names[0]], is_service(lines)
    figures = (
        "chains",
        "group",
        "score_s",
        "relocation_km_per_day",
        *MEANS,
        *SERVICE_FIGURES * service,
    )
    all_calls = _responses(
        {name: _pooled(episodes[name]) for name in names}, origin["env"]["late_s"], cells
    )
    for policy, line in zip(
        all_calls["policies"], lines.assign(score_s=score_s(lines)).to_dict("records"), strict=True
    ):
        own = origins[policy["name"]]
        policy |= {figure: line[figure] for figure in figures} | {
            **{name: line.get(name) for name in (LATE_DECISIONS, *OBJECTIVES)},
            "gaps": _gaps(line, references),
            "regions": own["env"]["regions"],
            "settings": own["recipe"]["settings"],
            "weights": own["recipe"]["weights"],
        }
    return all_calls | {
        "chains": sorted(episodes[names[0]]),
        "recorded": origin["recorded"],
        "scenario_hash": origin["scenario_hash"],
        "env": {name: value for name, value in origin["env"].items() if name != "vehicles"},
        "references": references,
        "service": service,
        "priorities": [
            _priority(str(name), own, episodes, references, cells)
            for name, own in by_priority.groupby("priority", sort=False)
        ],
    }


def _priority(
    name: str, lines: pd.DataFrame, episodes: Episodes, references: Sequence[str], cells: int
) -> dict[str, Any]:
    """What `_case` has for all calls, for those of one priority."""
    pooled = {policy: _pooled(episodes[policy], name) for policy in lines["policy"]}
    shown = _responses(pooled, lines["target_s"].iloc[0], cells)
    for policy, line in zip(shown["policies"], lines.to_dict("records"), strict=True):
        policy |= {figure: line[figure] for figure in PRIORITY_MEANS}
        policy |= {"late_share": 1 - line["on_target_share"], "gaps": _gaps(line, references)}
    return shown | {"name": name, "weight": lines["weight"].iloc[0]}


def _gaps(line: Mapping[Any, Any], references: Sequence[str]) -> dict[str, list[float | None]]:
    return {name: [line.get(column) for column in paired_columns(name)] for name in references}


def _responses(pooled: Mapping[str, Calls], late_s: float, cells: int) -> dict[str, Any]:
    """Each policy's distribution of responses, and its mean in each cell."""
    tails_s = [np.quantile(seconds, 0.99) for _, seconds in pooled.values() if len(seconds)]
    curve_s = np.linspace(0, max([*tails_s, 1.1 * late_s, 60]), CURVE_POINTS)
    first_cells = next(iter(pooled.values()))[0]
    calls, policies = np.bincount(first_cells, minlength=cells), []
    for name, (cell, response_s) in pooled.items():
        within = np.searchsorted(np.sort(response_s), curve_s, side="right") / max(len(cell), 1)
        cell_s = np.bincount(cell, response_s, cells) / np.maximum(calls, 1)
        # Cells compare only between policies that met the very same calls.
        comparable_s = cell_s.round(1) if np.array_equal(cell, first_cells) else None
        policies.append({"name": name, "within": within.round(4), "cell_s": comparable_s})
    return {
        "late_s": late_s,
        "curve_s": curve_s.round(1),
        "cell_calls": calls,
        "policies": policies,
    }


def _pooled(chains: Mapping[int, Result], priority: str | None = None) -> Calls:
    """The cell and response time of every call in all chains, or of those of one priority."""

    def joined(name: str) -> np.ndarray:
        return np.concatenate([chains[chain].arrays[name] for chain in sorted(chains)])

    response_s = joined("response_s")
    kept = ~np.isnan(response_s)
    if priority is not None:
        names = [each["name"] for each in next(iter(chains.values())).priorities]
        kept &= joined("priority") == names.index(priority)
    return joined("cell")[kept], response_s[kept]


def _replay(episodes: Episodes) -> dict[str, Any] | None:
    """The films of the chain that has the most."""
    by_chain: dict[int, dict[str, Result]] = {}
    for policy, chains in episodes.items():
        for chain, result in chains.items():
            if "film" in result.arrays:
                by_chain.setdefault(chain, {})[policy] = result
    if not by_chain:
        return None
    chain = max(by_chain, key=lambda chain: len(by_chain[chain]))
    films = [_film(policy, result) for policy, result in by_chain[chain].items()]
    return {"chain": chain, "films": films}


def _film(policy: str, result: Result) -> dict[str, Any]:
    arrays, kinds = result.arrays, result.origin.get("responder_kinds", [])
    letters = kind_letters(kinds)
    count = len(arrays["film_call_s"])
    packed = gzip.compress(arrays["film"].astype("<i4").tobytes(), compresslevel=6, mtime=0)
    return {
        "policy": policy,
        "shape": arrays["film"].shape,
        "packed": base64.b64encode(packed).decode(),
        "call_s": arrays["film_call_s"].astype(float).round(),
        "call_cell": arrays["cell"][:count],
        "response_s": arrays["response_s"][:count].astype(float).round(1),
        "call_priority": arrays.get("priority", np.zeros(count, int))[:count],
        "priorities": [{"name": p["name"], "target_s": p["target_s"]} for p in result.priorities],
        "diversions": arrays.get("film_diversions", []),
        "letters": [letters[kind] for kind in kinds],
        "letters_mean": ", ".join(f"{mark} for {name}" for name, mark in letters.items()),
    }


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, where a NaN becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
