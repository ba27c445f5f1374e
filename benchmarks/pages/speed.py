"""The speed of the environments, beside the targets that were set for it."""

from itertools import pairwise

from benchmarks.pages.markdown import number, rows_where, table

STEPS, WALL, JOBS = "steps / CPU s", "steps / wall s", "jobs / CPU s"
# A label, the line of speed.csv, and the least multiple of CartPole's steps.
AGAINST_CARTPOLE = [
    ("Gymnasium", "Gymnasium, random", 0.25),
    ("`ParallelEnv`, five regions", "ParallelEnv, random", 0.5),
    ("`make_vec`", "vector, random, threads=1", 5),
    ("`make_vec`, moving nobody", "vector, stay, threads=1", 10),
    ("`parallel_vec`, five regions", "parallel_vec, random", 3),
    ("`make_vec` of `ERM-SanFrancisco-v2`", "ERM-SanFrancisco-v2, vector, random", 1.5),
]


def _value(what: str, unit: str) -> float:
    return float(rows_where("speed", what=what, unit=unit)[0]["value"])


def _worst_cost(version: str, unit: str) -> float:
    """Over the races in which an id of this version follows its forerunner."""
    rows = [row for row in rows_where("speed", unit=unit) if row["what"].startswith("ERM-")]
    return max(
        float(old["value"]) / float(new["value"])
        for old, new in pairwise(rows)
        if f"-{version}," in new["what"]
    )


def _line(label: str, value: float, target: float, is_cost: bool = False) -> list[str]:
    is_met = value <= target if is_cost else value >= target
    figure = f"{value:.2f}" if value < 100 else f"{value:.0f}"
    return [label, figure, f"{target:g}" + ("" if is_met else ", **missed**")]


def first_command() -> str:
    """The first commit in the file is the release."""
    rows = rows_where("first_command")
    lines = [
        [
            f"The release `{row['commit']}`" if row["commit"] == rows[0]["commit"] else "Today's",
            *(number(row[name], ".0f") for name in ("install_s", "job_s", "total_s")),
        ]
        for row in rows
    ]
    return table(["README", "Installing, s", "The job, s", "In all, s"], lines)


def speed_of_steps() -> str:
    cartpole = _value("CartPole-v1", STEPS)
    lines = [
        _line(label, _value(what, STEPS) / cartpole, target)
        for label, what, target in AGAINST_CARTPOLE
    ]
    return table(["Environment", "Steps for one of CartPole's", "Target"], lines)


def speed_otherwise() -> str:
    one, two = (_value(f"vector, random, threads={count}", WALL) for count in (1, 2))
    kernel = rows_where("speed", what="static rollout in the kernel")[0]
    warm = rows_where("speed", what="import to first step", unit="CPU s")[0]
    cold_s = _value("import to first step, cold cache", "CPU s")
    gains = [
        ("Speed of `make_vec` on two threads, over one", two / one, 1.7),
        ("Speed of a rollout, over the plain reference simulator", float(kernel["ratio"]), 200),
    ]
    costs = [
        ("Cost of a `-v1` step over a `-v0` step, at worst", _worst_cost("v1", STEPS), 2),
        ("Cost of a `-v2` job over a `-v1` call, at worst", _worst_cost("v2", JOBS), 1.5),
        ("Time to the first step, over importing Gymnasium and Numba", float(warm["ratio"]), 3),
        ("Seconds to the first step, with compiling", cold_s, 20),
        ("Peak memory, MB", _value("import to first step", "peak MB"), 400),
    ]
    lines = [_line(*each) for each in gains] + [_line(*each, is_cost=True) for each in costs]
    return table(["Measure", "Figure", "Target"], lines)
