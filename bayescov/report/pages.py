"""What all HTML pages share: ``base.html``, and files held inside the page."""

import base64
import io
from typing import Any

import jinja2
from matplotlib.figure import Figure


def render(template: str, **values: Any) -> str:
    """``template`` is a path inside the package."""
    loader = jinja2.PackageLoader("bayescov", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.get_template(template).render(**values)


def svg_address(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="svg", dpi=150, metadata={"Date": None})
    return data_address(content.getvalue(), "image/svg+xml")


def data_address(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
