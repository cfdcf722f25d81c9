"""What policies are expected to pay, when, and what that is worth on any assumptions."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, Curve
from dewitt.transforms.assumptions.arithmetic import Floats, Integers
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.survival import NO_SURVIVAL, Survival
from dewitt.transforms.benefits.payments import Payments

from .batch import Batch

if TYPE_CHECKING:
    from .kernel.tallies import ByDay


class Stress(NamedTuple):
    """Other life tables, and other payments as `Payments.on` gives them.

    With a `year`, the tables hold only from that whole year on. With a `life` too, they hold only
    for that life, in that year of its age, counted from the present one.
    """

    survival: Survival
    payments: Payments
    year: int = -1
    life: int = -1


class Projection:
    """One pass of the kernel over a batch. `values` has each row's EPV, and then each stress's."""

    def __init__(self, batch: Batch, stresses: Sequence[Stress] = (), by_month: bool = False):
        from .kernel.projection import STRESS

        cases = [Stress(batch.survival, batch.payments), *stresses]
        # Tables and indices can be large, so each is held once.
        tables = {id(case.survival): case.survival for case in cases}
        amounts = {id(case.payments): case.payments for case in cases}
        self.cases = np.zeros(len(cases), STRESS)
        for at, (survival, payments, year, life) in enumerate(cases):
            numbers = list(tables).index(id(survival)), list(amounts).index(id(payments))
            self.cases[at] = (*numbers, year, life)
        longest = batch.on(
            least_years=max(batch.least_years, *(each.width for each in tables.values()))
        )
        self.given = longest.for_kernel(list(tables.values()), list(amounts.values()), by_month)
        self.choices, self.refunds = longest.workspace(3), longest.room_for_refunds()
        self.batch, self.values = batch, np.zeros((batch.frame.height, len(cases)))

    def run(self, rows: Integers, cells: int = 0, **tallies: Any) -> None:
        """As `kernel.projection.project` says. The tallies are `paid`, `by_day` and `by_year`."""
        from .kernel.projection import project
        from .kernel.tallies import NO_TALLIES

        rows, room = self.batch.by_cohort(rows), (self.choices, self.refunds)
        paid, by_day, by_year = (tallies.get(name, none) for name, none in NO_TALLIES.items())
        project(*self.given, self.cases, rows, cells, *room, self.values, paid, by_day, by_year)

    def run_distinct(self, rows: Integers, by_day: "ByDay | None" = None) -> None:
        """A row that repeats the one before is not valued again, as with the expenses of a
        member's tranches."""
        is_first = np.diff(self._kinds[rows], prepend=-1) > 0
        firsts = rows[is_first]
        if by_day is None:
            self.run(firsts)
        else:
            by_day.sizes[firsts] = np.add.reduceat(by_day.sizes[rows], np.flatnonzero(is_first))
            self.run(firsts, by_day=by_day)
        self.values[rows] = self.values[firsts[is_first.cumsum() - 1]]

    @cached_property
    def _kinds(self) -> Integers:
        from .kernel.records import differs_from_last

        return differs_from_last(*self.given[:2]).cumsum()


def _values(batch: Batch, stresses: Sequence[Stress] = ()) -> Floats:
    projection = Projection(batch, stresses)
    projection.run_distinct(np.arange(batch.frame.height))
    return projection.values


def present_values(batch: Batch) -> pl.Series:
    """Each policy's EPV, which is far quicker than its other figures."""
    return batch.payments.mean(_values(batch)[:, 0])


def present_values_on(batch: Batch, stresses: Sequence[Stress]) -> list[pl.Series]:
    """Each policy's EPV under each stress."""
    return [batch.payments.mean(values) for values in _values(batch, stresses).T[1:]]


def rises(batch: Batch, lower: Survival, *, by_age: bool = False) -> Floats:
    """Each row's rise in EPV if a lower mortality holds only for a while, by row, life and year.

    It holds for both lives from each whole year on, and all is put down to the first; or `by_age`,
    for one life in each of its years of age.
    """
    lives, years = (0, 1) if by_age else (-1,), range(lower.width + 1)
    stresses = [Stress(lower, batch.payments, year, life) for life in lives for year in years]
    values = _values(batch, stresses)
    return (values[:, 1:] - values[:, :1]).reshape(len(values), len(lives), len(years))


