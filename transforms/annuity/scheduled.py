"""Valuation from a full schedule: for continuous payment, constant force and laws of mortality."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from dewitt.transforms.assumptions.interest import discount

from . import one_life
from .book import BOTH_ALIVE, Book
from .schedule import batches, is_continuous, refinements, schedule
from .terms import time_of
from .two_lives import Floats, figure_names, floats

# Cells in each piece of a continuous annuity on two lives, when its quantiles are sought.
QUANTILE_CELLS = 8
_EVERY = ("position", "guaranteed", "worth", "first_alive")


def value_scheduled(book: Book, levels: Sequence[float]) -> Iterator[pl.DataFrame]:
    couples, singles = book.split(BOTH_ALIVE)
    for batch in batches(singles):
        yield _one_life(batch.on_the_one_life(), levels)
    for batch in batches(couples):
        yield _two_lives(batch, levels)


def _total(book: Book, rows: pl.DataFrame, value: pl.Expr) -> pl.Series:
    """A sum for each policy, added in order so that it is the same in any batch."""
    sums = (
        rows.select("position", value=value)
        .with_columns(pl.col("value").cum_sum().over("position"))
        .filter(pl.col("position").ne_missing(pl.col("position").shift(-1)))
    )
    joined = book.policies.select("position").join(sums, "position", "left", maintain_order="left")
    return joined["value"].fill_null(0.0)


def _one_life(book: Book, levels: Sequence[float]) -> pl.DataFrame:
    worth = pl.col("worth") * ~pl.col("guaranteed")
    expected = worth * pl.col("first_alive")
    square = expected * (2 * worth.cum_sum().over("position") - worth)
    mean_sum = square_sum = pl.zeros(book.policies.height, eager=True)
    for cells, weight in refinements(book):
        rows = schedule(book, cells, *_EVERY, "period", "length", "payment", "start", "lag", "step")
        mean_sum = mean_sum + weight * _total(book, rows, expected)
        square_sum = square_sum + weight * _total(book, rows, square)

    def certain(begin: pl.Expr, end: pl.Expr) -> pl.Series:
        limits = book.policies.select("position", low=begin, high=end)
        period, length = pl.col("period"), pl.col("length")
        within = rows.join(limits, on="position", maintain_order="left").filter(
            (period + length > pl.col("low")) & (period < pl.col("high"))
        )
        if not is_continuous(book):
            return _total(book, within, pl.col("worth"))
        low, high = pl.max_horizontal(period, "low"), pl.min_horizontal(period + length, "high")
        simpson = pl.sum_horizontal(
            weight * discount(book.curve, time_of(low + part * (high - low)))
            for part, weight in ((0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6))
        )
        return _total(book, within, pl.col("payment") * (1.0 / length) * (high - low) * simpson)

    contingent = pl.DataFrame({"mean": mean_sum, "square": square_sum})
    return one_life.statistics(book, contingent, certain, levels)


def _arrays(book: Book, rows: pl.DataFrame, *names: str) -> Iterator[tuple[Floats, list[Floats]]]:
    """Each policy as the kernel takes it, and its part of some columns with a 0 appended."""
    from .kernel import PAYEES

    policies = book.policies.with_columns(
        count=_total(book, rows, pl.lit(1.0)),
        guaranteed=_total(book, rows, pl.col("guaranteed").cast(pl.Float64)),
    )
    columns, begin = [floats(rows[name]) for name in names], 0
    for policy in policies.select(PAYEES).iter_rows():
        end = begin + int(policy[0])
        yield np.array(policy), [np.append(column[begin:end], 0.0) for column in columns]
        begin = end


def _two_lives(book: Book, levels: Sequence[float]) -> pl.DataFrame:
    from .kernel import describe

    continuous = is_continuous(book)
    figures = np.zeros((book.policies.height, 2 + len(levels)))
    stepped_levels = np.array(() if continuous else levels, float)
    for cells, weight in refinements(book):
        out = np.zeros_like(figures)
        arrays = _arrays(
            book,
            schedule(book, cells, *_EVERY, "second_alive"),
            "worth",
            "first_alive",
            "second_alive",
        )
        for row, (policy, (worth, first, second)) in enumerate(arrays):
            describe(worth, first, second, policy, stepped_levels, out[row])
        figures += weight * out
    if continuous and levels:
        _add_smooth_quantiles(book, levels, figures)
    return book.policies.select("position").hstack(
        pl.DataFrame(figures, figure_names(levels), orient="row")
    )


def _add_smooth_quantiles(book: Book, levels: Sequence[float], figures: Floats) -> None:
    from .kernel import quantile

    edges = {"opens": pl.col("period"), "closes": pl.col("period") + pl.col("length")}
    chances = {
        edge + life: book.survival.probability(time_of(period), life)
        for life in ("", "_2")
        for edge, period in edges.items()
    }
    rows = schedule(book, QUANTILE_CELLS, *_EVERY, **chances)
    for row, (policy, (worth, *survival)) in enumerate(_arrays(book, rows, "worth", *chances)):
        totals = np.append(0.0, worth.cumsum())
        first, second = (np.append(survival[at][0], survival[at + 1]) for at in (0, 2))
        mean, variance = figures[row, :2]
        for column, level in enumerate(levels, start=2):
            figures[row, column] = quantile(
                totals, first, second, policy, level, mean, variance, True
            )
