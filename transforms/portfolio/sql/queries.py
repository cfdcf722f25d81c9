"""Running the SQL in `sql/` over Parquet files."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

from dewitt.schemas.analysis_tables import BY_SEGMENT
from dewitt.schemas.columns import Table
from dewitt.schemas.mart_tables import MOST_COMBINATIONS
from dewitt.schemas.policies import IDENTIFIERS
from dewitt.schemas.results import CURRENT, EMPTY_SEGMENT, POLICIES, PORTFOLIO, RUNS, WHOLE_BOOK
from dewitt.transforms.lake.files import Lake, part_name, write_parquet
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.storage import fetched

_SQL = Path(__file__).parent
# Of one segment. Each may have a thousand months, and DuckDB keeps all their sums in memory.
VALUES_AT_ONCE = 250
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


def no_rows(table: Table) -> str:
    """In a union by name, this gives the files of an earlier format the columns that they lack."""
    nulls = (f"null::{sql_type(c.dtype)} as {identifier(c.name)}" for c in table.columns)
    return f"select {', '.join(nulls)} where false"


def lake_rows(lake: Lake, table: Table, dates: Sequence[date] | None = None) -> str:
    """A query for a table's rows on some dates, or on all. With no files it still has columns."""
    if dates is None:
        patterns = [f"{unglobbed(lake.root / table.name)}/*/*.parquet"] if lake.dates(table) else []
    else:
        patterns = [unglobbed(fetched(path)) for day in dates for path in lake.files(table, day)]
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


def totals(
    query: str, segments: Sequence[str], parts: Sequence[Path], **parameters: object
) -> pl.DataFrame:
    """Run a query on the view `parts`, which has each row of some files once for the whole book
    and once for each segment, with `segment` and `value`. The files have `segment_values`."""
    source = parquet([unglobbed(path) for path in parts])
    columns = {name: f"segment_{number}" for number, name in enumerate(segments)}
    found = []
    with _bounded(parts[0].parents[1]) as connection:
        splits = [(WHOLE_BOOK, f"{literal(WHOLE_BOOK)} as value, * from {source}")]
        for name, column in columns.items():
            values = fetch(connection.sql(f"select distinct {column} from {source} order by 1"))
            for some in values.iter_slices(VALUES_AT_ONCE):
                within = f"{column} between {literal(some[0, 0])} and {literal(some[-1, 0])}"
                splits.append((name, f"{column} as value, * from {source} where {within}"))
        for name, rows in sorted(splits, key=lambda split: split[0]):
            view = f"select {literal(name)} as segment, {rows}"
            connection.execute(f"create or replace temp view parts as {view}")
            found.append(fetch(connection.sql(sql_text(query), params=parameters)))
    return pl.concat(found)


def write_crossed(
    valuation: Valuation, table: Table, query: str, parts: Sequence[Path], **parameters: object
) -> None:
    """The same, with each combination of the segments' values as one `value`. A segment that is
    an id is left out, since the marts name nobody."""
    columns = {
        n: f"segment_{at}" for at, n in enumerate(valuation.config.segments) if n not in IDENTIFIERS
    }
    if not columns:
        return
    source, names = parquet([unglobbed(path) for path in parts]), ", ".join(columns.values())
    pairs = ", ".join(f"{literal(name)}, {column}" for name, column in columns.items())
    with _bounded(parts[0].parents[1]) as connection:
        distinct = f"select distinct {names} from {source}"
        found = f"select *, json_object({pairs})::varchar as value from ({distinct})"
        connection.execute(f"create temp table combinations as {found}")
        if len(connection.table("combinations")) > MOST_COMBINATIONS:
            return
        view = f"select '' as segment, * from {source} join combinations using ({names})"
        connection.execute(f"create temp view parts as {view}")
        rows = fetch(connection.sql(sql_text(query), params=parameters))
    rows = rows.with_columns(combination="value", basis=pl.lit(valuation.name))
    number = valuation.main.config.basis_names.index(valuation.name)
    valuation.lake.write(
        table, valuation.day, rows.select(c.name for c in table.own_columns), part_name(number)
    )


def _bounded(folder: Path) -> duckdb.DuckDBPyConnection:
    """A connection with temporary views of its own, and the macros."""
    return _database(folder).cursor().execute("set enable_progress_bar = false")


@lru_cache(maxsize=1)
def _database(folder: Path) -> duckdb.DuckDBPyConnection:
    """Opening one takes longer than most queries, so the steps of a run share it."""
    connection = connect(memory_limit="1GB", temp_directory=str(folder / "spill"))
    return connection.execute("set enable_external_file_cache = false;" + sql_text("macros"))


def match_policies(
    earlier: Sequence[str], later: Sequence[str], target: Path, **parameters: object
) -> None:
    """Write where each policy that is in both lists of partitions lies in each."""
    with _bounded(target.parent) as connection:
        for name, files in (("earlier", earlier), ("later", later)):
            places = (
                f"select columns(lambda c: c in {list(POLICIES.schema)}), {part} as part, "
                "file_row_number as place "
                f"from read_parquet({literal(unglobbed(path))}, hive_partitioning = false)"
                for part, path in enumerate(map(fetched, map(Path, files)))
            )
            rows = " union all by name ".join([no_rows(POLICIES), *places])
            connection.execute(f"create temp view {name} as {rows}")
        matches = connection.sql(sql_text("matches"), params=parameters)
        write_parquet(fetch(matches), target)


def write_split(valuation: Valuation, table: Table, rows: pl.DataFrame) -> None:
    """Rows for the whole book go to the table, and the others to its twin for segments."""
    whole = pl.col("segment") == WHOLE_BOOK
    valuation.write(table, rows.filter(whole).drop("segment", "value"))
    valuation.write(BY_SEGMENT[table], rows.filter(~whole))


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
