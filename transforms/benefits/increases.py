"""Increases in payment by a named rule, on anniversaries or on a common date."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from dewitt.schemas.benefit_settings import IncreaseRule
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import MONTH, YEAR, day_number_of, month_number

from .contract import FIRST_PAY_DATE, PER_YEAR, START, Contract
from .escalation import ANNIVERSARIES
from .indices import TODAY, Indices
from .payments import ONE


def _common_date(rule: IncreaseRule) -> date | None:
    return date.fromisoformat(f"2001-{rule.on}") if rule.on else None


def _in_year(day: pl.Expr) -> pl.Expr:
    return day.dt.month().cast(pl.Int64) * 100 + day.dt.day()


@dataclass(frozen=True)
class Increases:
    """Those of each policy's rule, as seen from the valuation date `day`.

    What is used more than once is computed once, from `terms`, and so holds for those rows alone.
    """

    terms: pl.DataFrame
    indices: Indices
    day: date

    def _computed(self, value: pl.Expr) -> pl.Expr:
        return pl.lit(self.terms.select(value).to_series())

    @property
    def _start(self) -> pl.Expr:
        return pl.col("start_date").fill_null(self.day)

    @cached_property
    def _on(self) -> pl.Expr:
        """The common date, in a year that is not a leap year. Null for anniversaries."""
        dates = {name: _common_date(rule) for name, rule in self.indices.rules.items()}
        return self._computed(
            pl.col("increases").replace_strict(dates, default=None, return_dtype=pl.Date)
        )

    @cached_property
    def _first_year(self) -> pl.Expr:
        passed = _in_year(self._on) <= _in_year(self._start)
        return self._computed(self._start.dt.year().cast(pl.Int64) + passed.cast(pl.Int64))

    @cached_property
    def first(self) -> dict[str, pl.Expr]:
        """Of the first increase: its `time`, the whole `months` from the start to it, and the
        first `pay_date` that has it."""
        on, start = self._on, self._start
        month, day = map(self._computed, (self._first_year * 12 + on.dt.month() - 1, on.dt.day()))
        months = self._computed(month - month_number(start))
        pay_day = self._computed(pl.min_horizontal(start.dt.day(), on.dt.days_in_month()))
        missed = (pay_day - FIRST_PAY_DATE < day).cast(pl.Int64)
        time = month * MONTH + day.clip(upper_bound=MONTH) - 1 - day_number_of(self.day)
        found = {
            "time": time.fill_null(START + YEAR),
            "months": (months - (pay_day > day).cast(pl.Int64)).fill_null(12),
            "pay_date": (((months + missed) * PER_YEAR + 11) // 12).fill_null(
                FIRST_PAY_DATE + PER_YEAR
            ),
        }
        return {name: self._computed(value) for name, value in found.items()}

    @cached_property
    def made(self) -> pl.Expr:
        """How many are dated on or before the valuation date."""
        this_year = (_in_year(self._on) <= _in_year(pl.lit(self.day))).cast(pl.Int64)
        common = (self.day.year - self._first_year + this_year).clip(lower_bound=0)
        return self._computed(common.fill_null(ANNIVERSARIES))

    @cached_property
    def row(self) -> pl.Expr:
        return self._computed(self.indices.row("increases"))

    @cached_property
    def scale(self) -> pl.Expr:
        """Times the index on the date of a later increase, it gives the growth since the start."""
        first = self.first
        before, after = (self.indices.at(self.row, first["time"] - days) for days in (YEAR, 0))
        in_part = self.indices.setting("increases", lambda rule: rule.first == "proportionate")
        part = pl.when(in_part == 1).then(ratio(first["months"], 12)).otherwise(1.0)
        return self._computed(ratio(1 + (ratio(after, before) - 1) * part, after))

    def growth(self, made: pl.Expr) -> pl.Expr:
        """From the start, over so many increases."""
        if not self.terms["increases"].count():
            return ONE
        index = self.indices.at(self.row, self.first["time"] + (made - 1) * YEAR)
        grown = (made > 0) & pl.col("increases").is_not_null()
        return self._computed(pl.when(grown).then(self.scale * index).otherwise(1.0))


def add(contract: Contract) -> Contract:
    if contract.lacks("increases"):
        return contract
    (stream,) = contract.streams
    increases = Increases(contract.terms, contract.indices, contract.day)
    first, by_rule = increases.first, pl.col("increases").is_not_null()
    at_start = ratio(stream.amounts.amount, increases.growth(increases.made))
    return contract.with_amounts(
        opening=at_start.clip(lower_bound=0),
        amount=pl.when(by_rule).then(at_start * increases.scale).otherwise(at_start),
        first_change=first["pay_date"],
        index=increases.row,
        index_day=TODAY + first["time"] - YEAR,
    )
