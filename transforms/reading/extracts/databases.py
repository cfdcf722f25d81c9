"""Policies from a database, fetched once and in batches."""

import hashlib
import os
import re
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from threading import Timer
from typing import Any

import duckdb
import polars as pl

from dewitt.schemas.errors import DewittError, InputError, MissingInputError, is_interruption
from dewitt.schemas.policy_settings import PolicySettings, hiding_password, without_password
from dewitt.transforms.reading.files.delimited import BATCH_ROWS
from dewitt.transforms.reading.files.parquet import as_text
from dewitt.transforms.reading.files.source import Source

_DATE = re.compile(r"('?)\{date(?::([^}]+))?\}\1")
# Begins each cell that the database holds as a number or a date, until it is read.
_TYPED = "\0"
_PLAIN = pl.col(pl.String).str.strip_prefix(_TYPED)
# The headers, and some rows as text.
Batches = Iterator[tuple[list[str], pl.DataFrame]]


def fetch_policies(
    settings: PolicySettings, day: date, folder: Path, scratch: Path
) -> tuple[Source, str]:
    """The rows, kept in `scratch` to be read twice; and their SHA-256."""
    digest, paths, dates, rows = hashlib.sha256(), list[Path](), set[int](), 0
    scratch.mkdir(parents=True, exist_ok=True)

    def batches(numeric: frozenset[int]) -> Iterator[pl.DataFrame]:
        numbers = pl.col(str(at) for at in numeric if at >= 0)
        marked = numbers.str.replace(rf"^{_TYPED}(-?\d+\.\d+)$", "${1}e0")
        for path in paths:
            yield pl.read_ipc(path.read_bytes()).with_columns(marked).with_columns(_PLAIN)

    for headers, frame in _explained(settings, day, folder):
        source = Source(headers, batches, typed_dates=dates)
        cells, rows = as_text(frame, (), rows + 1), rows + len(frame)
        dates |= {
            int(column.name) for column in frame if column.str.contains(rf"^{_TYPED}\d{{4}}-").any()
        }
        digest.update(cells.with_columns(_PLAIN).write_csv(include_header=False).encode())
        paths.append(scratch / f"{len(paths)}.arrow")
        cells.write_ipc(paths[-1])
    if not rows:
        raise MissingInputError(f"The query returned no rows for {day}. Check it, and the date.")
    return source, digest.hexdigest()


def address_of(setting: str, section: str = "policies") -> str:
    if not setting.startswith("env:"):
        return setting
    if address := os.environ.get(name := setting.removeprefix("env:")):
        return address
    raise InputError(
        f"{section}.database: the environment variable {name} is not set. Set it to the address."
    )


def _batches(address: str, query: str, day: date, folder: Path, seconds: int) -> Batches:
    scheme, _, rest = address.partition("://")
    scheme = scheme.partition("+")[0].lower()
    if scheme in ("postgresql", "postgres"):
        return _postgresql(rest, query, day, seconds)
    if scheme not in ("sqlite", "duckdb") or not rest.startswith("/"):
        raise InputError(
            "policies.database: write sqlite:///FILE, duckdb:///FILE, postgresql://… or env:NAME."
        )
    if not (path := folder / rest[1:]).is_file():
        raise MissingInputError(f"{path}: no such database. Check `database` under [policies].")
    return (_sqlite if scheme == "sqlite" else _duckdb)(path, query, day, seconds)


def _explained(settings: PolicySettings, day: date, folder: Path) -> Batches:
    """Each driver has errors of its own, and may quote the address in them."""
    address, query = address_of(settings.database or ""), (settings.query or "").strip().rstrip(";")
    seconds, began = settings.timeout_seconds, time.monotonic()
    try:
        yield from _batches(address, query, day, folder, seconds)
    except Exception as error:
        if isinstance(error, DewittError) or is_interruption(error):
            raise
        reason = hiding_password(address, str(error).strip().partition("\n")[0])
        if str(getattr(error, "sqlstate", "")).startswith("22") or "Conversion Error" in reason:
            reason = re.sub("[\"'].*", "…", reason)  # It quotes a cell, which may be personal.
        if late := time.monotonic() - began >= seconds:
            reason = f"It took over {seconds} s; `timeout_seconds` under [policies] allows more"
        place = without_password(address)
        if late or _may_pass(error):
            raise MissingInputError(
                f"{place}: the policies could not be fetched. Run again. ({reason})"
            ) from None
        raise InputError(
            f"{place}: the query failed. Check `database` and `query`. ({reason})"
        ) from None


def _may_pass(error: Exception) -> bool:
    if isinstance(error, sqlite3.Error):
        return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_IOERR"))
    if state := getattr(error, "sqlstate", None):
        # A lost connection, a conflict, a shortage, a lock, or a shutdown.
        return bool(state.startswith(("08", "25P03", "40", "53", "55P03", "57", "58")))
    # libpq gives no SQLSTATE while connecting, and a login must not be tried until it is locked.
    refused = re.search("authentication failed|no password supplied|: invalid ", str(error))
    return not refused and any(kind.__name__ == "OperationalError" for kind in type(error).mro())


