"""Reading many small files as one, since each costs far more than its rows do."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import groupby, islice
from pathlib import Path

import polars as pl

from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.files.source import FILE_ROWS, Source

from .extract import Extract
from .findings import Findings

SMALL_ROWS, AT_ONCE = 2000, 200
File = tuple[Path, Source]


def extracts(
    files: Iterable[File], read: Callable[..., Extract]
) -> Iterator[tuple[list[Path], Extract]]:
    """In order, each with its files. They are joined only where that cannot change the reading."""

    def likeness(file: File) -> object:
        path, source = file
        small = 0 < source.rows <= SMALL_ROWS and source.encoding == "utf-8"
        return source.headers if small else path

    for _, alike in groupby(files, likeness):
        while some := list(islice(alike, AT_ONCE)):
            paths = [path for path, _ in some]
            if some[1:] and _is_plain(paths[0], joined := _joined(some), read):
                yield paths, read(paths[0], joined)
            else:
                yield from (([path], read(path, source)) for path, source in some)


def _is_plain(path: Path, source: Source, read: Callable[..., Extract]) -> bool:
    with suppress(InputError):
        return read(path, source, findings=Findings()).is_plain()
    return False


def _joined(files: list[File]) -> Source:
    parts = [
        (at, batch) for at, (_, source) in enumerate(files) for batch in source.batches(frozenset())
    ]
    numbers = pl.concat(batch["row"] + at * FILE_ROWS for at, batch in parts)
    cells = pl.concat((batch for _, batch in parts), how="diagonal", rechunk=True)
    return Source(files[0][1].headers, lambda _: iter([cells.with_columns(numbers)]))
