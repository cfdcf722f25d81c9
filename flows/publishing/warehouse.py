"""Bringing the marts in a PostgreSQL warehouse level with the lake, in one transaction.

The warehouse notes which runs each date's rows came from. So whatever it has missed is found and
written, however many runs ago that was.
"""

from collections.abc import Iterator
from datetime import date
from typing import Any

import polars as pl

from dewitt.schemas.errors import DewittError, is_interruption
from dewitt.schemas.policy_settings import hiding_password, without_password
from dewitt.schemas.results import RUNS
from dewitt.schemas.run_settings import Publish
from dewitt.schemas.tables import FORMAT_VERSION, views_of
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.portfolio.sql import marts
from dewitt.transforms.portfolio.sql.queries import (
    connect,
    fetch,
    identifier,
    lake_rows,
    literal,
    sql_type,
)
from dewitt.transforms.portfolio.sql.views import view_query, views_over_all_dates
from dewitt.transforms.reading.extracts.databases import address_of, connect_postgresql

LOADED = "_loaded"
# Seconds to wait for the server, and for another writer.
PATIENCE = 600


def write_marts(lake: Lake, settings: Publish) -> int:
    """Returns the number of dates written."""
    address = address_of(settings.database, "publish")
    try:
        with connect_postgresql(address.partition("://")[2], PATIENCE) as connection:
            with connection.cursor() as cursor:
                count = _write(cursor, lake, settings.schema_name)
            connection.commit()
    except Exception as error:
        if isinstance(error, DewittError) or is_interruption(error):
            raise
        reason = hiding_password(address, str(error).strip().partition("\n")[0])
        raise DewittError(f"{without_password(address)} was not written ({reason}).") from None
    return count


def _versions(lake: Lake) -> dict[date, str]:
    """For each date, something that changes whenever any of its rows does."""
    files = Manifest.of(lake).files
    sums = {
        day: sum(crc for _, crc in files.get(str(day), {}).values()) for day in lake.dates(RUNS)
    }
    return {
        day: f"format {FORMAT_VERSION}, {len(lake.files(RUNS, day))} runs, {total}"
        for day, total in sums.items()
    }


def _not_ours(schema: str, what: str) -> DewittError:
    return DewittError(
        f'The schema "{schema}" has {what}, and is left as it is. Give this book a `schema` of its '
        "own under [publish]."
    )


def _making_room(
    mart: marts.Mart, schema: str, wanted: pl.Schema, existing: list[str], dates: list[date]
) -> Iterator[str]:
    """The statements that make a mart's table ready for the rows of some dates."""
    table = f"{identifier(schema)}.{mart.name}"
    if not existing:
        yield f"create table {table} ()"
    if added := [name for name in wanted if name not in existing]:
        for name in added:
            kind = sql_type(wanted[name]).replace("DOUBLE", "FLOAT8")
            yield f"alter table {table} add column {identifier(name)} {kind}"
        yield from marts.comments_on(mart, table, added)
    if dates:
        yield f"delete from {table} where valuation_date in ({', '.join(map(literal, dates))})"


def _rows(
    lake: Lake, changed: list[date], every: list[date], existing: list[str]
) -> Iterator[tuple[marts.Mart, pl.DataFrame, list[date]]]:
    """Each mart's new rows, and the dates whose rows they replace."""
    for is_over_all, dates in ((False, changed), (True, every if changed else [])):
        wanted = [mart for mart in marts.MARTS if mart.is_over_all_dates == is_over_all]
        read = {RUNS, *(table for mart in wanted for table in mart.tables)}
        Manifest.of(lake).check_content(read, dates)
        with connect() as source:
            for table in marts.SOURCES:
                rows = lake_rows(lake, table, dates if table in read else [])
                source.execute(f"create view {table.folder} as {rows}")
                for view in views_of(table):
                    source.execute(f"create view {view.name} as {view_query(view, table.folder)}")
            source.execute(views_over_all_dates())
            for mart, rows in marts.mart_rows(source, existing):
                if mart in wanted:
                    yield mart, fetch(source.sql(rows)), dates


def _write(cursor: Any, lake: Lake, schema: str) -> int:
    def run(statement: str) -> list[tuple[Any, ...]]:
        cursor.execute(statement)
        return list(cursor.fetchall())

    def append(table: str, rows: pl.DataFrame) -> None:
        if rows.height:
            # PostgreSQL has no NUL in its text.
            rows = rows.with_columns(pl.col(pl.String).str.replace_all("\0", "\ufffd"))
            content = rows.to_arrow(compat_level=pl.CompatLevel.oldest())
            cursor.adbc_ingest(table, content, mode="append", db_schema_name=schema)

    loaded = f"{identifier(schema)}.{LOADED}"
    run(f"set local lock_timeout = {PATIENCE * 1000}")
    run("set local client_min_messages = warning")
    run(f"select pg_advisory_xact_lock(hashtext({literal(loaded)}))::text")
    # Even `if not exists` would need the right to make a schema.
    if not run(f"select 1 from pg_namespace where nspname = {literal(schema)}"):
        run(f"create schema {identifier(schema)}")
    known = run(
        "select relname::text, attname::text from pg_attribute "
        "join pg_class on pg_class.oid = attrelid "
        "join pg_namespace on pg_namespace.oid = relnamespace "
        f"where nspname = {literal(schema)} and attnum > 0 and not attisdropped"
    )
    columns = {
        mart.name: [name for table, name in known if table == mart.name] for mart in marts.MARTS
    }
    is_marked = LOADED in dict(known)
    for name, names in columns.items():
        if names and not (is_marked and {"valuation_date", "name", "currency"} <= set(names)):
            raise _not_ours(schema, f"a table {name} that dewitt did not make")
    # A run's id is unique and is never deleted, so any one of them marks the schema as a lake's.
    marks = run(f"select run_id from {identifier(schema)}.runs") if columns["runs"] else []
    own = {path.stem for day in lake.dates(RUNS) for path in lake.files(RUNS, day)}
    if marks and own.isdisjoint(run_id for (run_id,) in marks):
        raise _not_ours(schema, "the results of another output folder")
    run(f"create table if not exists {loaded} (valuation_date date primary key, version text)")
    ours, theirs = _versions(lake), dict(run(f"select valuation_date, version from {loaded}"))
    dates = sorted(
        d for d in ours | theirs if ours.get(d) != theirs.get(d) or not all(columns.values())
    )
    for mart, found, replaced in _rows(lake, dates, sorted(ours | theirs), columns["reserves"]):
        for statement in _making_room(mart, schema, found.schema, columns[mart.name], replaced):
            run(statement)
        append(mart.name, found)
    run(f"delete from {loaded}")
    append(LOADED, pl.DataFrame({"valuation_date": ours.keys(), "version": ours.values()}))
    return len(dates)
