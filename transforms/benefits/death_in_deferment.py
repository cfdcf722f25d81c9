"""A survivor's pension that begins at once if the first life dies before the start."""

from dataclasses import replace

import polars as pl

from .annuity import INSTALMENT
from .contract import FIRST_PAY_DATE, OUTSTANDING, START, Contract
from .indices import TODAY
from .payments import Amounts, Stream


def add(contract: Contract) -> Contract:
    if contract.lacks("death_in_deferment"):
        return contract
    share = contract.streams[-1].second_only
    applies = pl.col("death_in_deferment").eq_missing("immediately") & (share > 0)
    first, revalued = OUTSTANDING.cast(pl.Int64), pl.col("revaluation").is_not_null()
    # A revalued amount changes on every pay date, the first included.
    amounts = Amounts(
        INSTALMENT,
        INSTALMENT,
        first_change=first,
        every=pl.lit(1, pl.Int64),
        index=pl.when(revalued).then(contract.indices.row("revaluation")).otherwise(0),
        index_day=TODAY + START + (first - 1) * pl.col("step"),
    )
    end = pl.when(applies).then(FIRST_PAY_DATE.clip(lower_bound=first)).otherwise(first)
    early = Stream(
        OUTSTANDING,
        end.cast(pl.Float64),
        amounts,
        second_only=share,
        second_after_early_death=share,
    )
    return replace(contract, streams=(early, *contract.streams))
