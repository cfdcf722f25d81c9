"""A policy's payments while the benefits are still being added, as expressions of its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TypeVar

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.benefit_rules import IN_USE, IS_GUARANTEED_FROM_NOW
from dewitt.schemas.policies import CONTINUOUS, HAS_LEFT, IS_OVERDUE
from dewitt.transforms.assumptions.calendar import (
    MONTH,
    YEAR,
    months_until,
)
from dewitt.transforms.assumptions.indices import Indices

from .lives import days_to_start
from .payments import IS_CONTINUOUS, NEVER, PER_YEAR, Instalment, LumpSum, Minimum, Stream

Part = TypeVar("Part", Stream, LumpSum)

# The policy columns that `with_calendar` reads.
DATES = (
    "start_date",
    "frequency",
    "timing",
    "death_date",
    "retirement_birthday",
    "exit_date",
    "early_death",
    "guarantee_years",
)
# Beside the policy columns, a benefit's expressions can use these, and the lives' terms.
START, FIRST_PAY_DATE = pl.col("start"), pl.col("first_pay_date")
# The first pay date and the first monthly date that are still to come.
OUTSTANDING, FIRST_MONTH = pl.col("outstanding"), pl.col("first_month")
# The pension's first pay date that is still to come, the first after its term, and the first after
# its guarantee.
FIRST_DUE, TERM_END, GUARANTEE_END = map(pl.col, ("first_due", "term_end", "guarantee_end"))
# The first monthly date on which a death after the start can be seen.
MONTH_AFTER_START = pl.lit(1)
# The first monthly date after the end of any term.
MONTH_AFTER_TERM = ((pl.col("term_years") * 12).round(9).floor() + 1).fill_null(NEVER)


@dataclass(frozen=True)
class Contract:
    """`terms` has the columns that the expressions use. A benefit adds its own streams and sums,
    each under a name of its own, and never reads another's."""

    terms: pl.DataFrame
    basis: Basis
    day: date
    indices: Indices
    instalment: Instalment
    streams: Mapping[str, Stream] = field(default_factory=dict)
    sums: Mapping[str, LumpSum] = field(default_factory=dict)
    minimum: Minimum = field(default_factory=Minimum)

    def lacks(self, column: str) -> bool:
        """Whether no policy uses a benefit, so that it need not be described."""
        return not self.terms.select(IN_USE[column].any()).item()

    def with_stream(self, name: str, applies: pl.Expr, stream: Stream) -> "Contract":
        assert name not in (*self.streams, *self.sums)
        return replace(self, streams={**self.streams, name: _where(applies, stream)})

    def with_sum(self, name: str, applies: pl.Expr, due: LumpSum) -> "Contract":
        assert name not in (*self.streams, *self.sums)
        return replace(self, sums={**self.sums, name: _where(applies, due)})


def _where(applies: pl.Expr, part: Part) -> Part:
    first = part.first.cast(pl.Float64)
    end = pl.when(applies).then(pl.max_horizontal(first, part.end)).otherwise(first)
    return replace(part, first=first, end=end)


def with_calendar(policies: pl.LazyFrame, basis: Basis, day: date) -> pl.LazyFrame:
    start_date = pl.col("start_date").fill_null(day)
    continuous = pl.col("frequency") == CONTINUOUS
    died_early = (pl.col("death_date") <= start_date.clip(upper_bound=day)).fill_null(False)
    return policies.with_columns(
        start=days_to_start(day, policies.collect_schema()),
        step=YEAR // pl.col("frequency").cast(pl.Int64, strict=False).fill_null(YEAR),
        first_pay_date=((pl.col("timing") == "arrears") & ~continuous).cast(pl.Int64),
        first_month=months_until(start_date, day, on_the_day=True),
        months_past=months_until(start_date, day, on_the_day=False),
        as_if_started=IS_GUARANTEED_FROM_NOW,
        # Nothing is guaranteed to one who has left, either.
        died_before_start=(died_early & ~IS_GUARANTEED_FROM_NOW) | HAS_LEFT,
    ).with_columns(outstanding=_outstanding(basis, day).cast(pl.Float64))


def with_term(policies: pl.LazyFrame) -> pl.LazyFrame:
    """After `with_calendar`."""
    guarantee = pl.min_horizontal("guarantee_years", pl.col("term_years").clip(lower_bound=0))
    return policies.with_columns(
        first_due=pl.max_horizontal(OUTSTANDING, FIRST_PAY_DATE),
        term_end=_pay_date_after(pl.col("term_years")),
        guarantee_end=_pay_date_after(guarantee),
    )


def _outstanding(basis: Basis, day: date) -> pl.Expr:
    months, overdue = FIRST_MONTH, IS_OVERDUE & (pl.col("start_date") == day)
    if basis.due_on_valuation_date == "paid":
        months = pl.when(overdue).then(months).otherwise("months_past")
    return pl.when(IS_CONTINUOUS).then(-START).otherwise((months * PER_YEAR + 11) // 12)


def _pay_date_after(years: pl.Expr) -> pl.Expr:
    """The first pay date whose period begins so long after the start, or later."""
    periods = (years * PER_YEAR).round(9)
    whole = pl.when(IS_CONTINUOUS).then(periods).otherwise(periods.ceil())
    return (whole + FIRST_PAY_DATE).fill_null(NEVER)


def month_after(pay_date: pl.Expr) -> pl.Expr:
    """The monthly date that follows a pay date."""
    return (pay_date * pl.col("step") / MONTH).round(9).floor() + 1
