"""The lake as SQL tables and views."""

import re
from collections.abc import Iterator, Sequence
from datetime import date

import duckdb
import polars as pl

from dewitt.schemas.analysis_tables import EXPERIENCE, EXPERIENCE_TO_DATE
from dewitt.schemas.columns import Table
from dewitt.schemas.errors import InputError
from dewitt.schemas.results import CURRENT, POLICIES, PORTFOLIO, RUNS
from dewitt.schemas.tables import TABLES
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.manifest import Manifest, damaged

from .queries import connect, no_rows, parquet, sql_text, unglobbed

_MISTAKES_IN_A_QUERY = (duckdb.ParserException, duckdb.BinderException, duckdb.CatalogException)
# Before DuckDB 2, functions such as enable_logging get round a locked configuration, and write.
_CHANGES_A_SETTING = re.compile(r'(?i)\benable_\w+"?\s*\(')


def lake_rows(lake: Lake, table: Table, dates: Sequence[date] | None = None) -> str:
    """A query for a table's rows on some dates, or on all. With no files it still has columns."""
    if dates is None:
        patterns = [f"{unglobbed(lake.root / table.name)}/*/*.parquet"] if lake.dates(table) else []
    else:
        patterns = [unglobbed(path) for day in dates for path in lake.files(table, day)]
    rows = no_rows(table)
    if patterns:
        rows += f" union all by name select * from {parquet(patterns)}"
    if table != RUNS:
        return f"select * {_defaults(table)} from ({rows})"
    standing = f"select run_id from ({lake_rows(lake, PORTFOLIO, dates)})"
    return f"select *, run_id in ({standing}) as {CURRENT.name} from ({rows})"


def _defaults(table: Table) -> str:
    """For the figures that a file of an earlier format lacks. The user's own text is left alone."""
    form = "case when typeof({0}) = 'DOUBLE' then coalesce({0}, '0') else {0} end as {0}"
    filled = [form.format(c.name) for c in table.columns if c.default == 0 and table != POLICIES]
    return f"replace ({', '.join(filled)})" if filled else ""


def define_views(
    connection: duckdb.DuckDBPyConnection, tables: Sequence[Table]
) -> Iterator[tuple[str, Table]]:
    """Make the views that rest on these tables, and yield the name and definition of each."""
    for table in tables:
        connection.execute(
            f"create view latest_{table.name} as select * from {table.name} "
            f"where valuation_date = (select max(valuation_date) from {PORTFOLIO.name})"
        )
        yield f"latest_{table.name}", table
    if EXPERIENCE in tables:
        connection.execute(sql_text("macros"))
        connection.execute(
            f"create view {EXPERIENCE_TO_DATE.name} as {sql_text('experience_to_date ratios')}"
        )
        yield EXPERIENCE_TO_DATE.name, EXPERIENCE_TO_DATE


def _run_query(
    connection: duckdb.DuckDBPyConnection, lake: Lake, query: str
) -> duckdb.DuckDBPyRelation:
    """One statement that only reads. It sees the lake itself, so it needs no database file."""
    if not lake.root.is_dir():
        raise InputError(f"{lake.root} has no results. Run `dewitt value` first.")
    statements = connection.extract_statements(query)
    kinds = [statement.type for statement in statements]
    if kinds != [duckdb.StatementType.SELECT] or _CHANGES_A_SETTING.search(query):
        hint = " A PIVOT must list its values with IN." * ("pivot" in query.lower())
        raise InputError(
            "Give one query that only reads, such as `select * from portfolio`." + hint
        )
    # Opening a table costs a look at each of its files, so the unmentioned are left out.
    mentioned = [table for table in TABLES if table.name in query.lower()]
    asks_of_catalog = (
        not mentioned or "information_schema" in query.lower() or "duckdb_" in query.lower()
    )
    tables = TABLES if asks_of_catalog else list(dict.fromkeys([PORTFOLIO, *mentioned]))
    for fault in Manifest.of(lake).faults():
        if fault.table in (table.name for table in tables):
            raise fault
    for table in tables:
        connection.execute(f"create view {table.name} as {lake_rows(lake, table)}")
    list(define_views(connection, tables))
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
