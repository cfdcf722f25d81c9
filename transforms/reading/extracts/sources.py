"""Opening a policy extract: its sheets, and its header row."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from functools import cache, partial
from itertools import islice
from pathlib import Path

import polars as pl

from dewitt.schemas.errors import InputError
from dewitt.schemas.file_settings import Layout
from dewitt.schemas.notices import Notice, doubt, in_toml
from dewitt.schemas.policy_settings import PolicySettings, Reading
from dewitt.transforms.reading.files.delimited import (
    TITLE_ROWS,
    find_header,
    row_batches,
    text_batches,
)
from dewitt.transforms.reading.files.grids import read_grids
from dewitt.transforms.reading.files.opening import (
    MAX_EXTRACT_BYTES,
    MEGABYTE,
    encoding_of,
    is_packed,
    kind_of,
)
from dewitt.transforms.reading.files.parquet import open_parquet
from dewitt.transforms.reading.files.source import Source
from dewitt.transforms.reading.files.wording import listed, squeezed
from dewitt.transforms.reading.files.workbooks import Cell, Sheet, cell_text, sheets_of

from .cells import trimmed
from .headers import recognised

# A text file up to this size is parsed once and kept. A larger one is parsed for each pass.
KEPT_BYTES = 128 * MEGABYTE


def open_sources(
    path: Path, settings: PolicySettings, books: dict[Path, dict[str, Sheet]]
) -> list[Source]:
    """One for a file, or for each chosen sheet of a workbook. That is kept among the open `books`
    where other sources may read it too."""
    kind = kind_of(path)
    if kind == "parquet":
        return [open_parquet(path)]
    if kind in ("xlsx", "xls"):
        sheets = books.get(path) or sheets_of(path, kind)
        books |= {path: sheets} if settings.names_sheets else {}
        return _workbook(path, sheets, settings)
    if kind == "xml":
        raise InputError(f"{path}: XML is not read as policies. Save it as CSV, xlsx or Parquet.")
    encoding = settings.encoding or encoding_of(path, MAX_EXTRACT_BYTES)
    separator, line, headers = find_header(path, encoding, partial(recognised, settings=settings))
    read = partial(text_batches, path, encoding, separator, line, headers)
    if is_packed(path) or path.stat().st_size > KEPT_BYTES:
        return [Source(headers, lambda _: read(), encoding)]
    kept = list(read())
    return [Source(headers, lambda _: iter(kept), encoding, sum(map(len, kept)))]


def block_source(path: Path, layout: Layout) -> Source:
    """The `cells` that a layout states."""
    grid = read_grids(path, layout)[0]()
    if not grid.texts:
        raise InputError(f"{path}: {layout.cells} is empty. Correct `cells`.")
    rows = (
        (number, cells, None) for number, cells in zip(grid.rows[1:], grid.texts[1:], strict=True)
    )
    batches = list(row_batches(rows, len(grid.texts[0])))
    return Source(grid.texts[0], lambda _: iter(batches))


def _workbook(path: Path, sheets: dict[str, Sheet], settings: PolicySettings) -> list[Source]:
    scores, header_rows = {}, {}
    chosen = [settings.sheet] if isinstance(settings.sheet, str) else settings.sheet or []
    # Each of many sources may name a sheet of one workbook, so it looks at no other.
    for name in chosen if chosen and sheets.keys() >= set(chosen) else sheets:
        top = [list(map(cell_text, row)) for row in islice(sheets[name].rows(), TITLE_ROWS)]
        if any(top):
            known = [recognised(row, settings) for row in top]
            scores[name], at = max(known), known.index(max(known))
            header_rows[name] = (at, top[at])
    if not (scores or chosen):
        raise InputError(f"{path}: the workbook is empty. Check the export.")
    likely = [name for name, score in scores.items() if score >= 2]
    missing = [name for name in chosen if name not in scores]
    if missing or (len(likely) > 1 and not chosen):
        cause = f'no sheet "{missing[0]}" has rows' if missing else "several sheets hold policies"
        raise InputError(
            f"{path}: {cause}. Set `sheet` under [policies] to one of "
            f"{listed(likely or scores or sheets)}, or to a list of them."
        )
    best = chosen[0] if chosen else max(scores, key=lambda name: scores[name])
    if len(chosen) > 1 or settings.names_sheets:
        names = chosen or [best]
        return [
            replace(sheet_source(sheets[name], *header_rows[name], settings), sheet=name)
            for name in names
        ]
    unread = [name for name in scores if name != best and not chosen]
    return [replace(sheet_source(sheets[best], *header_rows[best], settings), unread_sheets=unread)]


def sheet_source(sheet: Sheet, header_row: int, headers: list[str], settings: Reading) -> Source:
    dates: set[int] = set()
    hidden = {row for row in sheet.hidden_rows if row > header_row + 1}
    skipped = hidden if settings.hidden_rows == "skip" else set()

    def text(cell: Cell, at: int, numeric: bool) -> str:
        written = cell_text(cell)
        if isinstance(cell, date):
            dates.add(at)
        typed = numeric and isinstance(cell, float) and "." in written and "e" not in written
        return re.sub(r"(%?)$", r"e0\1", written, count=1) if typed else written

    @cache
    def read(numeric: frozenset[int]) -> list[pl.DataFrame]:
        rows = (
            (number, [text(cell, at, at in numeric) for at, cell in enumerate(row)], None)
            for number, row in islice(enumerate(sheet.rows(), start=1), header_row + 1, None)
            if number not in skipped
        )
        return list(row_batches(rows, len(headers)))

    return Source(
        headers,
        lambda numeric: iter(read(numeric)),
        typed_dates=dates,
        is_workbook=True,
        hidden_rows=() if settings.hidden_rows else sorted(hidden),
        epoch=sheet.epoch,
    )


def unread_sheets(
    path: Path, names: Iterable[str], settings: Reading, section: str
) -> Iterator[Notice]:
    """`names` are those of the sheets that have rows and were not read."""
    ignored = set(map(squeezed, settings.ignore))
    if unread := [name for name in names if squeezed(name) not in ignored]:
        yield doubt(
            "unread_sheet",
            f"It has sheets that were not read: {listed(unread)}.",
            f"ignore = {in_toml([*settings.ignore, *unread])}",
            section,
            place=path.name,
            advice="Name any that is wanted in `sheet`, and ignore only the others.",
        )


def hidden_rows(path: Path, source: Source, section: str) -> Iterator[Notice]:
    hidden: list[int] = []
    for batch in source.batches(frozenset()) if source.hidden_rows else ():
        hidden.extend(trimmed(batch.filter(pl.col("row").is_in(source.hidden_rows)))["row"])
    if hidden:
        count = f"{len(hidden):,} rows are" if len(hidden) > 1 else "1 row is"
        yield doubt(
            "hidden_rows",
            f"{count} hidden, and read like the others.",
            'hidden_rows = "read"    # or "skip"',
            section,
            place=f"{path.name}, row {hidden[0]}",
        )
