"""Each chart, from a small frame."""

from collections.abc import Mapping, Sequence
from textwrap import wrap

import numpy as np
import polars as pl

from .drawing import AMBER, GREY, NAVY, PALE, RED, TEAL, Spec, data_of
from .exhibits import short

# The reserve is a liability, so a rise is the bad news.
_CHANGES = {"Rise": RED, "Fall": TEAL, "Net change": NAVY, "Loss": RED, "Gain": TEAL}
NAME_WIDTH = 34
# Vega writes a thousand million as G.
_SHORT = "replace(replace(format(datum.value, '.6~s'), 'G', 'bn'), 'M', 'm')"
_MONEY_AXIS = {"labelExpr": f"abs(datum.value) < 1000 ? format(datum.value, '.4~g') : {_SHORT}"}


def _money(field: str, title: str | None = None, **scale: object) -> Spec:
    return {
        "field": field,
        "type": "quantitative",
        "title": title,
        "axis": _MONEY_AXIS,
        "scale": scale,
    }


def _names(field: str, title: str | None = None) -> Spec:
    return {
        "field": field,
        "type": "nominal",
        "sort": None,
        "title": title,
        "axis": {"labelAngle": 0, "ticks": False},
    }


def _colours(field: str, colours: Mapping[str, str]) -> Spec:
    return {
        "field": field,
        "type": "nominal",
        "scale": {"domain": list(colours), "range": list(colours.values())},
    }


def _spans(rows: pl.DataFrame, title: str | None) -> Spec:
    """Bars from `begin` to `end`, each with its `label` at the right, and its `kind`."""
    low, high = rows.select(
        low=pl.min_horizontal("begin", "end").min(), high=pl.max_horizontal("begin", "end").max()
    ).row(0)
    span = (high - low) or 1.0
    scale = {
        "domain": [low - 0.03 * span * (low < 0), high + 0.3 * span],
        "nice": False,
        "zero": False,
    }
    kinds = {kind: shade for kind, shade in _CHANGES.items() if kind in rows["kind"]}
    colour = _colours("kind", kinds) if kinds else {"value": NAVY}
    # A long name is wrapped, as two that were cut might look the same.
    lines = [wrap(name, NAME_WIDTH) or [""] for name in rows["name"]]
    most = max(map(len, lines))
    names = _names("name")
    names["axis"] |= {
        "labelExpr": "split(datum.label, '\\n')",
        "labelLimit": 0,
        "labelOffset": {"expr": "-7 * (length(split(datum.label, '\\n')) - 1)"},
    }
    rows = rows.with_columns(
        name=pl.Series(map("\n".join, lines)), right=pl.max_horizontal("begin", "end")
    )
    return {
        "data": data_of(rows),
        "height": (80 if kinds else 50) + (12 + 14 * most) * rows.height,
        "encoding": {"y": names},
        "layer": [
            {
                "mark": {"type": "bar", "height": {"band": 0.7}},
                "encoding": {
                    # Lines of a grid would run through the labels.
                    "x": _money("begin", title, **scale)
                    | {"axis": _MONEY_AXIS | {"grid": False, "tickCount": 4}},
                    "x2": {"field": "end"},
                    "color": colour,
                },
            },
            {
                "mark": {"type": "text", "align": "left", "dx": 4},
                "encoding": {
                    "x": {"field": "right", "type": "quantitative"},
                    "text": {"field": "label"},
                },
            },
        ],
    }


def _by_sign(amount: pl.Expr, up: str = "Rise", down: str = "Fall") -> pl.Expr:
    return pl.when(amount >= 0).then(pl.lit(up)).otherwise(pl.lit(down))


def _labels(amounts: pl.Series, signed: bool = True) -> pl.Series:
    return pl.Series([short(amount, signed=signed) for amount in amounts])


