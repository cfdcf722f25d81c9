"""Instalments that are paid in full whoever is alive, if the first life reaches the start."""

from dataclasses import replace

import polars as pl

from .contract import Contract, pay_date_after
from .payments import ONE


def add(contract: Contract) -> Contract:
    *earlier, for_life = contract.streams
    end = pay_date_after(pl.col("guarantee_years")).clip(for_life.first, for_life.end)
    end = pl.when("died_before_start").then(for_life.first).otherwise(end)
    guaranteed = replace(for_life, end=end, both=ONE, first_only=ONE, second_only=ONE, neither=ONE)
    return replace(contract, streams=(*earlier, guaranteed, replace(for_life, first=end)))
