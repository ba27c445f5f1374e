"""The manual's pages, for the tests that read them."""

import sys
from functools import cache
from importlib import import_module
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
PAGES = sorted(DOCS.glob("**/*.md"))
EXAMPLES = sorted(DOCS.glob("examples/*.py"))

sys.path.append(str(DOCS / "_ext"))
generated, plain_text = map(import_module, ("generated", "plain_text"))


def as_written(page):
    """Without the marks at which text is generated."""
    return generated.MARK.sub("", page.read_text(encoding="utf-8"))


@cache
def as_built(name):
    """A page of the reference, with its generated text."""
    return generated.filled((DOCS / "reference" / f"{name}.md").read_text(encoding="utf-8"))
