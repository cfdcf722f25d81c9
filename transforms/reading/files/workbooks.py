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
from datetime import date, datetime
from functools import cache
from pathlib import Path

from dewitt.schemas.errors import InputError

from .opening import BLOCK_BYTES, MAX_WORKBOOK_BYTES, check_width, too_large, whole_file

Cell = str | float | date
Rows = Callable[[], Iterator[list[Cell]]]

_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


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


def sheets_of(path: Path, kind: str) -> dict[str, Rows]:
    """For each sheet, a function that reads its rows from the first."""
    content = whole_file(path, MAX_WORKBOOK_BYTES)
    with _explained(path):
        readers = _xlsx(path, content) if kind == "xlsx" else _xls(content)

    def guarded(reader: Rows) -> Rows:
        def rows() -> Iterator[list[Cell]]:
            with _explained(path):
                for row in reader():
                    while row and row[-1] == "":
                        row.pop()
                    check_width(path, len(row))
                    yield row

        return rows

    return {name: guarded(reader) for name, reader in readers.items()}


def _xlsx(path: Path, content: io.BytesIO) -> dict[str, Rows]:
    import openpyxl

    archive = zipfile.ZipFile(content)
    if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise too_large(path, MAX_WORKBOOK_BYTES)
    for name in archive.namelist():
        with archive.open(name) as part:
            while "worksheets/" in name and (block := part.read(BLOCK_BYTES)):
                if formula := _UNCALCULATED.search(block):
                    raise InputError(
                        f"{path}: the formula in cell {formula[1].decode()} has no stored value. "
                        "Open the workbook in a spreadsheet and save it."
                    )
    # It warns of styles and extensions, which do not matter here.
    warnings.filterwarnings("ignore", module="openpyxl")
    book = openpyxl.load_workbook(content, read_only=True, data_only=True)

    def reader(name: str) -> Rows:
        # The size that a sheet declares is often wrong, and would cut rows off.
        book[name].reset_dimensions()
        return lambda: (
            [_cell(cell.value, cell.number_format) for cell in row]
            for row in book[name].iter_rows()
        )

    return {sheet.title: reader(sheet.title) for sheet in book.worksheets}


def _xls(content: io.BytesIO) -> dict[str, Rows]:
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

    def reader(sheet: xlrd.sheet.Sheet) -> Rows:
        return lambda: (list(map(typed, row)) for row in sheet.get_rows())

    return {sheet.name: reader(sheet) for sheet in book.sheets()}
