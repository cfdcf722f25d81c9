"""The value of each policy's expenses, and when they fall."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from dewitt.schemas.basis import Basis, Curve
from dewitt.schemas.benefit_settings import Expense
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.inflation import Floats, net_of, prices
from dewitt.transforms.benefits.payments import Payments


def _growth(entry: Expense, basis: Basis) -> Curve:
    rate = entry.inflation
    return basis.inflation[rate].curve if isinstance(rate, str) else Curve.flat(rate)


def _by_entry(
    payments: Payments, basis: Basis, paying: pl.Series
) -> Iterator[tuple[pl.Series, Payments, Curve]]:
    """The rows of each entry with a `per_policy`, their expenses at today's prices, and the
    growth."""
    for at, entry in enumerate(basis.expenses):
        rows = ((payments.frame["expense_entry"] == at) & paying).arg_true()
        if entry.per_policy and len(rows):
            yield rows, payments.holding(payments.frame[rows]).of_expenses(), _growth(entry, basis)


def shares(payments: Payments, basis: Basis) -> pl.Series:
    """The share of each policy's benefits that goes in expenses."""
    by_entry = {at: entry.share for at, entry in enumerate(basis.expenses)}
    return payments.frame["expense_entry"].replace_strict(
        by_entry, default=0.0, return_dtype=pl.Float64
    )


def per_policy(payments: Payments, basis: Basis, epv: pl.Series) -> pl.Series:
    """The value of the yearly amounts. A policy whose benefits are worth nothing has none."""
    values = pl.zeros(len(payments), eager=True)
    for rows, level, growth in _by_entry(payments, basis, epv > 0):
        real = replace(basis, curve=net_of(basis.curve, growth))
        values.scatter(rows, annuity.figures(level, real)["epv"])
    return values


def with_expenses(
    payments: Payments, basis: Basis, epv: pl.Series
) -> Iterator[tuple[Payments, Basis, pl.Series]]:
    """Parts whose EPVs, times their weights, add up to the reserve: the payments of each, the basis
    on which to value them, and the weights."""
    yield payments, basis, 1 + shares(payments, basis)
    for rows, level, growth in _by_entry(payments, basis, epv > 0):
        yield (
            level,
            replace(basis, curve=net_of(basis.curve, growth)),
            pl.ones(len(rows), eager=True),
        )


def per_policy_by_day(
    payments: Payments, basis: Basis, epv: pl.Series, groups: pl.Series
) -> Iterator[tuple[int, Floats]]:
    """As `annuity.expected_payments` gives instalments."""
    for rows, level, growth in _by_entry(payments, basis, epv > 0):
        for group, (by_day, _) in annuity.expected_payments(level, basis, groups[rows]):
            yield group, by_day * prices(growth, np.arange(len(by_day)))
