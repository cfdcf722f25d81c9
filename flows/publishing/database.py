"""`valuations.duckdb`: a copy of the lake's totals, and of its bulky rows for the latest date.

A reader and a writer of one DuckDB file block each other, so a new file is built and renamed into
place. The bulky rows of earlier dates stay in the lake, from which views read them.
"""

import errno
import shutil
import sys
import threading
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from pathlib import Path

import duckdb

from dewitt.flows.run.context import Output
from dewitt.schemas.analysis_tables import CASH_FLOWS
from dewitt.schemas.columns import Column, Table
from dewitt.schemas.results import PORTFOLIO
from dewitt.schemas.tables import DATABASE_TABLES, IS_NOT_COMBINED, IS_WHOLE_BOOK, views_of
from dewitt.transforms.lake.files import BY_SEGMENT, Lake, folders_of, write_whole
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.portfolio.sql import marts
from dewitt.transforms.portfolio.sql.queries import (
    connect,
    identifier,
    lake_rows,
    literal,
    no_rows,
    rows_in,
    rows_of,
    unglobbed,
)
from dewitt.transforms.portfolio.sql.views import (
    OVER_ALL_DATES,
    latest_of,
    view_query,
    views_over_all_dates,
)

from .disk import flush, move

# The drivers inside BI tools are often old.
STORAGE_VERSION = "v1.0.0"
# The tables that have bulky rows, and which rows those are.
_BULKY = {table: "true" for table in DATABASE_TABLES if table.detail}
_BULKY[CASH_FLOWS] = f"not {IS_WHOLE_BOOK}"
# These have the user's own columns too, so they are not in the empty database.
_AS_CONFIGURED = [table for table in _BULKY if not table.by_basis]
_BY_NAME = "union_by_name = true, hive_partitioning = false"
_EMPTY: list[bytes] = []
_MAKING_EMPTY = threading.Lock()


def _log(database: Path) -> Path:
    """DuckDB's write-ahead log, which holds whatever has not reached the database itself."""
    return database.with_suffix(".duckdb.wal")


def _kept(table: Table) -> str:
    """The name of the table that has those of its rows that are in the file."""
    if table in _AS_CONFIGURED:
        return f"latest_{table.name}"
    return f"kept_{table.name}" if table in _BULKY else table.folder


def build(output: Output, lake: Lake, path: Path) -> None:
    """The database for `lake`, which is or will be the output's."""
    write_whole(path, _empty(path.parent))
    latest = lake.dates()[-1:]
    with connect(
        path, storage_compatibility_version=STORAGE_VERSION, memory_limit="1GB"
    ) as connection:
        connection.begin()
        # In one call, DuckDB works on while the report's charts hold Python's lock.
        connection.execute(";".join(_loading(lake, latest)))
        for table in _AS_CONFIGURED:
            names, kept = connection.table(_kept(table)).columns, _kept(table)
            connection.execute(_comments("table", kept, table.description, table.columns, names))
            connection.execute(_with_earlier_dates(table))
            connection.execute(
                _comments("view", table.name, table.description, table.columns, names)
            )
        _load_marts(connection)
        for table in _BULKY:
            _read_earlier_dates(connection, table, lake, output.lake)
        connection.commit()
        # Closing would do this too, but says nothing if it fails.
        connection.execute("checkpoint")
    flush(path)
    _check(path, lake)


def check_totals(lake: Lake, replaced: Collection[date] = ()) -> None:
    """Before the file is built, as it would copy a damaged figure."""
    totals = [table for table in DATABASE_TABLES if not table.detail]
    days = [day for day in lake.dates() if day not in replaced]
    Manifest.of(lake).check_content(totals, days[:-1], but=BY_SEGMENT)
    Manifest.of(lake).check_content(totals, days[-1:])


def _rows_to_keep(lake: Lake, table: Table, latest: list[date]) -> str:
    if table.detail:
        return lake_rows(lake, table, latest)
    if table not in _BULKY:
        return lake_rows(lake, table)
    files = (path for day in lake.dates(table) for path in lake.files(table, day))
    wanted = [
        p for p in files if BY_SEGMENT not in p.name or p.parent == lake.folder(table, *latest)
    ]
    rows = f"select * from ({rows_in(table, wanted)})"
    return f"{rows} where not ({_BULKY[table]}) or valuation_date = {_date(latest)}"


