"""A policy's payments while the benefits are still being added, as expressions of its columns."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.policies import CONTINUOUS
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of, months_until

from .payments import IS_CONTINUOUS, NEVER, Minimum, Stream, SumOnDeath

# Beside the policy columns, a benefit's expressions can use these, and the lives' terms.
START, PER_YEAR, FIRST_PAY_DATE = pl.col("start"), pl.col("per_year"), pl.col("first_pay_date")
# The first pay date and the first monthly date that are still to come.
OUTSTANDING, FIRST_MONTH = pl.col("outstanding"), pl.col("first_month")


@dataclass(frozen=True)
class Contract:
    """The last of `streams` runs to the end of the policy."""

    basis: Basis
    day: date
    streams: tuple[Stream, ...] = ()
    sums: tuple[SumOnDeath, ...] = ()
    minimum: Minimum = field(default_factory=Minimum)


def with_calendar(policies: pl.LazyFrame, basis: Basis, day: date) -> pl.LazyFrame:
    start_date = pl.col("start_date").fill_null(day)
    start = day_number(start_date) - day_number_of(day)
    if "deferred_years" in policies.collect_schema():
        # Half a year from 31 August is 180 days, which no date is.
        start = pl.coalesce((pl.col("deferred_years") * YEAR).round().cast(pl.Int64), start)
    continuous = pl.col("frequency") == CONTINUOUS
    return (
        policies.with_columns(
            start=start,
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
