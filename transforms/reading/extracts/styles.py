"""Learning how each column of an extract is written, from all of its cells."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import polars as pl

from dewitt.schemas.columns import DATE, Column
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import MONEY
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.files import dates, numbers
from dewitt.transforms.reading.files.evidence import CONVINCING, EITHER, Evidence

from .cells import Style

_CELL = pl.col("cell")


class Styles:
    """Shown each batch of a file's numeric and date `columns`, it says how they are written."""

    def __init__(self, path: Path, columns: Sequence[Column], settings: PolicySettings) -> None:
        self.path, self.columns, self.settings = path, columns, settings
        self.evidence = {column.name: Evidence() for column in columns}
        self.filled: Counter[str] = Counter()
        self.day_numbers: Counter[str] = Counter()
        self.currencies: set[str] = set()

    def observe(self, column: Column, cells: pl.DataFrame) -> None:
        """`cells` has `row` and `cell`. Plainly written ones, which most are, tell nothing."""
        if column.dtype == DATE:
            others = _others(cells, _CELL.str.contains(r"^[0-9]{4}-"))
            words = others.filter(~_CELL.str.contains("[0-9]")).height
            self.filled[column.name] += cells["cell"].count() - words
            self._observe_dates(column.name, others)
            return
        # The first few often show the decimal point, and the rest are then quick.
        for part in (cells.head(500), cells.slice(500)):
            plain = _CELL.cast(pl.Float64, strict=False).is_not_null()
            if self.evidence[column.name].counts[numbers.POINT] < CONVINCING:
                plain &= ~_CELL.str.contains(numbers.POINT, literal=True)
            self._observe_numbers(column.name, _others(part, plain))

    def _observe_numbers(self, name: str, cells: pl.DataFrame) -> None:
        if cells.is_empty():
            return
        self.evidence[name].add(cells, numbers.readings(_CELL, money=name in MONEY))
        if name in MONEY:
            signs = cells.select(_CELL.str.extract(numbers.CURRENCY, 0)).to_series()
            self.currencies.update(numbers.currency_codes(signs))

    def _observe_dates(self, name: str, cells: pl.DataFrame) -> None:
        if cells.is_empty():
            return
        short_years = cells.filter(dates.has_short_year(_CELL))
        settled = "%y" in (self.settings.date_format or "") and self.settings.century_of(name)
        if short_years.height and not settled:
            raise InputError(
                f"{self.path}, row {short_years['row'][0]}, {name}: the year has two digits. Under "
                '[policies], set `date_format`, such as "%d/%m/%y", and `century_start`, the '
                "earliest year meant, such as 1926."
            )
        self.evidence[name].add(cells, dates.readings(_CELL))
        self.day_numbers[name] += cells.select(dates.is_day_number(_CELL).sum()).item()

    def are_certain(self) -> bool:
        """Whether any part of the file would be read the same by itself."""
        stated = {True: self.settings.date_format, False: self.settings.decimal}
        unsettled = (
            self.evidence[c.name].counts for c in self.columns if not stated[c.dtype == DATE]
        )
        mixed = any(EITHER in counts or len(counts) > 1 for counts in unsettled)
        return not mixed and not self.day_numbers.total()

    def of(self, column: Column, epoch: date, typed: bool) -> Style:
        """Dates that are `typed` come as year, month and day, whatever the format says."""
        name, is_date, settings = column.name, column.dtype == DATE, self.settings
        if is_date:
            stated, default = settings.date_format, dates.DAY_FIRST
            remedy = f'`date_format` to "{dates.DAY_FIRST}" or "{dates.MONTH_FIRST}"'
        else:
            stated, default = settings.decimal, numbers.POINT
            remedy = '`decimal` to "." or ","'
        alike = [self.evidence[c.name] for c in self.columns if (c.dtype == DATE) == is_date]
        form = stated or self.evidence[name].decide(
            alike, default, f"{self.path}, {name}", f"Under [policies], set {remedy}."
        )
        form = form.replace("%Y-%d-%m", "%Y-%m-%d") if typed else form
        numbered = dates.day_numbers_are_dates(self.day_numbers[name], self.filled[name])
        return Style(
            form, settings.units.get(name), settings.century_of(name), epoch if numbered else None
        )


def _others(cells: pl.DataFrame, plain: pl.Expr) -> pl.DataFrame:
    return cells.filter(_CELL.is_not_null() & ~plain).with_columns(_CELL.str.strip_chars())
