"""Policies made ready for valuation, and sorted by how many lives their payments depend on."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis, Curve
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import day_number_of
from dewitt.transforms.assumptions.survival import PLACE, Survival, with_survival

from .terms import IS_CONTINUOUS

BOTH_ALIVE = pl.col("alive") & pl.col("alive_2")


@dataclass(frozen=True)
class Book:
    """`policies` has the terms, each life's place in `survival`, and a `position`.

    Its limits are in order, `first` ≤ `guarantee_end` ≤ `end`, and stop where nobody is alive.
    `reaches_start` is the probability that the guarantee takes effect.
    """

    policies: pl.DataFrame
    survival: Survival
    curve: Curve
    today: int

    def split(self, condition: pl.Expr) -> tuple["Book", "Book"]:
        """The policies that meet a condition, and the others."""
        return self.holding(self.policies.filter(condition)), self.holding(
            self.policies.filter(~condition)
        )

    def holding(self, policies: pl.DataFrame) -> "Book":
        return Book(policies, self.survival, self.curve, self.today)

    def routes(self) -> tuple["Book", "Book", "Book"]:
        """Regular payments on one life, on two, and the rest, which need a full schedule."""
        regular, rest = self.split(~IS_CONTINUOUS & self.survival.uniform)
        couples, singles = regular.split(BOTH_ALIVE)
        return singles, couples, rest

    def on_the_one_life(self) -> "Book":
        """Policies with at most one life left, which becomes the first. It is paid `share`."""
        first = pl.col("alive")
        return self.holding(
            self.policies.with_columns(
                *(pl.when(first).then(name).otherwise(f"{name}_2") for name in PLACE),
                share=pl.when(first).then("member_share").otherwise("survivor_share"),
            )
        )

    def days_needed(self) -> int:
        """A bound on every time that is discounted."""
        last = pl.col("start") + pl.col("lag") + pl.col("end") * pl.col("step")
        return max(0, int(self.policies.select(last.max()).item() or 0)) + 1


def prepare(terms: pl.DataFrame, basis: Basis, valuation_date: date) -> Book:
    policies, survival = with_survival(terms, basis)
    horizon = pl.max_horizontal("horizon", "horizon_2")
    periods = ratio(horizon - pl.col("start") - pl.col("lag"), pl.col("step")).round(9)
    last = pl.when(IS_CONTINUOUS).then(periods).otherwise(periods.ceil())
    guarantee_end = pl.max_horizontal("first", "guarantee_end")
    deferred = (pl.col("start") > 0) & (guarantee_end > pl.col("first"))
    policies = policies.with_row_index("position").with_columns(
        guarantee_end=guarantee_end,
        end=pl.max_horizontal(guarantee_end, pl.min_horizontal("end", last)),
        reaches_start=pl.when(deferred)
        .then(survival.probability(pl.col("start").clip(lower_bound=0)))
        .otherwise(1.0),
    )
    return Book(policies, survival, basis.curve, day_number_of(valuation_date))
