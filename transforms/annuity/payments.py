"""What a group of policies is expected to pay, and when."""

from dataclasses import replace

import numpy as np
import polars as pl

from dewitt.transforms.assumptions.calendar import YEAR

from . import two_lives
from .book import Book
from .one_life import CONTINGENT, survival_fold
from .runs import BLOCKS, Fold, fold_years, runs_for
from .schedule import batches, refinements, schedule

# Below this, listing every instalment is quicker than going a year at a time.
FEW_POLICIES = 500


def expected_payments(book: Book) -> pl.DataFrame:
    """`time` and expected `payment`, for policies whose `amount` is their whole amount."""
    singles, couples, rest = book.routes()
    by_day = np.zeros(book.days_needed())
    if couples.policies.height:
        paid = two_lives.payments_by_day(couples)
        by_day[: len(paid)] += paid
    if singles.policies.height < FEW_POLICIES:
        rest = rest.holding(pl.concat([rest.policies, singles.policies]))
    else:
        paid = _one_life_by_day(singles.on_the_one_life())[: len(by_day)]
        by_day[: len(paid)] += paid
    between_days = []
    for batch in batches(rest):
        for cells, weight in refinements(batch):
            payment = pl.col("payment") * pl.col("expected_share") * weight
            rows = schedule(batch, cells, "time", payment=payment)
            between_days.append(_merged(rows, by_day))
    days = pl.DataFrame({"time": np.arange(len(by_day), dtype=float), "payment": by_day})
    return pl.concat([days, *between_days]).filter(pl.col("payment") != 0)


def _merged(rows: pl.DataFrame, by_day: two_lives.Floats) -> pl.DataFrame:
    """Add payments on whole days to `by_day`, and return the others with one row for each time."""
    on_a_day = pl.col("time") == pl.col("time").floor()
    whole, others = rows.filter(on_a_day), rows.filter(~on_a_day)
    np.add.at(by_day, whole["time"].cast(pl.Int64).to_numpy(), whole["payment"].to_numpy())
    times, index = np.unique(others["time"].to_numpy(), return_inverse=True)
    sums = np.bincount(index, others["payment"].to_numpy())
    return pl.DataFrame([times, sums], {"time": pl.Float64, "payment": pl.Float64})


def _one_life_by_day(book: Book) -> two_lives.Floats:
    """Each run pays an amount that changes by a steady slope. Like runs are added up first."""
    runs = runs_for(book.curve, book.days_needed())
    levels, slopes = np.zeros((2, len(BLOCKS) * runs.days))

    def add(
        year: pl.DataFrame, run: str, level: pl.Series | float, slope: pl.Series | float
    ) -> None:
        instalment, rows = year["instalment"] * year["weight"], year[run].cast(pl.Int64).to_numpy()
        np.add.at(levels, rows, (instalment * level).to_numpy())
        np.add.at(slopes, rows, (instalment * slope).to_numpy())

    def add_contingent(year: pl.DataFrame) -> None:
        bend = year["fall"] - year["next_fall"]
        add(year, "run", year["level"], year["fall"] * -1)
        add(year, "after_birthday", bend * year["past_birthday"], bend)

    guaranteed = Fold(
        {},
        lambda time, count: {"weight": pl.col("reaches_start")},
        visit=lambda year: add(year, "run", 1.0, 0.0),
    )
    fold_years(book.policies, runs, (pl.col("first"), pl.col("guarantee_end")), guaranteed)
    life, weight = survival_fold(book, runs), pl.col("share") / pl.col("survivors")
    contingent = replace(
        life,
        opening=lambda time, count: {**life.opening(time, count), "weight": weight},
        visit=add_contingent,
    )
    fold_years(book.policies, runs, CONTINGENT, contingent)

    # A run is its first instalment, and then a run that is one shorter.
    levels, slopes = levels.reshape(len(BLOCKS), -1), slopes.reshape(len(BLOCKS), -1)
    by_day = np.zeros(runs.days)
    for block, (per_year, count) in reversed(list(enumerate(BLOCKS))):
        if count:
            step = YEAR // per_year
            by_day += levels[block]
            levels[block - 1, step:] += (levels[block] + slopes[block] * step)[:-step]
            slopes[block - 1, step:] += slopes[block, :-step]
    return by_day
