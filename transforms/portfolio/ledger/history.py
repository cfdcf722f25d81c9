"""The dates that are stored, as far as an event in the past needs them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.transforms.assumptions.changes import mortality_changes
from dewitt.transforms.portfolio.comparison.movements import basis_steps, on_old_basis
from dewitt.transforms.portfolio.comparison.roll_forward import Period
from dewitt.transforms.validation.coverage import coverage_faults


@dataclass(frozen=True)
class History:
    """The ledger begins on the `first` stored date, and restates nothing before it. `stored_by`
    gives the latest stored date on or before a day, with its basis."""

    period: Period
    first: date
    stored_by: Callable[[date], tuple[date, Basis]]

    def up_to(self, day: date, policies: pl.DataFrame, basis: Basis | None = None) -> Period:
        """The period whose rolled basis is that of the day: the latest stored, or else `basis`."""
        since, basis = (day, basis) if basis else self.stored_by(day)
        latest = self.period.next_basis
        if not set(basis.columns_read) <= set(policies.columns):
            basis = latest
        # What is due on an event's own day is part of its value.
        return Period(since, day, basis, replace(latest, due_on_valuation_date="unpaid"))

    def value(self, policies: pl.DataFrame, day: date, basis: Basis | None = None) -> pl.Series:
        """The EPV of policies as they stood on a day."""
        return on_old_basis(policies, self.up_to(day, policies, basis))

    def back_to(
        self, day: date, policies: pl.DataFrame, own: pl.Series, old: pl.Series
    ) -> dict[str, pl.Series]:
        """The steps from `old` values on the opening basis to their `own`, on an earlier day's."""
        then = replace(self.up_to(day, policies).rolled_basis, due_on_valuation_date="unpaid")
        return basis_steps(policies, own, old, Period(day, day, self.period.basis, then))

    def mortality_on(self, day: date, policies: pl.DataFrame) -> Basis:
        """The day's own, unless it cannot value them all."""
        period = self.up_to(day, policies)
        is_changed = any(mortality_changes(period.basis, period.next_basis))
        if is_changed and coverage_faults(policies, period.basis, day).height:
            return period.next_basis
        return period.basis
