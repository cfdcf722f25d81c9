"""The part of an instalment in arrears that has accrued when the first life dies."""

import polars as pl

from .contract import FIRST_PAY_DATE, Contract, month_after
from .payments import SumOnDeath


def add(contract: Contract) -> Contract:
    if contract.lacks("proportionate"):
        return contract
    for_life = contract.streams[-1]
    accrued = SumOnDeath(
        month_after(contract.guaranteed_until - 1),
        month_after(for_life.end - 1),
        accrued=pl.lit(True),
        second_alive=for_life.both,
        second_dead=for_life.first_only,
    )
    # In advance, the period of death has been paid already.
    return contract.with_sum(pl.col("proportionate") & (FIRST_PAY_DATE == 1), accrued)
