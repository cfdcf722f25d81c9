"""A pension's yearly amount at one date, from its amount at another."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.transforms.assumptions.arithmetic import ratio

from . import revaluation
from .contract import DATES, with_calendar
from .increases import increases_made, instalment_of
from .members import IS_AT_LEAVING
from .payments import columns_of, instalment_after

# An escalated monthly instalment is rounded to the cent, which moves the yearly amount this much.
ROUNDING = 0.0601
_GROWTH = ("annual_amount", "increases", "escalation_rate", "escalation_amount")


def increased(
    policies: pl.DataFrame, basis: Basis, day: date, made_then: pl.Expr, made: pl.Expr
) -> pl.Series:
    """Each annual_amount once so many increases have been `made`, if it has had `made_then`."""
    counts = policies.select(made_then=made_then, made=made)
    unrevalued = policies.lazy().select(
        *DATES, *_GROWTH, revaluation=pl.lit(None, pl.String), amount_at_leaving=None
    )
    terms = with_calendar(unrevalued, basis, day).collect()
    instalment, indices = instalment_of(terms, basis, day)
    yearly = replace(
        instalment,
        amount=pl.col("annual_amount"),
        increase=pl.col("escalation_amount"),
        changes_made=pl.lit(counts["made_then"]),
    )
    amount = instalment_after(pl.lit(counts["made"]), indices)
    return terms.with_columns(**columns_of(yearly)).select(amount).to_series()


def at_valuation_date(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """With the increases and the revaluation since any `amount_date` added, or taken off."""
    if not policies["amount_date"].count():
        return policies
    then = pl.when(~IS_AT_LEAVING).then("amount_date").fill_null(day)
    made_then, made = (increases_made(basis, when, day) for when in (then, pl.lit(day)))
    start = pl.col("start_date").fill_null(day)
    deferment = (pl.min_horizontal(when, start) for when in (then, pl.lit(day)))
    first, last = deferment
    # A floor and a cap hold forwards in time.
    revalued = (
        pl.when(first <= last)
        .then(revaluation.between(basis, first, last, day).held)
        .otherwise(1 / revaluation.between(basis, last, first, day).held)
    )
    amount = pl.lit(increased(policies, basis, day, made_then, made)) * revalued
    growth = ratio(amount, pl.col("annual_amount")).fill_nan(1.0)
    return policies.with_columns(
        pl.col("survivor_amount") * growth,
        annual_amount=amount,
        amount_date=pl.when(pl.col("amount_date").is_not_null()).then(day),
    )
