"""`valuations.duckdb`: every total as a table, and per-policy rows for the latest date.

A reader and a writer of one DuckDB file block each other, so a new file is built and renamed into
place. While the old file is untouched and matches the lake, the new one is a copy of it with only
the changed dates loaded again.
"""

import errno
import hashlib
import shutil
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from importlib.metadata import version
from pathlib import Path

import duckdb

from dewitt.flows.run.context import Output
from dewitt.schemas.columns import Table
from dewitt.schemas.mart_tables import CROSSED
from dewitt.schemas.results import PORTFOLIO, RUNS
from dewitt.schemas.tables import DATABASE_TABLES
from dewitt.transforms.lake.files import Lake, write_whole
from dewitt.transforms.lake.manifest import Manifest, checksum
from dewitt.transforms.portfolio.sql import marts
from dewitt.transforms.portfolio.sql.catalog import define_views
from dewitt.transforms.portfolio.sql.queries import (
    connect,
    identifier,
    lake_rows,
    literal,
    unglobbed,
)

from .disk import flush, move

# The drivers inside BI tools are often old.
STORAGE_VERSION = "v1.0.0"
# Each date's totals take a block in every table until a vacuum merges them. That also writes the
# latest policies twice, so it is not done every night.
DATES_TO_A_VACUUM = 5
_TOTALS = [table for table in DATABASE_TABLES if not table.detail]
_DETAILS = [table for table in DATABASE_TABLES if table.detail]
_EMPTY: list[bytes] = []