class GroupPayments(NamedTuple):
    """`by_day` has three rows by day from now: instalments, sums on death and sums on survival.

    `weighted` has their total times each row of the factors, at the policy's start or at the
    payment if that is earlier. `stressed` has the EPV under each stress. Where the policies
    have their own rates of interest, `values` has the present values by day.
    """

    number: int
    by_day: Floats
    weighted: Floats
    stressed: Floats
    values: Floats


def expected_payments(
    batch: Batch,
    groups: pl.Series,
    sizes: pl.Series,
    factors: Floats,
    stresses: Sequence[Stress] = (),
) -> Iterator[GroupPayments]:
    """For each number in `groups`. Each policy's payments are multiplied by its size."""
    from .kernel.tallies import ByDay

    numbers, today = batch.payments.by_choice(groups).to_numpy(), batch.payments.today
    weights = (batch.payments.by_choice(sizes) * batch.frame["weight"]).to_numpy(writable=True)
    projection, order = Projection(batch, stresses, True), np.argsort(numbers, kind="stable")
    has_own_rates = batch.frame["own_force"].abs().max() or batch.frame["own_place"].max()
    # With the factors of today taken off, a policy that has started adds nothing.
    excess, sums = factors - factors[:, :1], weights.copy()
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        parts = np.zeros((1 + len(factors), 3, MONTH, factors.shape[1] // MONTH))
        values = np.zeros(factors.shape[1] if has_own_rates else 0)
        projection.run_distinct(rows, ByDay(sums, excess, today, parts, values))
        by_day = parts.swapaxes(2, 3).reshape(len(parts), 3, -1)
        weighted = by_day[1:].sum(axis=1) + factors[:, :1] * by_day[0].sum(axis=0)
        stressed = np.einsum("rs,r->s", projection.values[rows, 1:], weights[rows])
        yield GroupPayments(int(numbers[rows[0]]), by_day[0], weighted, stressed, values)


def yearly_values(
    batch: Batch, classes: pl.Series, sizes: pl.Series, increases: pl.Series, years: int
) -> tuple[Floats, Floats]:
    """Present values by class, part and whole year. Then each choice's, from its start on.

    Each choice has its class, its size, and the time of its next increase by an index, if any. The
    first three parts are fixed sums, what is paid before the start, and what is paid from then
    until that increase. The other three are by the year of the last increase made, counted from a
    year ago. They are at that increase, and one and two years after it.
    """
    from .kernel.tallies import ByYear

    by_year = ByYear(
        classes.cast(pl.Int64).to_numpy(writable=True),
        sizes.to_numpy(writable=True),
        increases.cast(pl.Float64).fill_null(np.inf).to_numpy(writable=True),
        values=np.zeros((classes.n_unique(), 6, years)),
        from_start=np.zeros(len(classes)),
    )
    Projection(batch).run(np.arange(len(classes)), by_year=by_year)
    return by_year.values, by_year.from_start


def payments_made(
    payments: Payments, curve: Curve, deaths: Sequence[pl.Series], until: pl.Series
) -> pl.DataFrame:
    """The `instalments` on pay dates before `until`, with any sums on survival; the `lump_sums` on
    death; and their `present_value`.

    `deaths` has each life's time of death, which is null if it lived through the period.
    """
    known = {"until": pl.lit(payments.by_choice(until)), "dependent": pl.lit(False)}
    for life, death in zip(LIVES, deaths, strict=True):
        time = payments.by_choice(death).cast(pl.Float64).fill_null(np.inf).clip(lower_bound=0)
        known[f"death{life}"] = pl.when(f"alive{life}").then(time).otherwise(0.0)
        known |= {f"cohort{life}": pl.lit(-1), f"since_birthday{life}": pl.lit(0.0)}
    period = payments.with_columns(**known).between(end=pl.col("until"))
    years = period.frame.select((pl.col("start") + pl.col("until") * pl.col("step")).max()).item()
    batch = Batch.with_tables(period, NO_SURVIVAL, curve).on(
        least_years=int(years or 0) // YEAR + 1
    )
    paid = np.zeros((period.frame.height, 3))
    (projection := Projection(batch)).run(np.arange(len(paid)), paid=paid)
    instalments, on_death, on_survival = paid.T
    return pl.DataFrame(
        {
            "present_value": payments.mean(projection.values[:, 0]),
            "instalments": payments.mean(instalments + on_survival),
            "lump_sums": payments.mean(on_death),
        }
    )
