"""The `erm` command."""

import argparse
import io
import os
import re
import runpy
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from erm_agents.analyst.flags import Changes, add_commands
from erm_env.command import exit_status

__all__ = ["main"]

# These run as `python -m MODULE` does, with their arguments untouched.
MODULES = {
    "build": ("erm_env.build", "build", "build a scenario from a city's records"),
    "validate": ("erm_agents.validate", "build", "hold a city against records of its calls"),
    "train": ("erm_agents.train", "agents", "train an agent"),
    "evaluate": ("erm_agents.evaluate", "evaluate", "compare policies on the same calls"),
}
EXAMPLES = """examples:
  erm build --incidents calls.csv --depots stations.csv --rules service --out city.npz
  erm validate city.npz --incidents later_calls.csv
  erm what-if city.npz --demand 1.1
  erm size city.npz --share 0.9 --within-s 720
  erm COMMAND --help"""


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="erm",
        description="Simulate an ambulance service, and answer questions about it.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    add_commands(commands)
    for name, (_, _, summary) in MODULES.items():
        commands.add_parser(name, help=summary)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    module, extra, _ = MODULES.get(arguments[0], ("", "analyst", ""))
    sys.path.append(os.getcwd())  # for mine:Policy, which `python -m` would find too
    try:
        if not module:
            return exit_status(lambda: _answer(arguments))
        sys.argv[1:] = arguments[1:]
        return exit_status(lambda: runpy.run_module(module, run_name="__main__", alter_sys=True))
    except ImportError as error:
        missing = error.name or getattr(error.__cause__, "name", None)
        if not missing or missing.startswith("erm_"):
            raise
        advice = f"Install erm-gym[{extra}]."
        print(f"error: erm {arguments[0]} needs {missing}. {advice}", file=sys.stderr)
        return 1


def _answer(arguments: list[str]) -> None:
    flags = make_parser().parse_args(_with_values_attached(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name may be outside the terminal's alphabet
    if flags.command == "advise":
        return _advise(flags)
    from erm_agents.analyst import commands

    commands.run(flags, shlex.join(["erm", *arguments]))


def _advise(flags: argparse.Namespace) -> None:
    from erm_agents.analyst.questions.advice import advise
    from erm_agents.analyst.wording import printable
    from erm_env import load_scenario

    for line in advise(load_scenario(flags.city), Path(flags.state), flags.time, Changes.of(flags)):
        print(printable(line))


def _with_values_attached(arguments: list[str]) -> list[str]:
    """argparse would take -10% or a southern latitude, such as -36.8,174.7, for a flag."""
    attached: list[str] = []
    for text in arguments:
        if re.match(r"-\.?\d", text) and attached and re.fullmatch(r"--[a-z-]+", attached[-1]):
            attached[-1] += f"={text}"
        else:
            attached.append(text)
    return attached


if __name__ == "__main__":
    sys.exit(main())
