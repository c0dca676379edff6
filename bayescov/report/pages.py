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
    return data_address(picture(figure, "svg", metadata={"Date": None}), "image/svg+xml")


def picture(figure: Figure, kind: str, **options: Any) -> bytes:
    """A finished figure as a file's content."""
    if engine := figure.get_layout_engine():
        # Left to itself, savefig would draw the whole figure once more to lay it out.
        engine.execute(figure)
        figure.set_layout_engine(None)
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=150, **options)
    return content.getvalue()


def data_address(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
