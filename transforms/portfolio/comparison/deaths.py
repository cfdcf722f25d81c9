"""What a later extract says became of each life of an earlier one.

`old` and `new` have the same policies, row for row. A row of `new` is null if the policy has gone.
"""

from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES
from dewitt.schemas.policies import IS_SPOUSE_KEPT, has_life
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of


def _born(policies: pl.DataFrame, life: str, day: date) -> pl.Series:
    by_age = day_number_of(day) - pl.col(f"age{life}") * YEAR
    return policies.select(pl.coalesce(day_number(pl.col(f"birth_date{life}")), by_age)).to_series()


def _dead(policies: pl.DataFrame, life: str, day: date) -> pl.Series:
    return (policies[f"death_date{life}"] <= day).fill_null(False)


def recorded(
    old: pl.DataFrame, new: pl.DataFrame, start: date, end: date, presumed_dead: pl.Series
) -> pl.DataFrame:
    """For each life of `old`, its `death_date`, and the `reversed_date` of a death that is taken
    back. The second life has `succeeded` to the row if it is now theirs alone.

    A death that is only implied is dated at the period's end. `presumed_dead` has a date where
    a policy's disappearance is taken for the death of the life being paid.
    """

    def same_birth(was: str, now: str) -> pl.Series:
        # An age may be rounded, or not brought up to date.
        by_age = old[f"birth_date{was}"].is_null() | new[f"birth_date{now}"].is_null()
        gap = (_born(old, was, start) - _born(new, now, end)).abs()
        return (gap <= by_age * 1.0 * YEAR).fill_null(False)

    other_sex = (old["sex"] != new["sex"]).fill_null(False)
    alone = new.select(has_life("") & ~has_life("_2")).to_series()
    as_second = same_birth("_2", "") & (other_sex | ~same_birth("", ""))
    is_named = new["survivor_of"].is_not_null() & old["survivor_of"].is_null()
    succeeded = alone & (as_second | (is_named & ~same_birth("", "")))
    first_was_dead = _dead(old, "", start)
    deaths = (
        pl.when(succeeded).then(end).otherwise(presumed_dead.fill_null(new["death_date"])),
        pl.when(succeeded)
        .then(new["death_date"])
        .when(presumed_dead.is_not_null() & first_was_dead)
        .then(presumed_dead)
        .otherwise(new["death_date_2"]),
    )
    return old.select(
        *(death.alias(f"death_date{life}") for life, death in zip(LIVES, deaths, strict=True)),
        *(
            pl.when(
                _dead(old, life, start), ~_dead(new, life, end), same_birth(life, life), ~succeeded
            )
            .then(f"death_date{life}")
            .alias(f"reversed_date{life}")
            for life in LIVES
        ),
        succeeded=succeeded,
    )


def spouses_found(
    old: pl.DataFrame, new: pl.DataFrame, succeeded: pl.Series | pl.Expr
) -> pl.Series:
    """The chance that each old second life exists, given the new row. One that was only assumed
    does if it is now recorded, or has `succeeded`. It is null while the row cannot say."""
    was_known = old.select(has_life("_2") & (pl.col("spouse_probability").fill_null(1.0) == 1))
    chance = (
        pl.when(pl.lit(was_known.to_series()) | succeeded)
        .then(1.0)
        .when(has_life("_2"))
        .then(pl.col("spouse_probability").fill_null(1.0))
        .when(~IS_SPOUSE_KEPT)
        .then(0.0)
    )
    return new.select(chance).to_series()
