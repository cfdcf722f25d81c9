"""The present value of payments that depend on one life, in pure polars."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from .arithmetic import look_up, ratio
from .book import Book
from .calendar import YEAR, whole_years
from .runs import Columns, Fold, Runs, certain_value, fold_years, runs_for
from .survival import TIE
from .terms import IS_CONTINUOUS, time_of

CONTINGENT = (pl.col("guarantee_end"), pl.col("end"))


def survival_fold(book: Book, runs: Runs) -> Fold:
    """Follow a life through its runs.

    Under uniform deaths, survival through a run is a straight line that bends at one birthday. It
    opens at `level`, drops by `fall` a day, and from the birthday by `next_fall`. The instalments
    from then on are the run `after_birthday`, which begins `past_birthday` days after it.
    """
    falls = book.survival.table["dying"] * (1 / YEAR)

    def opening(time: pl.Expr, count: pl.Expr) -> Columns:
        step = pl.col("step")
        year = whole_years(pl.col("into") + time)
        into_year = pl.col("into") + time - year * YEAR
        before = ((YEAR - into_year.cast(pl.Int64) + step - 1) // step).clip(upper_bound=count)
        row = pl.col("offset") + year
        return {
            "next_row": (row + 1).cast(pl.UInt32),
            "level": book.survival.column("alive", row) - look_up(falls, row) * into_year,
            "fall": look_up(falls, row),
            "into_year": into_year,
            "to_birthday": YEAR - into_year,
            "after_birthday": runs.row(time + before * step, count - before),
            "past_birthday": into_year + before * step - YEAR,
        }

    fall, next_fall = pl.col("fall"), pl.col("next_fall")
    moves = {
        "level": pl.col("level") - fall * pl.col("to_birthday") - next_fall * pl.col("into_year"),
        "fall": next_fall,
        "next_row": pl.col("next_row") + 1,
        "after_birthday": pl.col("after_birthday") + YEAR,
    }
    return Fold({}, opening, [{"next_fall": look_up(falls, pl.col("next_row"))}], moves)


def value_regular(book: Book, levels: Sequence[float], variance: bool) -> pl.DataFrame:
    """Policies with regular instalments and uniform deaths."""
    book = book.on_the_one_life()
    policies, runs = book.policies, runs_for(book.curve, book.days_needed())
    instalment, whole, after = pl.col("instalment"), pl.col("whole"), pl.col("after")

    def along_line(whole: pl.Expr, after: pl.Expr, moment: str) -> pl.Expr:
        bent = runs.column(moment, "after_birthday") + pl.col("past_birthday") * after
        straight = pl.col("level") * whole - pl.col("fall") * runs.column(moment, "run")
        return straight + (pl.col("fall") - pl.col("next_fall")) * bent

    fold = survival_fold(book, runs)
    look_ups = [
        {"whole": runs.column("worth", "run"), "after": runs.column("worth", "after_birthday")},
        {"expected": instalment * along_line(whole, after, "moment")},
    ]
    totals = {"mean": pl.col("mean") + pl.col("expected")}
    if variance:
        # Each instalment adds (the total with it)² − (the total before it)² to the square.
        totals["certain"] = pl.col("certain") + instalment * whole
        squares = (
            instalment * instalment * along_line(whole * whole, after * after, "square_moment")
        )
        totals["square"] = pl.col("square") + 2 * totals["certain"] * pl.col("expected") - squares
    fold = replace(fold, totals=totals, look_ups=[*fold.look_ups, *look_ups])
    sums = fold_years(policies, runs, CONTINGENT, fold)
    return statistics(
        book,
        sums.select(ratio(pl.all(), pl.lit(policies["survivors"]))),
        lambda begin, end: certain_value(policies, runs, begin, end),
        levels,
    )


def statistics(
    book: Book,
    contingent: pl.DataFrame,
    certain: Callable[[pl.Expr, pl.Expr], pl.Series],
    levels: Sequence[float],
) -> pl.DataFrame:
    """EPV, variance and quantiles, from the `mean` and `square` of the contingent instalments.

    `certain` gives the present value of the instalments between two limits, were they certain.
    """
    guarantee = pl.lit(certain(pl.col("first"), pl.col("guarantee_end")))
    share, reaches = pl.col("share"), pl.col("reaches_start")
    mean = share * pl.lit(contingent["mean"])
    figures = {"epv": reaches * guarantee + mean}
    if "square" in contingent.columns:
        figures["variance"] = (share * share * pl.lit(contingent["square"]) - mean * mean) + (
            1 - reaches
        ) * guarantee * (reaches * guarantee + 2 * mean)
    # The present value rises with the lifetime, so its quantile is the value to that lifetime.
    for level in levels:
        lived = certain(pl.col("guarantee_end"), pl.lit(_instalments_lived(book, level)))
        value = guarantee + share * pl.lit(lived)
        figures[str(level)] = pl.when(reaches > 1 - level + TIE).then(value).otherwise(0.0)
    return book.policies.select("position", **figures)


def _instalments_lived(book: Book, level: float) -> pl.Series:
    days = pl.lit(book.survival.lifetime_quantile(book.policies, level))
    periods = ratio(days - pl.col("start") - pl.col("lag"), pl.col("step"))
    # Whether the nearest instalment is reached is settled by its probability, not by rounding.
    nearest = periods.round()
    chance = book.survival.probability(time_of(nearest).clip(lower_bound=0))
    count = pl.when(IS_CONTINUOUS).then(periods).otherwise(nearest + (chance > 1 - level + TIE))
    return book.policies.select(count.clip(*CONTINGENT)).to_series()
