"""Policy columns as a later extract should have them, if nothing happens but time passing."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import YEAR, day_number_of

from . import actives
from .contract import DATES, START, with_calendar
from .increases import increase_dates, instalment_of
from .members import IS_AT_LEAVING
from .payments import PER_YEAR, columns_of, instalment_after


def aged(
    policies: pl.DataFrame, terms: pl.DataFrame, basis: Basis, start: date, end: date
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The policies at `end`, from their `terms` at `start`; and each one's `increases` and years of
    `revaluation` on the way."""
    days, opening = day_number_of(end) - day_number_of(start), policies
    policies = policies.with_columns(
        pl.col("start_date").fill_null(start),
        pl.col([f"age{life}" for life in LIVES]) + days / YEAR,
    )
    now = with_calendar(policies.lazy().select(*DATES, "increases"), basis, end).collect()
    instalment, indices = instalment_of(terms, basis, start)
    made = increase_dates(now, basis, end)["made"]
    yearly = replace(
        instalment,
        amount=pl.when(IS_AT_LEAVING).then(instalment.amount * PER_YEAR).otherwise("annual_amount"),
        increase=pl.col("escalation_amount"),
        revaluation=indices.place_of_revaluation(
            pl.col("revaluation"), START.clip(upper_bound=days)
        ),
    )
    passed = terms.select(
        increases=made - instalment.changes_made,
        revaluation=ratio(START.clip(0, days), YEAR) * pl.col("revaluation").is_not_null(),
    )
    amount = (
        terms.with_columns(**columns_of(yearly))
        .select(instalment_after(pl.lit(made), indices, least=None))
        .to_series()
    )
    growth = ratio(pl.lit(amount), pl.col("annual_amount")).fill_nan(1.0)
    later = policies.with_columns(
        pl.col("survivor_amount") * growth,
        pl.when(pl.col("start_date") > end).then("amount_at_leaving"),
        annual_amount=amount,
    )
    if basis.actives:
        serves = actives.entry_of(opening, basis, start).is_not_null()
        grown = actives.aged(opening, basis, start, end)
        later = later.with_columns(own.zip_with(serves, later[own.name]) for own in grown)
        passed = passed.select(pl.all() * ~serves)
    return later, passed
