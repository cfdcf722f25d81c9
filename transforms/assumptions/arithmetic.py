"""Operations whose last digit does not depend on how many rows there are.

Polars takes short cuts when an operand has one row: it multiplies by the reciprocal, and raises
to small powers by repeated products. A policy would then differ alone and in a book. Its own sum
of many columns is shared among threads, and so differs from one run to the next.
"""

from collections.abc import Iterable, Mapping
from functools import reduce
from operator import add

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def ratio(numerator: pl.Expr, denominator: pl.Expr | float) -> pl.Expr:
    return numerator * (1.0 / denominator)


def power(base: pl.Expr, exponent: pl.Expr) -> pl.Expr:
    return (base.log() * exponent).exp()


def sum_of(terms: Iterable[pl.Expr]) -> pl.Expr:
    """Added in order. A null counts as 0."""
    return reduce(add, (term.fill_null(0.0) for term in terms), pl.lit(0.0))


def look_up(values: pl.Series, index: pl.Expr) -> pl.Expr:
    return pl.lit(values).gather(index)


def by_age(table: Mapping[float, float], age: pl.Expr) -> pl.Expr:
    """Linear between a table's ages, and flat beyond them."""
    ages, figures = map(pl.Series, zip(*sorted(table.items()), strict=True))
    slopes = (figures.diff() / ages.diff()).shift(-1, fill_value=0.0)
    held = age.cast(pl.Float64).clip(ages[0], ages[-1])
    piece = pl.lit(ages[1:]).search_sorted(held.fill_null(0.0), "right")
    return look_up(figures, piece) + look_up(slopes, piece) * (held - look_up(ages, piece))
