"""Everything that the report's page draws, as plain values."""

import base64
import gzip
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from erm_agents.evaluation.film import FRAME_S, STEPS_PER_CELL
from erm_agents.evaluation.plan import Row
from erm_agents.evaluation.store import Result, library_versions
from erm_agents.report.tables import MEANS, paired_columns, references_of
from erm_env.render import KINDS
from erm_env.scenario import load_scenario

CURVE_POINTS = 121
Episodes = dict[str, dict[int, Result]]  # by policy and chain


def page_content(
    rows: Sequence[Row], results: Mapping[str, Result], summary: pd.DataFrame, seeds: pd.DataFrame
) -> dict[str, Any]:
    episodes: dict[str, Episodes] = {}
    for row in rows:
        episodes.setdefault(row.case, {}).setdefault(row.policy, {})[row.chain] = results[row.key]
    sources = {row.case: row.scenario for row in rows}
    cities = list(dict.fromkeys(sources.values()))
    geometry = [_city(source) for source in cities]
    cases, filmed = [], set()
    for name, own in episodes.items():
        city = cities.index(sources[name])
        case = _case(own, summary[summary["case"] == name], len(geometry[city]["grid"]))
        replay = None if city in filmed else _replay(own)
        if replay is not None:
            filmed.add(city)
        groups = seeds[seeds["case"] == name].to_dict("records")
        cases.append(case | {"name": name, "city": city, "seeds": groups, "replay": replay})
    kinds = [
        {"name": name, "colour": colour, "shape": shape, "statuses": statuses}
        for name, (colour, shape, statuses) in KINDS.items()
    ]
    film = {"frame_s": FRAME_S, "steps": STEPS_PER_CELL, "kinds": kinds}
    return _plain(
        {"cases": cases, "cities": geometry, "film": film, "versions": library_versions()}
    )


def _city(source: str) -> dict[str, Any]:
    scenario = load_scenario(source)
    return {
        "name": scenario.name,
        "cell_km": scenario.cell_size_m / 1000,
        "grid": scenario.cell_grid,
        "lonlat": scenario.cell_lonlat.round(3),
        "demand": (scenario.mean_rates / scenario.mean_rates.max()).round(3),
        "depots": np.unique(scenario.depot_cells),
        "hospitals": np.unique(scenario.hospital_cells),
    }


def _case(episodes: Episodes, lines: pd.DataFrame, cells: int) -> dict[str, Any]:
    references = references_of(lines)
    pooled = {policy: _pooled(chains) for policy, chains in episodes.items()}
    best = lines["policy"].iloc[0]
    origin = next(iter(episodes[best].values())).origin
    tails_s = [
        np.quantile(response_s, 0.99) for _, response_s in pooled.values() if len(response_s)
    ]
    curve_s = np.linspace(0, max([*tails_s, 1.1 * origin["env"]["late_s"], 60]), CURVE_POINTS)
    calls = np.bincount(pooled[best][0], minlength=cells)
    policies = []
    for line in lines.to_dict("records"):
        name = line["policy"]
        cell, response_s = pooled[name]
        own = next(iter(episodes[name].values())).origin
        within = np.searchsorted(np.sort(response_s), curve_s, side="right") / max(len(cell), 1)
        cell_s = np.bincount(cell, response_s, cells) / np.maximum(calls, 1)
        figures = ("chains", "group", "relocation_km_per_day", *MEANS)
        policies.append(
            {figure: line[figure] for figure in figures}
            | {
                "name": name,
                "gaps": {ref: [line[key] for key in paired_columns(ref)] for ref in references},
                "within": within.round(4),
                # Cells compare only between policies that met the very same calls.
                "cell_s": cell_s.round(1) if np.array_equal(cell, pooled[best][0]) else None,
                "regions": own["env"]["regions"],
                "settings": own["recipe"]["settings"],
                "weights": own["recipe"]["weights"],
            }
        )
    return {
        "chains": sorted(episodes[best]),
        "recorded": origin["recorded"],
        "scenario_hash": origin["scenario_hash"],
        "env": origin["env"],
        "references": references,
        "curve_s": curve_s.round(1),
        "cell_calls": calls,
        "policies": policies,
    }


def _pooled(chains: Mapping[int, Result]) -> tuple[np.ndarray, np.ndarray]:
    """The cell and response time of every call in all chains."""
    arrays = [chains[chain].arrays for chain in sorted(chains)]
    cell, response_s = (
        np.concatenate([a[name] for a in arrays]) for name in ("cell", "response_s")
    )
    answered = ~np.isnan(response_s)
    return cell[answered], response_s[answered]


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
    films = [_film(policy, result.arrays) for policy, result in by_chain[chain].items()]
    return {"chain": chain, "films": films}


def _film(policy: str, arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    count = len(arrays["film_call_s"])
    packed = gzip.compress(arrays["film"].astype("<i4").tobytes(), compresslevel=6, mtime=0)
    return {
        "policy": policy,
        "shape": arrays["film"].shape,
        "packed": base64.b64encode(packed).decode(),
        "call_s": arrays["film_call_s"].astype(float).round(),
        "call_cell": arrays["cell"][:count],
        "response_s": arrays["response_s"][:count].astype(float).round(1),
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
