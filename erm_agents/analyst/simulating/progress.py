"""Progress bars whose titles may hold users' names."""

from collections.abc import Iterable

from erm_agents import progress as bars
from erm_agents.analyst.wording import printable


def progress(steps: Iterable[bars.Step], title: str) -> Iterable[bars.Step]:
    return bars.progress(steps, printable(title))
