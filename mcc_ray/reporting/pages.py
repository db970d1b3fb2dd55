"""Filling in the HTML templates."""

import base64
import struct
from typing import Any

import jinja2
import pandas as pd

MOST_ROWS = 400
_SHOWN_PER_PIXEL = 0.6

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader("mcc_ray.reporting"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def page(template: str, **content: Any) -> str:
    """Fill in a template. Every text is escaped."""
    return _PAGES.get_template(template).render(**content)


def image(png: bytes) -> dict[str, Any]:
    """Return what the templates need to embed a picture, at the size of the text around it."""
    (pixels,) = struct.unpack(">I", png[16:20])
    return {"data": base64.b64encode(png).decode(), "width": round(pixels * _SHOWN_PER_PIXEL)}


def grid(columns: dict[str, Any] | pd.DataFrame, total: int, **options: Any) -> dict[str, Any]:
    """Return what the templates need to show the first rows of a table of `total` rows."""
    rows = list(zip(*(columns[head] for head in columns), strict=True))
    return {"heads": list(columns), "rows": rows, "total": total, "starts": (), **options}
