"""The present value of payments that depend on one life, in pure polars."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from dewitt.transforms.assumptions.arithmetic import look_up, ratio
from dewitt.transforms.assumptions.calendar import YEAR, whole_years
from dewitt.transforms.assumptions.survival import TIE

from .book import Book
from .commutation import commutation_columns, geometric_sum, is_geometric, log_ratio
from .runs import (
    STAGES,
    Columns,
    Fold,
    Runs,
    fold_years,
    instalment_at,
    next_anniversary,
    runs_for,
    with_limits,
)
from .terms import IS_CONTINUOUS, time_of

CONTINGENT = (pl.col("guarantee_end"), pl.col("end"))
INSTALMENT, LEVEL, FALL, NEXT_FALL = map(pl.col, ("instalment", "level", "fall", "next_fall"))


def _meeting(runs: Runs, time: pl.Expr, count: pl.Expr) -> tuple[pl.Expr, Columns]:
    """The life's `year` when a run begins, and where its birthday falls in the run.

    The instalments from then on are the run `after_birthday`, which begins `past_birthday` late.
    """
    step = pl.col("step")
    year = whole_years(pl.col("into") + time)
    into_year = pl.col("into") + time - year * YEAR
    before = ((YEAR - into_year.cast(pl.Int64) + step - 1) // step).clip(upper_bound=count)
    return year, {
        "into_year": into_year,
        "after_birthday": runs.row(time + before * step, count - before),
        "past_birthday": into_year + before * step - YEAR,
    }


def survival_fold(book: Book, runs: Runs) -> Fold:
    """Follow a life through its runs.

    Under uniform deaths, survival through a run is a straight line that bends at one birthday. It
    opens at `level`, drops by `fall` a day, and from the birthday by `next_fall`.
    """
    falls = book.survival.table["dying"] * (1 / YEAR)

    def opening(time: pl.Expr, count: pl.Expr) -> Columns:
        year, meeting = _meeting(runs, time, count)
        row = pl.col("offset") + year
        return meeting | {
            "next_row": (row + 1).cast(pl.UInt32),
            "level": book.survival.column("alive", row)
            - look_up(falls, row) * meeting["into_year"],
            "fall": look_up(falls, row),
            "to_birthday": YEAR - meeting["into_year"],
        }

    moves = {
        "level": LEVEL - FALL * pl.col("to_birthday") - NEXT_FALL * pl.col("into_year"),
        "fall": NEXT_FALL,
        "next_row": pl.col("next_row") + 1,
        "after_birthday": pl.col("after_birthday") + YEAR,
    }
    return Fold({}, opening, [{"next_fall": look_up(falls, pl.col("next_row"))}], moves)


def _worths(runs: Runs) -> Columns:
    return {"whole": runs.column("worth", "run"), "after": runs.column("worth", "after_birthday")}


def _expected(runs: Runs, *, squares: bool = False) -> pl.Expr:
    """The sum over a run of survival times v, or times the R² − R'² that `Runs` describes."""
    whole, after, moment = pl.col("whole"), pl.col("after"), "moment"
    if squares:
        whole, after, moment = whole * whole, after * after, "square_moment"
    bent = runs.column(moment, "after_birthday") + pl.col("past_birthday") * after
    return LEVEL * whole - FALL * runs.column(moment, "run") + (FALL - NEXT_FALL) * bent


