"""Fills the reference pages from the source, so that each thing is described once.

A line `<!-- generated: NAME ARGUMENT ... -->` stands for the Markdown that `NAME` returns below.
"""

import argparse
import dataclasses
import inspect
import os
import re
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from textwrap import indent
from typing import Any
from unittest import mock

import gymnasium
import yaml
from plain_text import as_markup, inline
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer

from erm_env.build.cities import RECIPES
from erm_env.credits import credit_lines
from erm_env.engine import keys as declared
from erm_env.scenario import load_scenario, shipped_scenarios

CONF = Path(__file__).parents[2] / "conf"
MARK = re.compile(r"^<!-- generated: (.*) -->$", re.MULTILINE)


def docstring(*names: str) -> str:
    """Of modules, or of each `module:object`."""
    return "\n\n".join(as_markup(inspect.cleandoc(resolve_name(x).__doc__ or "")) for x in names)


def fields(name: str) -> str:
    """A dataclass's fields that have a docstring, with their defaults."""
    kind, entries = resolve_name(name), []
    described = ModuleAnalyzer.for_module(kind.__module__).find_attr_docs()
    for field in dataclasses.fields(kind):
        if lines := described.get((kind.__name__, field.name)):
            is_plain = isinstance(field.default, str | float | int | None)
            default = f" = `{field.default!r}`".replace("'", '"') if is_plain else ""
            entries.append(_entry(f"**`{field.name}`**{default}", "\n".join(lines)))
    return "\n\n".join(entries)


def members(name: str, label: str, *names: str) -> str:
    """Some methods and properties of a class, each shown as `label.NAME`."""
    entries = []
    for each in names:
        member, arguments = getattr(resolve_name(name), each), ""
        if callable(member):
            _, *own = inspect.signature(member).parameters.values()
            arguments = str(inspect.Signature([x.replace(annotation=x.empty) for x in own]))
        entries.append(_entry(f"**`{label}.{each}{arguments}`**", inspect.getdoc(member) or ""))
    return "\n\n".join(entries)


def keys(*groups: str) -> str:
    """The observation's keys of those groups in `erm_env.engine.keys`."""
    rows = [
        [f"`{name}`", ", ".join(key.axes) or "scalar", key.dtype, inline(key.meaning)]
        for group in groups
        for name, key in getattr(declared, group).items()
    ]
    return _table(["Key", "Shape", "Type", "Meaning"], rows)


def cities() -> str:
    """A row for each shipped city, and then its card."""
    ids = {spec.kwargs.get("scenario"): name for name, spec in gymnasium.registry.items()}
    rows, cards = [], []
    for name in shipped_scenarios():
        city, recipe = load_scenario(name), RECIPES[name]
        sizes = [24 * city.mean_rates.sum(), city.responders, city.movers, len(city.depot_cells)]
        sizes += [city.squares, city.episode_days]
        rows.append([f"[`{name}`](#{name})", f"`{ids[name]}`", *(f"{x:,.0f}" for x in sizes)])
        lists = {"Sources": credit_lines(city)}
        lists |= {x.capitalize(): city.card[x] for x in ("caveats", "measured", "assumed")}
        cards.append(f"### {name}")
        for title, lines in lists.items():
            cards += [f"**{title}**", "\n".join(f"- {inline(x)}" for x in lines or ["Nothing"])]
        files = ", ".join(f"`{file}`" for file in recipe.files.values())
        cards.append(f"Its recipe reads these files in the folder `{recipe.folder}`: {files}.")
    header = ["Scenario", "Id", "Calls a day", "Vehicles", "That move", "Places", "Squares", "Days"]
    return "\n\n".join([_table(header, rows), *cards])


def parsers(module: str) -> dict[str, argparse.ArgumentParser]:
    """A module's parser and those of its commands, by their `prog`."""
    found = [import_module(module).make_parser()]
    for action in found[0]._actions:
        if isinstance(action, argparse._SubParsersAction):  # one with only -h hands over
            found += [each for each in action.choices.values() if len(each._actions) > 1]
    return {parser.prog: parser for parser in found}


def commands(module: str, *title: str) -> str:
    """What `--help` prints."""
    with mock.patch.dict(os.environ, COLUMNS="90"):
        return "\n\n".join(
            f"## {' '.join(title) or prog}\n\n```text\n{parser.format_help()}```"
            for prog, parser in parsers(module).items()
        )


def hydra_command(name: str) -> str:
    """What `--help` prints, and the defaults in `conf/NAME.yaml`."""
    text = (CONF / f"{name}.yaml").read_text(encoding="utf-8")
    help_text = yaml.safe_load(text)["hydra"]["help"]["template"].replace("\\${", "${")
    defaults = text.partition("\nhydra:")[0].strip()
    return f"```text\n{help_text}\n```\n\nThe defaults are:\n\n```yaml\n{defaults}\n```"


def recipes(group: str, title: str = "{}") -> str:
    """Each `conf/GROUP/NAME.yaml`: its opening comment, its target's docstring, and the rest."""
    parts = []
    for path in sorted((CONF / group).glob("*.yaml")):
        text = re.sub(r"# @package.*\n", "", path.read_text(encoding="utf-8"))
        comment, rest = re.fullmatch(r"((?:#.*\n)*)([\s\S]*)", text).groups()
        parts += [f"### {title.format(path.stem)}", as_markup(re.sub(r"(?m)^# ?", "", comment))]
        if target := re.search(r"(?m)^target: ((\S+):\S+)", rest):
            parts.append(own := docstring(target[1]))
            if not own or "\n" in docstring(target[2]):  # the module says more than its title
                parts.append(docstring(target[2]))
        parts.append(f"```yaml\n{rest.strip()}\n```")
    return "\n\n".join(parts)


def _entry(term: str, text: str) -> str:
    return f"{term}\n: {indent(as_markup(text), '  ').lstrip()}"


def _table(header: list[str], rows: list[list[Any]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, x))} |" for x in [header, ["-"] * len(header), *rows])


def filled(page: str) -> str:
    def generate(mark: re.Match[str]) -> str:
        name, *arguments = mark[1].split()
        return globals()[name](*arguments)

    return MARK.sub(generate, page)


def _on_page(app: Sphinx, name: str, source: list[str]) -> None:
    if MARK.search(source[0]):
        source[0] = filled(source[0])
        app.env.note_reread()  # its sources may have changed by the next build


def _on_docstring(app: Sphinx, what: str, name: str, of: Any, options: Any, lines: Any) -> None:
    lines[:] = [*as_markup("\n".join(lines), rest=True).splitlines(), ""] if lines else []


def setup(app: Sphinx) -> None:
    app.connect("source-read", _on_page)
    app.connect("autodoc-process-docstring", _on_docstring)
