"""Fixed increases, by a rate or by an amount, at each anniversary of the start."""

from dataclasses import replace

import polars as pl

from dewitt.transforms.assumptions.arithmetic import power, ratio

from .contract import FIRST_PAY_DATE, PER_YEAR, Contract

ANNIVERSARIES = ((pl.col("months_past") - 1) // 12).clip(lower_bound=0)
_GROWTH = 1 + pl.col("escalation_rate")


def escalated(amount: pl.Expr, increase: pl.Expr, years: pl.Expr) -> pl.Expr:
    """So many anniversaries later, or earlier. Where it is negative, nothing is paid."""
    return amount * power(_GROWTH, years) + increase * years


def add(contract: Contract) -> Contract:
    (stream,) = contract.streams
    # An instalment in arrears may still be outstanding from the policy year that has just ended.
    policy_year = (stream.first.cast(pl.Int64) - FIRST_PAY_DATE) // PER_YEAR
    increase = ratio(pl.col("escalation_amount"), PER_YEAR)
    amount = escalated(stream.amounts.amount, increase, policy_year - ANNIVERSARIES)
    amounts = replace(
        stream.amounts,
        opening=amount.clip(lower_bound=0),
        amount=amount,
        first_change=(policy_year + 1) * PER_YEAR + FIRST_PAY_DATE,
        growth=_GROWTH,
        increase=increase,
    )
    return replace(contract, streams=(replace(stream, amounts=amounts),))
