"""The present value of payments that depend on two living people: polars round the kernel."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .arithmetic import ratio
from .book import Book
from .discount import daily_discounts
from .terms import time_of, unclipped_amount

# Importing Numba takes a while, so `kernel` is imported only when a book has a couple.

Floats = NDArray[np.float64]


def _kernel_terms() -> pl.Expr:
    from .kernel import COLUMNS

    first, per_year = pl.col("first").cast(pl.Int64), pl.col("per_year")
    derived = {
        "count": pl.col("end") - first,
        "guaranteed": pl.col("guarantee_end") - first,
        "time": time_of(first),
        "left_in_year": per_year - first % per_year,
        "instalment": ratio(unclipped_amount(first // per_year), per_year),
        "increase": ratio(pl.col("increase"), per_year),
    }
    return pl.concat_arr(derived.get(name, pl.col(name)).cast(pl.Float64) for name in COLUMNS)


def floats(values: pl.Series) -> Floats:
    """One kind of array for every call, so that the kernel is compiled once."""
    return np.require(values.to_numpy(), np.float64, ["C", "W"])


def _life_tables(book: Book) -> tuple[Floats, Floats]:
    return floats(book.survival.table["alive"]), floats(book.survival.table["dying"])


def _scratch(policies: Floats) -> Floats:
    return np.empty((3, int(policies[:, 0].max()) + 1))


def figure_names(levels: Sequence[float]) -> list[str]:
    return ["epv", "variance", *map(str, levels)]


def value_regular(book: Book, levels: Sequence[float]) -> pl.DataFrame:
    """Policies with regular instalments and uniform deaths."""
    from .kernel import describe_regular

    names = figure_names(levels)
    discounts = floats(daily_discounts(book.curve, book.days_needed()))

    def describe(terms: pl.Series) -> pl.Series:
        policies, out = floats(terms), np.empty((len(terms), len(names)))
        describe_regular(
            policies,
            discounts,
            *_life_tables(book),
            np.array(levels, float),
            _scratch(policies),
            out,
        )
        return pl.Series(out)

    figures = _kernel_terms().map_batches(describe, pl.Array(pl.Float64, len(names)))
    query = book.policies.lazy().select("position", figures=figures.arr.to_struct(names))
    return query.unnest("figures").collect(engine="in-memory")


def payments_by_day(book: Book) -> Floats:
    from .kernel import add_payments

    policies = floats(book.policies.select(_kernel_terms()).to_series())
    by_day = np.zeros(book.days_needed())
    add_payments(policies, np.ones_like(by_day), *_life_tables(book), _scratch(policies), by_day)
    return by_day
