"""A fixed sum on the first life's death, up to the end of the term or only until the start."""

import polars as pl

from dewitt.schemas.benefit_rules import IS_FORFEITED_EARLY

from .contract import FIRST_MONTH, MONTH_AFTER_START, MONTH_AFTER_TERM, Contract
from .payments import LumpSum


def add(contract: Contract) -> Contract:
    if contract.lacks("death_benefit"):
        return contract
    amount = pl.col("death_benefit").fill_null(0.0)
    first = pl.max_horizontal(FIRST_MONTH, pl.when(IS_FORFEITED_EARLY).then(MONTH_AFTER_START))
    until_start = pl.when(pl.col("death_benefit_until") == "start").then(MONTH_AFTER_START)
    end = pl.min_horizontal(MONTH_AFTER_TERM, until_start)
    return contract.with_sum("death_benefit", amount > 0, LumpSum(first, end, amount))
