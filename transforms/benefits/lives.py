"""Each life as the engine sees it: its age, and which rates apply to it."""

from collections.abc import Iterable
from datetime import date

import polars as pl

from dewitt.schemas.basis import LIFE_NAMES, Basis
from dewitt.schemas.policies import has_life, is_dead
from dewitt.schemas.settings import Code, When
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of, whole_years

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


def exact_age(life: str, day: date) -> pl.Expr:
    """In days. Rounding lets an age such as 65.1 fall on the whole day that it means."""
    by_date = day_number_of(day) - day_number(pl.col(f"birth_date{life}"))
    return pl.coalesce(by_date, (pl.col(f"age{life}") * YEAR).round(7)).cast(pl.Float64)


def life_terms(life: str, basis: Basis, valuation_date: date, schema: pl.Schema) -> list[pl.Expr]:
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
    unused, to_start = pl.lit(0, pl.Int64), days_to_start(valuation_date, schema)
    changes_at_start = not life and any(entry.before_start for entry in basis.mortality)
    entries = (e.when if e.life in (None, LIFE_NAMES[life]) else None for e in basis.mortality)
    terms = (
        has_life(life) & ~is_dead(life, valuation_date),
        first_match(entries, schema, life),
        age,
        whole_years(today - exact),
        selection_age if basis.selects else unused,
        whole_years(age + to_start) if changes_at_start else unused,
        is_dead("" if life else "_2", valuation_date) if basis.has_widowed_rates else pl.lit(False),
        first_match(basis.populations, schema, life).fill_null(NO_POPULATION),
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


def first_match(entries: Iterable[When | None], schema: pl.Schema, life: str = "") -> pl.Expr:
    """The position of the first entry that matches, or null. None matches nothing."""
    positions = (
        pl.when(matches(when, life, schema)).then(pl.lit(position, pl.Int64))
        for position, when in enumerate(entries)
        if when is not None
    )
    return pl.coalesce(*positions, pl.lit(None, pl.Int64))


def matches(when: When, life: str, schema: pl.Schema) -> pl.Expr:
    tests = [pl.lit(True)]
    for key, wanted in when.items():
        name = key + life if key == "sex" else key
        codes: list[Code] = wanted if isinstance(wanted, list) else [wanted]
        column = pl.col(name) if name in schema else pl.lit(None)
        for_numbers = name in schema and schema[name].is_numeric()
        tests.append(pl.any_horizontal(_equals(column, code, for_numbers) for code in codes))
    return pl.all_horizontal(tests)


def _equals(column: pl.Expr, code: Code, for_numbers: bool) -> pl.Expr:
    if isinstance(code, bool):
        return column.cast(pl.String).str.to_lowercase() == str(code).lower()
    if for_numbers or not isinstance(code, str):
        number = pl.lit(code).cast(pl.Float64, strict=False)
        return (column if for_numbers else column.cast(pl.String)).cast(
            pl.Float64, strict=False
        ) == number
    return column.cast(pl.String) == code
