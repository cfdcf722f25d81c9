"""A policy's payments while the benefits are still being added, as expressions of its columns."""

from dataclasses import dataclass, field, replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.benefit_rules import IN_USE
from dewitt.schemas.policies import CONTINUOUS
from dewitt.transforms.assumptions.calendar import (
    MONTH,
    YEAR,
    months_until,
)

from .indices import Indices
from .lives import days_to_start
from .payments import IS_CONTINUOUS, NEVER, Minimum, Stream, SumOnDeath

# Beside the policy columns, a benefit's expressions can use these, and the lives' terms.
START, PER_YEAR, FIRST_PAY_DATE = pl.col("start"), pl.col("per_year"), pl.col("first_pay_date")
# The first pay date and the first monthly date that are still to come.
OUTSTANDING, FIRST_MONTH = pl.col("outstanding"), pl.col("first_month")
# The first monthly date after the end of any term.
MONTH_AFTER_TERM = ((pl.col("term_years") * 12).round(9).floor() + 1).fill_null(NEVER)


@dataclass(frozen=True)
class Contract:
    """`terms` has the columns that the expressions use. The last of `streams` runs to the end of
    the policy, and `guaranteed_until` is the first pay date after any guarantee."""

    terms: pl.DataFrame
    basis: Basis
    day: date
    indices: Indices
    streams: tuple[Stream, ...] = ()
    sums: tuple[SumOnDeath, ...] = ()
    minimum: Minimum = field(default_factory=Minimum)
    guaranteed_until: pl.Expr = field(default_factory=lambda: FIRST_PAY_DATE)

    def lacks(self, column: str) -> bool:
        """Whether no policy uses a benefit, so that it need not be described."""
        return not self.terms.select(IN_USE[column].any()).item()

    def with_amounts(self, **changes: pl.Expr) -> "Contract":
        """They are computed now, as each later benefit and stream would otherwise do it again."""
        (stream,) = self.streams
        computed = self.terms.with_columns(**changes).select(list(changes))
        amounts = replace(stream.amounts, **{own.name: pl.lit(own) for own in computed})
        return replace(self, streams=(replace(stream, amounts=amounts),))

    def with_sum(self, applies: pl.Expr, due: SumOnDeath) -> "Contract":
        end = pl.when(applies).then(due.end).otherwise(due.first)
        return replace(self, sums=(*self.sums, replace(due, end=end)))


def with_calendar(policies: pl.LazyFrame, basis: Basis, day: date) -> pl.LazyFrame:
    start_date = pl.col("start_date").fill_null(day)
    continuous = pl.col("frequency") == CONTINUOUS
    return (
        policies.with_columns(
            start=days_to_start(day, policies.collect_schema()),
            per_year=pl.col("frequency").cast(pl.Int64, strict=False).fill_null(YEAR),
            first_pay_date=((pl.col("timing") == "arrears") & ~continuous).cast(pl.Int64),
            first_month=months_until(start_date, day, on_the_day=True),
            months_past=months_until(start_date, day, on_the_day=False),
            died_before_start=(pl.col("death_date") <= start_date.clip(upper_bound=day)).fill_null(
                False
            ),
        )
        .with_columns(step=YEAR // PER_YEAR)
        .with_columns(outstanding=_outstanding(basis).cast(pl.Float64))
    )


def _outstanding(basis: Basis) -> pl.Expr:
    months = FIRST_MONTH if basis.due_on_valuation_date == "unpaid" else pl.col("months_past")
    return pl.when(IS_CONTINUOUS).then(-START).otherwise((months * PER_YEAR + 11) // 12)


def pay_date_after(years: pl.Expr) -> pl.Expr:
    """The first pay date whose period begins so long after the start, or later."""
    periods = (years * PER_YEAR).round(9)
    whole = pl.when(IS_CONTINUOUS).then(periods).otherwise(periods.ceil())
    return (whole + FIRST_PAY_DATE).fill_null(NEVER)


def month_after(pay_date: pl.Expr) -> pl.Expr:
    """The monthly date that follows a pay date."""
    return (pay_date * pl.col("step") / MONTH).round(9).floor() + 1
