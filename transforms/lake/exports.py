"""Files for other programs. In those that spreadsheets open, users' text is never a formula."""

import io
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import polars as pl

from dewitt.schemas.errors import DewittError, InputError
from dewitt.transforms import storage
from dewitt.transforms.temporary import stand_in

from .files import write_parquet, write_whole

XLSX_ROWS = 1_048_575
XLSX_CHARACTERS = 32_767
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def write_csv(rows: pl.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would calculate gets an apostrophe in front."""
    names = pl.Series(rows.columns).str.replace(_FORMULA, "'${1}")
    safe = rows.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'${1}"))
    content = io.BytesIO()
    safe.rename(dict(zip(rows.columns, names, strict=True))).write_csv(content)
    write_whole(path, content.getbuffer())


def write_xlsx(rows: pl.DataFrame, path: Path) -> None:
    import xlsxwriter

    if rows.height > XLSX_ROWS:
        raise InputError(f"{rows.height:,} rows do not fit in a sheet. Export CSV or Parquet.")
    for column in rows.select(pl.col(pl.String)):
        # Excel counts in UTF-16, where a character beyond its first plane takes two.
        lengths = column.str.len_chars() + column.str.count_matches(r"[^\x00-\uffff]")
        for at in (lengths > XLSX_CHARACTERS).arg_true():
            raise InputError(
                f"{column.name}, row {at + 2}: over {XLSX_CHARACTERS:,} characters do not fit in "
                "a cell. Leave the column out, or export CSV or Parquet."
            )
    content = io.BytesIO()
    options = {
        "constant_memory": True,
        "nan_inf_to_errors": True,
        "default_date_format": "yyyy-mm-dd",
    }
    with xlsxwriter.Workbook(content, options) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        # The library's own choice would make a formula of "=1" or "{=1}", and a link of a URL.
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        timed = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        sheet.add_write_handler(
            datetime, lambda sheet, *cell: sheet.write_datetime(*cell[:3], timed)
        )
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, rows.width - 1, 20)
        sheet.write_row(0, 0, rows.columns, bold)
        for number, row in enumerate(rows.iter_rows(), start=1):
            sheet.write_row(number, 0, row)
    write_whole(path, content.getbuffer())


WRITERS: dict[str, Callable[[pl.DataFrame, Path], None]] = {
    ".csv": write_csv,
    ".parquet": write_parquet,
    ".xlsx": write_xlsx,
}


def export(rows: pl.DataFrame, path: Path | str) -> None:
    """To a file, or to an address on object storage."""
    if isinstance(path, str):
        with stand_in(path) as local:
            export(rows, local)
            return storage.write(path, local)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        WRITERS[path.suffix.lower()](rows, path)
    except OSError as error:
        raise DewittError(
            f"{path} was not written: {error.strerror}. Choose another place."
        ) from None
