"""Policy columns as a later extract should have them, if nothing happens but time passing."""

from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.policies import OWN_TEXT, as_terms
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import YEAR, day_number_of

from . import revaluation
from .contract import START, with_calendar
from .escalation import escalated
from .increases import Increases
from .indices import Indices

_DATES = ("start_date", "frequency", "timing", "death_date", "increases", "revaluation")


def aged(
    policies: pl.DataFrame, basis: Basis, start: date, end: date
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The policies at `end`; and each one's `increases` and years of `revaluation` on the way."""
    days, indices = day_number_of(end) - day_number_of(start), Indices(basis, start)
    policies = policies.with_columns(
        pl.col("start_date").fill_null(start),
        pl.col([f"age{life}" for life in LIVES]) + days / YEAR,
    )
    names = ("annual_amount", "survivor_amount", "escalation_rate", "escalation_amount", *_DATES)
    terms = as_terms(policies).lazy().select(names)
    then, now = (with_calendar(terms, basis, day).collect() for day in (start, end))
    increases = Increases(then, indices, start)
    before, after, growth = increases.made, Increases(now, indices, end).made, increases.growth
    revalued = pl.col("annual_amount") * revaluation.factor(indices, pl.lit(days))
    amount = escalated(revalued, pl.col("escalation_amount"), after - before)
    amount *= pl.when(after > before).then(ratio(growth(after), growth(before))).otherwise(1.0)
    amounts = then.select(
        amount.alias("annual_amount"),
        pl.col("survivor_amount") * ratio(amount, pl.col("annual_amount")).fill_nan(1.0),
    )
    passed = then.select(
        increases=after - before,
        revaluation=ratio(START.clip(0, days), YEAR) * pl.col("revaluation").is_not_null(),
    )
    ours = (column for column in amounts if policies.schema[column.name] != OWN_TEXT)
    return policies.with_columns(*ours), passed
