"""Mortality from a formula: the classical laws, and Kannisto's tail for a short table."""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from dewitt.schemas.basis import Law, MortalityTable
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import MAX_YEARS

# A law's table ends where so much force has acted that 1 − q, or survival, is lost in rounding.
NEGLIGIBLE = 36.0
LONGEST = 40_000
FITTED_AGES = 20


def makeham(constant: float, scale: float, growth: float) -> MortalityTable:
    """The force of mortality at age x is `constant + scale × growth^x`."""
    if constant < 0 or scale < 0 or (scale > 0 and growth <= 1):
        raise InputError("A law needs a constant and a scale of 0 or more, and a growth above 1.")
    rates: list[float] = []
    beyond_oldest = 0.0
    for age in range(LONGEST):
        force = constant + (scale * growth**age * (growth - 1) / math.log(growth) if scale else 0)
        beyond_oldest += force * (age >= MAX_YEARS)
        if max(force, beyond_oldest) > NEGLIGIBLE:
            frame = pl.DataFrame({"age": range(age + 1), "qx": [*rates, 1.0]})
            formula = f"{constant:g} + {scale:g} × {growth:g}^x" if scale else f"{constant:g}"
            return MortalityTable(
                f"Force {formula}", "law", frame, law=Law(constant, scale, growth)
            )
        rates.append(-math.expm1(-force))
    raise InputError("Lives under this law last too long to value. Use a force of 0.001 or more.")


def gompertz(scale: float, growth: float) -> MortalityTable:
    """The force of mortality at age x is `scale × growth^x`."""
    return makeham(0.0, scale, growth)


def constant_force(force: float) -> MortalityTable:
    """The same force of mortality at every age."""
    return makeham(force, 0.0, 1.0)


def uniform(limit: int) -> MortalityTable:
    """De Moivre's law: deaths fall evenly from birth to the whole age `limit`."""
    if limit != int(limit) or limit < 1:
        raise InputError("The limiting age must be a whole number above 0.")
    ages = range(int(limit))
    rates = pl.DataFrame({"age": ages, "qx": [1 / (limit - age) for age in ages]})
    return MortalityTable(f"Uniform to age {limit}", "law", rates, law=Law(linear=True))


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
