"""Policy columns as a later extract should have them, if nothing happens but time passing."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import YEAR, day_number_of

from .contract import START, with_calendar
from .increases import increase_dates, instalment_of
from .payments import columns_of, instalment_after

_DATES = ("start_date", "frequency", "timing", "death_date", "increases", "revaluation")


def aged(
    policies: pl.DataFrame, basis: Basis, start: date, end: date
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The policies at `end`; and each one's `increases` and years of `revaluation` on the way."""
    days = day_number_of(end) - day_number_of(start)
    policies = policies.with_columns(
        pl.col("start_date").fill_null(start),
        pl.col([f"age{life}" for life in LIVES]) + days / YEAR,
    )
    names = ("annual_amount", "survivor_amount", "escalation_rate", "escalation_amount", *_DATES)
    terms = policies.lazy().select(names)
    then, now = (with_calendar(terms, basis, day).collect() for day in (start, end))
    (instalment, indices), made = (
        instalment_of(then, basis, start),
        increase_dates(now, basis, end)["made"],
    )
    revalued = indices.place_of_revaluation(pl.col("revaluation"), START.clip(upper_bound=days))
    yearly = replace(
        instalment,
        amount=pl.col("annual_amount"),
        increase=pl.col("escalation_amount"),
        revaluation=revalued,
    )
    passed = then.select(
        increases=made - instalment.changes_made,
        revaluation=ratio(START.clip(0, days), YEAR) * pl.col("revaluation").is_not_null(),
    )
    amount = (
        then.with_columns(**columns_of(yearly))
        .select(instalment_after(pl.lit(made), indices, least=None))
        .to_series()
    )
    growth = ratio(pl.lit(amount), pl.col("annual_amount")).fill_nan(1.0)
    return policies.with_columns(pl.col("survivor_amount") * growth, annual_amount=amount), passed
