"""Synthetic members in service, as the demonstration's basis describes them."""

from datetime import date

import numpy as np
import polars as pl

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
    )


def a_year_later(members: pl.DataFrame, day: date) -> pl.DataFrame:
    """Each has had a rise. Some have left service, and those of age have retired with cash."""
    birthday = pl.col("birth_date").dt.offset_by(f"{RETIREMENT_AGE}y")
    retires, leaves = birthday <= day, pl.int_range(pl.len()) % 25 == 0
    pension = ACCRUAL * pl.col("salary") * pl.col("service")
    return members.with_columns(
        (pl.col("salary") * (1 + PAY_RISE)).round(), pl.col("service") + 1
    ).with_columns(
        annual_amount=pl.when(retires).then(0.75 * pension).when(leaves).then(pension).round(2),
        start_date=pl.when(retires).then(birthday),
        cash_taken=pl.when(retires).then(0.25 * pension * CASH_FACTOR).round(2),
        membership=pl.when(retires)
        .then(pl.lit("pensioner"))
        .when(leaves)
        .then(pl.lit("deferred"))
        .otherwise("membership"),
    )
