"""Policies' expenses: a share of the benefits, and monthly payments on the same lives."""

from typing import NamedTuple

import polars as pl

from dewitt.schemas.basis import Basis, Curve
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.inflation import net_of


class Monthly(NamedTuple):
    """The expenses of some `policies` at today's prices, which grow at one rate or by one index."""

    policies: pl.Series
    batch: annuity.Batch
    inflation: float | str

    def growth(self, basis: Basis) -> Curve:
        rate = self.inflation
        usual = basis.inflation[rate].curve if isinstance(rate, str) else Curve.flat(rate)
        return usual.shifted(basis.expense_shift)

    def discounted(self, basis: Basis) -> annuity.Batch:
        return self.batch.on(curve=net_of(basis.curve, self.growth(basis)))


class Expenses:
    def __init__(self, benefits: annuity.Batch, basis: Basis) -> None:
        payments, self.basis = benefits.payments, basis
        entries = payments.holding(payments.frame.select("policy", "expense_entry")).first_choices[
            "expense_entry"
        ]
        shares = {at: entry.share for at, entry in enumerate(basis.expenses)}
        self.shares = entries.replace_strict(shares, default=0.0, return_dtype=pl.Float64)
        self.monthly: list[Monthly] = []
        for growth in dict.fromkeys(entry.inflation for entry in basis.expenses):
            alike = [
                at for at, e in enumerate(basis.expenses) if e.per_policy and e.inflation == growth
            ]
            if len(rows := entries.is_in(alike).arg_true()):
                some = payments if len(rows) == len(entries) else payments.take(rows)
                self.monthly.append(Monthly(rows, benefits.paying(some.of_expenses()), growth))

    def values(self) -> pl.Series:
        """Of each policy's monthly expenses."""
        values = pl.zeros(len(self.shares), eager=True)
        for part in self.monthly:
            values.scatter(part.policies, annuity.present_values(part.discounted(self.basis)))
        return values