def value_regular(book: Book, levels: Sequence[float], variance: bool) -> pl.DataFrame:
    """Policies with regular instalments and uniform deaths."""
    book = book.on_the_one_life()
    runs, (begin, end) = runs_for(book.curve, book.days_needed()), CONTINGENT
    anniversary = next_anniversary(begin.cast(pl.Int64))
    for_life = is_geometric(book) & (time_of(end) >= pl.col("horizon")) & (anniversary < end)
    policies = book.policies.with_columns(until=pl.when(for_life).then(anniversary).otherwise(end))

    totals = {"mean": pl.col("mean") + pl.col("expected")}
    if variance:
        # Each instalment adds (the total with it)² − (the total before it)² to the square.
        totals["certain"] = pl.col("certain") + INSTALMENT * pl.col("whole")
        squares = INSTALMENT * INSTALMENT * _expected(runs, squares=True)
        totals["square"] = pl.col("square") + 2 * totals["certain"] * pl.col("expected") - squares
    fold = survival_fold(book, runs)
    look_ups = [*fold.look_ups, _worths(runs), {"expected": INSTALMENT * _expected(runs)}]
    fold = replace(fold, totals=totals, look_ups=look_ups)
    sums = fold_years(policies, runs, (begin, pl.col("until")), fold)

    rest = policies.hstack(sums).with_row_index("index").filter(pl.col("until") < end)
    if rest.height:
        added = _to_the_end(book.holding(rest), runs, variance)
        sums = sums.with_columns(sums[part.name].scatter(rest["index"], part) for part in added)
    contingent = sums.select(ratio(pl.all(), pl.lit(policies["survivors"])))
    return statistics(book, contingent, partial(_certain_value, book, runs), levels)


def _to_the_end(book: Book, runs: Runs, variance: bool) -> pl.DataFrame:
    """The totals with every year from `until` on. A run is linear in the life table, so a sum of
    runs is one run on the summed table."""
    begins, columns = commutation_columns(book, variance)
    first, time, count = pl.col("until").cast(pl.Int64), pl.col("time"), pl.col("per_year")
    year, meeting = _meeting(runs, time, count)
    query = (
        book.policies.lazy()
        .with_columns(time=time_of(first), instalment=instalment_at(first))
        .with_columns(**meeting, run=runs.row(time, count), row=(year + begins).cast(pl.UInt32))
        .with_columns(**_worths(runs))
    )
    for name, column in columns.items():
        alive = [look_up(column, pl.col("row") + later) for later in range(3)]
        query = (
            query.with_columns(level=alive[0], fall=alive[1], next_fall=alive[2])
            .with_columns(fall=ratio(LEVEL - FALL, YEAR), next_fall=ratio(FALL - NEXT_FALL, YEAR))
            .with_columns(level=LEVEL - FALL * pl.col("into_year"))
            .with_columns((INSTALMENT * _expected(runs, squares=name == "twice")).alias(name))
        )
    totals = {"mean": pl.col("mean") + pl.col("once")}
    if variance:
        within = 2 * pl.col("whole") * pl.col("running") - pl.col("twice")
        totals["square"] = (
            pl.col("square") + 2 * pl.col("certain") * pl.col("once") + INSTALMENT * within
        )
    return query.select(**totals).collect(engine="in-memory")


def _certain_value(book: Book, runs: Runs, begin: pl.Expr, end: pl.Expr) -> pl.Series:
    """The present value of the instalments between two limits, were they certain."""
    policies = book.policies.with_row_index("index").with_columns(low=begin, high=end)
    due, limits = pl.col("high") > pl.col("low"), (pl.col("low"), pl.col("high"))
    values = pl.zeros(policies.height, eager=True)
    if (stepped := policies.filter(due & ~is_geometric(book))).height:
        fold = Fold({"value": pl.col("value") + INSTALMENT * runs.column("worth", "run")})
        values.scatter(
            stepped["index"], fold_years(stepped.drop("index"), runs, limits, fold)["value"]
        )
    needed = (
        "index",
        "low",
        "high",
        "per_year",
        "step",
        "start",
        "lag",
        "amount",
        "growth",
        "increase",
        "anniversaries",
    )
    if (closed := policies.select(needed).filter(due & is_geometric(book))).height:
        head, years, tail = (
            instalment_at(first) * look_up(runs.table["worth"], runs.row(time_of(first), count))
            for first, count, _ in STAGES
        )
        value = head + years * geometric_sum(log_ratio(book), pl.col("whole_years")) + tail
        values.scatter(closed["index"], with_limits(closed, *limits).select(value).to_series())
    return values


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
        of_guarantee = (1 - reaches) * guarantee * (reaches * guarantee + 2 * mean)
        of_rest = share * share * pl.lit(contingent["square"]) - mean * mean
        figures["variance"] = of_guarantee + of_rest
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
