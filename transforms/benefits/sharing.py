"""What the policies of one person share: the expenses, and the limit on cash."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.policies import (
    HAS_LEFT,
    IS_SPOUSE_KEPT,
    POLICIES_HELD,
    has_life,
    is_dead,
)
from dewitt.transforms.assumptions.calendar import years_between

from . import commutation
from .description import by_ways_out
from .matching import is_matched
from .members import term_years
from .spouses import has_no_second_life

# By these, in turn, one policy outlasts another.
_LASTING = ("end", "survivor", "guarantee_end")
_PERSON = "life_id"


def is_anything_shared(bases: Collection[Basis]) -> bool:
    return any(b.limits_cash or any(entry.per_policy for entry in b.expenses) for b in bases)


def claims(policies: pl.DataFrame, bases: Collection[Basis], day: date) -> pl.DataFrame:
    """What `shares` needs to know of each policy."""
    lives = ~is_dead("", day)
    has_share = pl.coalesce("survivor_share", "survivor_amount").ne_missing(0)
    known = has_life("_2") & ~is_dead("_2", day) & has_share
    may_be_assumed = has_no_second_life(day) & (lives | IS_SPOUSE_KEPT) & has_share
    assumed = may_be_assumed & is_matched(policies, "spouses", bases, day)

    start = years_between(pl.lit(day), pl.col("start_date").fill_null(day))
    term_end = (start + term_years(day)).fill_null(float("inf"))
    guarantee_end = pl.when(pl.col("guarantee_years") > 0).then(start + pl.col("guarantee_years"))
    end = pl.when(lives | known | assumed).then(term_end).otherwise(guarantee_end)
    pays = (pl.col("annual_amount") > 0) & ~HAS_LEFT & (term_years(day) > 0).fill_null(True)
    return policies.select(
        _PERSON,
        end=pl.when(pays, is_matched(policies, "expenses", bases, day)).then(end),
        # A known second life comes first, as a named basis may assume no spouse.
        survivor=pl.when(known).then(2).when(assumed).then(1).otherwise(0),
        guarantee_end=guarantee_end.fill_null(0.0).clip(lower_bound=0),
        cash=_cash(policies, bases, day),
    )


def _cash(policies: pl.DataFrame, bases: Collection[Basis], day: date) -> pl.Series:
    """What each would take with no limit, on the first basis that has one."""
    cash = pl.Series(dtype=pl.Float64).clear(policies.height)
    for basis in [basis for basis in bases if basis.limits_cash][:1]:
        rows = commutation.entry_of(policies, basis, day).is_not_null().arg_true()
        if len(rows):
            payments = by_ways_out(policies[rows], replace(basis, expenses=()), day)
            limited = commutation.cash_on(payments) * pl.col("cash_limit").is_not_null()
            cash.scatter(rows, payments.mean(payments.frame.select(limited).to_series()))
    return cash


def shares(claimed: pl.DataFrame) -> pl.DataFrame:
    """The stored columns, from the `claims` of a whole book.

    A person's expenses run while any of their policies does, so those that last longest bear them.
    """
    rows, bears = claimed.with_columns(bears=True), pl.col("bears")
    for name in _LASTING:
        longest = pl.when(bears).then(name).max().over(_PERSON)
        rows = rows.with_columns(bears=bears & pl.col(name).eq_missing(longest))
    has_others = pl.col(_PERSON).is_not_null() & (pl.len().over(_PERSON) > 1)
    sharing = pl.when(bears).then(bears.sum().over(_PERSON)).otherwise(0)
    # Rounding keeps it the same from night to night.
    part = (pl.col("cash") / pl.col("cash").sum().over(_PERSON)).round(9)
    return rows.select(
        pl.when(has_others).then(sharing).otherwise(1).cast(pl.Int64).alias(POLICIES_HELD.name),
        share_of_limit=pl.when(has_others, part.is_between(0, 1, "none")).then(part),
    )


def with_shares(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """For a book that is all in one frame."""
    policies = policies.with_columns(pl.lit(1, pl.Int64).alias(POLICIES_HELD.name))
    if not (is_anything_shared([basis]) and policies[_PERSON].count()):
        return policies
    return policies.with_columns(*shares(claims(policies, [basis], day)))
