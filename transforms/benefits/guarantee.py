"""Instalments that are due whoever is alive, once the first life has reached the start."""

import polars as pl

from .annuity import MEMBER_SHARE, SURVIVOR_SHARE
from .contract import FIRST_DUE, GUARANTEE_END, Contract, month_after
from .payments import ONE, LumpSum, Stream

_AS_LUMP_SUM = pl.col("guarantee_paid").eq_missing("lump_sum")
# Whether guaranteed instalments are still to come.
IS_RUNNING = ~pl.col("died_before_start") & ~_AS_LUMP_SUM & (GUARANTEE_END > FIRST_DUE)


def add(contract: Contract) -> Contract:
    """It makes each share up to 1. With `overlap`, it is paid on top of the survivor's."""
    member, survivor = ((1 - share).clip(lower_bound=0) for share in (MEMBER_SHARE, SURVIVOR_SHARE))
    top_up = Stream(
        FIRST_DUE,
        GUARANTEE_END,
        first_only=member,
        second_only=pl.when("overlap").then(1.0).otherwise(survivor),
        neither=ONE,
    )
    contract = contract.with_stream("guarantee", IS_RUNNING, top_up)
    if contract.lacks("guarantee_paid"):
        return contract
    missed = LumpSum(ONE, month_after(GUARANTEE_END - 1), remaining=ONE)
    return contract.with_sum("commuted_guarantee", _AS_LUMP_SUM, missed)