def _signature(output: Output) -> str:
    """Changes if the database is touched, the lake moves, or a run or a date comes or goes."""
    lake = output.lake
    runs = sorted(path.name for path in lake.root.glob(f"{RUNS.name}/*/*"))
    layout = [table.schema for table in DATABASE_TABLES], marts.MARTS
    facts = (
        version("dewitt"),
        layout,
        str(lake.root),
        checksum(output.database),
        runs,
        lake.dates(),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _log(database: Path) -> Path:
    """DuckDB's write-ahead log, which holds whatever has not reached the database itself."""
    return database.with_suffix(".duckdb.wal")


def is_current(output: Output) -> bool:
    with suppress(OSError):
        signed = (output.root / ".signature").read_text()
        return signed == _signature(output) and not _log(output.database).exists()
    return False


def build(output: Output, lake: Lake, path: Path, changed: Sequence[date] | None) -> None:
    """The database for `lake`, which is or will be the output's. With no `changed`, all of it."""
    path.unlink(missing_ok=True)
    if changed is None:
        write_whole(path, _empty(path.parent))
    else:
        shutil.copyfile(output.database, path)
    latest = max(lake.dates(), default=None)
    is_stale = changed is None or latest is None or any(day >= latest for day in changed)
    with connect(
        path, storage_compatibility_version=STORAGE_VERSION, memory_limit="1GB"
    ) as connection:
        if len(lake.dates()) % DATES_TO_A_VACUUM:
            connection.execute("set max_vacuum_tasks = 0")
        connection.begin()
        # In one call, DuckDB works on while the report's charts hold Python's lock.
        connection.execute(
            ";".join([*_load_totals(lake, changed), *(_load_details(lake) if is_stale else ())])
        )
        marts.load(connection, lake, changed)
        for table in _DETAILS:
            if is_stale:
                _comment(connection, "table", f"latest_{table.name}", table)
            # On object storage, there is no folder from which a view could read earlier dates.
            if not lake.is_remote:
                _define_detail(connection, output, lake, table, latest)
        connection.commit()
        # Closing would do this too, but says nothing if it fails.
        connection.execute("checkpoint")
    flush(path)
    _check(path, lake)


def check_totals(lake: Lake, replaced: Collection[date] = ()) -> None:
    """Before the whole file is built, as it would copy a damaged figure."""
    Manifest.of(lake).check_content(
        [*_TOTALS, *CROSSED], (day for day in lake.dates() if day not in replaced)
    )


def _empty(folder: Path) -> bytes:
    """A database with every total and its view, and no rows. Its comments are slow to write."""
    if not _EMPTY:
        (path := folder / "empty.duckdb").unlink(missing_ok=True)
        with connect(path, storage_compatibility_version=STORAGE_VERSION) as connection:
            connection.begin()
            for table in _TOTALS:
                connection.execute(
                    f"create table {table.name} as {lake_rows(Lake(folder), table, [])}"
                )
                _comment(connection, "table", table.name, table)
            for name, table in define_views(connection, _TOTALS):
                _comment(connection, "view", name, table)
            connection.commit()
            connection.execute("checkpoint")
        _EMPTY.append(path.read_bytes())
        path.unlink()
    return _EMPTY[0]


def _check(path: Path, lake: Lake) -> None:
    """Before it replaces a good one, the file must hold every date by itself."""
    if not _log(path).exists():
        with connect(path, access_mode="read_only") as connection:
            dates = connection.sql(f"select valuation_date from {PORTFOLIO.name} order by 1")
            if [day for (day,) in dates.fetchall()] == lake.dates():
                return
    raise OSError(errno.EIO, "The new database is not whole")


def _load_totals(lake: Lake, changed: Sequence[date] | None) -> Iterator[str]:
    for table in _TOTALS:
        for day in changed or ():
            yield f"delete from {table.name} where valuation_date = {literal(day)}"
        if any(
            lake.files(table, day) for day in (lake.dates(table) if changed is None else changed)
        ):
            yield f"insert into {table.name} by name {lake_rows(lake, table, changed)}"


def _load_details(lake: Lake) -> Iterator[str]:
    """The latest date's rows. Compressing them would take as long again and save little."""
    yield "set force_compression = 'uncompressed'"
    for table in _DETAILS:
        rows = lake_rows(lake, table, lake.dates()[-1:])
        yield f"create or replace table latest_{table.name} as {rows}"
    yield "reset force_compression"


def _define_detail(
    connection: duckdb.DuckDBPyConnection,
    output: Output,
    lake: Lake,
    table: Table,
    latest: date | None,
) -> None:
    """A view that adds the earlier dates, which stay in the lake, to the latest."""
    name = f"latest_{table.name}"
    columns = ", ".join(map(identifier, connection.table(name).columns))
    rows, guard = f"select * from {name}", ""
    # A view is checked when it is made, so it can name the output's lake only once that has files.
    if any(day != latest for day in lake.dates(table)) and output.lake.dates(table):
        rows += f" union all by name {lake_rows(output.lake, table)}"
        rows += f" where valuation_date < {literal(latest)}"
        guard = f"where {_agrees_with(output.lake, latest)}"
    view = f"select {columns} from ({rows}) {guard}"
    connection.execute(f"create or replace view {table.name} as {view}")
    _comment(connection, "view", table.name, table)


def _agrees_with(lake: Lake, latest: date | None) -> str:
    """A condition that fails aloud if the file's totals and the lake's rows are of other runs."""
    # Matching columns by name would open every date's file each time that a view is made.
    files = literal(f"{unglobbed(lake.root / PORTFOLIO.name)}/*/*.parquet")
    ours, theirs = (
        f"(select list(run_id order by run_id) from {rows} "
        f"where valuation_date < {literal(latest)})"
        for rows in (PORTFOLIO.name, f"read_parquet({files}, hive_partitioning = false)")
    )
    text = "The lake has changed since this database was made. Reconnect, or run `dewitt rebuild`."
    return (
        f"case when {ours} is not distinct from {theirs} then true else error({literal(text)}) end"
    )


def _comment(connection: duckdb.DuckDBPyConnection, kind: str, name: str, table: Table) -> None:
    known = {column.name: column.comment for column in (*table.columns, *table.derived)}
    latest = "For the latest date. " * name.startswith("latest_")
    statements = [f"comment on {kind} {name} is {literal(latest + table.description)}"]
    # Opening a view would run its guard against the lake as it is before the swap.
    for column in connection.table(f"latest_{table.name}" if table.detail else name).columns:
        quantile = (
            column.startswith("quantile_") and "That percentile of the present value. Unit: money."
        )
        comment = known.get(column) or quantile or "Carried from the policy extract."
        statements.append(f"comment on column {name}.{identifier(column)} is {literal(comment)}")
    connection.execute(";".join(statements))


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
    # Without a signature, the next run builds the whole file.
    with suppress(OSError):
        write_whole(output.root / ".signature", _signature(output).encode())


def rebuild(output: Output, changed: Sequence[date] | None = None) -> None:
    """The caller holds the lock."""
    if changed is None:
        check_totals(output.lake)
    work = output.work / "rebuild"
    work.mkdir(parents=True, exist_ok=True)
    try:
        build(output, output.lake, work / output.database.name, changed)
        install(output, work / output.database.name)
    finally:
        shutil.rmtree(work)
