"""A text extract of any size as batches of text cells, each row with its line number."""

import csv
import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from dewitt.schemas.errors import InputError
from dewitt.transforms.threads import in_threads

from .opening import MAX_EXTRACT_BYTES, MEGABYTE, check_width, count_of, line_blocks

SEPARATORS = ",;\t|"
# How far down a file its header may be.
TITLE_ROWS = 100
BATCH_ROWS = 50_000


def records(
    path: Path, lines: Iterable[str], separator: str, skipped: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the number of the line on which it begins."""
    reader = csv.reader(lines, delimiter=separator, strict=True, skipinitialspace=True)
    begins = skipped + 1
    try:
        for cells in reader:
            yield begins, cells
            begins = skipped + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, row {begins}: a quotation mark is not closed, or text follows it. "
            "Quote the whole cell, and double any quotation mark inside it."
        ) from None


def find_header(
    path: Path, encoding: str, score: Callable[[Sequence[str]], int]
) -> tuple[str, int, list[str]]:
    """The separator, last line and cells of the record that names the most known columns."""
    start = next(line_blocks(path, encoding, MAX_EXTRACT_BYTES), b"")
    lines = [line.decode() + "\n" for line in start.split(b"\n", TITLE_ROWS)[:TITLE_ROWS]]
    best: tuple[tuple[int, int], str, int, list[str]] = ((-1, 0), ",", 1, [])
    for separator in SEPARATORS:
        for at, line in enumerate(lines):
            if separator not in line and at:
                continue
            reader = csv.reader(lines[at:], delimiter=separator, skipinitialspace=True)
            try:
                cells = [cell.strip() for cell in next(reader)]
            except csv.Error:
                continue
            check_width(path, len(cells))
            known = score(cells)
            rank = (known, 0 if known else len(cells))
            if rank > best[0]:
                best = (rank, separator, at + reader.line_num, cells)
    return best[1:]


def text_batches(
    path: Path, encoding: str, separator: str, header_line: int, headers: Sequence[str]
) -> Iterator[pl.DataFrame]:
    """Columns "0", "1", … with `row`, and `malformed`, which says why a row cannot be trusted.

    Polars reads blocks in which every line is one full row. It would pad a short row silently, so
    from the first block that is not like that, the slower standard reader takes over.
    """
    blocks = line_blocks(path, encoding, MAX_EXTRACT_BYTES)
    first = next(blocks).split(b"\n", header_line)[header_line]
    line = header_line
    each: Any = in_threads if path.stat().st_size > MEGABYTE else map
    parsed = each(
        lambda block: (block, _regular(block, separator, len(headers))),
        itertools.chain([first] if first else [], blocks),
    )
    for block, cells in parsed:
        if cells is None:
            rest = itertools.chain([block], (later for later, _ in parsed))
            texts = (io.StringIO(part.decode()) for part in rest)
            rows = records(path, itertools.chain.from_iterable(texts), separator, line)
            yield from row_batches(_checked(rows, separator, headers), len(headers))
            return
        yield cells.with_columns(
            row=pl.int_range(pl.len()) + line + 1, malformed=pl.lit(None, pl.String)
        )
        line += cells.height


def _regular(block: bytes, separator: str, width: int) -> pl.DataFrame | None:
    schema = {str(at): pl.String for at in range(width)}
    try:
        cells = pl.read_csv(block, has_header=False, separator=separator, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    quoted = 0
    if b'"' in block:
        if cells.select(pl.any_horizontal(pl.all().str.contains(r'^\s+"')).any()).item():
            return None
        within = pl.all().str.count_matches(separator, literal=True).sum()
        quoted = cells.select(pl.sum_horizontal(within)).item()
    full = count_of(separator, block) == cells.height * (width - 1) + quoted
    return cells if full and count_of("\n", block) == cells.height else None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """A note of several lines may have as many commas as a row, but a row has figures too."""
    lines = cell.split("\n")
    return bool(lines[1:]) and cell.count(separator) >= width - 1 and any(map(str.isdigit, cell))


def _checked(
    rows: Iterable[tuple[int, list[str]]], separator: str, headers: Sequence[str]
) -> Iterator[tuple[int, list[str], str | None]]:
    named = max(at + 1 for at, header in enumerate(headers) if header)
    for number, cells in rows:
        fault = None
        if len(cells) < named or any(cell.strip() for cell in cells[len(headers) :]):
            fault = (
                f"the row has {len(cells)} cells and the header {named}; "
                "look for a cut-off line or a separator that needs quoting"
            )
        elif any(_holds_rows(cell, separator, named) for cell in cells):
            fault = "a quotation mark swallows the rows that follow; remove or close it"
        yield number, cells, fault


def row_batches(
    rows: Iterable[tuple[int, list[str], str | None]], width: int
) -> Iterator[pl.DataFrame]:
    schema = {"row": pl.Int64, "malformed": pl.String} | {str(at): pl.String for at in range(width)}
    padded = ([number, fault, *(cells + [""] * width)[:width]] for number, cells, fault in rows)
    while batch := list(itertools.islice(padded, BATCH_ROWS)):
        yield pl.DataFrame(batch, schema, orient="row")
