"""A partition's value under other assumptions."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES, Basis, Curve, ImprovementScale, Mortality
from dewitt.schemas.config import Scenario
from dewitt.transforms import annuity
from dewitt.transforms.benefits.payments import Payments


def moves_only_interest(scenario: Scenario) -> bool:
    return (scenario.mortality_multiplier, scenario.age_shift, scenario.improvement_shift) == (
        1,
        0,
        0,
    )


def only_multiplies(scenario: Scenario) -> bool:
    return scenario.model_dump(exclude_defaults=True).keys() <= {"name", "mortality_multiplier"}


def stressed_curve(curve: Curve, scenario: Scenario) -> Curve:
    return (curve if scenario.rate is None else Curve.flat(scenario.rate)).shifted(
        scenario.interest_shift
    )


def stressed_lives(payments: Payments, scenario: Scenario) -> Payments:
    return payments.with_columns(
        pl.col([f"multiplier{life}" for life in LIVES]) * scenario.mortality_multiplier,
        pl.col([f"rating{life}" for life in LIVES]) + scenario.age_shift,
    )


def stressed_moments(
    payments: Payments, basis: Basis, day: date, scenario: Scenario, *, variance: bool = False
) -> pl.DataFrame:
    mortality = tuple(
        _improved(entry, day.year, scenario.improvement_shift) for entry in basis.mortality
    )
    basis = replace(basis, mortality=mortality, curve=stressed_curve(basis.curve, scenario))
    return annuity.figures(stressed_lives(payments, scenario), basis, variance=variance)


def _improved(entry: Mortality, this_year: int, shift: float) -> Mortality:
    """Improvement that has happened already is left alone."""
    if not shift:
        return entry
    none = pl.DataFrame({"age": [0], "rate": [0.0]})
    rates = entry.improvement.rates if entry.improvement else none
    if "year" not in rates.columns:
        rates = rates.with_columns(year=pl.lit(this_year, pl.Int64))
    first, last = rates.select(first=pl.min("year"), last=pl.max("year")).row(0)
    years = pl.select(wanted=pl.int_range(min(first, this_year), max(last, this_year + 1) + 1))
    rates = years.with_columns(year=pl.col("wanted").clip(first, last)).join(rates, on="year")
    shifted = rates.select(
        "age", rate=pl.col("rate") + shift * (pl.col("wanted") > this_year), year="wanted"
    )
    base_year = entry.base_year if entry.improvement else this_year
    return replace(
        entry, improvement=ImprovementScale("stressed", "", shifted), base_year=base_year
    )
