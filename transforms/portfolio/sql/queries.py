"""Running the SQL in this folder, over frames and Parquet files."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import cache
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

from dewitt.schemas.columns import COMBINED, EMPTY_SEGMENT, WHOLE_BOOK, Column, Table
from dewitt.schemas.policies import IDENTIFIERS
from dewitt.schemas.results import CURRENT, POLICIES, PORTFOLIO, RUNS
from dewitt.transforms.formulas import AsArrow
from dewitt.transforms.lake.earlier import earlier_folders
from dewitt.transforms.lake.files import Lake, by_folder
from dewitt.transforms.storage import fetched

_SQL = Path(__file__).parent
# Of one segment. Each may have a thousand months, and DuckDB keeps all their sums in memory.
VALUES_AT_ONCE = 250
# With more, a date's marts have the whole book alone.
MOST_COMBINATIONS = 2000
_TYPES = {
    "VARCHAR": pl.String(),
    "DOUBLE": pl.Float64(),
    "DATE": pl.Date(),
    "TIMESTAMP": pl.Datetime("us"),
    "BIGINT": pl.Int64(),
    "BOOLEAN": pl.Boolean(),
}


def sql_type(dtype: pl.DataType) -> str:
    return next(name for name, known in _TYPES.items() if known == dtype)


def connect(path: Path | None = None, **settings: str) -> duckdb.DuckDBPyConnection:
    """Extensions would otherwise install themselves over the network."""
    offline = {"autoinstall_known_extensions": "false", "autoload_known_extensions": "false"}
    connection = duckdb.connect(path or ":memory:", config={**offline, **settings})
    connection.execute("set enable_progress_bar = false")
    return connection


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def unglobbed(path: object) -> str:
    return re.sub(r"[\[*?]", r"[\g<0>]", str(path))


def parquet(patterns: Sequence[str]) -> str:
    files = ", ".join(map(literal, patterns))
    return f"read_parquet([{files}], union_by_name = true, hive_partitioning = false)"


def no_rows(columns: Iterable[Column]) -> str:
    """In a union by name, this gives the files of an earlier format the columns that they lack."""
    nulls = (f"null::{sql_type(c.dtype)} as {identifier(c.name)}" for c in columns)
    return f"select {', '.join(nulls)} where false"


def lake_rows(lake: Lake, table: Table, dates: Sequence[date] | None = None) -> str:
    """A query for a table's rows on some dates, or on all. With no files it still has columns."""
    dates = lake.dates(table) if dates is None else dates
    rows = rows_in(table, [path for day in dates for path in lake.files(table, day)])
    if table != RUNS:
        return rows
    standing = f"select run_id from ({lake_rows(lake, PORTFOLIO, dates)})"
    return f"select *, run_id in ({standing}) as {CURRENT.name} from ({rows})"


def rows_in(table: Table, files: list[Path]) -> str:
    folders = by_folder(list(map(fetched, files)))
    return rows_of(
        table, {name: parquet(list(map(unglobbed, own))) for name, own in folders.items()}
    )


def rows_of(table: Table, sources: Mapping[str, str]) -> str:
    """A query for a table's rows, given a source of the files in each of its folders."""
    queries = earlier_folders(table)
    found = (queries.get(folder, "select * from {}").format(own) for folder, own in sources.items())
    rows = " union all by name ".join([no_rows(table.columns), *found])
    rows = f"select * {_defaults(table)} from ({rows})"
    return f"select {', '.join(table.schema)} from ({rows})" if table.by_basis else rows


def _defaults(table: Table) -> str:
    """For the figures that a file of an earlier format lacks. The user's own text is left alone."""
    form = "case when typeof({0}) = 'DOUBLE' then coalesce({0}, '0') else {0} end as {0}"
    filled = [form.format(c.name) for c in table.columns if c.default == 0 and table != POLICIES]
    return f"replace ({', '.join(filled)})" if filled else ""


def sql_text(names: str) -> str:
    """The named files, one after another."""
    return "\n".join((_SQL / f"{name}.sql").read_text("utf-8") for name in names.split())


def fetch(result: duckdb.DuckDBPyRelation) -> pl.DataFrame:
    """Through the Arrow C interface, which needs no pyarrow."""
    return pl.DataFrame(result)


def segment_values(rows: pl.DataFrame, segments: Sequence[str]) -> pl.DataFrame:
    """Segments as text, under names that cannot clash with a working column."""
    columns = (
        rows[name]
        .cast(pl.String)
        # SQL has no way to write a NUL.
        .str.replace_all("\0", "\ufffd", literal=True)
        .fill_null(EMPTY_SEGMENT)
        for name in segments
    )
    return pl.DataFrame({f"segment_{number}": column for number, column in enumerate(columns)})


