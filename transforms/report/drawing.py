"""Vega-Lite charts as static pictures, in one style. Nothing is fetched and no script is kept."""

import json
from pathlib import Path
from typing import Any

import polars as pl
import vl_convert
from markupsafe import Markup

from dewitt.schemas.errors import InputError

Spec = dict[str, Any]

NAVY, TEAL, AMBER, RED, GREY, PALE = (
    "#1f3a5f",
    "#2a8c82",
    "#c77d12",
    "#b5483a",
    "#5d6877",
    "#b9cbe2",
)

_STYLE = {
    "font": "Helvetica, Arial, Liberation Sans, sans-serif",
    "view": {"stroke": None},
    "axis": {
        "labelFontSize": 12,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "labelColor": GREY,
        "titleColor": GREY,
        "gridColor": "#e8ebf0",
        "domainColor": "#c5ccd6",
        "tickColor": "#c5ccd6",
        "labelLimit": 200,
        "labelPadding": 5,
    },
    "axisQuantitative": {"tickCount": 5},
    "legend": {"orient": "top", "title": None, "labelFontSize": 12, "labelColor": GREY},
    "text": {"fontSize": 12, "color": GREY},
    "mark": {"color": NAVY},
}


def _styled(chart: Spec) -> Spec:
    """Narrow enough to read on a phone; a desktop shows two side by side."""
    return {
        "width": 430,
        "height": 250,
        "autosize": {"type": "fit", "contains": "padding"},
        "config": _STYLE,
    } | chart


def svg(chart: Spec) -> Markup:
    # The library escapes every label.
    return Markup(vl_convert.vegalite_to_svg(_styled(chart), allowed_base_urls=[]))


def save(chart: Spec, path: Path) -> None:
    if path.suffix.lower() == ".svg":
        path.write_text(svg(chart), "utf-8")
    elif path.suffix.lower() == ".png":
        path.write_bytes(vl_convert.vegalite_to_png(_styled(chart), scale=2, allowed_base_urls=[]))
    else:
        raise InputError(f"{path}: end the chart's name in .svg or .png.")


def data_of(rows: pl.DataFrame) -> Spec:
    return {
        "values": json.loads(rows.with_columns(pl.col(pl.Float64).round_sig_figs(7)).write_json())
    }
