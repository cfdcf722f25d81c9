"""Kannisto's tail, for a table that stops early."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from dewitt.schemas.basis import MortalityTable
from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import OWN_SECTION, doubt, note

FITTED_AGES = 20
# From the first age, a table's own rates show its tail. That is carried on to the second.
OLD_AGE, TAIL_AGE = 90, 120


def with_any_tail_needed(table: MortalityTable) -> MortalityTable:
    """For a table that is to serve for life. Nobody means that all who reach its end then die."""
    if (end := table.open_from) is None:
        return table
    table, stops = replace(table, open_from=None), f"It stops after age {end - 1}"
    if end >= OLD_AGE:
        with suppress(InputError):
            fitted = note(f"{stops}, and is carried on to {TAIL_AGE}.", place=table.name)
            longer = with_kannisto_tail(table, TAIL_AGE, end)
            return replace(longer, notices=(*table.notices, fitted))
    unsure = doubt(
        "short_table",
        f"{stops}, so nobody is taken to outlive the next year.",
        f"extend_to = {TAIL_AGE}    # which fits a Kannisto tail" if end < OLD_AGE else None,
        OWN_SECTION,
        place=table.name,
    )
    return replace(table, notices=(*table.notices, unsure))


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
