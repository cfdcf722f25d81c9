"""What each `[increases]` rule makes of 1, by day, as the rows of `Payments.indices`."""

from collections.abc import Callable
from datetime import date

import numpy as np
import polars as pl

from dewitt.schemas.basis import MAX_YEARS, Basis
from dewitt.schemas.benefit_settings import IncreaseRule
from dewitt.transforms.assumptions import inflation
from dewitt.transforms.assumptions.arithmetic import look_up
from dewitt.transforms.assumptions.calendar import YEAR, day_number_of

from .payments import INDEX_DAYS

# Time 0's place in a row, which leaves room for the increases since the earliest start.
TODAY = (MAX_YEARS + 2) * YEAR
_TIMES = range(-TODAY, INDEX_DAYS - TODAY)


class Indices:
    """A row of ones; then for each rule, its increases compounded a year apart, and its
    revaluation."""

    def __init__(self, basis: Basis, day: date) -> None:
        self.rules, rows = basis.increases, [np.ones(INDEX_DAYS)]
        for rule in self.rules.values():
            yearly = 1 + inflation.increases(rule, basis, _TIMES, day_number_of(day))
            rows.append(yearly.reshape(-1, YEAR).cumprod(axis=0).ravel())
            rows.append(inflation.revaluation(rule, basis, _TIMES))
        self.values = pl.Series(np.concatenate(rows))

    def row(self, column: str) -> pl.Expr:
        """For the rule that the column `increases` or `revaluation` names."""
        first = 1 if column == "increases" else 2
        rows = {name: first + 2 * at for at, name in enumerate(self.rules)}
        return pl.col(column).replace_strict(rows, default=0, return_dtype=pl.Int64)

    def at(self, row: pl.Expr, time: pl.Expr) -> pl.Expr:
        day = (time + TODAY).clip(0, INDEX_DAYS - 1)
        return look_up(self.values, row * INDEX_DAYS + day)

    def setting(self, column: str, of: Callable[[IncreaseRule], float | None]) -> pl.Expr:
        """A number taken from each policy's rule. Null where it has none."""
        numbers = {name: of(rule) for name, rule in self.rules.items()}
        as_floats = {name: None if n is None else float(n) for name, n in numbers.items()}
        return pl.col(column).replace_strict(as_floats, default=None, return_dtype=pl.Float64)