def waterfall(steps: pl.DataFrame, title: str) -> Spec:
    """From `name` and `amount`. Steps are small beside the reserve, so the axis is the change."""
    amount, moves = pl.col("amount"), steps[1:-1]
    rows = moves.select(
        "name",
        "amount",
        begin=amount.cum_sum() - amount,
        end=amount.cum_sum(),
        kind=_by_sign(amount),
    )
    net = steps["amount"][-1] - steps["amount"][0]
    total = pl.DataFrame(
        {"name": "Net change", "amount": net, "begin": 0.0, "end": net, "kind": "Net change"}
    )
    rows = pl.concat([rows, total])
    return _spans(rows.with_columns(label=_labels(rows["amount"])), title)


def bars(rows: pl.DataFrame, title: str, *, changes: bool = False) -> Spec:
    """From `name` and `amount`."""
    kind = _by_sign(pl.col("amount")) if changes else pl.lit("")
    return _spans(
        rows.select(
            "name", begin=0.0, end="amount", kind=kind, label=_labels(rows["amount"], changes)
        ),
        title,
    )


def surplus_changes(rows: pl.DataFrame, title: str) -> Spec:
    """From `name` and `amount`. Here a fall is the bad news."""
    kind = _by_sign(pl.col("amount"), "Gain", "Loss")
    label = _labels(rows["amount"])
    return _spans(rows.select("name", begin=0.0, end="amount", kind=kind, label=label), title)


def history(rows: pl.DataFrame, title: str) -> Spec:
    dates = rows["valuation_date"]
    ticks = {"values": dates.cast(pl.String).to_list()} if rows.height <= 4 else {"tickCount": 4}
    axis = {"format": "%-d %b %Y", "grid": False, "labelOverlap": True, **ticks}
    return {
        "height": 200,
        "data": data_of(rows),
        "mark": {"type": "line", "point": rows.height <= 40},
        "encoding": {
            "x": {
                "field": "valuation_date",
                "type": "temporal",
                "title": None,
                "scale": {"type": "utc", "padding": 24},
                "axis": axis,
            },
            "y": _money("reserve", title, zero=False, padding=20),
        },
    }


def _marks(marks: Mapping[str, tuple[float, str]]) -> list[Spec]:
    """Upright lines, with their names stepped down so that close ones can be read."""
    layers = []
    for place, (name, (value, colour)) in enumerate(marks.items()):
        line = {
            "data": {"values": [{"at": value}]},
            "encoding": {"x": {"field": "at", "type": "quantitative"}},
        }
        side = (
            {"align": "right", "dx": -4}
            if value == min(at for at, _ in marks.values())
            else {"align": "left", "dx": 4}
        )
        text = {"type": "text", "text": name, "y": 6 + 14 * place, "color": colour, **side}
        layers += [
            line | {"mark": {"type": "rule", "color": colour, "strokeDash": [4, 3]}},
            line | {"mark": text},
        ]
    return layers


def total_distribution(rows: pl.DataFrame, names: Mapping[str, str], title: str) -> Spec:
    """The chance that each fund is enough, which shows lumps as honestly as a smooth spread."""
    shown = rows.filter(pl.col("method").is_in(list(names)))
    colours = _colours("method", dict(zip(names.values(), (NAVY, AMBER, TEAL), strict=False)))
    chance = {"field": "probability", "type": "quantitative", "axis": {"format": "%"}}
    curves = {
        "data": data_of(shown.with_columns(pl.col("method").replace(names))),
        "mark": "line",
        "encoding": {
            "x": _money("total", title, zero=False, nice=False),
            "y": chance | {"title": "Chance that it is enough"},
            "color": colours | {"legend": {"direction": "vertical", "labelLimit": 300}},
        },
    }
    return {"height": 300, "layer": [curves, _dashes_at(0.95)]}


def _dashes_at(height: float) -> Spec:
    mark = {"type": "rule", "color": GREY, "strokeDash": [4, 3]}
    return {"data": {"values": [{}]}, "mark": mark, "encoding": {"y": {"datum": height}}}


