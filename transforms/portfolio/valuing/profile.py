"""What dashboards slice a book by."""

from datetime import date

import polars as pl

from dewitt.schemas.policies import (
    COUNT,
    IS_IN_SERVICE,
    IS_OVERDUE,
    has_life,
    is_dead,
    survivors_pension,
)
from dewitt.transforms.assumptions.calendar import whole_years
from dewitt.transforms.benefits.lives import exact_age
from dewitt.transforms.portfolio.experience.exposures import BAND, age_band


def status(epv: pl.Series, day: date) -> pl.Expr:
    return (
        pl.when(IS_IN_SERVICE)
        .then(pl.lit("active"))
        .when(epv == 0)
        .then(pl.lit("ended"))
        .when(is_dead("", day))
        .then(pl.lit("survivor"))
        .when((pl.col("start_date") > day) | IS_OVERDUE)
        .then(pl.lit("deferred"))
        .otherwise(pl.lit("in payment"))
    )


def profile(policies: pl.DataFrame, epv: pl.Series, day: date) -> pl.DataFrame:
    """Each policy's `age_band`, `status`, and `amount_in_force`, which is null once it has
    ended."""
    amount, widowed = (
        pl.col("annual_amount"),
        is_dead("", day) & has_life("_2") & ~is_dead("_2", day),
    )
    inherited = survivors_pension()
    return policies.select(
        age_band=age_band(whole_years(exact_age("", day)) // BAND * BAND),
        status=status(epv, day),
        amount_in_force=pl.when(epv > 0).then(pl.when(widowed).then(inherited).otherwise(amount))
        * COUNT,
    )
