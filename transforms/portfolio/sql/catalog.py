"""The lake as SQL tables and views."""

import re
import sys

import duckdb
import polars as pl

from dewitt.schemas.columns import Table
from dewitt.schemas.errors import DamagedLakeError, InputError
from dewitt.schemas.results import PORTFOLIO
from dewitt.schemas.tables import TABLES, views_of
from dewitt.transforms.lake.files import Lake, folders_of
from dewitt.transforms.lake.manifest import Manifest, damaged

from . import marts
from .queries import connect, lake_rows
from .views import BEHIND_THEM, OVER_ALL_DATES, latest_of, view_query, views_over_all_dates

# Of per-policy files, for one query. Checking this much takes about a second.
MOST_BYTES_CHECKED = 2**30
_MISTAKES_IN_A_QUERY = (duckdb.ParserException, duckdb.BinderException, duckdb.CatalogException)


def _names_of(table: Table) -> list[str]:
    """Those by which a query may read it."""
    names = [table.folder, *(view.name for view in views_of(table))]
    return [*names, *(view.name for view in OVER_ALL_DATES)] if table in BEHIND_THEM else names


def _named_in(connection: duckdb.DuckDBPyConnection, query: str) -> set[str] | None:
    """The tables and views that a query reads, if that can be told. Its words alone would take a
    column for one."""
    tree = connection.execute("select json_serialize_sql(?::varchar)", [query]).fetchall()[0][0]
    if re.search(r'"error":true|"function_name":"query', tree):
        return None
    return set(re.findall(r'"table_name":"\W*(\w+)', tree.lower()))


def _check_files(lake: Lake, whole: list[Table], latest: list[Table], query: str) -> None:
    """Neither DuckDB nor polars checks Parquet's own checksums, so bad bytes would be figures."""
    manifest, dates = Manifest.of(lake), lake.dates()
    folders = {name for table in (*whole, *latest) for name in folders_of(table)}
    likeliest = sorted(dates, key=lambda day: (str(day) in query, day), reverse=True)
    try:
        for fault in manifest.faults():
            if fault.folder in folders:
                raise fault
        unchecked = {
            *manifest.check_content(latest, dates[-1:]),
            *manifest.check_content([t for t in whole if not t.detail], dates),
            *manifest.check_content([t for t in whole if t.detail], likeliest, MOST_BYTES_CHECKED),
        }
    except DamagedLakeError:
        if Manifest.of(lake).commit == manifest.commit:
            raise
        # A query takes no lock, and a run has just published.
        _check_files(lake, whole, latest, query)
        return
    if unchecked:
        print(
            f"Warning: the files of {len(unchecked):,} of {len(dates):,} dates, from "
            f"{min(unchecked)} to {max(unchecked)}, were not checked for damage. "
            "`dewitt verify --date D` checks a date.",
            file=sys.stderr,
        )


def _run_query(
    connection: duckdb.DuckDBPyConnection, lake: Lake, query: str
) -> duckdb.DuckDBPyRelation:
    """One statement that only reads. It sees the lake itself, so it needs no database file."""
    if not lake.root.is_dir():
        raise InputError(f"{lake.root} has no results. Run `dewitt value` first.")
    statements = connection.extract_statements(query)
    kinds = [statement.type for statement in statements]
    if kinds != [duckdb.StatementType.SELECT]:
        hint = (" A PIVOT must list its values with IN.") if ("pivot" in query.lower()) else ""
        raise InputError(
            "Give one query that only reads, such as `select * from portfolio`." + hint
        )
    # Opening a table costs a look at each of its files, so the unmentioned are left out.
    mentioned = [t for t in TABLES if any(name in query.lower() for name in _names_of(t))]
    asks_of_catalog = not mentioned or re.search("information_schema|duckdb_", query.lower())
    asks_of_marts = asks_of_catalog or re.search(rf'(?i)\b{marts.SCHEMA}"?\s*\.', query)
    needed = [PORTFOLIO, *(marts.SOURCES if asks_of_marts else ())]
    tables = list(dict.fromkeys([*needed, *(TABLES if asks_of_catalog else mentioned)]))
    read = _named_in(connection, query)
    whole = [t for t in tables if read is None or t in needed or read.intersection(_names_of(t))]
    latest = [
        table
        for table in tables
        if table not in whole and any(f"latest_{name}" in (read or ()) for name in _names_of(table))
    ]
    _check_files(lake, whole, latest, query)
    for table in tables:
        # Naming each file fetches any that is still on object storage.
        dates = None if table in whole else lake.dates()[-1:]
        queries = {table.folder: lake_rows(lake, table, dates)}
        queries |= {view.name: view_query(view, table.folder) for view in views_of(table)}
        for name, rows in queries.items():
            connection.execute(f"create view {name} as {rows}")
            connection.execute(f"create view latest_{name} as {latest_of(f'from {name}')}")
    if set(BEHIND_THEM) <= set(tables):
        connection.execute(views_over_all_dates())
    if asks_of_marts:
        connection.execute(f"create schema {marts.SCHEMA}")
        for mart, rows in marts.mart_rows(connection):
            connection.execute(f"create view {marts.SCHEMA}.{mart.name} as {rows} order by all")
    connection.execute("set lock_configuration = true")
    # DuckDB lets nothing in a subquery write, however it is wrapped. This binds one, and runs none.
    connection.execute("explain from query(?)", [statements[0].query])
    return connection.sql(query)


def query_frame(lake: Lake, query: str) -> pl.DataFrame:
    """Types that CSV and JSON lack come as numbers or as text."""
    try:
        connection = connect()
        result = _run_query(connection, lake, query)
        plain = {"varchar", "double", "float", "date", "boolean", "timestamp", "bigint", "integer"}
        whole = {"hugeint", "ubigint", "uinteger", "smallint", "tinyint"}
        casts = (
            {kind: kind for kind in plain} | dict.fromkeys(whole, "bigint") | {"decimal": "double"}
        )
        columns = (
            f"#{at}::{casts.get(kind.id, 'varchar')} as c{at}"
            for at, kind in enumerate(result.types, start=1)
        )
        frame = pl.DataFrame(result.project(", ".join(columns)))
    except (duckdb.Error, pl.exceptions.PolarsError) as error:
        if not isinstance(error, _MISTAKES_IN_A_QUERY) and (path := lake.damaged()):
            raise damaged(path) from None
        raise InputError(f"The query failed. {error}") from None
    names = result.columns
    frame.columns = [
        f"{name}_{at}" if name in names[:at] else name for at, name in enumerate(names)
    ]
    return frame
