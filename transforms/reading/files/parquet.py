"""Parquet files and typed frames as batches of text cells."""

from collections.abc import Collection, Iterator
from datetime import date
from pathlib import Path

import polars as pl

from dewitt.schemas.errors import InputError

from .delimited import BATCH_ROWS
from .opening import MAX_WORKBOOK_BYTES, check_width, is_packed, whole_file
from .source import Source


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

    dates = [at for at, kind in enumerate(frame.collect_schema().dtypes()) if kind.is_temporal()]
    return Source(headers, batches, typed_dates=dates)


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
        if dtype in (pl.Date, pl.Datetime):
            # A database's "infinity" cannot be printed.
            cell = cell.clip(date(1, 1, 1), date(9999, 12, 31))
        if dtype.is_float():
            cell = cell.fill_nan(None)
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
