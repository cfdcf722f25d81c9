"""A twelfth of a yearly expense on each monthly date while a life with a share is alive, or a
guarantee runs."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from dewitt.transforms.assumptions.arithmetic import ratio

from .annuity import MEMBER_SHARE, SURVIVOR_SHARE
from .contract import (
    FIRST_MONTH,
    FIRST_PAY_DATE,
    GUARANTEE_END,
    MONTH_AFTER_TERM,
    Contract,
    month_after,
)
from .guarantee import IS_RUNNING
from .payments import ONE, Stream


def monthly(contract: Contract) -> pl.Expr:
    yearly = {at: entry.per_policy for at, entry in enumerate(contract.basis.expenses)}
    shared = pl.col("expense_entry").replace_strict(yearly, default=0.0, return_dtype=pl.Float64)
    sharing = pl.col("policies_held")
    return pl.when(sharing > 0).then(ratio(shared, 12 * sharing)).otherwise(0.0)


def streams(contract: Contract) -> Mapping[str, Stream]:
    """Their pay dates are the monthly dates."""
    if not contract.basis.expenses:
        return {}
    member, survivor = ((share > 0).cast(pl.Float64) for share in (MEMBER_SHARE, SURVIVOR_SHARE))
    while_alive = Stream(FIRST_MONTH, MONTH_AFTER_TERM, ONE, member, survivor, survivor)
    last = pl.min_horizontal(month_after(GUARANTEE_END - FIRST_PAY_DATE), MONTH_AFTER_TERM)
    guaranteed = Stream(
        FIRST_MONTH.clip(lower_bound=0),
        last,
        first_only=1 - member,
        second_only=1 - survivor,
        neither=ONE,
    )
    costs = replace(contract, streams={}).with_stream("expenses", pl.lit(True), while_alive)
    return costs.with_stream("guarantee_expenses", IS_RUNNING, guaranteed).streams
