"""The part of an instalment in arrears that has accrued when the first life dies."""

import polars as pl

from .annuity import JOINT_SHARE, MEMBER_SHARE
from .contract import FIRST_PAY_DATE, GUARANTEE_END, TERM_END, Contract, month_after
from .payments import ONE, LumpSum


def add(contract: Contract) -> Contract:
    if contract.lacks("proportionate"):
        return contract
    accrued = LumpSum(
        month_after(GUARANTEE_END - 1),
        month_after(TERM_END - 1),
        accrued=ONE,
        second_alive=JOINT_SHARE,
        second_dead=MEMBER_SHARE,
    )
    # In advance, the period of death has been paid already.
    return contract.with_sum(
        "proportionate", pl.col("proportionate") & (FIRST_PAY_DATE == 1), accrued
    )
