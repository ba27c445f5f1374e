"""What the planners and the analyst's commands cost in a large city. Times are CPU times.

    python -m benchmarks.cost.large_city london.npz [PART ...]

The stored London has 408 places, 300 vehicles and 3,500 calls a day. It is built from the records
of `london-v2`, and `london2` is the same with `--format-version 2`. Repeats differ by a fifth.

    erm build --incidents calls.csv.gz --depots stations.csv --rules service --cell-size 800
        --response-column first_s --depot-capacity 4 --responders 300 --calls-per-day 3500
        --out london3.npz
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.cost.usage import command_usage
from benchmarks.playing import play_chains
from benchmarks.tables import Row, update_table
from erm_agents.loading import env_for, load
from erm_agents.report.statistics import margin

SMALL_CITY, SMALL_DAYS = "virginia-beach", 10
DAYS, CHAINS = 0.5, range(40, 45)
EVERYBODY = 1_000_000
QUESTIONS = {
    "close": "stations --close",
    "size": "size --share 0.9 --within-s 540",
    "what-if": "what-if --demand 1.1 --policy lookahead",
}


def making(city: str) -> list[Row]:
    """`dmexclp` takes as long as `best_static`, whose search it starts with."""
    rows = []
    for name in ("best_static", "compliance"):
        load(name, env_for(name, SMALL_CITY))  # compiles
        env, start_s = env_for(name, city), time.process_time()
        load(name, env)
        rows.append({"measure": f"making {name}", "cpu_s": time.process_time() - start_s})
    return rows


def lookahead(city: str) -> list[Row]:
    rows = []
    for scenario, days in ((SMALL_CITY, SMALL_DAYS), (city, DAYS)):
        brief = env_for("lookahead", scenario, episode_days=0.01)
        play_chains(brief, load("lookahead", brief), CHAINS[:1])  # compiles
        env = env_for("lookahead", scenario, episode_days=days)
        cpu_ms = play_chains(env, load("lookahead", env), CHAINS[:1])["cpu_ms"].mean()
        rows.append({"measure": f"a call of lookahead in {Path(scenario).stem}", "cpu_ms": cpu_ms})
    return rows


def nearby(city: str) -> list[Row]:
    """The expected response of `lookahead` against that of the same search over everybody."""
    env = env_for("lookahead", city, episode_days=DAYS, reward="expected")
    local, whole = (
        play_chains(env, load("lookahead", env, **own), CHAINS)
        for own in ({}, {"nearby": EVERYBODY})
    )
    more_s = (local["score_s"] - whole["score_s"]).to_numpy()
    rows = [
        {"measure": name, **played[["cpu_ms", "score_s", "relocation_km"]].mean()}
        for name, played in (("searching nearby", local), ("searching everywhere", whole))
    ]
    return [
        *rows,
        {"measure": "their difference", "score_s": more_s.mean(), "margin_s": margin(more_s)},
    ]


def command(question: str, city: str) -> list[Row]:
    """From start-up to written files. Run it twice if the kernels have yet to be compiled."""
    with tempfile.TemporaryDirectory() as out:
        cpu_s, peak_mb = command_usage("erm_agents.cli", [*question.split(), city, "--out", out])
    return [{"measure": question, "cpu_s": cpu_s, "peak_mb": peak_mb}]


def main() -> None:
    parts = {each.__name__: each for each in (making, lookahead, nearby)}
    parts |= {name: partial(command, question) for name, question in QUESTIONS.items()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", help="a scenario file")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    arguments = parser.parse_args()
    for part in arguments.parts or parts:
        rows = [{"city": Path(arguments.city).stem} | row for row in parts[part](arguments.city)]
        update_table("large_city", rows, ["city", "measure"], 2)


if __name__ == "__main__":
    main()
