"""Extracts that show the member's pension after a pop-up or a reduction."""

from datetime import date

import polars as pl

from dewitt.schemas.policies import SHARES_APPLIED, has_life, is_dead
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of


def is_on_member_share(day: date) -> pl.Expr:
    """Whether the second life's death has changed what the first is now paid."""
    share, start = pl.col("member_share"), day_number(pl.col("start_date").fill_null(day))
    guaranteed = start + pl.col("guarantee_years") * YEAR > day_number_of(day)
    changed = (share > 1) | (share.is_between(0, 1, "none") & ~guaranteed)
    return has_life("_2") & is_dead("_2", day) & ~is_dead("", day) & changed


def before_shares(policies: pl.DataFrame, day: date) -> pl.DataFrame:
    """Where the source has applied the share: from amounts now in payment to those before it."""
    share = pl.when("#member_share_applied", is_on_member_share(day)).then("member_share")
    amounts = ratio(pl.col("annual_amount", "escalation_amount"), share.otherwise(1.0))
    return policies.with_columns(amounts).drop(f"#{key}" for key in SHARES_APPLIED)
