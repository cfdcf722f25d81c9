"""A small file of rates, text or workbook, as sheets of cells with their numbers read."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

import polars as pl

from dewitt.schemas.errors import InputError
from dewitt.schemas.file_settings import CELLS, Layout

from . import numbers
from .dates import EPOCH_1900
from .opening import MAX_TABLE_BYTES, check_width, encoding_of, kind_of, line_blocks, too_large
from .parquet import open_parquet
from .wording import code_text, listed, squeezed
from .workbooks import UNCALCULATED, Cell, cell_text, sheets_of, uncalculated

Rows = list[tuple[int, list[Cell]]]
MAX_CELLS = 3_000_000
_NUMBER = re.compile(r"\s*[-+−]?(?:\d{1,3}(?:[.,]\d{3})+|\d*)[.,]?\d+(?:[eE][-+]?\d+)?\s*%?\s*")
# A publisher's flag on a figure, such as p for provisional, or on the sign for none.
_FLAG = re.compile(r"(?i)(?<=[\d.–-])(?: [pre]| ?\([a-z]\)| ?\[[a-z]\]| ?\*+)$")
_BLANK = {"", ".", "..", "...", "…", "-", "–", "—", "na", "n/a", "nd", "nc", "#n/a", "nan"}


@dataclass(frozen=True)
class Grid:
    """`values` holds each cell's number, or None. `rows` gives each row's number in the file."""

    sheet: str
    texts: list[list[str]]
    values: list[list[float | None]]
    rows: list[int]
    epoch: date = EPOCH_1900

    def transposed(self) -> "Grid":
        texts, values = (
            list(map(list, zip(*part, strict=True))) for part in (self.texts, self.values)
        )
        return Grid(self.sheet, texts, values, [self.rows[0]] * len(texts))


def is_blank(text: str) -> bool:
    return _FLAG.sub("", text).lower() in _BLANK


def letter_of(column: int) -> str:
    return (letter_of(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_number(letters: str) -> int:
    return 26 * column_number(letters[:-1]) + ord(letters[-1]) - ord("A") + 1 if letters else 0


def read_grids(path: Path, layout: Layout) -> list[Callable[[], Grid]]:
    """A reader for the named sheet, or for each sheet."""
    kind, sheet = kind_of(path), layout.sheet
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise too_large(path, MAX_TABLE_BYTES)
    if kind not in ("xlsx", "xls"):
        if sheet:
            raise InputError(f"{path}: not a workbook, so it has no sheets. Leave `sheet` out.")
        rows = _parquet_rows(path) if kind == "parquet" else _text_rows(path, layout.encoding)
        return [partial(_grid, path, "", stated_block(path, rows, layout))]
    sheets = sheets_of(path, kind)
    names = [name for name in sheets if sheet in (None, name)] or [
        name for name in sheets if squeezed(name) == squeezed(sheet or "")
    ]
    if not names:
        raise InputError(f'{path}: there is no sheet "{sheet}". It has {listed(sheets)}.')

    def read(name: str) -> Grid:
        rows = stated_block(path, list(enumerate(sheets[name].rows(), start=1)), layout)
        for number, cells in rows:
            if UNCALCULATED in cells:
                raise uncalculated(path, number)
        return replace(_grid(path, name, rows), epoch=sheets[name].epoch)

    return [partial(read, name) for name in names]


def stated_block(path: Path, rows: Rows, layout: Layout) -> Rows:
    """Only the `cells` of the layout, under any `headings`. Columns keep their letters."""
    if not (found := CELLS.fullmatch(layout.cells or "")):
        return rows
    left, right = (column_number(found[at]) for at in (1, 3))
    top, bottom = int(found[2]), float(found[4] or "inf")
    headings = [code_text(heading) for heading in layout.headings or ()]
    if headings and len(headings) != right - left + 1:
        raise InputError(
            f"{path}: `cells` has {right - left + 1} columns and `headings` {len(headings)}. "
            'Give one for each column, with "" for any that is not to be read.'
        )
    margin: list[Cell] = [""] * (left - 1)
    wanted = {at for at in range(left - 1, right) if not headings or headings[at - left + 1]}
    block = [
        (number, [cell if at in wanted else "" for at, cell in enumerate(cells[:right])])
        for number, cells in rows
        if top <= number <= bottom
    ]
    return [(top - 1, [*margin, *headings]), *block] if headings else block


def _parquet_rows(path: Path) -> list[tuple[int, list[Cell]]]:
    source = open_parquet(path)
    rows: list[tuple[int, list[Cell]]] = [(0, list(source.headers))]
    for batch in source.batches(frozenset()):
        rows += [(row, cells) for *cells, row, _ in batch.fill_null("").iter_rows()]
    return rows


def _text_rows(path: Path, encoding: str | None) -> list[tuple[int, list[Cell]]]:
    blocks = line_blocks(path, encoding or encoding_of(path, MAX_TABLE_BYTES), MAX_TABLE_BYTES)
    lines = [line + "\n" for line in b"".join(blocks).decode().split("\n")[:-1]]

    def numeric_cells(separator: str | None) -> int:
        cells = (cell for line in lines[:1000] for cell in line.replace('"', "").split(separator))
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)

    # In a tie the earlier wins, so that decimal commas are not taken for separators. Spaces must
    # win clearly, as they also find the number in "65 years".
    separator = max(("\t", ";", "|", ","), key=numeric_cells)
    if 1.5 * numeric_cells(separator) >= numeric_cells(None):
        return list(_separated(lines, separator))
    rows = [(at, re.findall(r'"[^"]*"|\S+', line)) for at, line in enumerate(lines, start=1)]
    data = [(at, len(cells)) for at, cells in rows if cells and _NUMBER.fullmatch(cells[-1])]
    usual = Counter(width for _, width in data).most_common(1)
    for at, width in data:
        # With no separator, a missing cell would move the others into the wrong columns.
        if width != usual[0][0] and _NUMBER.fullmatch(rows[at - 1][1][0]):
            raise InputError(
                f"{path}, row {at}: {width} cells where other rows have {usual[0][0]}. "
                "Fill in the missing one, or separate the columns with commas."
            )
    return [(at, [cell.strip('"') for cell in cells]) for at, cells in rows]


def _separated(lines: list[str], separator: str) -> Iterator[tuple[int, list[Cell]]]:
    """A line whose quotation marks are not those of CSV, such as a footnote, is read by itself."""
    at = 0
    while at < len(lines):
        reader = csv.reader(lines[at:], delimiter=separator, strict=True, skipinitialspace=True)
        first = at
        try:
            for cells in reader:
                yield at + 1, list(cells)
                at = first + reader.line_num
        except csv.Error:
            yield at + 1, list(lines[at].rstrip("\n").split(separator))
            at += 1


def _grid(path: Path, sheet: str, rows: list[tuple[int, list[Cell]]]) -> Grid:
    width = max((len(cells) for _, cells in rows), default=0)
    check_width(path, width)
    if width * len(rows) > MAX_CELLS:
        raise InputError(f"{path}: over the limit of {MAX_CELLS:,} cells. Keep the part you need.")
    padded = [cells + [""] * (width - len(cells)) for _, cells in rows]
    read = _numbers({cell.strip() for cells in padded for cell in cells if isinstance(cell, str)})
    return Grid(
        sheet,
        [list(map(cell_text, cells)) for cells in padded],
        [
            [cell if isinstance(cell, float) else read.get(cell_text(cell)) for cell in cells]
            for cells in padded
        ],
        [number for number, _ in rows],
    )


def _numbers(texts: set[str]) -> dict[str, float | None]:
    """Every text as a number, with the decimal mark that most of the sheet proves."""
    written = list(texts)
    bare = [_FLAG.sub("", text) for text in written]
    cell, cells = pl.col("cell"), pl.DataFrame({"cell": bare}, {"cell": pl.String})
    as_point, as_comma = numbers.readings(cell, money=True).values()
    points, commas, any_comma = cells.select(
        points=(as_point & ~as_comma).sum(),
        commas=(as_comma & ~as_point).sum(),
        any_comma=(as_comma & cell.str.contains(",")).any(),
    ).row(0)
    if not points and not commas:
        # All are like 1.234: rates, unless they count survivors from the usual 100,000.
        commas = "100.000" in texts or (any_comma and "100,000" not in texts)
    mark = numbers.COMMA if commas > points else numbers.POINT
    return dict(
        zip(written, cells.select(numbers.parse_number(cell, mark)).to_series(), strict=True)
    )
