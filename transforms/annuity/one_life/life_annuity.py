"""An annuity-certain and a life annuity on one life.

The present value is Y = G·1[alive at the start] + Z, where G is the annuity-certain and Z the life
annuity. With r the chance of reaching the start:

    E[Y] = r·G + E[Z]        Var[Y] = (1 − r)·G·(r·G + 2·E[Z]) + Var[Z]

Y rises with the lifetime, so its quantile is its value at that quantile of the lifetime.
"""

from collections.abc import Sequence

import polars as pl

from dewitt.transforms.annuity.batch import Batch
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.interest import deferment_factor
from dewitt.transforms.assumptions.survival import IN_LIFE_TABLE, TIE
from dewitt.transforms.benefits.payments import IS_CONTINUOUS, Instalment, names_of, time_of

from .sums import Sums, certain_value, moments

_TERMS = ("start", "step", "own_force", *IN_LIFE_TABLE, *names_of(Instalment))
_FIRST, _END = pl.col("first"), pl.col("end")


def pay_dates_within(days: pl.Expr) -> pl.Expr:
    """The number of the first pay date that falls at a time or after it."""
    periods = ratio(days - pl.col("start"), pl.col("step")).round(9)
    return pl.when(IS_CONTINUOUS).then(periods).otherwise(periods.ceil())


def figures(batch: Batch, rows: pl.DataFrame, levels: Sequence[float]) -> pl.DataFrame:
    def over(first: str, end: pl.Expr, sums: Sums) -> pl.DataFrame:
        """The sums of the rows that have any pay dates, and 0 for the others."""
        spans = rows.select(*_TERMS, first=first, end=end)
        paying = (spans["end"] > spans["first"]).arg_true()
        found = sums(batch, spans.filter(_END > _FIRST))
        return pl.DataFrame(
            pl.zeros(rows.height, eager=True).scatter(paying, column).alias(column.name)
            for column in found
        )

    def while_alive(until: pl.Expr, sums: Sums) -> pl.DataFrame:
        return over("added_first", pl.min_horizontal("added_end", until), sums)

    # Nothing is paid before the start, so any other interest until then only scales the shares.
    factor, reaches = deferment_factor(batch.curve, pl.col("start")), pl.col("reaches")
    share, dead = pl.col("added_share") * factor, pl.col("dead_share") * factor
    certain = dead * over("dead_first", pl.col("dead_end"), certain_value)["certain"]
    annuity = while_alive(pay_dates_within(pl.col("horizon")), moments)
    mean, square = share * annuity["mean"], share * share * annuity["square"]
    quantiles = {
        str(level): pl.when(reaches > 1 - level + TIE)
        .then(
            certain
            + share * while_alive(_pay_dates_lived(batch, rows, level), certain_value)["certain"]
        )
        .otherwise(0.0)
        for level in levels
    }
    to_start = batch.survival.probability(pl.col("start").clip(lower_bound=0))
    deferred = pl.col("alive") & (pl.col("start") > 0) & ~pl.col("as_if_started")
    return rows.with_columns(reaches=pl.when(deferred).then(to_start).otherwise(1.0)).select(
        "policy",
        **quantiles,
        epv=reaches * certain + mean,
        variance=(1 - reaches) * certain * (reaches * certain + 2 * mean) + (square - mean * mean),
    )


def _pay_dates_lived(batch: Batch, rows: pl.DataFrame, level: float) -> pl.Expr:
    days = pl.lit(batch.survival.lifetime_quantile(rows, level))
    periods = (days - pl.col("start")) * (1.0 / pl.col("step"))
    # Whether the nearest pay date is reached is settled by its probability, not by rounding.
    nearest = pl.lit(rows.select(periods.round()).to_series())
    chance = batch.survival.probability(time_of(nearest).clip(lower_bound=0))
    return pl.when(IS_CONTINUOUS).then(periods).otherwise(nearest + (chance > 1 - level + TIE))
