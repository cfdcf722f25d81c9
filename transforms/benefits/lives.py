"""Each life as the engine sees it: its age, and which rates apply to it."""

from datetime import date

import polars as pl

from dewitt.schemas.basis import LIFE_NAMES, Basis
from dewitt.schemas.policies import HAS_LEFT, has_life, is_dead
from dewitt.transforms.assumptions.arithmetic import power
from dewitt.transforms.assumptions.calendar import (
    YEAR,
    add_months,
    day_number,
    day_number_of,
    whole_years,
    years_between,
)

from .matching import first_match

LIFE_TERMS = (
    "alive",
    "entry",
    "age",
    "birth_year",
    "selection_age",
    "age_at_start",
    "widowed",
    "population",
    "multiplier",
    "rating",
)
NO_POPULATION = -1
# A column that a way out of service may add, if it starts on another birthday.
AGE_AT_START = "#age_at_start"


def late_growth(first: pl.Expr, last: pl.Expr) -> pl.Expr:
    """Of a pension that is put off from one date to another."""
    years = years_between(first, last).clip(lower_bound=0)
    return power(1 + pl.col("late_increase"), years).fill_null(1.0)


# Up to the valuation date, which is then the start. A stored annual_amount includes it.
LATE_GROWTH = late_growth(pl.col("retirement_birthday"), pl.col("start_date"))


def exact_age(life: str, day: date) -> pl.Expr:
    """In days. Rounding lets an age such as 65.1 fall on the whole day that it means."""
    by_date = day_number_of(day) - day_number(pl.col(f"birth_date{life}"))
    return pl.coalesce(by_date, (pl.col(f"age{life}") * YEAR).round(7)).cast(pl.Float64)


def birthday(age: pl.Expr, day: date) -> pl.Expr:
    known = pl.col("birth_date").is_not_null()
    years = pl.when(known).then(age).otherwise(age - pl.col("age"))
    months = (12 * years + 0.5).floor().cast(pl.Int64)
    return add_months(pl.col("birth_date").fill_null(day), months)


def life_terms(
    life: str, basis: Basis, valuation_date: date, policies: pl.DataFrame
) -> list[pl.Expr]:
    """The `LIFE_TERMS` of the life whose policy columns end in `life`. Its age is in days."""
    today, exact = day_number_of(valuation_date), exact_age(life, valuation_date)
    selected = pl.coalesce("selection_date", "start_date")
    since_selection = (today - day_number(selected)).fill_null(0).clip(lower_bound=0)
    if basis.age_basis == "exact":
        age = exact
        selection_age = whole_years(age - since_selection)
    else:
        rounding = YEAR / 2 if basis.age_basis == "nearest" else 0
        age = whole_years(exact + rounding).cast(pl.Float64) * YEAR
        selection_age = whole_years(age) - since_selection // YEAR
    # Lives can share a life table where these make no difference.
    unused, to_start = pl.lit(0, pl.Int64), days_to_start(valuation_date, policies.schema)
    changes_at_start = not life and any(entry.before_start for entry in basis.mortality)
    on_birthday = pl.when(pl.col("retirement_birthday") == pl.col("start_date")).then(
        pl.coalesce(f"^{AGE_AT_START}$", "retirement_age").floor().cast(pl.Int64)
    )
    entries = [e.when if e.life in (None, LIFE_NAMES[life]) else None for e in basis.mortality]
    terms = (
        has_life(life) & ~is_dead(life, valuation_date) & ~HAS_LEFT,
        pl.lit(first_match(policies, entries, valuation_date, life)),
        age,
        whole_years(today - exact),
        selection_age if basis.selects else unused,
        on_birthday.fill_null(whole_years(age + to_start)) if changes_at_start else unused,
        is_dead("" if life else "_2", valuation_date) if basis.has_widowed_rates else pl.lit(False),
        pl.lit(
            first_match(policies, basis.populations, valuation_date, life).fill_null(NO_POPULATION)
        ),
        pl.col(f"mortality_multiplier{life}"),
        pl.col(f"age_rating{life}"),
    )
    return [term.alias(name + life) for name, term in zip(LIFE_TERMS, terms, strict=True)]


def days_to_start(day: date, schema: pl.Schema) -> pl.Expr:
    days = day_number(pl.col("start_date").fill_null(day)) - day_number_of(day)
    if "deferred_years" not in schema:
        return days
    # Half a year from 31 August is 180 days, which no date is.
    return pl.coalesce((pl.col("deferred_years") * YEAR).round().cast(pl.Int64), days)
