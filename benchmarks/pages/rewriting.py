"""Finds the marked tables in a page, and the functions that write them."""

import inspect
import pkgutil
import re
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path

Writers = Mapping[str, Callable[[], str]]
ROOT = Path(__file__).resolve().parents[2]
_MARK = re.compile(r"^<!-- */?table\b.*$", re.M)
_TABLE = re.compile(r"^<!-- table: (\w+) -->\n(?:(?!<!-- */?table\b).*\n)*<!-- /table -->$", re.M)


def all_pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def find_writers() -> Writers:
    """Every public function of this package that takes no arguments, by name."""
    writers: dict[str, Callable[[], str]] = {}
    for found in pkgutil.iter_modules([str(Path(__file__).parent)], f"{__package__}."):
        if found.name in (__name__, f"{__package__}.__main__"):
            continue
        for name, function in inspect.getmembers(import_module(found.name), inspect.isfunction):
            is_own = function.__module__ == found.name and not name.startswith("_")
            if not is_own or inspect.signature(function).parameters:
                continue
            if name in writers:
                raise ValueError(f"{writers[name].__module__} and {found.name} both define {name}.")
            writers[name] = function
    return writers


def rewritten(page: Path, writers: Writers) -> str:
    """The page's text, with every table as the stored results give it now."""
    text = page.read_text(encoding="utf-8")
    if stray := _MARK.search(_TABLE.sub("", text)):
        raise ValueError(f"{page} has {stray[0]} without its other half.")

    def written(match: re.Match[str]) -> str:
        if (name := match[1]) not in writers:
            raise ValueError(f"{page} has the table {name}, which no function here writes.")
        return f"<!-- table: {name} -->\n\n{writers[name]().strip()}\n\n<!-- /table -->"

    return _TABLE.sub(written, text)
