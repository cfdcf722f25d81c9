"""Start Superset on loopback, with the dashboard over a book's marts.

Run this with the Python of Superset's own environment.
"""

import argparse
import os
import secrets
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import bundle
import sqlalchemy
from datasets import DATASETS

SUPERSET, USER = Path(sys.executable).with_name("superset"), "admin"
# Superset's records, with a user and no dashboard.
EMPTY = "empty.db"
_TYPES = {"valuation_date": "DATE", "month": "DATE", "Amount": "DOUBLE"}


def superset(home: Path, *words: str) -> None:
    with (home / "log").open("a") as log:
        if subprocess.run([SUPERSET, *words], stdout=log, stderr=log).returncode:
            sys.exit(f"`superset {words[0]}` failed. See {log.name}.")


def set_up(home: Path) -> None:
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    config = Path(__file__).with_name("superset_config.py")
    os.environ.update(SUPERSET_HOME=str(home), SUPERSET_CONFIG_PATH=str(config))
    os.environ["DEWITT_RECORDS"] = str(home / "new.db")
    if (home / EMPTY).exists():
        return
    print("Setting Superset up, which is done once", flush=True)
    (home / "new.db").unlink(missing_ok=True)
    (home / "secret").write_text(secrets.token_urlsafe(42))
    password, person = (
        secrets.token_hex(8),
        ("--firstname", USER, "--lastname", USER, "--email", "admin@localhost"),
    )
    superset(home, "db", "upgrade")
    superset(home, "fab", "create-admin", "--username", USER, *person, "--password", password)
    superset(home, "init")
    (home / "password").write_text(password)
    (home / "new.db").rename(home / EMPTY)


def masked(address: str) -> str:
    """Superset asks for the password of an archive that has this in its place."""
    url = sqlalchemy.engine.make_url(address)
    has_password = url.password or (url.host and "PGPASSWORD" in os.environ)
    return url.set(password="X" * 10).render_as_string(False) if has_password else address


def write_bundle(path: Path, address: str, schema: str, *, is_export: bool) -> None:
    engine = sqlalchemy.create_engine(address, poolclass=sqlalchemy.pool.NullPool)
    schema, columns = engine.dialect.identifier_preparer.quote(schema), {}
    with engine.connect() as connection:
        for name, query in DATASETS.items():
            empty = sqlalchemy.text(
                f"select * from ({query.format(schema=schema)}) as rows limit 0"
            )
            names = list(connection.execute(empty).keys())
            columns[name] = {column: _TYPES.get(column, "VARCHAR") for column in names}
    # The segments are what all the facts have in common, beyond the first four columns.
    segments = [name for name in [*columns["reserves"]][4:] if name in columns["experience"]]
    address = masked(address) if is_export else address
    slug = f"dewitt-{bundle.book_of(address, schema)}" if is_export else "dewitt"
    bundle.write(path, address, schema, columns, segments, slug)


def check_free(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except (OSError, OverflowError):
        sys.exit(f"Port {port} cannot be used. Choose another, as in `make dashboard PORT=8089`.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", help="a valuations.duckdb, or a postgresql:// address")
    parser.add_argument("--schema", default="bi", help="of the marts (default: bi)")
    parser.add_argument("--port", type=int, default=8088, help="default: 8088")
    parser.add_argument(
        "--home", type=Path, default=Path(".venv/superset/home"), help="for its files"
    )
    parser.add_argument(
        "--export", type=Path, metavar="ZIP", help="only write the dashboard, for your own Superset"
    )
    arguments = parser.parse_args()
    address, home = arguments.database, arguments.home.resolve()
    if "://" not in address:
        address = f"duckdb:///{Path(address).resolve()}?access_mode=read_only"
    book = bundle.book_of(address, arguments.schema)
    archive = arguments.export or home / f"{book}.zip"
    archive.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        write_bundle(archive, address, arguments.schema, is_export=bool(arguments.export))
    except sqlalchemy.exc.DBAPIError as error:
        sys.exit(
            f"The marts cannot be read: {error.orig}\nValue the book, or run `dewitt rebuild`."
        )
    if arguments.export:
        return
    check_free(arguments.port)
    set_up(home)
    # Each book has Superset's records to itself, so that no server can show another's.
    os.environ["DEWITT_RECORDS"] = str(records := home / f"{book}.db")
    if not records.exists():
        shutil.copy(home / EMPTY, records)
    superset(home, "import-dashboards", "--path", str(archive), "--username", USER)
    print(f"Open http://127.0.0.1:{arguments.port}/superset/dashboard/dewitt/", flush=True)
    print(f"Log in as {USER}, with the password in {home / 'password'}", flush=True)
    log = os.open(home / "log", os.O_WRONLY | os.O_APPEND)
    os.dup2(log, sys.stderr.fileno())
    os.execv(
        SUPERSET,
        [SUPERSET, "run", "--host", "127.0.0.1", "--port", str(arguments.port), "--with-threads"],
    )


if __name__ == "__main__":
    main()
