"""A short cut at a flat rate, where each policy year is worth the one before times a constant r.

The whole years of an annuity-certain are then a geometric series. Those of a life annuity need one
look-up in commutation columns, as a year's value is linear in the life table.
"""

import math

import numpy as np
import polars as pl

from dewitt.transforms.annuity.batch import Batch
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import whole_years

from . import policy_year

_INSTALMENT = pl.col("instalment")


def is_geometric(batch: Batch) -> pl.Expr:
    return (pl.col("increase") == 0) & (pl.col("index") == 0) & (len(batch.curve.terms) == 1)


def whole_years_certain(batch: Batch, first_years: pl.LazyFrame) -> pl.DataFrame:
    """`first_years` has the first whole year of each policy, and the number of `years`."""
    series = _geometric_sum(_log_ratio(batch), pl.col("years"))
    return first_years.select(certain=_INSTALMENT * pl.col("annuity") * series).collect(
        engine="in-memory"
    )


def rest_of_life(batch: Batch, first_years: pl.LazyFrame) -> pl.DataFrame:
    """Nobody outlives it, so its `certain` value is never needed."""
    rows = first_years.collect(engine="in-memory")
    begins, columns = _commutation_columns(batch, rows)
    row = pl.lit(begins) + pl.col("year").clip(upper_bound=_years_to_live())

    query = rows.lazy()
    for name, column in columns.items():
        query = policy_year.with_line(query, column, column - column.shift(-1, fill_value=0.0), row)
        query = query.with_columns(
            (_INSTALMENT * policy_year.expected(batch, squares=name == "twice")).alias(name)
        )
    square = _INSTALMENT * (2 * pl.col("annuity") * pl.col("running") - pl.col("twice"))
    return query.select(mean="once", certain=0.0, square=square).collect(engine="in-memory")


def _log_ratio(batch: Batch) -> pl.Expr:
    return pl.col("growth").log() - (math.log1p(batch.curve.rates[0]) + pl.col("own_force"))


def _years_to_live() -> pl.Expr:
    return whole_years(pl.col("since_birthday") + pl.col("horizon") + 0.5)


def _geometric_sum(log: pl.Expr, terms: pl.Expr) -> pl.Expr:
    """1 + r + … + r^(n−1). Written with sinh, it keeps its digits where r is near 1."""
    half = 0.5 * log
    closed = ((terms - 1) * half).exp() * ratio((terms * half).sinh(), half.sinh())
    return pl.when(log == 0).then(terms).otherwise(closed)


def _commutation_columns(
    batch: Batch, rows: pl.DataFrame
) -> tuple[pl.Series, dict[str, pl.Series]]:
    """Where each policy's rows begin, and columns that can stand in for l in its life table.

    With y the years ahead, `once` is Σ r^y·l, `twice` is Σ r^2y·l, and `running` is
    Σ r^y·(1 + r + … + r^y)·l. Each cohort ends with two rows of zeros.
    """
    keys, width = rows.select("offset", log=_log_ratio(batch)), batch.survival.width
    cohorts = keys.unique().with_row_index("cohort")
    alive = batch.survival.table["alive"].to_numpy().reshape(-1, width)[cohorts["offset"] // width]
    ratios, shape = np.exp(cohorts["log"].to_numpy()), (width + 2, cohorts.height)
    once, twice, running = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for year in reversed(range(width)):
        once[year] = alive[:, year] + ratios * once[year + 1]
        twice[year] = alive[:, year] + ratios * ratios * twice[year + 1]
        running[year] = once[year] + ratios * ratios * running[year + 1]
    cohort = keys.join(cohorts, keys.columns, maintain_order="left")["cohort"]
    columns = {"once": once, "twice": twice, "running": running}
    return cohort * (width + 2), {name: pl.Series(sums.T.ravel()) for name, sums in columns.items()}