def policy_distribution(outcomes: pl.DataFrame, mean: float, median: float) -> Spec:
    values, chances = outcomes.to_numpy().T
    mark: Spec
    if len(values) > 130:
        chances, edges = np.histogram(values, 40, weights=chances)
        rows = pl.DataFrame({"begin": edges[:-1], "end": edges[1:], "chance": chances})
        mark, ends = {"type": "rect", "color": PALE, "stroke": "white"}, {"x2": {"field": "end"}}
    else:
        rows = pl.DataFrame({"begin": values, "chance": chances})
        mark, ends = {"type": "rule", "color": NAVY, "opacity": 0.55, "strokeWidth": 2}, {}
    top = {"domainMax": 1.2 * chances.max()}
    y = {
        "field": "chance",
        "type": "quantitative",
        "title": "Probability",
        "axis": {"format": "~%"},
        "scale": top,
    }
    encoding = {"x": _money("begin", "Present value"), "y": y, "y2": {"datum": 0}, **ends}
    marks = {f"Mean {short(mean)}": (mean, RED), f"Median {short(median)}": (median, TEAL)}
    return {
        "width": 620,
        "height": 320,
        "layer": [{"data": data_of(rows), "mark": mark, "encoding": encoding}, *_marks(marks)],
    }


def cash_flows(years: pl.DataFrame, title: str) -> Spec:
    colours = {"Expected payments": PALE, "Present value": NAVY}
    rows = (
        years.select("year", "expected_payment", "present_value")
        .rename(dict(zip(("expected_payment", "present_value"), colours, strict=True)))
        .unpivot(index="year")
    )
    x = {
        "field": "year",
        "type": "quantitative",
        "title": None,
        "axis": {"format": "d", "grid": False, "tickMinStep": 1},
    }
    return {
        "data": data_of(rows.with_columns(begin=pl.col("year") - 0.42, end=pl.col("year") + 0.42)),
        "mark": "rect",
        "encoding": {
            "x": x | {"field": "begin", "scale": {"zero": False, "nice": False}},
            "x2": {"field": "end"},
            "y": _money("value", title),
            "y2": {"datum": 0},
            "color": _colours("variable", colours),
        },
    }


def run_off(years: pl.DataFrame, reserve: str, title: str) -> Spec:
    """The capital lies on top of the reserve."""
    colours = {reserve: PALE, "Longevity capital": AMBER}
    rows = years.select("year", **{reserve: "reserve", "Longevity capital": "longevity_capital"})
    x = {
        "field": "year",
        "type": "quantitative",
        "title": "Years from now",
        "scale": {"nice": False},
    }
    return {
        "data": data_of(
            rows.unpivot(index="year").with_columns(is_capital=pl.col("variable") != reserve)
        ),
        "mark": "area",
        "encoding": {
            "x": x | {"axis": {"grid": False, "tickMinStep": 1}},
            "y": _money("value", title),
            "color": _colours("variable", colours),
            "order": {"field": "is_capital"},
        },
    }


def by_age(rows: pl.DataFrame, columns: Sequence[str], title: str) -> Spec:
    """Bars side by side for each `age`."""
    colours = dict(zip(columns, (NAVY, TEAL), strict=False))
    ages = _names("age", "Age")
    ages["axis"]["labelOverlap"] = True
    return {
        "data": data_of(rows.unpivot(list(colours), index="age")),
        "mark": "bar",
        "encoding": {
            "x": ages,
            "xOffset": {"field": "variable", "sort": None},
            "y": _money("value", title),
            "color": _colours("variable", colours) if columns[1:] else {"value": NAVY},
        },
    }


def death_ratios(rows: pl.DataFrame) -> Spec:
    def ratio(field: str) -> Spec:
        return {
            "field": field,
            "type": "quantitative",
            "title": "Actual over expected deaths",
            "axis": {"format": "%"},
        }

    ages = {"x": _names("age_band", "Age")}
    return {
        "data": data_of(rows),
        "layer": [
            _dashes_at(1),
            {
                "mark": "rule",
                "encoding": ages
                | {"y": ratio("deaths_ratio_low"), "y2": {"field": "deaths_ratio_high"}},
            },
            {
                "mark": {"type": "circle", "size": 70, "opacity": 1},
                "encoding": ages | {"y": ratio("deaths_ratio")},
            },
        ],
    }
