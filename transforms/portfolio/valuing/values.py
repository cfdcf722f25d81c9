"""Each policy's published figures."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.results import quantile_column
from dewitt.transforms import annuity
from dewitt.transforms.benefits.description import describe, per_unit

from . import expenses


def value_policies(
    policies: pl.DataFrame,
    basis: Basis,
    valuation_date: date,
    quantiles: Sequence[float] = (),
    *,
    moments_only: bool = False,
) -> pl.DataFrame:
    """Of validated policies that the basis covers, in the same order.

    `moments_only` leaves out the median and the lifetimes.
    """
    levels = [] if moments_only else list(dict.fromkeys((0.5, *quantiles)))
    units, sizes = per_unit(policies, basis)
    distinct, index = _distinct(units)
    payments = describe(distinct, basis, valuation_date)
    figures = annuity.figures(payments, basis, levels, variance=True, lifetimes=not moments_only)
    scale, costs = pl.lit(sizes), []
    if basis.expenses:
        figures = figures.with_columns(
            per_policy=expenses.per_policy(payments, basis, figures["epv"]),
            share=expenses.shares(payments, basis),
        )
        total = pl.col("per_policy") * (scale > 0) + pl.col("share") * (pl.col("epv") * scale)
        costs.append(total.alias("expenses"))
    variance = pl.col("variance") * scale * scale
    return (figures if index is None else figures[index]).select(
        pl.col("epv") * scale,
        variance,
        variance.sqrt().alias("std_dev"),
        *([] if moments_only else [(pl.col("0.5") * scale).alias("median")]),
        *((pl.col(str(level)) * scale).alias(quantile_column(level)) for level in quantiles),
        pl.col("^(life_expectancy|median_lifetime).*$"),
        *costs,
    )


def _distinct(policies: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series | None]:
    """Where many policies have the same terms: those terms once, and the row of each policy."""
    sample = policies.head(4096)
    if policies.height < 2 or sample.n_unique() > sample.height / 2:
        return policies, None
    varying = [column for column in policies if column.ne_missing(column[:1]).any()]
    terms = pl.DataFrame({str(at): column for at, column in enumerate(varying or [policies[:, 0]])})
    firsts = terms.with_row_index().select(pl.col("index").first().over(terms.columns)).to_series()
    kept = firsts.unique().sort()
    return policies[kept], kept.search_sorted(firsts)
