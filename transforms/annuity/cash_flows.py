"""What policies are expected to pay and when; and what they did pay, given the deaths."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.transforms.assumptions.survival import PLACE, Survival
from dewitt.transforms.benefits.payments import IS_CONTINUOUS, Payments, time_of

from .book import Book, Floats, books

NO_TABLE = Survival(pl.DataFrame({"alive": [0.0], "dying": [0.0]}), uniform=True)


def expected_payments(
    payments: Payments, basis: Basis, groups: pl.Series
) -> Iterator[tuple[int, Floats]]:
    """For each number in `groups`, two rows by day from now: instalments, and sums on death.

    A large group may come in several parts.
    """
    from . import kernel

    for book in books(
        payments.holding(
            payments.frame.with_columns(group=groups).sort("group", maintain_order=True)
        ),
        basis,
    ):
        for part in kernel.packed(book, by_month=True):
            numbers, expected = part.book.frame["group"].to_numpy(), part.expected()
            edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1), len(numbers)]
            for first, end in pairwise(edges):
                by_day = np.zeros((2, book.days_needed))
                kernel.loops.add_by_day(
                    part.batch, first, end, payments.today, part.scratch, expected, by_day
                )
                yield int(numbers[first]), by_day


def payments_made(
    payments: Payments, basis: Basis, deaths: Sequence[pl.Series], until: pl.Series
) -> pl.DataFrame:
    """The `instalments` on pay dates before `until`, the sums `on_death`, and their
    `present_value`.

    `deaths` has each life's time of death, which is null if it lived through the period.
    """
    from . import kernel

    known: dict[str, object] = {}
    for life, death in zip(LIVES, deaths, strict=True):
        horizon = death.cast(pl.Float64).fill_null(np.inf).clip(lower_bound=0)
        place = (-1, pl.when(f"alive{life}").then(horizon).otherwise(0.0), 0.0, 1.0)
        known |= {name + life: value for name, value in zip(PLACE, place, strict=True)}
    known |= {
        "dependent": False,
        "last_death": pl.max_horizontal(0.0, *(d.cast(pl.Float64) for d in deaths)),
    }
    died = pl.any_horizontal(death.is_not_null() for death in deaths)
    last = pl.when(died & ~IS_CONTINUOUS).then(until + 2).otherwise(until)
    # A death sets off a sum on the next monthly date, measured by the instalment after that.
    period = payments.with_columns(
        **known, position=pl.int_range(pl.len()), died=died, until=time_of(pl.lit(until)), last=last
    ).between(end=pl.col("last"))
    due = period.where(period.any_of(period.streams) | pl.col("died"))
    found = np.zeros((len(payments), 3))
    for part in kernel.packed(Book(due, NO_TABLE, basis.curve)):
        found[part.book.frame["position"].to_numpy()] = part.totals()
    return pl.DataFrame(found, ["instalments", "on_death", "present_value"], orient="row")
