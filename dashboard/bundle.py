"""The dashboard as an archive for Superset, with a filter for each of a book's segments."""

import json
import uuid
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from datasets import DATASETS, HEADINGS, METRICS, WHOLE_BOOK

Json = dict[str, Any]
MONEY = ",.0f"
# They can be seen on white and on black.
COLOURS = {"Reserve": "#2f7ed8", "Payments": "#2f7ed8", "Assets": "#2a9d5c", "95% fund": "#d9822b"}


def _id(book: str, name: str) -> str:
    """Superset keeps what it has under an id, and ignores an import of the same."""
    return str(uuid.uuid5(uuid.NAMESPACE_OID, f"dewitt {book} {name}"))


def _table(columns: list[str], forms: dict[str, str], **more: Any) -> Json:
    """`forms` has the format of each column of numbers."""
    return {
        "viz_type": "table",
        "column_config": {name: {"d3NumberFormat": form} for name, form in forms.items()},
        "show_cell_bars": False,
        "color_pn": False,
        "row_limit": 1000,
        "page_length": 0,
        "query_mode": "raw",
        "all_columns": columns,
    } | more


def _totals(by: list[str], forms: dict[str, str], order: str = "Order") -> Json:
    sums = {"groupby": by, "metrics": list(forms), "timeseries_limit_metric": order}
    return _table([], forms, query_mode="aggregate", order_desc=False, **sums)


def _plot(kind: str, axis: str, metrics: list[str], **more: Any) -> Json:
    return {
        "viz_type": f"echarts_timeseries_{kind}",
        "x_axis": axis,
        "metrics": metrics,
        "y_axis_format": "SMART_NUMBER",
        "x_axis_sort": axis,
        "x_axis_sort_asc": True,
        "show_legend": len(metrics) > 1,
        "rich_tooltip": True,
        "showTooltipTotal": False,
        "showTooltipPercentage": False,
        "row_limit": 50_000,
    } | more


_OVER_TIME = {
    "markerEnabled": True,
    "truncateYAxis": True,
    "x_axis_time_format": "%Y-%m-%d",
    "tooltipTimeFormat": "%Y-%m-%d",
}
_FIGURES = _table(
    ["Figure", "Amount", "In", "Date", "basis", "Book", "Remark"],
    {"Amount": ",.1~f"},
    order_by_cols=['["position", true]'],
)
_STATE = _table(
    ["State", "Figures at", "Days old", "Rows rejected in that run", "Doubts accepted"],
    {"Days old": MONEY},
)
_CHOSEN = _totals(["dewitt_date", "basis", "currency"], {"Reserve": MONEY}, "Reserve")
_MOVEMENTS = _totals(["dewitt_date", "basis", "dewitt_step"], {"Amount": MONEY})
_DEATHS = _totals(["dewitt_ages"], {"Actual": ",.1f", "Expected": ",.1f", "Ratio": ".0%"})
_RESERVE = _plot("line", "valuation_date", ["Reserve"], **_OVER_TIME)
_WHOLE = _plot("line", "valuation_date", ["Reserve", "Assets", "95% fund"], **_OVER_TIME)
_PAYMENTS = _plot("bar", "dewitt_year", ["Payments"], xAxisForceCategorical=True)
# Each chart's title, height, dataset and settings. Superset never stacks a row's charts on a phone,
# so each has a row to itself.
CHARTS: list[tuple[str, int, str, Json]] = [
    ("The whole book", 36, "figures", _FIGURES),
    ("Are these up to date?", 16, "state", _STATE),
    ("The whole book over time", 44, "over_time", _WHOLE),
    ("The segments chosen", 16, "latest_reserves", _CHOSEN),
    ("Their reserve over time", 36, "reserves", _RESERVE),
    ("Expected payments by year", 36, "cash_flows", _PAYMENTS),
    ("Movements up to each date, the latest first", 82, "movements", _MOVEMENTS),
    ("Deaths by age, all dates", 52, "experience", _DEATHS),
]