@cache
def _database() -> duckdb.DuckDBPyConnection:
    """Opening one takes longer than most queries. It never spills policies to a disk."""
    return connect(temp_directory="").execute(
        "set enable_external_file_cache = false;" + sql_text("macros")
    )


def cursor_on(**frames: pl.DataFrame) -> duckdb.DuckDBPyConnection:
    """A connection with the macros, in which only it can see these frames."""
    cursor = _database().cursor().execute("set enable_progress_bar = false")
    for name, rows in frames.items():
        cursor.register(name, AsArrow(rows))
    return cursor


def totals(
    query: str, parts: pl.DataFrame, segments: Sequence[str] = (), **parameters: object
) -> pl.DataFrame:
    """Run a query on the view `parts`, for the whole book and then for each segment. The view has
    `segment` and `value`, and the frame has `segment_values`."""
    splits = [(WHOLE_BOOK, f"{literal(WHOLE_BOOK)} as value, * from rows")]
    for name in sorted(segments):
        column = f"segment_{segments.index(name)}"
        for some in parts.select(pl.col(column).unique().sort()).iter_slices(VALUES_AT_ONCE):
            within = f"{column} between {literal(some[0, 0])} and {literal(some[-1, 0])}"
            splits.append((name, f"{column} as value, * from rows where {within}"))
    found = []
    with cursor_on(rows=parts) as cursor:
        for name, rows in splits:
            view = f"select {literal(name)} as segment, {rows}"
            cursor.execute(f"create or replace temp view parts as {view}")
            found.append(fetch(cursor.sql(sql_text(query), params=parameters)))
    return pl.concat(found)


def combined_totals(
    query: str, parts: pl.DataFrame, segments: Sequence[str], **parameters: object
) -> pl.DataFrame:
    """The same for the marts, with each combination of the segments' values as a JSON `value`.
    They name nobody, so a segment that is an id is left out."""
    columns = {n: f"segment_{at}" for at, n in enumerate(segments) if n not in IDENTIFIERS}
    if not columns or parts.n_unique(list(columns.values())) > MOST_COMBINATIONS:
        return pl.DataFrame()
    names = ", ".join(columns.values())
    pairs = ", ".join(f"{literal(name)}, {column}" for name, column in columns.items())
    with cursor_on(rows=parts, found=parts.select(columns.values()).unique()) as cursor:
        combinations = f"select *, json_object({pairs})::varchar as value from found"
        view = f"select '{COMBINED}' as segment, * from rows join ({combinations}) using ({names})"
        cursor.execute(f"create temp view parts as {view}")
        return fetch(cursor.sql(sql_text(query), params=parameters))


def all_totals(
    query: str, parts: pl.DataFrame, segments: Sequence[str], **parameters: object
) -> pl.DataFrame:
    """Both."""
    found = (each(query, parts, segments, **parameters) for each in (totals, combined_totals))
    return pl.concat(found, how="diagonal")


def match_policies(
    earlier: Sequence[Path], later: Sequence[Path], **parameters: object
) -> pl.DataFrame:
    """Where each policy that is in both lists of partitions lies in each."""
    with cursor_on() as cursor:
        for name, files in (("earlier", earlier), ("later", later)):
            places = (
                f"select columns(lambda c: c in {list(POLICIES.schema)}), {part} as part, "
                "file_row_number as place "
                f"from read_parquet({literal(unglobbed(path))}, hive_partitioning = false)"
                for part, path in enumerate(map(fetched, files))
            )
            rows = " union all by name ".join([no_rows(POLICIES.columns), *places])
            cursor.execute(f"create temp view {name} as {rows}")
        return fetch(cursor.sql(sql_text("matches"), params=parameters))


def numbered(keys: pl.DataFrame, height: int) -> tuple[pl.DataFrame, pl.Series]:
    """The distinct rows of some keys, which may be none, and the number of each row among them."""
    if not keys.width:
        return keys, pl.zeros(height, pl.UInt32, eager=True)
    groups = keys.unique(maintain_order=True)
    found = keys.join(
        groups.with_row_index("#"), keys.columns, nulls_equal=True, maintain_order="left"
    )
    return groups, found["#"].alias("index")


def sums_by(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The other columns added up in row order, so that threads cannot change the last digit."""
    groups, numbers = numbered(rows.select(keys), rows.height)
    sums = (
        pl.Series(column.name, np.bincount(numbers.to_numpy(), column.to_numpy()), pl.Float64)
        for column in rows.drop(keys)
    )
    return pl.DataFrame([*groups, *sums])
