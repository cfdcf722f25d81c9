"""Extracts that show a pension as it is now paid, after a death has changed its share."""

from datetime import date

import polars as pl

from dewitt.schemas.policies import HAS_LEFT, SHARES_APPLIED, has_life, is_dead
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of


def _changes_pension(share: pl.Expr, day: date) -> pl.Expr:
    """While a guarantee runs, no share is below 1."""
    start = day_number(pl.col("start_date").fill_null(day))
    guaranteed = start + pl.col("guarantee_years") * YEAR > day_number_of(day)
    guaranteed &= ~(pl.col("death_date") <= pl.col("start_date")).fill_null(False)
    as_instalments = pl.col("guarantee_paid").ne_missing("lump_sum") | ~is_dead("", day)
    return (share > 1) | (share.is_between(0, 1, "none") & ~(guaranteed & as_instalments))


def is_on_member_share(day: date) -> pl.Expr:
    """Whether the second life's death has changed what the first is now paid."""
    alone = has_life("_2") & is_dead("_2", day) & ~is_dead("", day) & ~HAS_LEFT
    return alone & _changes_pension(pl.col("member_share"), day)


def was_on_survivor_share(day: date) -> pl.Expr:
    """Whether the first life's death changed what was paid to the second, who may since have
    died."""
    outlived = (pl.col("death_date_2") > pl.col("death_date")).fill_null(True)
    alone = has_life("_2") & is_dead("", day) & outlived & ~HAS_LEFT
    return alone & _changes_pension(pl.col("survivor_share"), day)


def before_shares(policies: pl.DataFrame, day: date) -> pl.DataFrame:
    """Where the source has applied a share: from amounts in payment to those before it."""
    share = (
        pl.when("#member_share_applied", is_on_member_share(day))
        .then("member_share")
        .when("#survivor_share_applied", was_on_survivor_share(day))
        .then("survivor_share")
        .otherwise(1.0)
    )
    amounts = ratio(pl.col("annual_amount", "escalation_amount"), share)
    return policies.with_columns(amounts).drop(f"#{key}" for key in SHARES_APPLIED)
