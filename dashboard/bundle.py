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
# It can be seen on white and on black.
BLUE = "#2f7ed8"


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
_CHOSEN = _totals(["name", "dewitt_date", "basis", "currency"], {"Reserve": MONEY}, "Reserve")
_MOVEMENTS = _totals(["dewitt_period", "basis", "dewitt_step"], {"Amount": MONEY})
_DEATHS = _totals(["dewitt_ages"], {"Actual": ",.1f", "Expected": ",.1f", "Ratio": ".0%"})
_RESERVE = _plot("line", "valuation_date", ["Reserve"], **_OVER_TIME)
_FUND = _plot("line", "valuation_date", ["95% fund"], **_OVER_TIME)
_PAYMENTS = _plot("bar", "dewitt_year", ["Payments"], xAxisForceCategorical=True)
# Each row's height, and each chart's title, width in twelfths, dataset and settings.
ROWS: list[tuple[int, list[tuple[str, int, str, Json]]]] = [
    (32, [("The whole book", 12, "figures", _FIGURES)]),
    (16, [("Are these up to date?", 12, "state", _STATE)]),
    (16, [("The segments chosen", 12, "latest_reserves", _CHOSEN)]),
    (
        40,
        [
            ("Reserve over time", 4, "reserves", _RESERVE),
            ("95% fund over time, whole book", 4, "funds", _FUND),
            ("Expected payments by year", 4, "cash_flows", _PAYMENTS),
        ],
    ),
    (
        84,
        [
            ("Movements in the reserve, the latest period first", 7, "movements", _MOVEMENTS),
            ("Deaths by age, all dates", 5, "experience", _DEATHS),
        ],
    ),
]
CHARTS = [chart for _, charts in ROWS for chart in charts]


def _layout(edition: str) -> Json:
    layout: Json = {"DASHBOARD_VERSION_KEY": "v2"}
    layout["ROOT_ID"] = {"type": "ROOT", "id": "ROOT_ID", "children": ["GRID_ID"]}
    layout["GRID_ID"] = {"type": "GRID", "id": "GRID_ID", "children": [], "parents": ["ROOT_ID"]}
    for number, (height, charts) in enumerate(ROWS):
        row, parents = f"ROW-{number}", ["ROOT_ID", "GRID_ID"]
        layout["GRID_ID"]["children"].append(row)
        layout[row] = {
            "type": "ROW",
            "id": row,
            "children": [],
            "parents": parents,
            "meta": {"background": "BACKGROUND_TRANSPARENT"},
        }
        for chart in charts:
            (title, width, *_), at = chart, CHARTS.index(chart) + 1
            layout[row]["children"].append(key := f"CHART-{at}")
            meta = {
                "chartId": at,
                "uuid": _id(edition, title),
                "sliceName": title,
                "width": width,
                "height": height,
            }
            layout[key] = {
                "type": "CHART",
                "id": key,
                "children": [],
                "parents": [*parents, row],
                "meta": meta,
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
    edition = _id(book, json.dumps([columns, DATASETS, HEADINGS, METRICS, ROWS]))[:8]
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
        "uuid": _id(book, "dashboard"),
        "position": _layout(edition),
        "metadata": {
            "native_filter_configuration": filters,
            "cross_filters_enabled": False,
            "filter_bar_orientation": "HORIZONTAL",
            "label_colors": dict.fromkeys(("Reserve", "95% fund", "Payments"), BLUE),
        },
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            # JSON is YAML too.
            archive.writestr(f"dewitt/{name}.yaml", json.dumps(content | {"version": "1.0.0"}))
