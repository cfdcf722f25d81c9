"""A fixed sum on the first life's death, at any time up to the end of the term."""

import polars as pl

from .contract import FIRST_MONTH, MONTH_AFTER_TERM, Contract
from .payments import LumpSum


def add(contract: Contract) -> Contract:
    if contract.lacks("death_benefit"):
        return contract
    amount = pl.col("death_benefit").fill_null(0.0)
    return contract.with_sum(
        "death_benefit", amount > 0, LumpSum(FIRST_MONTH, MONTH_AFTER_TERM, amount)
    )
