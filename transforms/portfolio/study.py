"""Actual against expected deaths of first lives, from one extract that has the dead too."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.errors import InputError
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of, whole_years
from dewitt.transforms.benefits.description import describe

from .experience import BAND, age_band

# A life that has outlived its table is expected to die within the month.
GREATEST_FORCE = 12
COLUMNS = (
    "sex",
    "age_band",
    "exposure",
    "actual_deaths",
    "expected_deaths",
    "deaths_ratio",
    "deaths_ratio_low",
    "deaths_ratio_high",
    "amount_ratio",
    "amount_ratio_low",
    "amount_ratio_high",
    "credibility",
    "suggested_multiplier",
)


def lives_of(policies: pl.LazyFrame, first: date, last: date) -> pl.DataFrame:
    """A row for each person who was exposed. With no start date, that is from the `first` day."""
    person = pl.when(pl.col("life_id").is_null()).then("policy_id")
    lives = (
        policies.with_columns(pl.col("start_date").fill_null(first))
        .sort("start_date", maintain_order=True)
        .with_columns(
            pl.col("annual_amount").sum().over("life_id", person),
            pl.col("death_date").min().over("life_id", person),
        )
        .filter(pl.struct("life_id", person).is_first_distinct())
    )
    begins = pl.col("start_date").clip(lower_bound=first)
    return lives.filter(begins < pl.min_horizontal("death_date", pl.lit(last))).collect()


def exposures(
    lives: pl.DataFrame, basis: Basis, day: date, first: date, last: date
) -> pl.DataFrame:
    """A row for each stretch of a life in one age band, married or widowed. Times run from
    `first`."""
    basis = replace(basis, age_basis="exact", spouses=(), expenses=())
    alive = lives.with_columns(
        pl.lit(None, pl.Date).alias(name) for name in ("death_date", "death_date_2")
    )
    payments = describe(alive, basis, day)
    for file, row in (
        lives.filter(payments.frame["entry"].is_null()).select("file", "row").head(1).rows()
    ):
        raise InputError(
            f"{file}, row {row}: no mortality entry matches; fill in the value, or add one."
        )

    def time(column: str) -> pl.Expr:
        return (day_number(pl.col(column)) - day_number_of(first)).cast(pl.Float64)

    age, band, widowed = pl.col("age"), pl.col("band"), pl.col("widowed")
    begins, ends, bereaved = pl.col("begins"), pl.col("ends"), pl.col("bereaved")
    stretches = (
        lives.select(
            pl.col("sex").fill_null("unknown"),
            amount="annual_amount",
            life=pl.int_range(pl.len()),
            age=payments.frame["age"] - (day_number_of(day) - day_number_of(first)),
            begins=time("start_date").clip(lower_bound=0),
            ends=pl.min_horizontal(time("death_date"), day_number_of(last) - day_number_of(first)),
            bereaved=time("death_date_2").fill_null(float("inf"))
            if basis.has_widowed_rates
            else float("inf"),
            dies=(pl.col("death_date") <= last).fill_null(False),
        )
        .with_columns(
            band=pl.int_ranges(
                whole_years(age + begins) // BAND, whole_years(age + ends) // BAND + 1
            )
        )
        .explode("band", empty_as_null=False)
        .with_columns(
            begins=pl.max_horizontal(begins, band * BAND * YEAR - age),
            ends=pl.min_horizontal(ends, (band + 1) * BAND * YEAR - age),
            widowed=pl.int_ranges(0, 1 + (bereaved < ends).cast(pl.Int64)),
        )
        .explode("widowed", empty_as_null=False)
        .with_columns(
            begins=pl.when(widowed == 1).then(bereaved.clip(begins, ends)).otherwise(begins),
            ends=pl.when(widowed == 1).then(ends).otherwise(bereaved.clip(begins, ends)),
        )
        .filter((ends > begins) | pl.col("life").is_first_distinct())
    )
    then = payments.holding(payments.frame[stretches["life"]]).with_columns(
        stretches["age"], widowed=stretches["widowed"] == 1, alive_2=False
    )
    before, after = (
        annuity.survival(then, basis, stretches[name])["alive"] for name in ("begins", "ends")
    )
    years = (ends - begins) / YEAR
    return stretches.select(
        "sex",
        "amount",
        age_band=age_band(band * BAND),
        exposure=years,
        died=(pl.col("dies") & pl.col("life").is_last_distinct()).cast(pl.Int64),
        expected=pl.min_horizontal(
            pl.lit((before / after).log().fill_nan(None)), GREATEST_FORCE * years
        ),
    )
