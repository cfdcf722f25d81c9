"""Each life as the engine sees it: its age, and which rates apply to it."""

from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.policies import has_life
from dewitt.schemas.settings import Code, When
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of, whole_years

LIFE_TERMS = ("alive", "entry", "age", "birth_year", "selection_age", "multiplier", "rating")


def life_terms(life: str, basis: Basis, valuation_date: date, schema: pl.Schema) -> list[pl.Expr]:
    """The `LIFE_TERMS` of the life whose policy columns end in `life`. Its age is in days."""
    today = day_number_of(valuation_date)
    # Rounding lets an age such as 65.1 fall on the whole day that it means.
    exact_age = pl.coalesce(
        today - day_number(pl.col(f"birth_date{life}")), (pl.col(f"age{life}") * YEAR).round(7)
    ).cast(pl.Float64)
    selected = pl.coalesce("selection_date", "start_date")
    since_selection = (today - day_number(selected)).fill_null(0).clip(lower_bound=0)
    if basis.age_basis == "exact":
        age = exact_age
        selection_age = whole_years(age - since_selection)
    else:
        rounding = YEAR / 2 if basis.age_basis == "nearest" else 0
        age = whole_years(exact_age + rounding).cast(pl.Float64) * YEAR
        selection_age = whole_years(age) - since_selection // YEAR
    selects = any(entry.table.select is not None for entry in basis.mortality)
    dead = (pl.col(f"death_date{life}") <= valuation_date).fill_null(False)
    terms = (
        has_life(life) & ~dead,
        _entry(life, basis, schema),
        age,
        whole_years(today - exact_age),
        selection_age if selects else pl.lit(0, pl.Int64),
        pl.col(f"mortality_multiplier{life}"),
        pl.col(f"age_rating{life}"),
    )
    return [term.alias(name + life) for name, term in zip(LIFE_TERMS, terms, strict=True)]


def _entry(life: str, basis: Basis, schema: pl.Schema) -> pl.Expr:
    """The position of the first mortality entry that matches, or null."""
    return pl.coalesce(
        pl.when(matches(entry.when, life, schema)).then(pl.lit(position, pl.Int64))
        for position, entry in enumerate(basis.mortality)
    )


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
        return column.cast(pl.Float64, strict=False) == number
    return column.cast(pl.String) == code
