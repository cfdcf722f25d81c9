"""A policy's own rate of interest, from a column of the user's."""

import polars as pl

from dewitt.schemas.basis import RateColumn
from dewitt.transforms.assumptions.arithmetic import ratio


def own_rate(column: RateColumn) -> pl.Expr:
    """Null where the text is not a number. A rate has no thousands, so a comma is its decimal
    mark."""
    text = pl.col(column.name).cast(pl.String).str.replace_all(r"\s", "").str.replace(",", ".")
    number = text.str.strip_suffix("%").cast(pl.Float64, strict=False).fill_nan(None)
    divisor = pl.when(text.str.ends_with("%")).then(100.0).otherwise(column.divisor)
    return ratio(number, divisor) + column.spread
