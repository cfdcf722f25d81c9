"""Fixed increases, by a rate or by an amount, at each anniversary of the start."""

import polars as pl

from dewitt.transforms.assumptions.arithmetic import power, ratio

from .contract import PER_YEAR, Contract

ANNIVERSARIES = ((pl.col("months_past") - 1) // 12).clip(lower_bound=0)
_GROWTH = 1 + pl.col("escalation_rate")


def escalated(amount: pl.Expr, increase: pl.Expr, years: pl.Expr) -> pl.Expr:
    """So many anniversaries later, or earlier. Where it is negative, nothing is paid."""
    return amount * power(_GROWTH, years) + increase * years


def add(contract: Contract) -> Contract:
    (stream,) = contract.streams
    increase = ratio(pl.col("escalation_amount"), PER_YEAR)
    at_start = escalated(stream.amounts.amount, increase, -ANNIVERSARIES)
    return contract.with_amounts(
        opening=at_start.clip(lower_bound=0), amount=at_start, growth=_GROWTH, increase=increase
    )
