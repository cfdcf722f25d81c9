"""The cells of Excel workbooks, with their types and with blank rows in place.

The faster Excel readers turn an error such as #N/A into an empty cell, which would then take a
default. These do not.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cache
from pathlib import Path
from typing import IO

from dewitt.schemas.errors import InputError

from .dates import EPOCH_1900, EPOCH_1904
from .opening import BLOCK_BYTES, MAX_WORKBOOK_BYTES, check_width, too_large, whole_file

Cell = str | float | date
Rows = Callable[[], Iterator[list[Cell]]]

# Stands in a cell whose formula has no result.
UNCALCULATED = "#UNCALCULATED"
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="(\w+)"([^>]*)><(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)'
    rb"(?:<(?:\w+:)?v>([^<]*))?"
)
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*hidden="(?:1|true)")[^>]*?\br="(\d+)"')


@dataclass(frozen=True)
class Sheet:
    """`rows` reads from the first row. `epoch` is the workbook's day number 0."""

    rows: Rows
    epoch: date
    hidden_rows: frozenset[int]


def uncalculated(path: Path, row: int) -> InputError:
    return InputError(
        f"{path}, row {row}: a formula has no stored value, as it was never calculated. "
        "Open the workbook in a spreadsheet, recalculate it and save it."
    )


class Percentage(float):
    """A number that the sheet shows with a per cent sign. It holds 0.5 for 50%."""


@cache
def _shows_percent(number_format: str) -> bool:
    """A quoted or escaped sign is only decoration, and scales nothing."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def cell_text(cell: Cell) -> str:
    if isinstance(cell, Percentage):
        return f"{cell * 100:.15g}%"
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return str(cell).strip()


def _cell(value: object, number_format: str | None) -> Cell:
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Percentage(value) if _shows_percent(number_format or "") else float(value)
    return "" if value is None else str(value)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail in any layer of its reader.
        raise InputError(
            f"{path}: cannot be read as a workbook ({type(error).__name__}). It may be damaged, "
            "protected by a password, or a zip archive. Save it again from Excel, or as CSV."
        ) from None


def sheets_of(path: Path, kind: str) -> dict[str, Sheet]:
    content = whole_file(path, MAX_WORKBOOK_BYTES)
    with _explained(path):
        sheets = _xlsx(path, content) if kind == "xlsx" else _xls(content)

    def guarded(reader: Rows) -> Rows:
        def rows() -> Iterator[list[Cell]]:
            with _explained(path):
                for row in reader():
                    while row and row[-1] == "":
                        row.pop()
                    check_width(path, len(row))
                    yield row

        return rows

    return {name: replace(sheet, rows=guarded(sheet.rows)) for name, sheet in sheets.items()}


def _xlsx(path: Path, content: io.BytesIO) -> dict[str, Sheet]:
    import openpyxl
    from openpyxl.utils import coordinate_to_tuple

    archive = zipfile.ZipFile(content)
    if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise too_large(path, MAX_WORKBOOK_BYTES)
    # It warns of styles and extensions, which do not matter here.
    warnings.filterwarnings("ignore", module="openpyxl")
    book = openpyxl.load_workbook(content, read_only=True, data_only=True)

    # A program that cannot calculate stores 0 for each formula, and asks for this on opening.
    zero_is_unknown = any(
        re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
        for name in archive.namelist()
        if name.endswith("workbook.xml")
    )

    def sheet(name: str) -> Sheet:
        unknown, hidden = set(), set()
        for part in _whole_rows(archive.open(book[name]._worksheet_path)):
            hidden |= set(map(int, _HIDDEN_ROW.findall(part))) if b"hidden=" in part else set()
            for place, attributes, value in _FORMULA.findall(part) if b"f>" in part else ():
                if (value == b"0" and zero_is_unknown) or not (value or b'"str"' in attributes):
                    unknown.add(coordinate_to_tuple(place.decode()))
        # The size that a sheet declares is often wrong, and would cut rows off.
        book[name].reset_dimensions()

        def rows() -> Iterator[list[Cell]]:
            for number, row in enumerate(book[name].iter_rows(), start=1):
                yield [
                    UNCALCULATED
                    if unknown and (number, column) in unknown
                    else _cell(cell.value, cell.number_format)
                    for column, cell in enumerate(row, start=1)
                ]

        return Sheet(rows, book.epoch.date(), frozenset(hidden))

    return {found.title: sheet(found.title) for found in book.worksheets}


def _whole_rows(stream: IO[bytes]) -> Iterator[bytes]:
    """A sheet's XML in blocks that cut no row."""
    rest = b""
    while block := stream.read(BLOCK_BYTES):
        whole, end, rest = (rest + block).rpartition(b"row>")
        yield whole + end
    yield rest


def _xls(content: io.BytesIO) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content.getvalue(), logfile=io.StringIO(), formatting_info=True
    )

    def typed(cell: xlrd.sheet.Cell) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _cell(xlrd.xldate_as_datetime(cell.value, book.datemode), None)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _cell(value, style and style.format_str)

    def sheet(found: xlrd.sheet.Sheet) -> Sheet:
        return Sheet(
            lambda: (list(map(typed, row)) for row in found.get_rows()),
            EPOCH_1904 if book.datemode else EPOCH_1900,
            frozenset(at + 1 for at, row in found.rowinfo_map.items() if row.hidden),
        )

    return {found.name: sheet(found) for found in book.sheets()}
