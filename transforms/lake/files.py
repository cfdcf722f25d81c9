"""The lake: Parquet files at `<table>/valuation_date=YYYY-MM-DD/`."""

import errno
import fnmatch
import io
import json
import os
import shutil
import stat
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from dewitt.schemas.addresses import as_given
from dewitt.schemas.columns import Table
from dewitt.schemas.errors import DewittError
from dewitt.schemas.results import PORTFOLIO
from dewitt.schemas.tables import FORMAT_VERSION, LOGS, TABLES
from dewitt.transforms.storage import fetched, stub_address

from .earlier import earlier_folders

FORMAT_FILE = "_format.json"
# The name of a file that has no rows of the whole book.
BY_SEGMENT = "by-segment"
_PREFIX = "valuation_date="
_FORMAT_KEY = "dewitt_format"


def part_name(number: int) -> str:
    return f"part-{number:05}"


def scan_files(files: list[Path], **options: Any) -> pl.LazyFrame:
    return pl.scan_parquet(
        list(map(fetched, files)), glob=False, hive_partitioning=False, **options
    )


def format_of(path: Path) -> int:
    """The format in which a file was written, which may be older than its lake's."""
    with fetched(path).open("rb") as stream:
        return int(pl.read_parquet_metadata(stream).get(_FORMAT_KEY, 1))


def stamp_of(path: Path) -> dict[str, str]:
    """The metadata that keeps a file's format, when some of its rows are written again."""
    return {_FORMAT_KEY: str(format_of(path))}


def folders_of(table: Table) -> list[str]:
    return [table.folder, *earlier_folders(table)]


def by_folder(files: list[Path]) -> dict[str, list[Path]]:
    found = defaultdict(list)
    for path in files:
        found[path.parent.parent.name].append(path)
    return found


def scan_as_written(table: Table, files: list[Path]) -> Iterator[pl.LazyFrame]:
    """For each folder of one date's files: its rows, with their basis and segment."""
    for folder, own in by_folder(files).items():
        rows, query = scan_files(own), earlier_folders(table).get(folder)
        if query:
            rows = rows.sql(query.format("self"))
            rows = rows.select(name for name in table.schema if name in rows.collect_schema())
        yield rows


def scan_table(table: Table, files: list[Path]) -> pl.LazyFrame:
    """One date's files, with the columns that a later format added."""
    if not files:
        return pl.LazyFrame(schema=table.schema)
    completed = (
        rows.with_columns(_defaults(table, rows.collect_schema().names()))
        for rows in scan_as_written(table, files)
    )
    return pl.concat(completed, how="diagonal")


def _defaults(table: Table, present: list[str]) -> list[pl.Expr]:
    absent = (column for column in table.columns if column.name not in present)
    return [pl.lit(column.default, column.dtype).alias(column.name) for column in absent]


def _check_finite(table: Table, rows: pl.DataFrame) -> None:
    for column in rows.select(pl.col(pl.Float64)):
        if not column.is_finite().all():
            raise DewittError(
                f"{table.name}.{column.name} has a figure that is not finite, so nothing was "
                "published. Look for an absurd amount or rate in the inputs."
            )


