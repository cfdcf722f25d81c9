"""Mortality from a formula: the classical laws."""

import math

import polars as pl

from dewitt.schemas.basis import MAX_YEARS, Law, MortalityTable
from dewitt.schemas.errors import InputError

# A law's table ends where so much force has acted that 1 − q, or survival, is lost in rounding.
NEGLIGIBLE = 36.0
LONGEST = 40_000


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
