"""Learning how each column of an extract is written, from all of its cells."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import polars as pl

from dewitt.schemas.columns import DATE
from dewitt.schemas.errors import InputError
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.files import dates, numbers
from dewitt.transforms.reading.files.evidence import CONVINCING, EITHER, Evidence

from .cells import Style
from .fields import Field

_CELL = pl.col("cell")


class Styles:
    """Shown each batch of a file's numeric and date `fields`, it says how they are written."""

    def __init__(self, path: Path, fields: Sequence[Field], settings: PolicySettings) -> None:
        self.path, self.fields, self.settings = path, fields, settings
        self.evidence = {field: Evidence() for field in fields}
        self.filled: Counter[Field] = Counter()
        self.day_numbers: Counter[Field] = Counter()
        self.currencies: set[str] = set()

    def observe(self, field: Field, cells: pl.DataFrame) -> None:
        """`cells` has `row` and `cell`. Plainly written ones, which most are, tell nothing."""
        if field.column.dtype == DATE:
            others = _others(cells, _CELL.str.contains(r"^[0-9]{4}-"))
            words = others.filter(~_CELL.str.contains("[0-9]")).height
            self.filled[field] += cells["cell"].count() - words
            self._observe_dates(field, others)
            return
        # The first few often show the decimal point, and the rest are then quick.
        for part in (cells.head(500), cells.slice(500)):
            plain = _CELL.cast(pl.Float64, strict=False).is_not_null()
            if self.evidence[field].counts[numbers.POINT] < CONVINCING:
                plain &= ~_CELL.str.contains(numbers.POINT, literal=True)
            self._observe_numbers(field, _others(part, plain))

    def _observe_numbers(self, field: Field, cells: pl.DataFrame) -> None:
        if cells.is_empty():
            return
        self.evidence[field].add(cells, numbers.readings(_CELL, money=field.column.unit == "money"))
        if field.column.unit == "money":
            signs = cells.select(_CELL.str.extract(numbers.CURRENCY, 0)).to_series()
            self.currencies.update(numbers.currency_codes(signs))

    def _observe_dates(self, field: Field, cells: pl.DataFrame) -> None:
        if cells.is_empty():
            return
        short_years = cells.filter(dates.has_short_year(_CELL))
        settled = "%y" in (self.settings.date_format or "") and self.settings.century_of(
            field.column.name
        )
        if short_years.height and not settled:
            raise InputError(
                f"{self.path}, row {short_years['row'][0]}, {field.label}: the year has two "
                "digits. Under "
                '[policies], set `date_format`, such as "%d/%m/%y", and `century_start`, the '
                "earliest year meant, such as 1926."
            )
        self.evidence[field].add(cells, dates.readings(_CELL))
        self.day_numbers[field] += cells.select(dates.is_day_number(_CELL).sum()).item()

    def are_certain(self) -> bool:
        """Whether any part of the file would be read the same by itself."""
        stated = {True: self.settings.date_format, False: self.settings.decimal}
        unsettled = (
            self.evidence[f].counts for f in self.fields if not stated[f.column.dtype == DATE]
        )
        mixed = any(EITHER in counts or len(counts) > 1 for counts in unsettled)
        return not mixed and not self.day_numbers.total()

    def of(self, field: Field, epoch: date, typed: bool) -> Style:
        """Dates that are `typed` come as year, month and day, whatever the format says."""
        name, is_date, settings = field.column.name, field.column.dtype == DATE, self.settings
        if is_date:
            stated, default = settings.date_format, dates.DAY_FIRST
            remedy = f'`date_format` to "{dates.DAY_FIRST}" or "{dates.MONTH_FIRST}"'
        else:
            stated, default = settings.decimal, numbers.POINT
            remedy = '`decimal` to "." or ","'
        alike = [self.evidence[f] for f in self.fields if (f.column.dtype == DATE) == is_date]
        form = stated or self.evidence[field].decide(
            alike, default, f"{self.path}, {field.label}", f"Under [policies], set {remedy}."
        )
        form = form.replace("%Y-%d-%m", "%Y-%m-%d") if typed else form
        numbered = dates.day_numbers_are_dates(self.day_numbers[field], self.filled[field])
        return Style(form, field.unit, settings.century_of(name), epoch if numbered else None)


def _others(cells: pl.DataFrame, plain: pl.Expr) -> pl.DataFrame:
    return cells.filter(_CELL.is_not_null() & ~plain).with_columns(_CELL.str.strip_chars())