def make_folder(path: Path) -> None:
    """It is no more open than the folder that holds it."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(stat.S_IMODE(path.parent.stat().st_mode), exist_ok=True)


def replace_file(source: Path, target: Path) -> None:
    """With the permissions of the file that it replaces. A new one is no more open than its
    folder."""
    # Some drives have no permissions, and only a group's members can give it a file.
    with suppress(OSError):
        if target.exists():
            shutil.copymode(target, source)
            if sys.platform != "win32":
                os.chown(source, -1, target.stat().st_gid)
        else:
            source.chmod(source.stat().st_mode & target.parent.stat().st_mode)
    source.replace(target)


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Renaming leaves no half-written file, and never alters one that a hard link shares."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        if partial.write_bytes(content) != partial.stat().st_size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace_file(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_parquet(rows: pl.DataFrame, path: Path, **options: Any) -> None:
    """Through memory, since polars can report a full disk as a damaged file."""
    content = io.BytesIO()
    rows.write_parquet(content, **options)
    write_whole(path, content.getbuffer())


@dataclass(frozen=True)
class Lake:
    root: Path

    @property
    def is_remote(self) -> bool:
        """Whether this is a working copy of one on object storage. Some files are then stubs."""
        return as_given(self.root) != str(self.root)

    def folder(self, table: Table, day: date) -> Path:
        return self.root / table.folder / f"{_PREFIX}{day}"

    def folders(self, table: Table, day: date) -> list[Path]:
        """With those that it had in earlier formats."""
        return [self.root / name / f"{_PREFIX}{day}" for name in folders_of(table)]

    def dates(self, table: Table = PORTFOLIO) -> list[date]:
        return self._dates([table])

    def valued_dates(self) -> list[date]:
        """The dates that have any results left, where `dates` trusts the lake to be whole."""
        return self._dates([table for table in TABLES if table not in LOGS])

    def _dates(self, tables: list[Table]) -> list[date]:
        """A run asks often, and making a path of each folder would be most of the cost."""
        names: set[str] = set()
        for folder in {name for table in tables for name in folders_of(table)}:
            with suppress(FileNotFoundError, NotADirectoryError):
                names.update(os.listdir(self.root / folder))  # noqa: PTH208
        folders = fnmatch.filter(names, f"{_PREFIX}????-??-??")
        return sorted(date.fromisoformat(name.removeprefix(_PREFIX)) for name in folders)

    def neighbours(self, day: date) -> tuple[date | None, date | None]:
        """The valuation dates before and after one."""
        dates = self.dates()
        earlier, later = (d for d in dates if d < day), (d for d in dates if d > day)
        return max(earlier, default=None), min(later, default=None)

    def files(self, table: Table, day: date, pattern: str = "*") -> list[Path]:
        own, *earlier = self.folders(table, day)
        folders = [own] if own.is_dir() else earlier
        return [path for folder in folders for path in sorted(folder.glob(f"{pattern}.parquet"))]

    def scan(self, table: Table, day: date) -> pl.LazyFrame:
        return scan_table(table, self.files(table, day))

    def read(self, table: Table, day: date) -> pl.DataFrame:
        return self.scan(table, day).collect()

    def write(self, table: Table, day: date, rows: pl.DataFrame, name: str = part_name(0)) -> None:
        """The table's columns come first, with their types; any others follow."""
        path = self.folder(table, day) / f"{name}.parquet"
        make_folder(path.parent)
        dated = rows.with_columns(valuation_date=pl.repeat(day, pl.len(), dtype=pl.Date))
        dated = dated.with_columns(_defaults(table, dated.columns))
        _check_finite(table, dated)
        typed = (pl.col(column).cast(dtype) for column, dtype in table.schema.items())
        others = [name for name in rows.columns if name not in table.schema]
        write_parquet(
            dated.select(*typed, *others),
            path,
            compression="snappy",
            metadata={_FORMAT_KEY: str(FORMAT_VERSION)},
        )

    def damaged(self) -> Path | None:
        """The first file that cannot be read. This reads them all, so it is for after a failure."""
        for path in sorted(self.root.glob("*/*/*.parquet")):
            try:
                if not stub_address(path):
                    scan_files([path]).collect()
            except (pl.exceptions.PolarsError, OSError):
                return path
        return None

    def stamp(self) -> None:
        make_folder(self.root)
        if not (self.root / FORMAT_FILE).exists() or self.format() < FORMAT_VERSION:
            write_whole(self.root / FORMAT_FILE, f'{{"version": {FORMAT_VERSION}}}\n'.encode())

    def format(self) -> int:
        path = self.root / FORMAT_FILE
        try:
            return int(json.loads(path.read_text())["version"]) if path.exists() else FORMAT_VERSION
        except (ValueError, KeyError, TypeError):
            raise DewittError(f"{path}: damaged. Restore it from a backup.") from None

    def check_format(self) -> None:
        version = self.format()
        if version > FORMAT_VERSION:
            raise DewittError(
                f"{self.root} has format version {version}, and this dewitt knows up to "
                f"{FORMAT_VERSION}. Upgrade dewitt; nothing was changed."
            )
