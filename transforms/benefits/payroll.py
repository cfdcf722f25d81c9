"""The value of the pay of members in service over the coming year."""

from functools import partial

import numpy as np
import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.transforms.assumptions import pay
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.inflation import index_growth
from dewitt.transforms.assumptions.interest import discount
from dewitt.transforms.assumptions.survival import IN_LIFE_TABLE, Survival

from .own_rate import own_discount
from .payments import Payments

COLUMNS = ("payroll", "member_contributions")


def payrolls(payments: Payments, survival: Survival, basis: Basis) -> pl.DataFrame:
    """Each policy's `COLUMNS`, for a salary of 1. A month's pay is due at its middle, if the member
    is then alive, for the part of it that is served."""
    found = np.zeros((2, len(payments)))
    if (ways := payments.ways) is None:
        return pl.DataFrame(dict(zip(COLUMNS, found, strict=True)))
    policy, leaves, chance = (ways[name].to_numpy() for name in ("policy", "leaves", "chance"))
    lives = payments.first_choices.select(*IN_LIFE_TABLE, "own_force", "own_place")
    members = ways.unique("policy", keep="first", maintain_order=True)
    for opens in range(0, YEAR, MONTH):
        served = np.bincount(policy, chance * ((leaves - opens) / MONTH).clip(0, 1), len(payments))
        lives = lives.with_columns(time=opens + MONTH / 2)
        time, curve = pl.col("time"), basis.curve.before_start or basis.curve
        worth = lives.select(survival.probability(time) * discount(curve, time)).to_series()
        worth = (worth * own_discount(lives, basis.rate_column, time)).to_numpy() * served / 12
        for (number,), rows in members.group_by("entry"):
            entry, at = basis.actives[number], rows["policy"].to_numpy()
            times = np.full(len(at), opens + MONTH // 2)
            growth = pay.pay(
                entry, basis, partial(index_growth, basis), rows["age"].to_numpy(), times
            )
            found[:, at] += np.outer([1, entry.member_rate], worth[at] * growth)
    return pl.DataFrame(dict(zip(COLUMNS, found, strict=True)))


def once_for_each_member(policies: pl.DataFrame) -> pl.DataFrame:
    """A member's tranches all have the same pay, so they share the largest of their `COLUMNS`."""
    if not policies["payroll"].max():
        return policies
    is_paid = pl.col("payroll") > 0
    shared = (pl.col(COLUMNS).max() * is_paid / is_paid.sum().clip(lower_bound=1)).over("life_id")
    is_member = pl.col("life_id").is_not_null()
    return policies.with_columns(pl.when(is_member).then(shared).otherwise(pl.col(COLUMNS)))
