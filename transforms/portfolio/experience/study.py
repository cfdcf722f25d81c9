"""Actual against expected deaths of first lives, from one extract that has the dead too."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import COUNT, HAS_LEFT
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of, whole_years
from dewitt.transforms.assumptions.mortality import is_covered
from dewitt.transforms.assumptions.survival import survival_over
from dewitt.transforms.benefits.description import terms_of
from dewitt.transforms.benefits.members import term_years

from .exposures import BAND, age_band

# Under a name that no column of the user's has.
_EXPOSED = pl.col("#exposed").struct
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
    """A row for each person who was exposed, with when that `begins` and `ends` and whether it
    ends as the person `dies`. With no start date, it begins on the `first` day.

    The office would not hear of a death after the last of the person's terms, or after an exit.
    """
    person = ("life_id", pl.when(pl.col("life_id").is_null()).then("policy_id"))
    start, death = _time("start_date", first), _time("death_date", first).min().over(person)
    ends = pl.min_horizontal(start + (term_years(first) * YEAR).round(7), _time("exit_date", first))
    term_ends = ends.fill_null(float("inf")).max().over(person)
    observed = pl.min_horizontal(term_ends, day_number_of(last) - day_number_of(first))
    return (
        policies.with_columns(pl.col("start_date").fill_null(first))
        .sort("start_date", maintain_order=True)
        .with_columns(
            pl.col("annual_amount").sum().over(person),
            pl.struct(
                begins=start.clip(lower_bound=0),
                ends=pl.min_horizontal(death, observed),
                dies=(death <= term_ends)
                & (pl.col("death_date").min().over(person) <= last)
                & ~HAS_LEFT.all().over(person),
            ).alias("#exposed"),
        )
        .filter(pl.struct(person).is_first_distinct())
        .filter(_EXPOSED["begins"] < _EXPOSED["ends"])
        .collect()
    )


def _time(column: str, first: date) -> pl.Expr:
    return (day_number(pl.col(column)) - day_number_of(first)).cast(pl.Float64)


def exposures(lives: pl.DataFrame, basis: Basis, day: date, first: date) -> pl.DataFrame:
    """A row for each stretch of a life in one age band, married or widowed. Times run from
    `first`. A life is `covered` if its table has rates for all of its stretches."""
    basis = replace(basis, age_basis="exact", spouses=(), expenses=(), commutation=())
    alive = lives.with_columns(
        pl.lit(None, pl.Date).alias(name) for name in ("death_date", "death_date_2", "exit_date")
    )
    terms = terms_of(alive, basis, day)
    for file, row in lives.filter(terms["entry"].is_null()).select("file", "row").head(1).rows():
        raise InputError(
            f"{file}, row {row}: no mortality entry matches; fill in the value, or add one."
        )

    age, band, widowed = pl.col("age"), pl.col("band"), pl.col("widowed")
    begins, ends, bereaved = pl.col("begins"), pl.col("ends"), pl.col("bereaved")
    stretches = (
        lives.select(
            pl.col("sex").fill_null("unknown"),
            COUNT,
            amount="annual_amount",
            life=pl.int_range(pl.len()),
            age=terms["age"] - (day_number_of(day) - day_number_of(first)),
            begins=_EXPOSED["begins"],
            ends=_EXPOSED["ends"],
            bereaved=_time("death_date_2", first).fill_null(float("inf"))
            if basis.has_widowed_rates
            else float("inf"),
            dies=_EXPOSED["dies"].fill_null(False),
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
    then = terms[stretches["life"]].with_columns(
        age=stretches["age"] + stretches["begins"], widowed=stretches["widowed"] == 1, alive_2=False
    )
    days = stretches["ends"] - stretches["begins"]
    survives = survival_over(then, basis, days)["alive"].fill_nan(0.0)
    return stretches.select(
        "sex",
        "amount",
        "life",
        age_band=age_band(band * BAND),
        exposure=COUNT * (days / YEAR),
        died=COUNT * (pl.col("dies") & pl.col("life").is_last_distinct()),
        expected=COUNT * -survives.log(),
        covered=is_covered(then, "", basis) & (survives > 0),
    ).with_columns(pl.col("covered").all().over("life"))
