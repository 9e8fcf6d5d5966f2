"""Self-contained HTML pages, from the templates beside this file."""

import base64
import io
from typing import Any

import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def render_page(template: str, **values: Any) -> str:
    """One of the templates beside this file, filled in."""
    loader = jinja2.PackageLoader(__package__, ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(template).render(**values)


def png(figure: Figure, dpi: float) -> bytes:
    """Draw a figure once. ``savefig`` would draw it twice, first only to lay it out."""
    figure.set_dpi(dpi)
    FigureCanvasAgg(figure).print_png(
        stream := io.BytesIO(), metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    return stream.getvalue()


def picture(figure: Figure, caption: str) -> dict[str, Any]:
    """A figure, ready to embed."""
    data = base64.b64encode(png(figure, 130)).decode()
    return {"data": data, "caption": caption, "width": round(figure.get_figwidth() * 88)}
