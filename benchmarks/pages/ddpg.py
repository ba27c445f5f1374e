"""The studies of benchmarks.learners.hddpg_paper. One that has not been run says so."""

from benchmarks.pages.markdown import number, rows_where, table

RIVALS = {
    "mcts_paper": "Against `mcts_paper`, s",
    "p_median": "Against `p_median`, s",
    "none": "Against no high level, s",
}


def _by_seed(study: str) -> str:
    lines = [
        [f"{row['city'].capitalize()}, {row['seed']}", row["expected_s"]]
        + [row[f"expected_less_{rival}"] for rival in RIVALS]
        for row in rows_where(f"ddpg_{study}")
    ]
    header = ["City, seed", "Response, s", *RIVALS.values()]
    return table(header, lines) if lines else _not_run(study)


def _by_arm(study: str) -> str:
    lines = [[row["arm"], row["expected_less_hddpg_plus"]] for row in rows_where(f"ddpg_{study}")]
    return (
        table([f"Arm of `{study}`", "Against `hddpg_plus`, s"], lines) if lines else _not_run(study)
    )


def _not_run(study: str) -> str:
    return f"The study `{study}` has no results yet."


def ddpg_headline() -> str:
    return _by_seed("headline")


def ddpg_published() -> str:
    return _by_seed("published")


def ddpg_undone() -> str:
    return _by_arm("undone")


def ddpg_actors() -> str:
    return _by_arm("actors")


def ddpg_time() -> str:
    lines = [
        [f"`{row['policy']}`", number(row["mean_ms"], ".2f"), number(row["longest_ms"], ".2f")]
        for row in rows_where("ddpg_time")
    ]
    return table(["Policy", "Mean step, ms", "Longest, ms"], lines)
