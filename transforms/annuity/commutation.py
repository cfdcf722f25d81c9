"""A short cut at a flat rate, where each policy year is the last one times a constant.

The whole years of a life annuity then need one look-up in the classical commutation columns, and
those of an annuity-certain are a geometric series.
"""

import math

import polars as pl

from dewitt.transforms.assumptions.arithmetic import look_up, ratio
from dewitt.transforms.assumptions.calendar import whole_years

from .book import Book


def is_geometric(book: Book) -> pl.Expr:
    return (pl.col("increase") == 0) & (len(book.curve.terms) == 1)


def log_ratio(book: Book) -> pl.Expr:
    """Of one year's present value to that of the year before."""
    return pl.col("growth").log() - math.log1p(book.curve.rates[0])


def geometric_sum(log: pl.Expr, years: pl.Expr) -> pl.Expr:
    """1 + r + … for some years. Written with sinh, it keeps its digits where r is near 1."""
    half = 0.5 * log
    closed = ((years - 1) * half).exp() * ratio((years * half).sinh(), half.sinh())
    return pl.when(log == 0).then(years).otherwise(closed)


def commutation_columns(book: Book, variance: bool) -> tuple[pl.Series, dict[str, pl.Series]]:
    """Where each policy's rows begin, and columns that can stand in for `alive` in its life table.

    With r the yearly ratio and y the years ahead, `once` is Σ r^y·alive, `twice` is Σ r^2y·alive,
    and `running` is Σ r^y·(1 + r + … + r^y)·alive. Each cohort ends with two rows of zeros.
    """
    keys = ("offset", "growth")
    years = whole_years(pl.col("into") + pl.col("horizon") + 0.5)
    cohorts = (
        book.policies.select(*keys, years=years)
        .unique(keys)
        .with_columns(log=log_ratio(book), rows=pl.col("years") + 2)
        .with_columns(begins=pl.col("rows").cum_sum() - pl.col("rows"))
    )
    ahead, factor = pl.col("ahead"), pl.col("factor")
    table = (
        cohorts.select("begins", "offset", "years", "log", ahead=pl.int_ranges("rows"))
        .explode("ahead")
        .select(
            "begins",
            factor=(pl.col("log") * ahead).exp(),
            alive=look_up(
                book.survival.table["alive"], pl.col("offset") + ahead.clip(None, "years")
            ),
        )
    )

    def to_come(name: str, weight: pl.Expr) -> pl.Expr:
        return ratio((pl.col(name) * weight).cum_sum(reverse=True).over("begins"), weight)

    table = table.with_columns(once=to_come("alive", factor))
    if variance:
        square = factor * factor
        table = table.with_columns(twice=to_come("alive", square), running=to_come("once", square))
    begins = book.policies.select(keys).join(cohorts, on=keys, maintain_order="left")["begins"]
    return begins, table.drop("begins", "factor", "alive").to_dict()
