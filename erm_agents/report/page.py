"""The report: one HTML file that holds its data, style and scripts, and needs no network."""

from pathlib import Path
from typing import Any

import jinja2

_ASSETS = Path(__file__).resolve().parent / "assets"


def render_page(content: dict[str, Any]) -> str:
    """Credits are escaped. Other names reach the page as JSON, and are shown as text nodes."""
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(_ASSETS), autoescape=True)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template("page.html").render(content=content)