def _date(latest: list[date]) -> str:
    return literal(latest[0]) if latest else "null"


def _loading(lake: Lake, latest: list[date]) -> Iterator[str]:
    for table in (table for table in DATABASE_TABLES if table not in _AS_CONFIGURED):
        rows = _rows_to_keep(lake, table, latest)
        if table.by_segment:
            # The marts need the combinations too, and opening each date's file again is slow.
            yield f"create temp table read_{table.name} as {rows}"
            rows = f"select * from read_{table.name} where {IS_NOT_COMBINED}"
        if lake.dates(table):
            yield f"insert into {_kept(table)} by name {rows}"
    # Compressing each policy's figures would take as long again and save little.
    yield "set force_compression = 'uncompressed'"
    for table in _AS_CONFIGURED:
        yield f"create table {_kept(table)} as {_rows_to_keep(lake, table, latest)}"
    yield "reset force_compression"


def _load_marts(connection: duckdb.DuckDBPyConnection) -> None:
    # While they last, these hide the tables of the same names.
    sources = [table for table in marts.SOURCES if table.by_segment]
    for table in sources:
        connection.execute(f"create temp view {table.folder} as from read_{table.name}")
    for mart, rows in marts.mart_rows(connection):
        name = f"{marts.SCHEMA}.{mart.name}"
        connection.execute(f"create table {name} as {rows} order by all")
        connection.execute(";".join(marts.comments_on(mart, name, connection.table(name).columns)))


def _with_earlier_dates(table: Table) -> str:
    """A view is checked when it is made, and the lake that it will read is not yet in place. So it
    calls a macro, which is given its real body last of all."""
    macro = f"earlier_{table.name}"
    return (
        f"create macro {macro}(folder) as table select * from {_kept(table)} where false;"
        f"create view {table.folder} as from {_kept(table)} union all from {macro}('')"
    )


def _read_earlier_dates(
    connection: duckdb.DuckDBPyConnection, table: Table, lake: Lake, published: Lake
) -> None:
    if not set(lake.dates()[:-1]).intersection(lake.dates(table)):
        return
    latest = lake.dates()[-1]
    if lake.is_remote:
        text = "On object storage, read earlier dates with `dewitt sql`, or use a latest_ view."
        rows, guard = "select null::date as valuation_date", f"error({literal(text)})"
    else:
        sources = {
            folder: f"read_parquet(folder || {literal(_files_in(published, folder))}, {_BY_NAME})"
            for folder in folders_of(table)
            if any((lake.root / folder).glob("*/*.parquet"))
        }
        wanted = f"{_BULKY[table]} and {IS_NOT_COMBINED if table.by_segment else 'true'}"
        rows = f"select * from ({rows_of(table, sources)}) where {wanted} "
        rows += f"and valuation_date < {literal(latest)}"
        guard = _agrees_with(published, latest)
    kept = connection.table(_kept(table))
    typed = (
        f"try_cast({identifier(name)} as {kind}) as {identifier(name)}"
        for name, kind in zip(kept.columns, kept.types, strict=True)
    )
    rows = f"select * from {_kept(table)} where false union all by name {rows}"
    connection.execute(
        f"create or replace macro earlier_{table.name}(folder) as table "
        f"select {', '.join(typed)} from ({rows}) where {guard}"
    )


def _files_in(lake: Lake, folder: str) -> str:
    return f"{unglobbed(lake.root / folder)}/*/*.parquet"


