"""The CPU time of each analyst's command, from start-up to written files, once compiled.

python -m benchmarks.cost.analyst
"""

import tempfile
from pathlib import Path

from benchmarks.cost.usage import command_usage
from benchmarks.tables import save_table

CITY = "san-francisco-service"
QUESTIONS = [
    "what-if --demand 1.1",
    "what-if --demand 1.1 --responders 40 --handover-s 1800 --close-station 36 "
    "--add-station 37.73,-122.45",
    "what-if --demand 5",
    "size --share 0.9 --within-s 720",
    "stations --add 2",
    "stations --close",
    "table",
]
MIXED_CITY, MIXED_QUESTIONS = "san-francisco-v2", [QUESTIONS[0], QUESTIONS[2]]
UNITS = "unit,status,station\n" + "".join(f"M{n},free,Station {n}\n" for n in range(1, 20))


def cpu_s(city: str, question: str, *flags: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        return command_usage("erm_agents.cli", [*question.split(), city, *flags, "--out", out])[0]


def advice_cpu_s(city: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder, "units.csv")
        state.write_text(UNITS)
        command = ["advise", city, "--state", str(state), "--time", "Fri 17:30"]
        return min(command_usage("erm_agents.cli", command)[0] for _ in range(2))  # one compiles


def main() -> None:
    for warm_up in (QUESTIONS[1], "table"):  # these compile the kernels
        cpu_s(CITY, warm_up, "--calls", "1000")
    cpu_s(MIXED_CITY, QUESTIONS[0], "--calls", "1000")
    rows = []
    for city, questions in ((CITY, QUESTIONS), (MIXED_CITY, MIXED_QUESTIONS)):
        rows += [{"city": city, "command": each, "cpu_s": cpu_s(city, each)} for each in questions]
        rows.append({"city": city, "command": "advise", "cpu_s": advice_cpu_s(city)})
    save_table("analyst", rows, 1)


if __name__ == "__main__":
    main()
