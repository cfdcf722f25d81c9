"""Operations whose last digit does not depend on how many rows there are.

Polars takes short cuts when an operand has one row: it multiplies by the reciprocal, and raises
to small powers by repeated products. A policy would then differ alone and in a book.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def ratio(numerator: pl.Expr, denominator: pl.Expr | float) -> pl.Expr:
    return numerator * (1.0 / denominator)


def power(base: pl.Expr, exponent: pl.Expr) -> pl.Expr:
    return (base.log() * exponent).exp()


def look_up(values: pl.Series, index: pl.Expr) -> pl.Expr:
    return pl.lit(values).gather(index)
