"""A partition's value under other assumptions."""

from dataclasses import replace
from datetime import date
from functools import partial

import polars as pl

from dewitt.schemas.basis import LIVES, Basis, Curve, ImprovementScale, Mortality
from dewitt.schemas.config import Scenario
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.inflation import with_indices_shifted
from dewitt.transforms.benefits.description import describe
from dewitt.transforms.benefits.payments import Payments
from dewitt.transforms.portfolio.valuing import expenses

ONE_BASIS_POINT = Scenario(name="ie01", inflation_shift=0.0001)


def moves_only_interest(scenario: Scenario) -> bool:
    return scenario.changes <= {"rate", "interest_shift"}


def stressed_curve(curve: Curve, scenario: Scenario) -> Curve:
    return (curve if scenario.rate is None else Curve.flat(scenario.rate)).shifted(
        scenario.interest_shift
    )


def stressed_lives(payments: Payments, scenario: Scenario) -> Payments:
    return payments.with_columns(
        pl.col([f"multiplier{life}" for life in LIVES]) * scenario.mortality_multiplier,
        pl.col([f"rating{life}" for life in LIVES]) + scenario.age_shift,
    )


class Stresses:
    """Policies, described once, to be valued in many scenarios."""

    def __init__(self, policies: pl.DataFrame, basis: Basis, day: date) -> None:
        self.policies, self.basis, self.day = policies, basis, day
        self.payments = describe(policies, basis, day)

    def figures(self, scenario: Scenario, *, variance: bool = False) -> pl.DataFrame:
        """Each policy's `epv`, its `reserve`, which has the expenses too, and any `variance`."""
        improve = partial(_improved, this_year=self.day.year, shift=scenario.improvement_shift)
        basis = replace(
            with_indices_shifted(self.basis, scenario.inflation_shift),
            mortality=tuple(entry.changed(improve) for entry in self.basis.mortality),
            curve=stressed_curve(self.basis.curve, scenario),
        )
        payments = (
            describe(self.policies, basis, self.day) if scenario.inflation_shift else self.payments
        )
        payments = stressed_lives(payments, scenario)
        figures = annuity.figures(payments, basis, variance=variance)
        epv = figures["epv"]
        costs = expenses.per_policy(payments, basis, epv) + expenses.shares(payments, basis) * epv
        return figures.with_columns(reserve=epv + costs)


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
