"""The shares that are paid according to which of two lives are alive."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.policies import has_life, is_dead
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of

from .contract import Contract


def add(contract: Contract) -> Contract:
    (stream,), couple = contract.streams, has_life("_2")
    both = pl.col("joint_share").fill_null(1.0)
    survivor = pl.when(couple).then("survivor_share").otherwise(0.0)
    shared = replace(
        stream,
        both=both,
        first_only=pl.when(couple).then("member_share").otherwise(both),
        second_only=survivor,
        second_after_early_death=survivor * pl.col("death_in_deferment").ne_missing("nothing"),
    )
    return replace(contract, streams=(shared,))


def is_on_member_share(day: date) -> pl.Expr:
    """Whether the second life's death has changed what the first is now paid."""
    share, start = pl.col("member_share"), day_number(pl.col("start_date").fill_null(day))
    guaranteed = start + pl.col("guarantee_years") * YEAR > day_number_of(day)
    changed = (share > 1) | (share.is_between(0, 1, "none") & ~guaranteed)
    return has_life("_2") & is_dead("_2", day) & ~is_dead("", day) & changed


def before_member_share(policies: pl.DataFrame, day: date) -> pl.DataFrame:
    """From amounts now in payment to those that the shares apply to."""
    share = pl.when(is_on_member_share(day)).then("member_share").otherwise(1.0)
    return policies.with_columns(ratio(pl.col("annual_amount", "escalation_amount"), share))
