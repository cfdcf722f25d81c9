"""Payments with their lives' life tables, which are built once for every question."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, MAX_YEARS, Basis, Curve
from dewitt.transforms.assumptions.arithmetic import Integers
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.survival import Survival, with_survival
from dewitt.transforms.benefits.payments import IS_CONTINUOUS, Payments, time_of

if TYPE_CHECKING:
    from .kernel.records import Amounts, Book, Interest, Mortality

# Policies valued together, and fewer where their rates differ and each needs its own life table.
BATCH, VARIED_BATCH = 62_500, 20_000


def batch_size(*rates: pl.Series) -> int:
    return VARIED_BATCH if any(column.n_unique() > 50 for column in rates) else BATCH


@dataclass(frozen=True)
class Batch:
    """`payments` also has where each life is in `survival`. `book` gives them to the kernel.

    Payments are discounted for at least `least_years`, however short the life tables.
    """

    payments: Payments
    survival: Survival
    curve: Curve
    book: Callable[[], "Book"]
    least_years: int = 0

    @classmethod
    def of(cls, payments: Payments, basis: Basis) -> "Batch":
        frame, survival = with_survival(payments.frame, basis)
        return cls.with_tables(payments.holding(frame), survival, basis.curve)

    @classmethod
    def with_tables(cls, payments: Payments, survival: Survival, curve: Curve) -> "Batch":
        @cache
        def book() -> "Book":
            # Importing Numba takes a while, so figures on one life are spared it.
            from .kernel.records import book_of

            return book_of(payments)

        return cls(payments, survival, curve, book)

    @property
    def frame(self) -> pl.DataFrame:
        return self.payments.frame

    def paying(self, payments: Payments) -> "Batch":
        """Other payments on the same lives, made from these."""
        return self.with_tables(payments, self.survival, self.curve)

    def on(self, **changes: Any) -> "Batch":
        """With another `curve` or `survival`. It serves for expected payments alone."""
        return replace(self, **changes)

    @cached_property
    def _extent(self) -> dict[str, Any]:
        certain = (
            pl.when(pl.col(f"{name}_neither") != 0).then(time_of(pl.col(f"{name}_end")))
            for name in self.payments.streams
        )
        refunds = pl.col("minimum_total") > 0
        return self.frame.select(
            last=pl.max_horizontal("start", 0, *certain).max().fill_null(0),
            runs_off=pl.col("minimum_by_instalments").any(),
            refund=refunds.any(),
            pairs=(refunds & pl.col("alive") & pl.col("alive_2")).any(),
            continuous=IS_CONTINUOUS.any(),
        ).row(0, named=True)

    @property
    def days(self) -> int:
        """A bound, in whole years, on every time that is discounted."""
        years = max(int(self._extent["last"]) // YEAR, self.survival.width, self.least_years) + 3
        return (years + MAX_YEARS * bool(self._extent["runs_off"])) * YEAR

    def for_kernel(
        self,
        tables: Sequence[Survival] = (),
        amounts: Sequence[Payments] = (),
        by_month: bool = False,
    ) -> tuple["Book", "Amounts", "Interest", "Mortality"]:
        """On its own tables and amounts, unless others are given. Continuous payment may be cut at
        the end of each calendar month too."""
        from .kernel.records import amounts_of, interest_of, mortality_of

        months = np.arange(
            -self.payments.today % MONTH, self.days if by_month else 0, MONTH, dtype=float
        )
        return (
            self.book(),
            amounts_of(amounts or [self.payments]),
            interest_of(self.curve, self.days, months, self.payments.own_curves),
            mortality_of(tables or [self.survival], self.most_dates),
        )

    def by_cohort(self, rows: Integers) -> Integers:
        """The rows in an order in which one life table serves many."""
        return rows[np.argsort(self._cohorts[rows], kind="stable")]

    @cached_property
    def _cohorts(self) -> Integers:
        first, second = (self.frame[f"cohort{life}"].to_numpy().astype(int) for life in LIVES)
        return np.asarray(first * len(self.survival.years) + second)

    @property
    def most_dates(self) -> int:
        if not self._extent["continuous"]:
            return self.days // MONTH + 40
        return self.days // 4 + 4 * len(self.curve.terms) + 60

    def workspace(self, choices: int) -> Any:
        from .kernel import workspace

        return workspace.choices(choices, self.most_dates)

    def room_for_refunds(self, choices: int = 1) -> Any:
        """Only the pages that are used take memory."""
        from .kernel.workspace import REFUND

        years = max(self.survival.width, self.least_years)
        pairs = (12 * years + 12) ** 2 if self._extent["pairs"] else 0
        listed = (pairs + 2 * self.days // MONTH) * choices if self._extent["refund"] else 0
        return np.empty(listed + 1, REFUND)
