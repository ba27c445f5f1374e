"""The builder's options as flags, for each command that reads a city's records."""

import argparse
from dataclasses import fields
from typing import Any, NoReturn

from erm_env.build.builder import FILE_OPTIONS
from erm_env.build.options import ModelOptions, ReadOptions, flag


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, epilog: str) -> None:
        """A flag that is not given is left out of the result."""
        super().__init__(
            prog,
            description=description,
            epilog=epilog,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
            formatter_class=_Help,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see --help)\n")


class OneFile(argparse.Action):
    """A second file must not replace the first in silence."""

    def __call__(self, parser: Any, namespace: Any, values: Any, name: str | None = None) -> None:
        if len(values) > 1 or hasattr(namespace, self.dest):
            advice = " If the other holds units' times, give it to --unit-times." * (
                self.dest == "incidents"
            )
            parser.error(
                f"{name} takes one file.{advice} Files of the same kind must be joined first"
            )
        setattr(namespace, self.dest, values[0])


class _Help(argparse.RawDescriptionHelpFormatter):
    def _format_args(self, action: argparse.Action, default_metavar: str) -> str:
        is_file = isinstance(action, OneFile)
        return "FILE" if is_file else super()._format_args(action, default_metavar)


def add_options(parser: Parser, title: str, options: type[ReadOptions | ModelOptions]) -> None:
    group = parser.add_argument_group(title)
    for option in fields(options):
        argument: dict[str, Any] = dict(option.metadata)
        if option.name in FILE_OPTIONS:
            argument |= {"action": OneFile, "nargs": "+"}
        elif not {"choices", "action", "metavar"} & set(argument):
            argument["metavar"] = option.name.split("_")[-1].upper()
        group.add_argument(flag(option.name), **argument)
