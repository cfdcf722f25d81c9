"""The present value of payments that depend on two living people: polars round the kernel."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.interest import daily_discounts

from .book import Book
from .runs import PER_YEAR, instalment_at
from .terms import time_of

# Importing Numba takes a while, so `kernel` is imported only when a book has a couple.

Floats = NDArray[np.float64]


def _by_frequency(daily: Floats) -> Floats:
    """Figures by day, once for each frequency, so ordered that a policy's lie side by side."""
    blocks = [daily.reshape(-1, YEAR // per_year).T.ravel() for per_year in PER_YEAR]
    return np.concatenate([*blocks, np.zeros(YEAR)])


def _days(book: Book) -> int:
    return (book.days_needed() // YEAR + 1) * YEAR


def _kernel_terms(days: int) -> pl.Expr:
    from .kernel import COLUMNS

    first, per_year = pl.col("first").cast(pl.Int64), pl.col("per_year")
    time, step = time_of(first), pl.col("step")
    block = pl.lit(pl.Series(PER_YEAR)).search_sorted(per_year).cast(pl.Int64)
    derived = {
        "count": pl.col("end") - first,
        "guaranteed": pl.col("guarantee_end") - first,
        "time": time,
        "place": block * days + time % step * (days // step) + time // step,
        "left_in_year": per_year - first % per_year,
        "instalment": instalment_at(first),
        "increase": ratio(pl.col("increase"), per_year),
    }
    return pl.concat_arr(derived.get(name, pl.col(name)).cast(pl.Float64) for name in COLUMNS)


def floats(values: pl.Series) -> Floats:
    """One kind of array for every call, so that the kernel is compiled once."""
    return np.require(values.to_numpy(), np.float64, ["C", "W"])


def _life_tables(book: Book) -> tuple[Floats, Floats]:
    return floats(book.survival.table["alive"]), floats(book.survival.table["dying"])


def _scratch(policies: Floats) -> Floats:
    from .kernel import SPARE

    return np.empty((3, int(policies[:, 0].max()) + SPARE))


def figure_names(levels: Sequence[float]) -> list[str]:
    return ["epv", "variance", *map(str, levels)]


def value_regular(book: Book, levels: Sequence[float]) -> pl.DataFrame:
    """Policies with regular instalments and uniform deaths."""
    from .kernel import describe_regular

    names = figure_names(levels)
    discounts = _by_frequency(daily_discounts(book.curve, _days(book)).to_numpy())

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

    figures = _kernel_terms(_days(book)).map_batches(describe, pl.Array(pl.Float64, len(names)))
    # Alone in its query, it runs on this thread and leaves polars' own threads to other batches.
    rows = book.policies.select(figures).to_series().arr.to_struct(names).struct.unnest()
    return rows.with_columns(book.policies["position"])


def payments_by_day(book: Book) -> Floats:
    from .kernel import add_payments

    policies = floats(book.policies.select(_kernel_terms(_days(book))).to_series())
    by_day = np.zeros(book.days_needed())
    add_payments(
        policies,
        _by_frequency(np.ones(_days(book))),
        *_life_tables(book),
        _scratch(policies),
        by_day,
    )
    return by_day
