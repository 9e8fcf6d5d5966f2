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


def picture(figure: Figure, caption: str) -> dict[str, Any]:
    """A figure, ready to embed."""
    png = io.BytesIO()
    # savefig would draw the figure twice, first only to lay it out.
    figure.set_dpi(130)
    FigureCanvasAgg(figure).print_png(
        png, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    data = base64.b64encode(png.getvalue()).decode()
    return {"data": data, "caption": caption, "width": round(figure.get_figwidth() * 88)}
