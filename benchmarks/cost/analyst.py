"""The CPU time of each analyst's command, from start-up to written files, once compiled.

python -m benchmarks.cost.analyst
"""

import tempfile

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


def cpu_s(question: str, *flags: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        return command_usage("erm_agents.cli", [*question.split(), CITY, *flags, "--out", out])[0]


def main() -> None:
    for warm_up in (QUESTIONS[1], "table"):  # these compile the kernels
        cpu_s(warm_up, "--calls", "1000")
    save_table("analyst", [{"command": each, "cpu_s": cpu_s(each)} for each in QUESTIONS], 1)


if __name__ == "__main__":
    main()
