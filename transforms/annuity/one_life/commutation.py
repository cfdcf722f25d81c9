"""A short cut at a flat rate, where each policy year is worth the one before times a constant r.

The whole years of an annuity-certain are then a geometric series. Those of a life annuity need one
look-up in commutation columns, as a year's value is linear in the life table.
"""

import math

import polars as pl

from dewitt.transforms.annuity.book import Book
from dewitt.transforms.assumptions.arithmetic import look_up, ratio
from dewitt.transforms.assumptions.calendar import whole_years

from . import policy_year

_INSTALMENT = pl.col("instalment")


def is_geometric(book: Book) -> pl.Expr:
    return (pl.col("increase") == 0) & (pl.col("index") == 0) & (len(book.curve.terms) == 1)


def whole_years_certain(book: Book, first_years: pl.LazyFrame) -> pl.DataFrame:
    """`first_years` has the first whole year of each policy, and the number of `years`."""
    series = _geometric_sum(_log_ratio(book), pl.col("years"))
    rows = policy_year.with_annuities(book, first_years)
    return rows.select(certain=_INSTALMENT * pl.col("annuity") * series).collect(engine="in-memory")


def rest_of_life(book: Book, first_years: pl.LazyFrame, variance: bool) -> pl.DataFrame:
    """Nobody outlives it, so its `certain` value is never needed."""
    rows = first_years.collect(engine="in-memory")
    begins, columns = _commutation_columns(book, rows, variance)
    row = pl.lit(begins) + pl.col("year").clip(upper_bound=_years_to_live())

    query = policy_year.with_annuities(book, rows.lazy())
    for name, column in columns.items():
        query = policy_year.with_line(query, column, column - column.shift(-1, fill_value=0.0), row)
        query = query.with_columns(
            (_INSTALMENT * policy_year.expected(book, squares=name == "twice")).alias(name)
        )
    square = _INSTALMENT * (2 * pl.col("annuity") * pl.col("running") - pl.col("twice"))
    sums = {"mean": pl.col("once"), "certain": pl.lit(0.0)} | (
        {"square": square} if variance else {}
    )
    return query.select(**sums).collect(engine="in-memory")


def _log_ratio(book: Book) -> pl.Expr:
    return pl.col("growth").log() - math.log1p(book.curve.rates[0])


def _years_to_live() -> pl.Expr:
    return whole_years(pl.col("since_birthday") + pl.col("horizon") + 0.5)


def _geometric_sum(log: pl.Expr, terms: pl.Expr) -> pl.Expr:
    """1 + r + … + r^(n−1). Written with sinh, it keeps its digits where r is near 1."""
    half = 0.5 * log
    closed = ((terms - 1) * half).exp() * ratio((terms * half).sinh(), half.sinh())
    return pl.when(log == 0).then(terms).otherwise(closed)


def _commutation_columns(
    book: Book, rows: pl.DataFrame, variance: bool
) -> tuple[pl.Series, dict[str, pl.Series]]:
    """Where each policy's rows begin, and columns that can stand in for l in its life table.

    With y the years ahead, `once` is Σ r^y·l, `twice` is Σ r^2y·l, and `running` is
    Σ r^y·(1 + r + … + r^y)·l. Each cohort ends with two rows of zeros.
    """
    keys = ("offset", "growth")
    cohorts = (
        rows.select(*keys, years=_years_to_live())
        .unique(keys)
        .with_columns(log=_log_ratio(book), rows=pl.col("years") + 2)
        .with_columns(begins=pl.col("rows").cum_sum() - pl.col("rows"))
    )
    ahead, factor = pl.col("ahead"), pl.col("factor")
    alive = look_up(book.survival.table["alive"], pl.col("offset") + ahead.clip(None, "years"))
    table = (
        cohorts.select("begins", "offset", "years", "log", ahead=pl.int_ranges("rows"))
        .explode("ahead", empty_as_null=False)
        .select("begins", factor=(pl.col("log") * ahead).exp(), alive=alive)
    )

    def to_come(name: str, weight: pl.Expr) -> pl.Expr:
        return ratio((pl.col(name) * weight).cum_sum(reverse=True).over("begins"), weight)

    table = table.with_columns(once=to_come("alive", factor))
    if variance:
        square = factor * factor
        table = table.with_columns(twice=to_come("alive", square), running=to_come("once", square))
    begins = rows.select(keys).join(cohorts, on=keys, maintain_order="left")["begins"]
    return begins, table.drop("begins", "factor", "alive").to_dict()
