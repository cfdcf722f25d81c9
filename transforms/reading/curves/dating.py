"""The dates of a file's curves. A month stands for its last day."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

import polars as pl

from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.files import dates
from dewitt.transforms.reading.files.evidence import Evidence
from dewitt.transforms.reading.files.grids import Grid

_CELL = pl.col("cell")


def _parsed(form: str, epoch: date | None) -> pl.Expr:
    month = pl.coalesce(
        pl.format("{}-01", _CELL).str.to_date("%Y-%m-%d", strict=False),
        pl.format(
            "1 {}", _CELL.str.replace(r"^([A-Za-z]{3})[a-z]*[ -]([0-9]{4})$", "${1} ${2}")
        ).str.to_date("%d %b %Y", strict=False),
    )
    month_end = pl.when(month.dt.year() > 1900).then(month.dt.month_end())
    return pl.coalesce(dates.parse_date(_CELL, form, epoch=epoch), month_end)


def _frame(cells: Sequence[tuple[int, str]]) -> pl.DataFrame:
    return pl.DataFrame(cells, {"row": pl.Int64, "cell": pl.String}, orient="row")


def are_dates(texts: Sequence[str], form: str | None) -> bool:
    """Whether most of some cells are dates, in either order of day and month."""
    either = (_parsed(f, None).is_not_null() for f in (form or dates.DAY_FIRST, dates.MONTH_FIRST))
    # No curve is from before 1954, which is day 20,000.
    day_number = _CELL.str.contains(r"^[2-6][0-9]{4}$")
    dated = pl.any_horizontal(*either, dates.has_short_year(_CELL), day_number)
    return bool(texts) and _frame([(0, t) for t in texts[:200]]).select(dated.mean()).item() > 0.5


def dates_of(
    path: Path, grid: Grid, cells: Sequence[tuple[int, str]], form: str | None
) -> list[date]:
    """Each cell is a row's number and its text."""
    rows, evidence = _frame(cells), Evidence()
    evidence.add(rows, dates.readings(_CELL))
    remedy = f'Set `date_format` to "{dates.DAY_FIRST}" or "{dates.MONTH_FIRST}".'
    form = form or evidence.decide((), dates.DAY_FIRST, f"{path}, date", remedy)
    numbered = rows.select(dates.is_day_number(_CELL).sum()).item()
    epoch = grid.epoch if dates.day_numbers_are_dates(numbered, rows.height) else None
    days = rows.select(_parsed(form, epoch)).to_series()
    if days.has_nulls():
        row = rows.filter(days.is_null())["row"][0]
        raise InputError(
            f"{path}, row {row}, date: not a real date with a year of four digits. "
            "Correct it, or set `date_format`."
        )
    return days.to_list()


def date_in(text: str) -> date | None:
    """The first date in a heading or a file's name: 2016-01-31, 20160131, or EIOPA's _31_1_2016."""
    forms = r"(?<!\d)(20\d\d)-?(\d\d)-?(\d\d)(?!\d)|_(\d\d?)_(\d\d?)_(20\d\d)(?!\d)"
    for parts in re.findall(forms, text):
        with suppress(ValueError):
            return date(*map(int, parts[:3] if parts[0] else parts[:2:-1]))
    return None
