"""Instalments that are due whoever is alive, once the first life has reached the start."""

from dataclasses import replace

import polars as pl

from .contract import Contract, month_after, pay_date_after
from .payments import ONE, SumOnDeath


def add(contract: Contract) -> Contract:
    (for_life,), until = contract.streams, pay_date_after(pl.col("guarantee_years"))
    as_lump_sum = pl.col("guarantee_paid").eq_missing("lump_sum")
    end = until.clip(for_life.first, for_life.end)
    end = pl.when(pl.col("died_before_start") | as_lump_sum).then(for_life.first).otherwise(end)
    survivor = for_life.second_only
    guaranteed = replace(
        for_life,
        end=end,
        first_only=for_life.first_only.clip(lower_bound=1),
        second_only=pl.when("overlap").then(1 + survivor).otherwise(survivor.clip(lower_bound=1)),
        neither=ONE,
    )
    contract = replace(
        contract, streams=(guaranteed, replace(for_life, first=end)), guaranteed_until=until
    )
    if contract.lacks("guarantee_paid"):
        return contract
    missed = SumOnDeath(pl.lit(1), month_after(until - 1), remaining=pl.lit(True))
    return contract.with_sum(as_lump_sum, missed)
