"""What standard libraries learn: the shipped baselines, their grid, and the short studies."""

from benchmarks.pages.markdown import interval, number, rows_where, table
from benchmarks.tables import Row

ALGORITHMS = ("ppo", "sac", "td3")
GAP = ("less_best_static_s", "less_best_static_low", "less_best_static_high")
STUDIES = [  # a label, the study, and the values that pick its rows
    ("PPO dispatches", "holding", {"wrapper": "none"}),
    ("PPO dispatches behind `PerDecision`", "holding", {"wrapper": "PerDecision"}),
    ("MaskablePPO dispatches, on `gain`", "masked", {}),
    ("TorchRL's MAPPO stations, on `gain`", "mappo", {"view": "parallel_vec"}),
]


def shipped_baselines() -> str:
    rows = {row["policy"]: row for row in rows_where("baselines")}
    lines = [
        [f"`{name}`", interval(rows[name], *GAP), number(rows[f"{name} untrained"][GAP[0]], "+.1f")]
        for name in (*ALGORITHMS, "drlsn")
    ]
    return table(["Policy", "Against `best_static`, s", "Untrained, s"], lines)


def baselines_grid() -> str:
    arms: dict[tuple[str, str], dict[str, Row]] = {}
    for row in rows_where("baselines_grid"):
        if row["policy"] in ALGORITHMS:
            arms.setdefault((row["wrapper"], row["reward"]), {})[row["policy"]] = row
    if not any(row.get(GAP[0]) for arm in arms.values() for row in arm.values()):
        return "No run of the grid has finished yet."
    lines = [
        [f"`{wrapper}`", f"`{reward}`", *(_arm(rows.get(name, {})) for name in ALGORITHMS)]
        for (wrapper, reward), rows in arms.items()
    ]
    return table(["Wrapper", "Reward", *(f"`{name}`" for name in ALGORITHMS)], lines, labels=2)


def _arm(row: Row) -> str:
    if not row.get(GAP[0]):
        return "not run"
    return f"{interval(row, *GAP)}, {row['seeds']} seed{'s' * (row['seeds'] != '1')}"


def libraries() -> str:
    lines = []
    for label, study, values in STUDIES:
        rows = rows_where(f"libraries_{study}", **values)
        gaps = ", ".join(number(row["against_static_s"], "+.1f") for row in rows)
        lines.append([f"`{study}`", label, f"{int(rows[0]['steps']):,}", gaps])
    return table(["Study", "Learner", "Steps", "Against `static`, s, by seed"], lines, labels=2)
