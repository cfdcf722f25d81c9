"""What is left of a premium after the instalments, refunded in cash or by further instalments."""

from dataclasses import replace

import numpy as np
import polars as pl

from dewitt.schemas.benefit_rules import IS_FORFEITED_EARLY
from dewitt.schemas.policies import HAS_LEFT

from .contract import FIRST_PAY_DATE, OUTSTANDING, TERM_END, Contract
from .payments import Minimum, columns_of, level_stretches


def add(contract: Contract) -> Contract:
    if contract.lacks("refund"):
        return contract
    needed = pl.col("refund").is_not_null() & pl.col("paid_to_date").is_null()
    scheduled = scheduled_total(contract, needed)
    left = pl.col("refund_amount") - pl.col("paid_to_date").fill_null(scheduled)
    minimum = Minimum(
        pl.when(pl.col("refund").is_not_null(), ~HAS_LEFT)
        .then(left.clip(lower_bound=0))
        .otherwise(0.0),
        on_first_life=pl.col("refund_on").eq_missing("first_life"),
        by_instalments=pl.col("refund").eq_missing("instalments"),
        from_start=IS_FORFEITED_EARLY,
    )
    return replace(contract, minimum=minimum)


def scheduled_total(contract: Contract, needed: pl.Expr) -> pl.Series:
    """Of the instalments that are no longer outstanding, in full."""
    past = contract.terms.with_columns(
        **columns_of(contract.instalment),
        first=FIRST_PAY_DATE,
        end=pl.min_horizontal(OUTSTANDING, TERM_END),
        row=pl.int_range(pl.len()),
    ).filter(needed & (pl.col("end") > pl.col("first")))
    paid = level_stretches(past, contract.indices)
    rows, amounts = paid.select("row", pl.col("instalment") * pl.col("count")).collect()
    totals = np.bincount(rows.to_numpy(), amounts.to_numpy(), contract.terms.height)
    return pl.Series(totals, dtype=pl.Float64)