@contextmanager
def preparing(folder: Path) -> Iterator[None]:
    """Make the empty database while other work goes on. If that fails, `build` tries again."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(_empty, folder)
        yield


def _empty(folder: Path) -> bytes:
    """A database with the tables and views, and no rows. Its comments are slow to write."""
    with _MAKING_EMPTY:
        if not _EMPTY:
            (path := folder / "empty.duckdb").unlink(missing_ok=True)
            with connect(path, storage_compatibility_version=STORAGE_VERSION) as connection:
                connection.begin()
                connection.execute(";".join(_definitions()))
                connection.commit()
                connection.execute("checkpoint")
            _EMPTY.append(path.read_bytes())
            path.unlink()
    return _EMPTY[0]


def _definitions() -> Iterator[str]:
    def view(name: str, rows: str, words: str, columns: Iterable[Column]) -> str:
        return f"create view {name} as {rows};{_comments('view', name, words, columns)}"

    yield f"create schema {marts.SCHEMA}"
    for table in (table for table in DATABASE_TABLES if table not in _AS_CONFIGURED):
        kept, columns = _kept(table), (*table.columns, *table.derived)
        yield f"create table {kept} as {no_rows(columns)}"
        yield _comments("table", kept, table.description, columns)
        if table in _BULKY:
            yield _with_earlier_dates(table)
            yield _comments("view", table.folder, table.description, columns)
    for table in (table for table in DATABASE_TABLES if table not in _AS_CONFIGURED):
        kept, columns = _kept(table), (*table.columns, *table.derived)
        yield view(f"latest_{table.folder}", latest_of(f"from {kept}"), table.description, columns)
        for each in views_of(table):
            source = kept if each.segments == IS_WHOLE_BOOK else table.folder
            yield view(each.name, view_query(each, source), each.description, each.columns)
            latest = latest_of(view_query(each, kept))
            yield view(f"latest_{each.name}", latest, each.description, each.columns)
    yield views_over_all_dates()
    for summed in OVER_ALL_DATES:
        yield _comments("view", summed.name, summed.description, summed.own_columns)


def _check(path: Path, lake: Lake) -> None:
    """Before it replaces a good one, the file must hold every date by itself."""
    if not _log(path).exists():
        with connect(path, access_mode="read_only") as connection:
            dates = connection.sql(f"select valuation_date from {PORTFOLIO.name} order by 1")
            if [day for (day,) in dates.fetchall()] == lake.dates():
                return
    raise OSError(errno.EIO, "The new database is not whole")


def _agrees_with(lake: Lake, latest: date | None) -> str:
    """A condition that fails aloud if the file's totals and the lake's rows are of other runs."""
    # Matching columns by name would open every date's file each time that a view is made.
    files = f"folder || {literal(_files_in(lake, PORTFOLIO.name))}"
    ours, theirs = (
        f"(select list(run_id order by run_id) from {rows} "
        f"where valuation_date < {literal(latest)})"
        for rows in (PORTFOLIO.name, f"read_parquet({files}, hive_partitioning = false)")
    )
    text = "The lake has changed since this database was made. Reconnect, or run `dewitt rebuild`."
    return (
        f"case when {ours} is not distinct from {theirs} then true else error({literal(text)}) end"
    )


def _comments(
    kind: str, name: str, description: str, ours: Iterable[Column], present: Iterable[str] = ()
) -> str:
    """The columns that are `present` may include the user's own."""
    known = {column.name: column.comment for column in ours}
    if name.startswith("latest_"):
        description = f"For the latest date. {description}"
    statements = [f"comment on {kind} {name} is {literal(description)}"]
    for column in present or known:
        comment = known.get(column, "Carried from the policy extract.")
        if column.startswith("quantile_"):
            comment = "That percentile of the present value. Unit: money."
        statements.append(f"comment on column {name}.{identifier(column)} is {literal(comment)}")
    return ";".join(statements)


@contextmanager
def _without_log(database: Path) -> Iterator[None]:
    """For replacing the file. DuckDB finds a log by its name alone, and would replay the old
    file's into the new one. Windows replaces no file that a client has open."""
    log = _log(database)
    with ExitStack() as held:
        has_writer = False
        if sys.platform != "win32":
            import fcntl

            try:
                # A writer holds DuckDB's lock. If there is none, this keeps one from starting.
                fcntl.lockf(held.enter_context(database.open("rb")), fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as error:
                has_writer = error.errno in (errno.EAGAIN, errno.EACCES)
        with suppress(PermissionError):
            if log.exists():
                log.unlink(missing_ok=True)
        if has_writer:
            # A link to nowhere reads as no log, and none can be started through it. It stays, as
            # nothing tells when the writer has gone.
            with suppress(OSError):
                log.symlink_to("open-the-database-read-only/log")
        flush(database.parent)
        yield


def install(output: Output, path: Path) -> None:
    remedy = "The results are safe in the lake. Close it and run `dewitt rebuild`."
    with _without_log(output.database):
        move(path, output.database, remedy)


def rebuild(output: Output) -> None:
    """The caller holds the lock."""
    check_totals(output.lake)
    work = output.work / "rebuild"
    work.mkdir(parents=True, exist_ok=True)
    try:
        build(output, output.lake, work / output.database.name)
        install(output, work / output.database.name)
    finally:
        shutil.rmtree(work)
