"""A batch of policies on other assumptions. Nothing is described again."""

from dataclasses import replace
from functools import lru_cache

import polars as pl

from dewitt.schemas.basis import LIVES, Basis, Curve, ImprovementScale, Mortality
from dewitt.schemas.config import Scenario
from dewitt.transforms.assumptions.inflation import with_indices_shifted
from dewitt.transforms.benefits.payments import Payments

NO_CHANGE = Scenario(name="none")
ONE_BASIS_POINT = Scenario(name="ie01", inflation_shift=0.0001)


def changes_mortality(scenario: Scenario) -> bool:
    return bool(scenario.changes & {"mortality_multiplier", "age_shift", "improvement_shift"})


def changes_amounts(scenario: Scenario) -> bool:
    return bool(scenario.inflation_shift or scenario.pay_shift)


def stressed_basis(basis: Basis, scenario: Scenario, this_year: int) -> Basis:
    """A multiplier and a shift of age are left to the life tables."""

    def improved(entry: Mortality) -> Mortality:
        scale = _improved(entry.improvement, this_year, scenario.improvement_shift)
        return replace(
            entry, improvement=scale, base_year=entry.base_year if entry.improvement else this_year
        )

    if scenario.improvement_shift:
        basis = replace(
            basis, mortality=tuple(entry.changed(improved) for entry in basis.mortality)
        )
    curve = basis.curve
    if scenario.curve:
        curve = basis.scenario_curves[scenario.name]
    elif scenario.rate is not None:
        # It stands for the curve and its spread together.
        curve = Curve.flat(scenario.rate)
    if early := scenario.before_start:
        bare = replace(curve, before_start=None).shifted(-basis.spread)
        bare = bare if early.rate is None else Curve.flat(early.rate)
        curve = replace(curve, before_start=bare.shifted(early.spread))
    return replace(
        with_indices_shifted(basis, scenario.inflation_shift),
        curve=curve.shifted(scenario.interest_shift),
        pay_shift=scenario.pay_shift,
        expense_shift=scenario.expense_inflation_shift,
    )


def with_multiplier(payments: Payments, multiplier: float) -> Payments:
    return payments.with_columns(pl.col([f"multiplier{life}" for life in LIVES]) * multiplier)


@lru_cache(maxsize=64)
def _improved(scale: ImprovementScale | None, this_year: int, shift: float) -> ImprovementScale:
    """Improvement that has happened already is left alone."""
    rates = scale.rates if scale else pl.DataFrame({"age": [0], "rate": [0.0]})
    if "year" not in rates.columns:
        rates = rates.with_columns(year=pl.lit(this_year, pl.Int64))
    first, last = rates.select(first=pl.min("year"), last=pl.max("year")).row(0)
    years = pl.select(wanted=pl.int_range(min(first, this_year), max(last, this_year + 1) + 1))
    rates = years.with_columns(year=pl.col("wanted").clip(first, last)).join(rates, on="year")
    shifted = pl.col("rate") + shift * (pl.col("wanted") > this_year)
    return ImprovementScale("stressed", "", rates.select("age", rate=shifted, year="wanted"))