def _layout(edition: str) -> Json:
    layout: Json = {"DASHBOARD_VERSION_KEY": "v2"}
    layout["ROOT_ID"] = {"type": "ROOT", "id": "ROOT_ID", "children": ["GRID_ID"]}
    layout["GRID_ID"] = {"type": "GRID", "id": "GRID_ID", "children": [], "parents": ["ROOT_ID"]}
    for at, (title, height, *_) in enumerate(CHARTS, 1):
        row, chart, parents = f"ROW-{at}", f"CHART-{at}", ["ROOT_ID", "GRID_ID"]
        layout["GRID_ID"]["children"].append(row)
        layout[row] = {
            "type": "ROW",
            "id": row,
            "children": [chart],
            "parents": parents,
            "meta": {"background": "BACKGROUND_TRANSPARENT"},
        }
        layout[chart] = {
            "type": "CHART",
            "id": chart,
            "children": [],
            "parents": [*parents, row],
            "meta": {
                "chartId": at,
                "uuid": _id(edition, title),
                "sliceName": title,
                "width": 12,
                "height": height,
            },
        }
    return layout


def _filter(edition: str, column: str, dataset: str, apart: Collection[str]) -> Json:
    """It offers the values of a `dataset`, and leaves the charts of those `apart` alone. Bases must
    never be added together, so exactly one is always chosen."""
    is_basis = column == "basis"
    chosen = {
        "extraFormData": {"filters": [{"col": column, "op": "IN", "val": ["main"]}]},
        "filterState": {"value": ["main"]},
    }
    return {
        "id": f"NATIVE_FILTER-{_id(edition, column)}",
        "name": HEADINGS.get(column, column),
        "type": "NATIVE_FILTER",
        "filterType": "filter_select",
        "targets": [{"datasetUuid": _id(edition, dataset), "column": {"name": column}}],
        "controlValues": {"multiSelect": not is_basis, "enableEmptyFilter": is_basis},
        "defaultDataMask": chosen if is_basis else {"extraFormData": {}, "filterState": {}},
        "cascadeParentIds": [],
        "scope": {
            "rootPath": ["ROOT_ID"],
            "excluded": [at for at, chart in enumerate(CHARTS, 1) if chart[2] in apart],
        },
    }


def book_of(address: str, schema: str) -> str:
    """A short name for some marts, which no other book's have."""
    return _id(address, schema)[:8]


def write(
    path: Path,
    address: str,
    schema: str,
    columns: dict[str, dict[str, str]],
    segments: Sequence[str],
    slug: str,
) -> None:
    """`columns` has each dataset's, with their types."""
    book = book_of(address, schema)
    # The datasets and charts are new whenever the columns or these files have changed.
    edition = _id(book, json.dumps([columns, DATASETS, HEADINGS, METRICS, CHARTS]))[:8]
    database = {
        "database_name": f"dewitt {book}",
        "sqlalchemy_uri": address,
        "uuid": _id(book, "database"),
        "expose_in_sqllab": True,
        "extra": {},
    }
    files: dict[str, Json] = {"metadata": {"type": "Dashboard"}, "databases/dewitt": database}
    for name, query in DATASETS.items():
        files[f"datasets/dewitt/{name}"] = {
            "table_name": f"dewitt_{name}_{edition}",
            "sql": query.format(schema=schema),
            "uuid": _id(edition, name),
            "metrics": [
                {"metric_name": title, "expression": sql}
                for title, sql in METRICS.get(name, {}).items()
            ],
            "database_uuid": database["uuid"],
            "columns": [
                {
                    "column_name": column,
                    "verbose_name": HEADINGS.get(column),
                    "type": kind,
                    "is_dttm": kind == "DATE",
                    "groupby": True,
                    "filterable": True,
                }
                for column, kind in columns[name].items()
            ],
        }
    for at, (title, _, dataset, settings) in enumerate(CHARTS):
        files[f"charts/{at}"] = {
            "slice_name": title,
            "viz_type": settings["viz_type"],
            "params": settings,
            "uuid": _id(edition, title),
            "dataset_uuid": _id(edition, dataset),
        }
    filters = [
        _filter(edition, "basis", "reserves", ["state"]),
        *(_filter(edition, column, "reserves", WHOLE_BOOK) for column in segments),
        _filter(edition, "dewitt_period", "movements", DATASETS.keys() - {"movements"}),
    ]
    files["dashboards/dewitt"] = {
        "dashboard_title": "Valuation",
        "slug": slug,
        "published": True,
        # On a phone, a table then scrolls sideways, and its rows stay in view.
        "css": "td, td div, th, th span { white-space: nowrap !important; }",
        "uuid": _id(book, "dashboard"),
        "position": _layout(edition),
        "metadata": {
            "native_filter_configuration": filters,
            "cross_filters_enabled": False,
            "filter_bar_orientation": "HORIZONTAL",
            "label_colors": COLOURS,
        },
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            # JSON is YAML too.
            archive.writestr(f"dewitt/{name}.yaml", json.dumps(content | {"version": "1.0.0"}))
