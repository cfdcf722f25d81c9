"""Policy columns as a later extract should have them, if nothing happens but time passing."""

from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.transforms.assumptions.calendar import YEAR, day_number_of

from .contract import with_calendar
from .escalation import ANNIVERSARIES, escalated


def aged(
    policies: pl.DataFrame, basis: Basis, start: date, end: date
) -> tuple[pl.DataFrame, pl.Series]:
    """The policies at `end`, and which of them have had an increase."""
    years = (day_number_of(end) - day_number_of(start)) / YEAR
    policies = policies.with_columns(
        pl.col("start_date").fill_null(start), pl.col([f"age{life}" for life in LIVES]) + years
    )
    dates = policies.lazy().select("start_date", "frequency", "timing", "death_date")
    then, now = (
        with_calendar(dates, basis, day).select(ANNIVERSARIES).collect().to_series()
        for day in (start, end)
    )
    amount = escalated(pl.col("annual_amount"), pl.col("escalation_amount"), pl.lit(now - then))
    return policies.with_columns(annual_amount=amount), now != then
