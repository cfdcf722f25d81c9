"""A policy extract in any format, as its headers and batches of text cells."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice
from pathlib import Path

import polars as pl

from dewitt.schemas.errors import InputError
from dewitt.schemas.policy_settings import PolicySettings

from .delimited import BATCH_ROWS, TITLE_ROWS, find_header, row_batches, text_batches
from .files import (
    MAX_EXTRACT_BYTES,
    MAX_WORKBOOK_BYTES,
    MEGABYTE,
    check_width,
    encoding_of,
    is_packed,
    kind_of,
    whole_file,
)
from .headers import recognised
from .wording import listed
from .workbooks import Cell, Rows, cell_text, sheets_of

# A text file up to this size is parsed once and kept. A larger one is parsed for each pass.
KEPT_BYTES = 128 * MEGABYTE


@dataclass(frozen=True)
class Source:
    """`batches` takes the positions of the numeric columns. It can be called more than once.

    A number that the file holds as a number is written there with an exponent, such as `1.234e0`,
    so that nobody need wonder whether its point separates thousands.
    """

    headers: Sequence[str]
    batches: Callable[[frozenset[int]], Iterator[pl.DataFrame]]
    encoding: str = "utf-8"
    # Named only where several are read.
    sheet: str = ""
    unread_sheets: Sequence[str] = ()


def open_sources(path: Path, settings: PolicySettings) -> list[Source]:
    """One for a file, or for each chosen sheet of a workbook."""
    kind = kind_of(path)
    if kind == "parquet":
        return [open_parquet(path)]
    if kind in ("xlsx", "xls"):
        return _workbook(path, kind, settings)
    if kind == "xml":
        raise InputError(f"{path}: XML is not read as policies. Save it as CSV, xlsx or Parquet.")
    encoding = settings.encoding or encoding_of(path, MAX_EXTRACT_BYTES)
    separator, line, headers = find_header(path, encoding, partial(recognised, settings=settings))
    read = partial(text_batches, path, encoding, separator, line, headers)
    if is_packed(path) or path.stat().st_size > KEPT_BYTES:
        return [Source(headers, lambda _: read(), encoding)]
    kept = list(read())
    return [Source(headers, lambda _: iter(kept), encoding)]


def _workbook(path: Path, kind: str, settings: PolicySettings) -> list[Source]:
    sheets = sheets_of(path, kind)
    scores, header_rows = {}, {}
    for name, rows in sheets.items():
        top = [list(map(cell_text, row)) for row in islice(rows(), TITLE_ROWS)]
        if any(top):
            known = [recognised(row, settings) for row in top]
            scores[name], at = max(known), known.index(max(known))
            header_rows[name] = (at, top[at])
    if not scores:
        raise InputError(f"{path}: the workbook is empty. Check the export.")
    likely = [name for name, score in scores.items() if score >= 2]
    chosen = [settings.sheet] if isinstance(settings.sheet, str) else settings.sheet or []
    missing = [name for name in chosen if name not in scores]
    if missing or (len(likely) > 1 and not chosen):
        cause = f'no sheet "{missing[0]}" has rows' if missing else "several sheets hold policies"
        raise InputError(
            f"{path}: {cause}. Set `sheet` under [policies] to one of {listed(likely or scores)}, "
            "or to a list of them."
        )
    if len(chosen) > 1:
        return [replace(_sheet(sheets[name], *header_rows[name]), sheet=name) for name in chosen]
    best = chosen[0] if chosen else max(scores, key=lambda name: scores[name])
    unread = [name for name in scores if name != best and not chosen]
    return [replace(_sheet(sheets[best], *header_rows[best]), unread_sheets=unread)]


def _sheet(sheet: Rows, header_row: int, headers: list[str]) -> Source:
    def text(cell: Cell, numeric: bool) -> str:
        written = cell_text(cell)
        typed = numeric and isinstance(cell, float) and "." in written and "e" not in written
        return re.sub(r"(%?)$", r"e0\1", written, count=1) if typed else written

    @cache
    def read(numeric: frozenset[int]) -> list[pl.DataFrame]:
        rows = (
            (number, [text(cell, at in numeric) for at, cell in enumerate(row)], None)
            for number, row in islice(enumerate(sheet(), start=1), header_row + 1, None)
        )
        return list(row_batches(rows, len(headers)))

    return Source(headers, lambda numeric: iter(read(numeric)))


def open_parquet(path: Path) -> Source:
    content = whole_file(path, MAX_WORKBOOK_BYTES).getvalue() if is_packed(path) else path
    try:
        frame = pl.scan_parquet(content, glob=False)
        headers = frame.collect_schema().names()
        height = frame.select(pl.len()).collect().item()
    except pl.exceptions.PolarsError:
        raise InputError(
            f"{path}: the Parquet file is cut short or damaged. Fetch it again."
        ) from None
    check_width(path, len(headers))

    def batches(numeric: frozenset[int]) -> Iterator[pl.DataFrame]:
        for start in range(0, height, 4 * BATCH_ROWS):
            yield as_text(frame.slice(start, 4 * BATCH_ROWS).collect(), numeric, start + 1)

    return Source(headers, batches)


def _decoded(cells: pl.Series) -> pl.Series:
    """Some writers store text as bytes. Other bytes, such as a UUID's, stay distinct in hex."""
    try:
        return cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        return cells.bin.encode("hex")


def as_text(frame: pl.DataFrame, numeric: Collection[int], first_row: int) -> pl.DataFrame:
    """A typed frame as a batch of text cells."""
    cells = {}
    for at, dtype in enumerate(frame.dtypes):
        cell = pl.nth(at).dt.date() if dtype == pl.Datetime else pl.nth(at)
        if dtype == pl.Binary:
            cell = pl.lit(_decoded(frame.to_series(at)))
        opaque = dtype.is_nested() or dtype in (pl.Duration, pl.Object)
        text = (
            pl.when(cell.is_not_null()).then(pl.lit(str(dtype))) if opaque else cell.cast(pl.String)
        )
        if dtype.is_float() or dtype.is_decimal():
            text = text.str.replace(r"\.0*$", "")
            text = text.str.replace(r"^(-?\d+\.\d+)$", "${1}e0") if at in numeric else text
        cells[str(at)] = text
    return frame.select(**cells).with_columns(
        row=pl.int_range(pl.len()) + first_row, malformed=pl.lit(None, pl.String)
    )
