"""The premium, returned in cash if the first life dies before the start."""

import polars as pl

from dewitt.schemas.benefit_rules import IN_USE

from .contract import FIRST_MONTH, MONTH_AFTER_START, Contract
from .payments import LumpSum


def add(contract: Contract) -> Contract:
    if contract.lacks("early_death"):
        return contract
    premium = LumpSum(FIRST_MONTH, MONTH_AFTER_START, pl.col("refund_amount").fill_null(0.0))
    return contract.with_sum("premium", IN_USE["early_death"], premium)
