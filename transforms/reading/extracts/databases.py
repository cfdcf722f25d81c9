"""Policies from a database, fetched once and in batches."""

import hashlib
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import duckdb
import polars as pl

from dewitt.schemas.errors import DewittError, InputError, MissingInputError
from dewitt.schemas.policy_settings import PASSWORD, without_password
from dewitt.transforms.reading.files.delimited import BATCH_ROWS
from dewitt.transforms.reading.files.parquet import as_text
from dewitt.transforms.reading.files.source import Source

_DATE = re.compile(r"'\{date\}'|\{date\}")
# The headers, and some rows. The first has no rows, so that an empty result has headers too.
Batches = Iterator[tuple[list[str], pl.DataFrame]]


def fetch_policies(
    setting: str, query: str, day: date, folder: Path, scratch: Path
) -> tuple[Source, str]:
    """The rows, kept in `scratch` so that they can be read twice; and their SHA-256."""
    address, digest, paths, rows = _address(setting), hashlib.sha256(), list[Path](), 0
    scratch.mkdir(parents=True, exist_ok=True)
    for headers, frame in _explained(
        address, _batches(address, query.strip().rstrip(";"), day, folder)
    ):
        if frame.height:
            cells, rows = as_text(frame, (), rows + 1), rows + frame.height
            digest.update(cells.write_csv(include_header=False).encode())
            paths.append(scratch / f"{len(paths)}.arrow")
            cells.write_ipc(paths[-1])
        source = Source(headers, lambda _: (pl.read_ipc(path.read_bytes()) for path in paths))
    if not rows:
        raise MissingInputError(f"The query returned no rows for {day}. Check it, and the date.")
    return source, digest.hexdigest()


def _address(setting: str) -> str:
    if not setting.startswith("env:"):
        return setting
    if address := os.environ.get(name := setting.removeprefix("env:")):
        return address
    raise InputError(
        f"policies.database: the environment variable {name} is not set. Set it to the address."
    )


def _batches(address: str, query: str, day: date, folder: Path) -> Batches:
    scheme, _, rest = address.partition("://")
    scheme = scheme.partition("+")[0].lower()
    if scheme in ("postgresql", "postgres"):
        return _postgresql(f"postgresql://{rest}", query, day)
    if scheme not in ("sqlite", "duckdb") or not rest.startswith("/"):
        raise InputError(
            "policies.database: write sqlite:///FILE, duckdb:///FILE, postgresql://… or env:NAME."
        )
    if not (path := folder / rest[1:]).is_file():
        raise MissingInputError(f"{path}: no such database. Check `database` under [policies].")
    return (_sqlite if scheme == "sqlite" else _duckdb)(path, query, day)


def _explained(address: str, batches: Batches) -> Batches:
    """Each driver has errors of its own, and may quote the address in them."""
    begun = False
    try:
        for batch in batches:
            yield batch
            begun = True
    except DewittError:
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        for found in PASSWORD.finditer(address):
            secret = found["inline"] or found["named"] or ""
            for part in filter(None, (secret, unquote(secret), *re.split("[@/:?&]", secret))):
                reason = reason.replace(part, "***")
        if begun or re.search("(?i)^(?!.*authentication).*connect", reason):
            raise MissingInputError(
                f"{without_password(address)}: the policies could not be fetched. Run again. "
                f"({reason})"
            ) from None
        raise InputError(
            f"{without_password(address)}: the query failed. Check `database` and `query`. "
            f"({reason})"
        ) from None


def _sqlite(path: Path, query: str, day: date) -> Batches:
    """SQLite's cells have types and its columns none. An Arrow driver would guess from the first
    rows, and fail at a later date of death."""
    # SQLite takes no host in a URI, so that of a UNC path must begin the path.
    uri = re.sub("^file://(?!/)", "file:////", path.resolve().as_uri())
    with closing(sqlite3.connect(f"{uri}?mode=ro", uri=True)) as connection:
        cursor = connection.execute(_DATE.sub(":date", query), {"date": str(day)})
        headers = [column[0] for column in cursor.description]
        yield headers, pl.DataFrame()
        while rows := cursor.fetchmany(BATCH_ROWS):
            columns = (map(_text, cells) for cells in zip(*rows, strict=True))
            yield (
                headers,
                pl.DataFrame(
                    [pl.Series(str(at), list(cells), pl.String) for at, cells in enumerate(columns)]
                ),
            )


def _text(cell: object) -> str | None:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return cell.hex() if isinstance(cell, bytes) else None if cell is None else str(cell)


def _duckdb(path: Path, query: str, day: date) -> Batches:
    import pyarrow

    offline = {"autoinstall_known_extensions": "false"}
    with duckdb.connect(path, read_only=True, config={**offline}) as connection:
        connection.execute("set variable dewitt_date = ?", [day])
        query = _DATE.sub("getvariable('dewitt_date')", query)
        columns = connection.sql(f"describe {query}").fetchall()
        # As text, a whole number of these types would end in ".0".
        texts = [not kind.startswith(("DOUBLE", "FLOAT", "DECIMAL")) for _, kind, *_ in columns]
        reader = pyarrow.RecordBatchReader.from_stream(connection.sql(_with_casts(query, texts)))
        yield from _from_arrow([name for name, *_ in columns], reader)


def _postgresql(address: str, query: str, day: date) -> Batches:
    try:
        from adbc_driver_postgresql import dbapi
    except ImportError:
        raise DewittError(
            "PostgreSQL needs the `database` extra: pip install adbc-driver-postgresql"
        ) from None
    with dbapi.connect(address) as connection, connection.cursor() as cursor:
        cursor.execute("set transaction read only")
        # The driver streams only a query with no parameters, so the date is bound beforehand.
        cursor.execute("select set_config('dewitt.date', $1, true)", [str(day)])
        cursor.fetchall()
        cursor.execute("set local datestyle = iso")
        query = _DATE.sub("current_setting('dewitt.date')::date", query)
        cursor.execute(f"select * from ({query}\n) as policies limit 0")
        headers = cursor.fetch_arrow_table().schema.names
        cursor.execute(_with_casts(query, [True] * len(headers)))
        yield from _from_arrow(headers, cursor.fetch_record_batch())


def _with_casts(query: str, to_text: list[bool]) -> str:
    """The database writes its own types best. A driver would hand over money in cents, a time in
    UTC, which can be the day before, and a UUID as bytes."""
    names = [f"c{at}" for at in range(len(to_text))]
    cells = (name + "::text" * cast for name, cast in zip(names, to_text, strict=True))
    return f"select {', '.join(cells)} from ({query}\n) as policies({', '.join(names)})"


def _from_arrow(headers: list[str], reader: Any) -> Batches:
    yield headers, pl.DataFrame()
    for batch in reader:
        yield (
            headers,
            pl.DataFrame([pl.Series(str(at), own) for at, own in enumerate(batch.columns)]),
        )
