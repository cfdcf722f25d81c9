"""Valid policies as a basis's or a scenario's formulas change them."""

from collections.abc import Mapping
from datetime import date

import polars as pl

from dewitt.schemas.columns import TEXT, Column
from dewitt.schemas.formulas import Formula
from dewitt.schemas.policies import IS_FROM_SERVICE
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.formulas import typed
from dewitt.transforms.reading.extracts.deriving import OURS, Derivation, Fault

from .lives import LATE_GROWTH, birthday
from .matching import SIZES, share_of_stored


def derived(policies: pl.DataFrame, formulas: Mapping[str, Formula], day: date) -> pl.DataFrame:
    return with_faults(policies, formulas, day)[0]


def with_faults(
    policies: pl.DataFrame, formulas: Mapping[str, Formula], day: date
) -> tuple[pl.DataFrame, list[Fault]]:
    """The formulas apply in order, and each brings the columns that follow from its own along."""
    faults, given = [], policies
    for name, formula in formulas.items():
        column = OURS.get(name, Column(name, TEXT, ""))
        bound = typed(formula, policies.schema, column.dtype)
        values, found = Derivation(column, bound, {}).on(policies, {}, day)
        if column.default is not None:
            values = values.fill_null(column.default)
        before, policies = policies, policies.with_columns(values)
        if name in before:
            policies = _brought_along(policies, before, name, day)
        faults += found
    if formulas:
        # Each amount's share of the one that is stored, which a `when` still goes by.
        shares = {
            share_of_stored(name): pl.col(name)
            / pl.lit(given[name])
            * (pl.col(share_of_stored(name)) if share_of_stored(name) in given else 1.0)
            for name in SIZES
            if name in given
        }
        policies = policies.with_columns(**shares)
    return policies, faults


def _brought_along(rows: pl.DataFrame, before: pl.DataFrame, name: str, day: date) -> pl.DataFrame:
    """Validation worked some columns out from others."""
    is_changed = pl.col(name).ne_missing(before[name])
    amount, retires = pl.col("annual_amount"), pl.col("retirement_birthday")
    if name in ("annual_amount", "salary", "service"):
        scale = (pl.col(name) / pl.lit(before[name])).fill_nan(1.0)
        if name != "annual_amount":
            return rows.with_columns(amount * pl.when(IS_FROM_SERVICE).then(scale).otherwise(1.0))
        return rows.with_columns(
            pl.col("amount_at_leaving") * scale, pl.when(~is_changed).then("is_from_service")
        )
    if name == "start_date":
        return rows.with_columns(pl.when(~is_changed).then(retires))
    if name == "retirement_age":
        moved = pl.when(retires.is_not_null()).then(birthday(pl.col(name), day))
        rows = rows.with_columns(retirement_birthday=moved).with_columns(
            start_date=pl.coalesce(retires.clip(lower_bound=day), "start_date")
        )
        growth = ratio(LATE_GROWTH, pl.lit(before.select(LATE_GROWTH).to_series()))
        return rows.with_columns(pl.col("annual_amount", "survivor_amount") * growth)
    return rows
