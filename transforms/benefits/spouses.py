"""A second life for each first life that has none, where the basis assumes one."""

from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.benefit_settings import Spouse
from dewitt.schemas.policies import IS_SPOUSE_KEPT, has_life, is_dead
from dewitt.transforms.assumptions.arithmetic import by_age, ratio
from dewitt.transforms.assumptions.calendar import YEAR

from .lives import exact_age
from .matching import first_match, of_entry
from .payments import Payments


def entry_of(policies: pl.DataFrame, basis: Basis, day: date) -> pl.Series:
    return first_match(policies, basis.conditions["spouses"], day)


def has_no_second_life(day: date) -> pl.Expr:
    """A row that records a spouse's death has had its second life."""
    return ~has_life("_2") & ~is_dead("_2", day)


def is_assumed(policies: pl.DataFrame, basis: Basis, day: date) -> pl.Series:
    alone = has_no_second_life(day) & (~is_dead("", day) | IS_SPOUSE_KEPT)
    return policies.select(alone).to_series() & entry_of(policies, basis, day).is_not_null()


def second_lives(policies: pl.DataFrame, basis: Basis, day: date) -> dict[str, pl.Expr]:
    """The columns that describe each policy's second life, assumed or not."""
    given = ratio(pl.col("survivor_amount"), pl.col("annual_amount")).fill_nan(0.0)
    columns = {
        "survivor_share": pl.col("survivor_share").fill_null(given),
        "spouse_probability": pl.col("spouse_probability"),
    }
    if basis.first_life_only:
        widowed = is_dead("", day) | is_dead("_2", day)
        return columns | {name: pl.when(widowed).then(name) for name in ("birth_date_2", "age_2")}
    if not basis.spouses:
        return columns
    assumed, entry = (
        pl.lit(is_assumed(policies, basis, day)),
        pl.lit(entry_of(policies, basis, day)),
    )
    age = ratio(exact_age("", day), YEAR)

    spouse = {
        "age_2": age + of_entry(entry, [pl.lit(spouse.age_difference) for spouse in basis.spouses]),
        "sex_2": pl.col("sex").replace({"M": "F", "F": "M"}),
        "mortality_multiplier_2": pl.lit(1.0),
        "age_rating_2": pl.lit(0, pl.Int64),
        "member_share": pl.col("member_share").fill_null(1.0),
        "survivor_share": columns["survivor_share"].fill_null(
            of_entry(entry, [pl.lit(spouse.survivor_share, pl.Float64) for spouse in basis.spouses])
        ),
        "spouse_probability": columns["spouse_probability"].fill_null(
            of_entry(entry, [_probability(spouse, age) for spouse in basis.spouses])
        ),
    }
    return {
        name: pl.when(assumed).then(value).otherwise(columns.get(name, pl.col(name)))
        for name, value in spouse.items()
    }


def with_second_lives(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """With every second life written out."""
    return policies.with_columns(**second_lives(policies, basis, day))


def _probability(spouse: Spouse, age: pl.Expr) -> pl.Expr:
    chance = spouse.probability
    return by_age(chance, age).clip(0, 1) if isinstance(chance, dict) else pl.lit(chance)


def with_and_without(payments: Payments) -> Payments:
    """A second life may not exist, and the first is then paid as if both were alive.

    Usually that is the same as if the second had died, so that the chance `exists_2` need only
    multiply its survival. Otherwise there is a second choice, of the first life alone.
    """
    alone = {}
    for stream in (*payments.streams, *payments.expenses):
        alone[f"{stream}_first_only"] = pl.col(f"{stream}_both")
    alone |= {f"{due}_second_dead": pl.col(f"{due}_second_alive") for due in payments.sums}
    is_as_if_dead = pl.all_horizontal(
        "alive", ~pl.col("has_widowed_rates"), *(pl.col(name) == to for name, to in alone.items())
    )
    for stream in (*payments.streams, *payments.expenses):
        alone[f"{stream}_second_only"] = pl.col(f"{stream}_neither")
    chance = pl.when("alive_2").then("spouse_probability").fill_null(1.0)
    payments = payments.with_columns(exists_2=pl.when(is_as_if_dead).then(chance).otherwise(1.0))
    apart = payments.frame.select(pl.when(is_as_if_dead).then(1.0).otherwise(chance)).to_series()
    return payments.split(apart, alive_2=pl.lit(False), **alone)
