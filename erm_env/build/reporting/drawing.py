"""What the builder's pages share: their templates, and figures as pictures inside the file."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from erm_env.credits import credit_lines


def render(template: str, **values: Any) -> str:
    """Every name reaches the page through the template's escaping."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    helpers = {"number": "{:,.0f}".format, "credit_lines": credit_lines}
    return templates.get_template(template).render(**helpers, **values)


def png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
