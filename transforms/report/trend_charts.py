"""A fitted mortality model, as `dewitt trend` draws it."""

from statistics import NormalDist

import numpy as np
import polars as pl

from dewitt.transforms.assumptions.trend import Trend

from .drawing import PALE, Spec, data_of

YEARS_AHEAD = 30
_SIZE = {"width": 300, "height": 200}


def fit_chart(trend: Trend) -> Spec:
    """A row for each population: each index with its fan, and the residuals."""
    rows, at = [], 0
    for name, fit in trend.fits.items():
        fans = [
            _fan(trend, at + number, f"{name}: {index}") for number, index in enumerate(fit.names)
        ]
        rows.append({"hconcat": [*fans, _residuals(trend, name)]})
        at += len(fit.names)
    return {"vconcat": rows, "autosize": "pad"}


def _fan(trend: Trend, index: int, title: str) -> Spec:
    ahead = np.arange(YEARS_AHEAD + 1)
    middle = trend.values[index, -1] + trend.drift[index] * ahead
    spread = np.sqrt(trend.covariance[index, index] * trend.over_time[ahead, ahead])
    x = {
        "field": "year",
        "type": "quantitative",
        "title": None,
        "axis": {"format": "d"},
        "scale": {"zero": False, "nice": False},
    }
    y = {"field": "index", "type": "quantitative", "title": None, "scale": {"zero": False}}
    layers: list[Spec] = []
    for level in (0.995, 0.95, 0.75):
        width = NormalDist().inv_cdf(level) * spread
        band = pl.DataFrame(
            {"year": trend.years[-1] + ahead, "index": middle - width, "top": middle + width}
        )
        mark = {"type": "area", "color": PALE, "opacity": 0.5}
        layers.append(
            {
                "data": data_of(band),
                "mark": mark,
                "encoding": {"x": x, "y": y, "y2": {"field": "top"}},
            }
        )
    for years, values, dash in (
        (trend.years, trend.values[index], []),
        (trend.years[-1] + ahead, middle, [4, 3]),
    ):
        line = data_of(pl.DataFrame({"year": years, "index": values}))
        layers.append(
            {
                "data": line,
                "mark": {"type": "line", "strokeDash": dash},
                "encoding": {"x": x, "y": y},
            }
        )
    return _SIZE | {
        "title": {"text": title, "subtitle": "With the middle 50%, 90% and 99% ahead"},
        "layer": layers,
    }


def _residuals(trend: Trend, name: str) -> Spec:
    age, year = (grid.ravel() for grid in np.meshgrid(trend.ages, trend.years, indexing="ij"))
    residuals = trend.fits[name].residuals.ravel()
    cells = pl.DataFrame(
        {"age": age, "older": age + 1, "year": year, "later": year + 1, "residual": residuals}
    )
    axis = {
        "type": "quantitative",
        "axis": {"format": "d", "grid": False},
        "scale": {"zero": False, "nice": False},
    }
    most = float(np.quantile(np.abs(residuals), 0.99))
    colours = {"scheme": "blueorange", "domain": [-most, most], "clamp": True}
    return _SIZE | {
        "title": {"text": "Deviance residuals", "subtitle": "Orange: more deaths than fitted"},
        "data": data_of(cells),
        "mark": "rect",
        "encoding": {
            "x": axis | {"field": "year", "title": None},
            "x2": {"field": "later"},
            "y": axis | {"field": "age", "title": "Age"},
            "y2": {"field": "older"},
            "color": {
                "field": "residual",
                "type": "quantitative",
                "scale": colours,
                "legend": {"orient": "right"},
            },
        },
    }
