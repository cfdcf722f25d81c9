"""A survivor's pension that begins at once if the first life dies before the start."""

import polars as pl

from .annuity import SURVIVOR_SHARE
from .contract import FIRST_PAY_DATE, OUTSTANDING, TERM_END, Contract
from .payments import Stream


def add(contract: Contract) -> Contract:
    if contract.lacks("death_in_deferment"):
        return contract
    applies = pl.col("death_in_deferment").eq_missing("immediately") & (SURVIVOR_SHARE > 0)
    shares = {"second_only": SURVIVOR_SHARE, "second_after_early_death": SURVIVOR_SHARE}
    stream = Stream(OUTSTANDING, pl.min_horizontal(FIRST_PAY_DATE, TERM_END), **shares)
    return contract.with_stream("early_survivor", applies, stream)
