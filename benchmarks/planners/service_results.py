"""The planners in the -v2 cities; and in two -v1 cities, by budget and with a reserve.

    python -m benchmarks.planners.service_results [mixed] [budgets] [dispatch]

Each row is paired, chain by chain, with the first row of its table and scenario. The score is the
weighted response under the expected reward, which has its mean and less noise. Every budget is
played with the settings that were tuned for 25 km.
"""

import sys
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from benchmarks.planners.mixed_tuning import REAL_CITIES
from benchmarks.planners.service_tuning import SCENARIOS
from benchmarks.playing import play_chains
from benchmarks.tables import save_figure, save_table
from erm_agents.loading import env_for, load
from erm_agents.report.statistics import margin
from erm_agents.report.tables import is_mixed_mean
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.chains import TEST_CHAINS

BUDGETS_KM = (0, 8, 25, 50, None)
RESERVES = (1, 2)
BY_PRIORITY = ("mean_response_s", "p90_response_s", "on_target_share")
OF_THE_FLEET = ("weighted_response_s", "utilisation", "missed_breaks", "overtime_s", "refused")
COLOURS = {"lookahead": "#0b7a5c", "compliance": "#1f6fd1", "dmexclp": "#b5820a"}
Case = tuple[str, dict[str, Any]]
TABLES: dict[str, list[Case]] = {
    "mixed": [
        (name, {}) for name in ("best_static", "static", "dmexclp", "compliance", "lookahead")
    ],
    "budgets": [(name, {}) for name in ("best_static", "static", "dmexclp")]
    + [(name, {"move_budget_km": km}) for name in ("compliance", "lookahead") for km in BUDGETS_KM],
    "dispatch": [("lookahead", {"move_budget_km": 25})]
    + [("lookahead", {"dispatch": "reserve", "reserve": count}) for count in RESERVES],
}


@cache
def episodes(scenario: str, name: str, **settings: Any) -> pd.DataFrame:
    env = env_for(name, scenario, reward="expected", **settings)
    played = play_chains(env, load(name, env), TEST_CHAINS)
    classes = env.settings.operations.priorities
    days_on_duty = env.settings.episode_days * env.settings.on_duty.mean()
    columns = {"weighted_s": played["score_s"], "km_a_day": played["relocation_km"] / days_on_duty}
    for label, priority in (("urgent", classes[0]), ("routine", classes[-1])):
        columns |= {f"{label}_{key}": played[f"{key}_{priority.name}"] for key in BY_PRIORITY}
    columns["overtime_hours_a_day"] = played["overtime_s"] / HOUR_S / env.settings.episode_days
    columns |= {key: played[key] for key in played if is_mixed_mean(key)}
    return pd.DataFrame(columns | {key: played[key] for key in OF_THE_FLEET})


def table(cases: list[Case], scenarios: Sequence[str]) -> Iterator[dict[str, Any]]:
    for scenario in scenarios:
        first = episodes(scenario, cases[0][0], **cases[0][1])
        for name, settings in cases:
            played = episodes(scenario, name, **settings)
            gaps_s = played["weighted_s"] - first["weighted_s"]
            figures = played.mean().to_dict() | {"gap_s": gaps_s.mean(), "margin_s": margin(gaps_s)}
            more = (played["overtime_s"] - first["overtime_s"]) / max(first["overtime_s"].mean(), 1)
            figures |= {"more_overtime": more.mean(), "overtime_margin": margin(more)}
            change = " ".join(f"{key}={value}" for key, value in settings.items())
            row = {"scenario": scenario, "policy": name, "change": change}
            yield row | figures


def draw(rows: pd.DataFrame) -> None:
    figure, panels = plt.subplots(1, len(SCENARIOS), figsize=(9, 3.4), layout="constrained")
    for panel, scenario in zip(panels, SCENARIOS, strict=True):
        panel.axhline(0, color="#6b7280", linewidth=1, label="best_static")
        for name, colour in COLOURS.items():
            own = rows[(rows["scenario"] == scenario) & (rows["policy"] == name)]
            style = {"marker": "o", "markersize": 4, "capsize": 2, "color": colour, "label": name}
            panel.errorbar(own["km_a_day"], own["gap_s"], np.asarray(own["margin_s"]), **style)
        panel.set(title=scenario, xlabel="Relocation, km for each day that a responder is on duty")
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Weighted response against best_static, s")
    panels[0].legend(frameon=False)
    save_figure("kilometres", figure, dpi=130)


def main() -> None:
    for name in sys.argv[1:] or TABLES:
        if name not in TABLES:
            sys.exit(f"Unknown table {name!r}. Choose from {', '.join(TABLES)}.")
        rows = list(table(TABLES[name], REAL_CITIES if name == "mixed" else SCENARIOS))
        save_table(f"service_{name}", rows, digits=3)
        if name == "budgets":
            draw(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
