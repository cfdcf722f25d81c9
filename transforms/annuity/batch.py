"""Payments with their lives' life tables, which are built once for every question."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from dewitt.schemas.basis import MAX_YEARS, Basis, Curve
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.survival import Survival, with_survival
from dewitt.transforms.benefits.payments import IS_CONTINUOUS, Payments, time_of

if TYPE_CHECKING:
    from .kernel.arrays import Arrays

# Policies valued together, and fewer where their rates differ and each needs its own life table.
BATCH, VARIED_BATCH = 62_500, 20_000


def batch_size(*rates: pl.Series) -> int:
    return VARIED_BATCH if any(column.n_unique() > 50 for column in rates) else BATCH


@dataclass(frozen=True)
class Batch:
    """`payments` also has where each life is in `survival`. `records` gives them to the kernel."""

    payments: Payments
    survival: Survival
    curve: Curve
    records: Callable[[], Any]

    @classmethod
    def of(cls, payments: Payments, basis: Basis) -> "Batch":
        frame, survival = with_survival(payments.frame, basis)
        return cls.with_tables(payments.holding(frame), survival, basis.curve)

    @classmethod
    def with_tables(cls, payments: Payments, survival: Survival, curve: Curve) -> "Batch":
        @cache
        def records() -> Any:
            # Importing Numba takes a while, so figures on one life are spared it.
            from .kernel.records import records

            return records(payments)

        return cls(payments, survival, curve, records)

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
        years = max(int(self._extent["last"]) // YEAR, self.survival.width) + 3
        return (years + MAX_YEARS * bool(self._extent["runs_off"])) * YEAR

    def arrays(self, *, by_month: bool = False) -> "Arrays":
        """Continuous payment may be cut at the end of each calendar month too."""
        from .kernel.records import arrays

        found = arrays(self.records(), self.payments, self.survival, self.curve, self.days)
        months = np.arange(-self.payments.today % MONTH, self.days * by_month, MONTH)
        return found._replace(cuts=np.union1d(found.cuts, months))

    @property
    def most_dates(self) -> int:
        if not self._extent["continuous"]:
            return self.days // MONTH + 40
        return self.days // 4 + 4 * len(self.curve.terms) + 60

    def room(self, choices: int = 1) -> tuple[Floats, Floats]:
        """The kernel's `lines` and `refunds`, for so many choices at once."""
        from .kernel.arrays import ROWS

        # Only the pages that are used take memory.
        dates = self.days // MONTH
        pairs = (12 * self.survival.width + 12) ** 2 if self._extent["pairs"] else 0
        listed = (pairs + 2 * dates) * choices * self._extent["refund"]
        return np.zeros((choices, ROWS, self.most_dates)), np.empty((4, listed + 1))
