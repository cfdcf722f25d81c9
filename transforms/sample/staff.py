"""Synthetic members in service, as the demonstration's basis describes them."""

from datetime import date

import numpy as np
import polars as pl

from . import ACTUAL_INFLATION, INCREASE_MONTH

RETIREMENT_AGE, ACCRUAL, PAY_RISE, CASH_FACTOR = 65, 1 / 60, 0.045, 16


def staff(size: int, day: date) -> pl.DataFrame:
    random = np.random.default_rng(2)
    age = random.uniform(25, RETIREMENT_AGE, size)
    drawn = {
        "birth_date": np.datetime64(day) - (age * 365.25).astype("timedelta64[D]"),
        "sex": random.choice(["M", "F"], size),
        "salary": random.lognormal(10.6, 0.4, size).round(),
        "service": ((age - 22) * random.uniform(0.2, 1, size)).round(2),
    }
    terms = {"product": "Staff", "marital": "unknown", "increases": "lpi5", "revaluation": "lpi5"}
    return pl.DataFrame(drawn).with_columns(
        **{name: pl.lit(text) for name, text in (terms | {"membership": "active"}).items()},
        policy_id=pl.format("S{}", pl.int_range(1001, 1001 + size)),
        retirement_age=RETIREMENT_AGE,
        frequency=12,
        guarantee_years=5,
        annual_amount=pl.lit(None, pl.Float64),
    )


def a_month_later(members: pl.DataFrame, day: date) -> pl.DataFrame:
    """Pay and pensions have risen. A few have left service, and those of age have retired with
    cash."""
    status = pl.col("membership")
    birthday = pl.col("birth_date").dt.offset_by(f"{RETIREMENT_AGE}y")
    in_service = status == "active"
    retires = in_service & (birthday <= day)
    leaves = in_service & (pl.int_range(pl.len()) % 300 == 25 * (day.month - 1))
    indexed = pl.when(status == "deferred").then(1 / 12).otherwise(int(day.month == INCREASE_MONTH))
    pension = ACCRUAL * pl.col("salary") * pl.col("service")
    return members.with_columns(
        (pl.col("salary") * (1 + PAY_RISE) ** (in_service / 12)).round(),
        (pl.col("service") + in_service / 12).round(4),
    ).with_columns(
        annual_amount=pl.when(retires)
        .then(0.75 * pension)
        .when(leaves)
        .then(pension)
        .otherwise(pl.col("annual_amount") * (1 + ACTUAL_INFLATION) ** indexed)
        .round(2),
        start_date=pl.when((status == "pensioner") | retires).then(birthday),
        cash_taken=pl.when((status == "pensioner") | retires)
        .then(0.25 * pension * CASH_FACTOR)
        .round(2),
        membership=pl.when(retires)
        .then(pl.lit("pensioner"))
        .when(leaves)
        .then(pl.lit("deferred"))
        .otherwise(status),
    )
