"""The dashboard as an archive for Superset, with a filter for each of a book's segments."""

import json
import uuid
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

Json = dict[str, Any]
MONEY = ",.0f"
_LATEST = "valuation_date = (select max(valuation_date) from {schema}.reserves)"
# Each is a query on the marts. A prefix keeps a column that is added from being a segment's.
DATASETS = {
    "reserves": "select * from {schema}.reserves",
    "latest_reserves": f"select * from {{schema}}.reserves where {_LATEST}",
    "movements": "select *, "
    "lpad(cast(step_order as varchar), 2, '0') || ' ' || replace(step, '_', ' ') as dewitt_step "
    f"from {{schema}}.movements where {_LATEST} and step not in ('opening', 'closing')",
    "cash_flows": "select *, cast(extract(year from month) as integer) as dewitt_year "
    f"from {{schema}}.cash_flows where {_LATEST}",
    # The padding sorts 100-109 after 90-99.
    "experience": "select *, lpad(life_age_band, 7, ' ') as dewitt_ages from {schema}.experience",
    "funds": "select valuation_date, basis, '95% fund, ' || method as figure, fund as amount "
    "from {schema}.funds where confidence = 0.95 and method != 'normal' union all "
    "select valuation_date, basis, 'Reserve', sum(reserve) from {schema}.reserves group by 1, 2",
    "headline": f"select * from {{schema}}.funds where {_LATEST} and leaves_out is not null",
    "funding": f"select * from {{schema}}.funding where {_LATEST}",
    "last_run": "select * from {schema}.runs order by run_id desc limit 1",
}
# The column that each dataset's metrics add up.
METRICS = {
    "reserves": {"Reserve": "reserve"},
    "latest_reserves": {"Reserve": "reserve"},
    "movements": {"Change": "amount"},
    "cash_flows": {"Payments": "expected_payment"},
    "experience": {"Actual": "actual_deaths", "Expected": "expected_deaths"},
    "funds": {"Amount": "amount"},
    "headline": {"Fund": "fund"},
    "funding": {"Funding level": "funding_level"},
    "last_run": {},
}
WHOLE_BOOK = ("funds", "headline", "funding", "last_run")


def _id(book: str, name: str) -> str:
    """Superset keeps what it has under an id, and ignores an import of the same."""
    return str(uuid.uuid5(uuid.NAMESPACE_OID, f"dewitt {book} {name}"))


def _metric(name: str, column: str) -> Json:
    """Each basis values the whole book. So unless one alone is chosen, this is the main one's."""
    of_main = f"sum(case when basis = 'main' then {column} end)"
    sql = f"case when min(basis) = max(basis) then sum({column}) else {of_main} end"
    return {"metric_name": name, "expression": sql}


def _number(metric: str, form: str = MONEY) -> Json:
    return {
        "viz_type": "big_number_total",
        "metric": metric,
        "y_axis_format": form,
        "header_font_size": 0.4,
    }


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
        "row_limit": 50_000,
    } | more


_OVER_TIME = {"markerEnabled": True, "truncateYAxis": True, "x_axis_time_format": "%Y-%m-%d"}
_RUN = ["valuation_date", "status", "rejected", "warnings"]
# Each row's height, and each chart's title, width in twelfths, dataset and settings.
ROWS: list[tuple[int, list[tuple[str, int, str, Json]]]] = [
    (
        20,
        [
            ("Latest reserve", 4, "latest_reserves", _number("Reserve")),
            ("95% fund, whole book", 4, "headline", _number("Fund")),
            ("Funding level, whole book", 4, "funding", _number("Funding level", ".1%")),
        ],
    ),
    (
        20,
        [
            (
                "What the 95% fund leaves out",
                7,
                "headline",
                {
                    "viz_type": "table",
                    "query_mode": "raw",
                    "all_columns": ["basis", "method", "leaves_out"],
                },
            ),
            (
                "Last run",
                5,
                "last_run",
                {
                    "viz_type": "table",
                    "query_mode": "raw",
                    "all_columns": _RUN,
                    "table_timestamp_format": "%Y-%m-%d",
                },
            ),
        ],
    ),
    (
        44,
        [
            (
                "Reserve over time",
                5,
                "reserves",
                _plot("line", "valuation_date", ["Reserve"], **_OVER_TIME),
            ),
            (
                "Funds over time, whole book",
                7,
                "funds",
                _plot(
                    "line",
                    "valuation_date",
                    ["Amount"],
                    groupby=["figure"],
                    show_legend=True,
                    legendOrientation="right",
                    **_OVER_TIME,
                ),
            ),
        ],
    ),
    (
        48,
        [
            (
                "Movements since the previous date",
                5,
                "movements",
                _plot("bar", "dewitt_step", ["Change"], xAxisLabelRotation=45),
            ),
            (
                "Expected payments by year",
                4,
                "cash_flows",
                _plot("bar", "dewitt_year", ["Payments"], xAxisForceCategorical=True),
            ),
            (
                "Deaths by age, all dates",
                3,
                "experience",
                _plot(
                    "bar",
                    "dewitt_ages",
                    ["Actual", "Expected"],
                    xAxisLabelRotation=45,
                ),
            ),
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


def _filter(edition: str, column: str) -> Json:
    """Bases must never be added together, so exactly one is always chosen."""
    is_basis = column == "basis"
    apart = ("last_run",) if is_basis else WHOLE_BOOK
    chosen = {
        "extraFormData": {"filters": [{"col": column, "op": "IN", "val": ["main"]}]},
        "filterState": {"value": ["main"]},
    }
    return {
        "id": f"NATIVE_FILTER-{_id(edition, column)}",
        "name": column,
        "type": "NATIVE_FILTER",
        "filterType": "filter_select",
        "targets": [{"datasetUuid": _id(edition, "reserves"), "column": {"name": column}}],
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
    # The datasets and charts are new whenever the columns or this file have changed.
    edition = _id(book, json.dumps([columns, DATASETS, METRICS, ROWS]))[:8]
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
            "metrics": [_metric(*pair) for pair in METRICS[name].items()],
            "database_uuid": database["uuid"],
            "columns": [
                {
                    "column_name": column,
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
    filters = [_filter(edition, column) for column in ("basis", *segments)]
    files["dashboards/dewitt"] = {
        "dashboard_title": "Valuation",
        "slug": slug,
        "published": True,
        "uuid": _id(book, "dashboard"),
        "position": _layout(edition),
        "metadata": {
            "native_filter_configuration": filters,
            "cross_filters_enabled": False,
            "label_colors": {"Reserve": "#1c2430"},
        },
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            # JSON is YAML too.
            archive.writestr(f"dewitt/{name}.yaml", json.dumps(content | {"version": "1.0.0"}))
