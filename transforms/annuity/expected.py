"""What policies are expected to pay, when, and what that is worth on any assumptions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, pairwise
from operator import is_not
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, Curve
from dewitt.transforms.assumptions.arithmetic import Floats, Integers
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.survival import NO_SURVIVAL, Survival
from dewitt.transforms.benefits.payments import Payments

from .batch import Batch

if TYPE_CHECKING:
    from .kernel.arrays import Arrays


def totals(batch: Batch, arrays: "Arrays", rows: Integers, cells: int = 0) -> tuple[Floats, Floats]:
    """What `kernel.loops.project` gives for some rows, and the line of the last."""
    from .kernel import loops

    ((line,), refunds), found = batch.room(), np.zeros((batch.frame.height, 3))
    sizes, factors, by_day = (np.zeros([0] * axes) for axes in (1, 2, 4))
    loops.project(arrays, rows, cells, sizes, factors, 0, line, refunds, by_day, found)
    return found, line


def _totals(batch: Batch) -> Floats:
    return totals(batch, batch.arrays(), np.arange(batch.frame.height))[0]


def present_values(batch: Batch) -> pl.Series:
    """Each policy's EPV, which is far quicker than its other figures."""
    return batch.payments.mean(_totals(batch)[:, 0])


def present_values_on(
    batch: Batch, scenarios: Sequence[tuple[Survival, Payments]]
) -> list[pl.Series]:
    """Each policy's EPV on each pair of life tables and payments, as `Payments.on` gives them."""
    from .kernel import records, stresses

    tables, payments = zip(*scenarios, strict=True)
    widest, years = max(tables, key=lambda table: table.width), np.array([t.years for t in tables])
    longest = batch.on(survival=replace(widest, years=years.max(axis=0)))
    changes = np.ones((len(scenarios), 2), bool)
    changes[1:] = np.reshape([list(map(is_not, *pair)) for pair in pairwise(scenarios)], (-1, 2))
    # Indices can be large, so each is held once.
    arrays, ((line,), refunds) = longest.arrays()._replace(indices=np.zeros(0)), longest.room()
    found = np.zeros((len(scenarios), batch.frame.height))
    changed = list(compress(payments, changes[:, 1]))
    stresses.revalue(
        arrays,
        np.array([records.life_tables(table, widest.width - table.width) for table in tables]),
        years,
        np.array([each.indices.values.to_numpy() for each in changed]),
        np.array([each.frame["amount"].to_numpy() for each in changed]),
        changes,
        line,
        refunds,
        found,
    )
    return [batch.payments.mean(values) for values in found]


def expected_payments(
    batch: Batch, groups: pl.Series, sizes: pl.Series, factors: Floats
) -> Iterator[tuple[int, Floats, Floats]]:
    """For each number in `groups`, three rows by day from now: instalments, sums on death and sums
    on survival. Then their total, times each row of `factors` at the policy's start, or at the
    payment if that is earlier.

    Each policy's payments are multiplied by its size.
    """
    from .kernel import loops

    numbers, today = batch.payments.by_choice(groups).to_numpy(), batch.payments.today
    weights = (batch.payments.by_choice(sizes) * batch.frame["weight"]).to_numpy(writable=True)
    arrays, ((line,), refunds) = batch.arrays(by_month=True), batch.room()
    order, found = np.argsort(numbers, kind="stable"), np.zeros((len(numbers), 3))
    # With the factors of today taken off, a policy that has started adds nothing.
    arrays, excess = arrays._replace(deferment=np.zeros(0)), factors - factors[:, :1]
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        parts = np.zeros((1 + len(factors), 3, MONTH, batch.days // MONTH))
        loops.project(arrays, rows, 0, weights, excess, today, line, refunds, parts, found)
        by_day = parts.swapaxes(2, 3).reshape(len(parts), 3, -1)
        weighted = by_day[1:].sum(axis=1) + factors[:, :1] * by_day[0].sum(axis=0)
        yield int(numbers[rows[0]]), by_day[0], weighted


def yearly_values(
    batch: Batch, classes: pl.Series, sizes: pl.Series, increases: pl.Series, years: int
) -> tuple[Floats, Floats]:
    """Present values by class, part and whole year. Then each choice's, from its start on.

    Each choice has its class, its size, and the time of its next increase by an index, if any. The
    first three parts are fixed sums, what is paid before the start, and what is paid from then
    until that increase. The other three are by the year of the last increase made, counted from a
    year ago. They are at that increase, and one and two years after it.
    """
    from .kernel import yearly

    found, values = np.zeros((classes.n_unique(), 6, years)), np.zeros(len(classes))
    times = increases.cast(pl.Float64).fill_null(np.inf)
    given = (column.to_numpy(writable=True) for column in (classes.cast(pl.Int64), sizes, times))
    ((line,), refunds), (numbers, weights, dues) = batch.room(), given
    yearly.gather(batch.arrays(), numbers, weights, dues, line, refunds, found, values)
    return found, values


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
    lifetime = replace(NO_SURVIVAL, width=int(years or 0) // YEAR + 1)
    found = _totals(Batch.with_tables(period, lifetime, curve))
    names = ("present_value", "instalments", "lump_sums")
    return pl.DataFrame({name: payments.mean(found[:, at]) for at, name in enumerate(names)})


def rises(batch: Batch, lower: Survival, *, by_age: bool = False) -> Floats:
    """Each row's rise in EPV if a lower mortality holds only for a while, by row, life and year.

    It holds for both lives from each whole year on, and all is put down to the first; or `by_age`,
    for one life in each of its years of age.
    """
    from .kernel import stresses

    shocked = batch.on(survival=lower)
    found = np.zeros((batch.frame.height, 2, lower.width + 1))
    stresses.rises(shocked.arrays(), batch.arrays(), by_age, *shocked.room(2), found)
    return found
