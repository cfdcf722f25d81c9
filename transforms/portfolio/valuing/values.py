"""Each policy's published figures, from one description of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import TypeVar

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.policies import COUNT
from dewitt.schemas.results import quantile_column
from dewitt.transforms import annuity
from dewitt.transforms.benefits import actives
from dewitt.transforms.benefits.description import describe, per_unit
from dewitt.transforms.benefits.payroll import payrolls
from dewitt.transforms.threads import in_threads

from .expenses import Expenses

Rows = TypeVar("Rows", pl.DataFrame, pl.Series)
FEW = 5000


class PolicyBatch:
    """A batch of validated policies that the basis covers, with their payments and life tables.

    Policies that differ only in size share a description, unless they are in other `groups`. A
    policy stands for `counts` lives, each of which has its description times its `sizes`.
    """

    def __init__(
        self, policies: pl.DataFrame, basis: Basis, day: date, groups: pl.Series | None = None
    ) -> None:
        units, self.sizes = per_unit(policies, basis, day)
        self.policies, self.groups = policies, groups
        self.basis, self.day, self.counts = basis, day, policies.select(COUNT).to_series()
        self._kept, self._index = _distinct(
            units.with_columns(*[] if groups is None else [groups.alias("#group")])
        )
        self._units = self.of_each(units)
        self.benefits = self.afresh(basis)
        self.expenses = Expenses(self.benefits, basis)

    def afresh(self, basis: Basis) -> annuity.Batch:
        """The benefits on a basis's inflation and pay, with this one's mortality and interest."""
        return annuity.Batch.of(describe(self._units, basis, self.day), self.basis)

    def of_each(self, rows: Rows) -> Rows:
        """From a row for each policy to one for each description."""
        return rows if self._kept is None else rows[self._kept]

    def by_policy(self, rows: Rows) -> Rows:
        """The other way."""
        return rows if self._index is None else rows[self._index]

    def added(self, weights: pl.Series) -> pl.Series:
        """For each description, the sum of its policies' weights."""
        if self._index is None:
            return weights
        return pl.Series(np.bincount(self._index.to_numpy(), weights.to_numpy()))

    def service_costs(self, years: float = 1.0) -> pl.Series:
        """The EPV of the pension that each policy earns within so many years."""
        costs = pl.zeros(len(self.benefits.payments), eager=True)
        if self.benefits.payments.ways is not None:
            earning, payments = actives.earned_within(self.benefits.payments, years)
            if len(earning):
                costs.scatter(earning, annuity.present_values(self.benefits.paying(payments)))
        return self.by_policy(costs) * self.counts

    def payrolls(self) -> pl.DataFrame:
        unit = payrolls(self.benefits.payments, self.benefits.survival, self.basis)
        salaries = self.policies["salary"].fill_null(0.0) * self.counts
        return self.by_policy(unit).select(pl.all() * salaries)

    def figures(
        self, quantiles: Sequence[float] = (), *, moments_only: bool = False
    ) -> pl.DataFrame:
        """In order. `moments_only` leaves out the median and the lifetimes."""
        levels = [] if moments_only else list(dict.fromkeys((0.5, *quantiles)))
        found = annuity.figures(self.benefits, levels)
        found = found if moments_only else found.hstack(annuity.lifetimes(self.benefits))
        scale, count, costs = pl.lit(self.sizes), pl.lit(self.counts), []
        epv, variance = pl.col("epv") * scale * count, pl.col("variance") * scale * scale * count
        if self.basis.expenses:
            found = found.with_columns(
                per_policy=self.expenses.values(), share=self.expenses.shares
            )
            # A policy whose benefits are worth nothing has none.
            costs.append(
                (pl.col("per_policy") * (epv > 0) * count + pl.col("share") * epv).alias("expenses")
            )
        if self.basis.actives:
            costs.append(pl.lit(self.service_costs()).alias("service_cost"))
        return self.by_policy(found).select(
            epv,
            variance,
            variance.sqrt().alias("std_dev"),
            *([] if moments_only else [(pl.col("0.5") * scale).alias("median")]),
            *((pl.col(str(level)) * scale).alias(quantile_column(level)) for level in quantiles),
            pl.col("^(life_expectancy|median_lifetime).*$"),
            *costs,
        )


def batches(policies: pl.DataFrame, basis: Basis, day: date) -> Iterator[slice]:
    """The rows to describe together."""
    rates = (
        policies[name]
        for name in ("escalation_rate", *(f"mortality_multiplier{life}" for life in LIVES))
    )
    size = annuity.batch_size(*rates)
    choices = np.ones(policies.height)
    if basis.actives:
        choices = actives.most_choices(policies, basis, day).to_numpy()
    filled = choices.cumsum() - 1
    firsts = np.flatnonzero(np.diff(filled // size, prepend=-1)).tolist()
    return map(slice, firsts, [*firsts[1:], policies.height])


def shared_batches(policies: pl.DataFrame, basis: Basis, day: date) -> Iterator[slice]:
    """The same for `PolicyBatch`, which takes any number at once if few differ in their terms."""
    units, _ = per_unit(policies, basis, day)
    if _repeats(units) and units.hash_rows().n_unique() < FEW:
        return iter([slice(None)])
    return batches(policies, basis, day)


def value_policies(
    policies: pl.DataFrame, basis: Basis, day: date, quantiles: Sequence[float] = ()
) -> pl.DataFrame:
    return pl.concat(
        in_threads(
            lambda rows: PolicyBatch(policies[rows], basis, day).figures(quantiles),
            shared_batches(policies, basis, day),
        )
    )


def epvs(policies: pl.DataFrame, basis: Basis, day: date) -> pl.Series:
    """Of the benefits alone."""
    basis = replace(basis, expenses=())
    described = (
        annuity.Batch.of(describe(policies[rows], basis, day), basis)
        for rows in batches(policies, basis, day)
    )
    values = pl.concat([pl.Series(dtype=pl.Float64), *map(annuity.present_values, described)])
    return values * policies.select(COUNT).to_series()


def _repeats(policies: pl.DataFrame) -> bool:
    sample = policies.head(2048)
    return sample.height > 1 and sample.n_unique() <= sample.height / 2


def _distinct(policies: pl.DataFrame) -> tuple[pl.Series | None, pl.Series | None]:
    """Where many policies have the same terms: the first with each, and which each policy has."""
    if not _repeats(policies):
        return None, None
    varying = [column for column in policies if column.ne_missing(column[:1]).any()]
    terms = pl.DataFrame({str(at): column for at, column in enumerate(varying or [policies[:, 0]])})
    firsts = terms.with_row_index().select(pl.col("index").first().over(terms.columns)).to_series()
    kept = firsts.unique().sort()
    return kept, kept.search_sorted(firsts)
