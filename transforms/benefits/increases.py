"""Increases in payment by a named rule, on anniversaries or on a common date."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from dewitt.schemas.benefit_settings import IncreaseRule
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import MONTH, YEAR, day_number_of, month_number

from .contract import FIRST_PAY_DATE, PER_YEAR, START, Contract
from .escalation import ANNIVERSARIES
from .indices import TODAY, Indices


def _common_date(rule: IncreaseRule) -> date | None:
    return date.fromisoformat(f"2001-{rule.on}") if rule.on else None


def _in_year(day: pl.Expr) -> pl.Expr:
    return day.dt.month().cast(pl.Int64) * 100 + day.dt.day()


@dataclass(frozen=True)
class Increases:
    """Those of each policy's rule, as seen from the valuation date `day`."""

    indices: Indices
    day: date

    @property
    def _start(self) -> pl.Expr:
        return pl.col("start_date").fill_null(self.day)

    @property
    def _on(self) -> pl.Expr:
        """The common date, in a year that is not a leap year. Null for anniversaries."""
        dates = {name: _common_date(rule) for name, rule in self.indices.rules.items()}
        return pl.col("increases").replace_strict(dates, default=None, return_dtype=pl.Date)

    @property
    def _first_year(self) -> pl.Expr:
        passed = _in_year(self._on) <= _in_year(self._start)
        return self._start.dt.year().cast(pl.Int64) + passed.cast(pl.Int64)

    def first(self) -> dict[str, pl.Expr]:
        """Of the first increase: its `time`, the whole `months` from the start to it, and the
        first `pay_date` that has it."""
        on, start = self._on, self._start
        month = self._first_year * 12 + on.dt.month() - 1
        months = month - month_number(start)
        pay_day = pl.min_horizontal(start.dt.day(), on.dt.days_in_month())
        missed = (pay_day - FIRST_PAY_DATE < on.dt.day()).cast(pl.Int64)
        time = month * MONTH + on.dt.day().clip(upper_bound=MONTH) - 1 - day_number_of(self.day)
        return {
            "time": time.fill_null(START + YEAR),
            "months": (months - (pay_day > on.dt.day()).cast(pl.Int64)).fill_null(12),
            "pay_date": (((months + missed) * PER_YEAR + 11) // 12).fill_null(
                FIRST_PAY_DATE + PER_YEAR
            ),
        }

    def made(self) -> pl.Expr:
        """How many are dated on or before the valuation date."""
        this_year = (_in_year(self._on) <= _in_year(pl.lit(self.day))).cast(pl.Int64)
        common = (self.day.year - self._first_year + this_year).clip(lower_bound=0)
        return common.fill_null(ANNIVERSARIES)

    def scale(self) -> pl.Expr:
        """Times the index on the date of a later increase, it gives the growth since the start."""
        first = self.first()
        before, after = (self.indices.at("increases", first["time"] - days) for days in (YEAR, 0))
        in_part = self.indices.setting("increases", lambda rule: rule.first == "proportionate")
        part = pl.when(in_part == 1).then(ratio(first["months"], 12)).otherwise(1.0)
        return ratio(1 + (ratio(after, before) - 1) * part, after)

    def growth(self, made: pl.Expr) -> pl.Expr:
        """From the start, over so many increases."""
        index = self.indices.at("increases", self.first()["time"] + (made - 1) * YEAR)
        grown = (made > 0) & pl.col("increases").is_not_null()
        return pl.when(grown).then(self.scale() * index).otherwise(1.0)


def add(contract: Contract) -> Contract:
    if contract.lacks("increases"):
        return contract
    (stream,), increases = contract.streams, Increases(contract.indices, contract.day)
    first, by_rule = increases.first(), pl.col("increases").is_not_null()
    at_start = ratio(stream.amounts.amount, increases.growth(increases.made()))
    return contract.with_amounts(
        opening=at_start.clip(lower_bound=0),
        amount=pl.when(by_rule).then(at_start * increases.scale()).otherwise(at_start),
        first_change=first["pay_date"],
        index=contract.indices.row("increases"),
        index_day=TODAY + first["time"] - YEAR,
    )