@contextmanager
def _limited(connection: Any, seconds: int) -> Iterator[Any]:
    (timer := Timer(seconds, connection.interrupt)).start()
    try:
        yield connection
    finally:
        timer.cancel()
        connection.close()


def _bound(query: str, day: date, form: str, cast: str = "::date") -> tuple[str, dict[str, str]]:
    """The query with a parameter for each `{date}`, and their values. One with a format is text."""
    values = {f"day{at.start()}": format(day, at[2] or "") for at in _DATE.finditer(query)}
    return _DATE.sub(
        lambda at: form.format(f"day{at.start()}") + ("" if at[2] else cast), query
    ), values


def _sqlite(path: Path, query: str, day: date, seconds: int) -> Batches:
    """SQLite's cells have types and its columns none. An Arrow driver would guess from the first
    rows, and fail at a later date of death."""
    # SQLite takes no host in a URI, so that of a UNC path must begin the path.
    uri = re.sub("^file://(?!/)", "file:////", path.resolve().as_uri())
    connection = sqlite3.connect(f"{uri}?mode=ro", timeout=min(seconds, 5), uri=True)
    with _limited(connection, seconds):
        cursor = connection.execute(*_bound(query, day, ":{}", ""))
        headers = [column[0] for column in cursor.description]
        while rows := cursor.fetchmany(BATCH_ROWS):
            columns = enumerate(zip(*rows, strict=True))
            texts = [
                pl.Series(str(at), list(map(_text, values)), pl.String) for at, values in columns
            ]
            yield headers, pl.DataFrame(texts)


def _text(cell: object) -> str | None:
    if isinstance(cell, float):
        return _TYPED + repr(cell).removesuffix(".0")
    return cell.hex() if isinstance(cell, bytes) else None if cell is None else str(cell)


def _duckdb(path: Path, query: str, day: date, seconds: int) -> Batches:
    import pyarrow

    offline = {"autoinstall_known_extensions": "false"}
    with _limited(duckdb.connect(path, read_only=True, config={**offline}), seconds) as connection:
        query, values = _bound(query, day, "getvariable('{}')")
        for name, value in values.items():
            connection.execute(f"set variable {name} = ?", [value])
        headers, kinds, *_ = zip(*connection.sql(f"describe {query}").fetchall(), strict=True)
        # As text, a whole number of these types would end in ".0".
        casts = ["" if re.match("DOUBLE|FLOAT|DECIMAL", kind) else "::text" for kind in kinds]
        reader = pyarrow.RecordBatchReader.from_stream(connection.sql(_with_casts(query, casts)))
        yield from _from_arrow(list(headers), kinds, reader)


def connect_postgresql(rest: str, seconds: int) -> Any:
    """`rest` is what follows the scheme in its address."""
    try:
        from adbc_driver_postgresql import dbapi
    except ImportError:
        raise DewittError(
            "PostgreSQL needs the `database` extra: pip install adbc-driver-postgresql"
        ) from None
    # These go before the address's own parameters, which then prevail.
    limits = f"connect_timeout={min(seconds, 60)}&keepalives_idle=60&"
    address = re.sub(r"^((?:[^@/]*@)?[^?]*)\??", rf"postgresql://\1?{limits}", rest)
    return dbapi.connect(address)


def _postgresql(rest: str, query: str, day: date, seconds: int) -> Batches:
    with connect_postgresql(rest, seconds) as connection, connection.cursor() as cursor:
        cursor.execute("set transaction read only")
        cursor.execute(f"set local statement_timeout = {seconds * 1000}")
        # The driver streams only a query with no parameters, so the date is bound beforehand.
        query, values = _bound(query, day, "current_setting('dewitt.{}')")
        for name, value in values.items():
            cursor.execute("select set_config($1, $2, true)", [f"dewitt.{name}", value])
            cursor.fetchall()
        cursor.execute("set local datestyle = iso")
        cursor.execute(f"select * from ({query}\n) as policies limit 0")
        schema = cursor.fetch_arrow_table().schema
        kinds = [getattr(kind, "type_name", str(kind)) for kind in schema.types]
        # The driver calls money int64, and its text would follow the server's locale.
        casts = [(("::numeric") if (kind == "int64") else "") + "::text" for kind in kinds]
        cursor.execute(_with_casts(query, casts))
        # The public reader, `fetch_record_batch`, loses an error's class and SQLSTATE.
        yield from _from_arrow(schema.names, kinds, cursor._results.reader)


def _with_casts(query: str, casts: list[str]) -> str:
    """The database writes its own types best. A driver would hand over money in cents, a time in
    UTC, which can be the day before, and a UUID as bytes."""
    names = [f"c{at}" for at in range(len(casts))]
    cells = map(str.__add__, names, casts)
    return f"select {', '.join(cells)} from ({query}\n) as policies({', '.join(names)})"


def _from_arrow(headers: list[str], kinds: Sequence[str], reader: Any) -> Batches:
    typed = [bool(re.match("(?i)double|float|decimal|numeric|int64|date|time", k)) for k in kinds]
    cells = [(_TYPED * is_typed + pl.nth(at)).alias(str(at)) for at, is_typed in enumerate(typed)]
    for batch in filter(len, reader):
        yield headers, as_text(pl.DataFrame(batch), (), 0).select(cells)
