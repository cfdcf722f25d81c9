"""Kannisto's tail, for a table that stops early."""

from dataclasses import replace

import numpy as np
import polars as pl

from dewitt.schemas.basis import MortalityTable
from dewitt.schemas.errors import InputError

FITTED_AGES = 20


def with_kannisto_tail(
    table: MortalityTable, last_age: int, open_age: int | None
) -> MortalityTable:
    """Carry a table on to `last_age`, where q is 1, with the logit of the force linear in age.

    The line is fitted to the last 20 published ages. A closing rate of 1, or the rate of an open
    interval, is not a yearly rate, so the tail replaces it.
    """

    def extended(rates: pl.DataFrame) -> pl.DataFrame:
        if rates["age"][-1] >= last_age:
            return rates
        kept = rates.filter((pl.col("qx") < 1) & (pl.col("age") < (open_age or last_age)))
        force = -(-pl.col("qx")).log1p()
        fitted = (
            kept.tail(FITTED_AGES)
            .filter(force > 0, force < 1)
            .select("age", (force / (1 - force)).log())
        )
        slope, intercept = (
            np.polyfit(fitted["age"], fitted["qx"], 1) if fitted.height >= 5 else (0.0, 0.0)
        )
        if slope <= 0:
            raise InputError(
                f"{table.name}: its last rates do not rise, so no tail fits. Leave `extend_to` out."
            )
        ages = np.arange(kept["age"][-1] + 1, last_age + 1)
        tail = np.where(
            ages == last_age, 1.0, -np.expm1(-1 / (1 + np.exp(-intercept - slope * ages)))
        )
        added = pl.DataFrame({"age": ages, "qx": tail})
        return pl.concat([kept, added], how="diagonal").fill_null(strategy="forward")

    parts = table.rates.partition_by(table.by) if table.by else [table.rates]
    rates = pl.concat(map(extended, parts))
    if rates.equals(table.rates):
        return table
    return replace(table, name=f"{table.name}, with a Kannisto tail to {last_age}", rates=rates)
