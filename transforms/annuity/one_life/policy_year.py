"""The level instalments of a policy year, valued by a few look-ups under uniform deaths.

Through a policy year, survival is a straight line that bends at one birthday. So for an instalment
u days after the year's first, with b the days to the birthday and d, d' the daily deaths either
side,

    p(u) = p(0) − d·u + (d − d')·max(0, u − b)

and the sums need only Σ v and Σ v·u over the instalments: all of them, and those after the
birthday. Those are tabulated once for a curve, for every frequency, count and first day.
"""

from dataclasses import dataclass
from functools import lru_cache

import polars as pl

from dewitt.schemas.basis import Curve
from dewitt.transforms.annuity.book import Book
from dewitt.transforms.assumptions.arithmetic import look_up
from dewitt.transforms.assumptions.calendar import YEAR, whole_years
from dewitt.transforms.assumptions.interest import daily_discounts
from dewitt.transforms.benefits.payments import time_of

_PER_YEAR = (1, 2, 4, 12)
_BLOCKS = tuple((per_year, count) for per_year in _PER_YEAR for count in range(per_year + 1))
_FIRST_BLOCK = pl.Series([_BLOCKS.index((m, 0)) if m in _PER_YEAR else 0 for m in range(13)])


@dataclass(frozen=True)
class AnnuitiesCertain:
    """`level` is Σ v and `increasing` is Σ v·u. For the second moment, `increasing_square` is
    Σ (R² − R'²)·u, where R is Σ v from an instalment on and R' from the next."""

    table: pl.DataFrame
    days: int

    def row(self, time: pl.Expr, count: pl.Expr) -> pl.Expr:
        return ((look_up(_FIRST_BLOCK, pl.col("every")) + count) * self.days + time).cast(pl.UInt32)

    def column(self, name: str, row: str) -> pl.Expr:
        return look_up(self.table[name], pl.col(row))


def annuities_certain(book: Book) -> AnnuitiesCertain:
    # Rounding up lets the batches of a book share one table.
    span = 50 * YEAR
    return _tabulate(book.curve, book.days_needed // span * span + span)


@lru_cache(maxsize=4)
def _tabulate(curve: Curve, days: int) -> AnnuitiesCertain:
    discounts, zeros = daily_discounts(curve, days), pl.zeros(days, eager=True)
    blocks: list[pl.DataFrame] = []
    for per_year, count in _BLOCKS:
        if count == 0:
            blocks.append(
                pl.DataFrame(dict.fromkeys(("level", "increasing", "increasing_square"), zeros))
            )
            continue
        # An annuity is its first instalment, and then an annuity that is one shorter.
        step, rest = YEAR // per_year, pl.col("level")
        blocks.append(
            blocks[-1]
            .shift(-step, fill_value=0.0)
            .select(
                level=rest + discounts,
                increasing=pl.col("increasing") + step * rest,
                increasing_square=pl.col("increasing_square") + step * rest * rest,
            )
        )
    return AnnuitiesCertain(pl.concat(blocks, rechunk=True), days)


def placed(book: Book, rows: pl.LazyFrame) -> pl.LazyFrame:
    """For `count` instalments from pay date `first`: the table's rows for the `whole` of them and
    for those `after` the birthday, and the `year` of the life's age, from now, in which they
    begin."""
    table, step, count = annuities_certain(book), pl.col("step"), pl.col("count")
    time, into_year, before = pl.col("time"), pl.col("into_year"), pl.col("before_birthday")
    to_birthday = (YEAR - into_year.cast(pl.Int64) + step - 1) // step
    return (
        rows.with_columns(time=time_of(pl.col("first")))
        .with_columns(
            year=whole_years(pl.col("since_birthday") + time), whole=table.row(time, count)
        )
        .with_columns(into_year=pl.col("since_birthday") + time - pl.col("year") * YEAR)
        .with_columns(before_birthday=to_birthday.clip(upper_bound=count))
        .with_columns(
            after=table.row(time + before * step, count - before),
            past_birthday=into_year + before * step - YEAR,
        )
    )


def later(rows: pl.LazyFrame, years: pl.Expr) -> pl.LazyFrame:
    """Rows that are `placed`, moved on by whole years."""
    return rows.with_columns(
        pl.col("whole", "after") + (years * YEAR).cast(pl.UInt32), pl.col("year") + years
    )


def with_annuities(book: Book, rows: pl.LazyFrame) -> pl.LazyFrame:
    """The `annuity` certain of rows that are `placed`, and its part after the birthday."""
    table = annuities_certain(book)
    return rows.with_columns(
        annuity=table.column("level", "whole"), annuity_after=table.column("level", "after")
    )


def with_line(rows: pl.LazyFrame, alive: pl.Series, dying: pl.Series, row: pl.Expr) -> pl.LazyFrame:
    """p(0), d and d − d', from a life table's row. They lack the division by l at the life's
    age."""
    daily, place, deaths = dying * (1 / YEAR), pl.col("table_row"), pl.col("deaths")
    return (
        rows.with_columns(table_row=row.cast(pl.UInt32))
        .with_columns(
            deaths=look_up(daily, place),
            bend=look_up(daily - daily.shift(-1, fill_value=0.0), place),
        )
        .with_columns(alive=look_up(alive, place) - deaths * pl.col("into_year"))
    )


def expected(book: Book, *, squares: bool = False) -> pl.Expr:
    """After `with_annuities` and `with_line`: Σ p·v, or Σ p·(R² − R'²)."""
    table, whole, after = annuities_certain(book), pl.col("annuity"), pl.col("annuity_after")
    increasing = "increasing_square" if squares else "increasing"
    if squares:
        whole, after = whole * whole, after * after
    bent = table.column(increasing, "after") + pl.col("past_birthday") * after
    return (
        pl.col("alive") * whole
        - pl.col("deaths") * table.column(increasing, "whole")
        + pl.col("bend") * bent
    )


def with_sums(book: Book, rows: pl.LazyFrame) -> pl.LazyFrame:
    """Of the equal instalments in each row that is `placed`."""
    instalment, table = pl.col("instalment"), book.survival.table
    rows = with_line(
        with_annuities(book, rows),
        table["alive"],
        table["dying"],
        pl.col("offset") + pl.col("year"),
    )
    return rows.with_columns(
        certain=instalment * pl.col("annuity"), mean=instalment * expected(book)
    ).with_columns(
        square=2 * pl.col("certain") * pl.col("mean")
        - instalment * instalment * expected(book, squares=True)
    )
