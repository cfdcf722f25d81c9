"""Every outstanding instalment as a row, with its discount factor and chance of being paid."""

from collections.abc import Iterator

import polars as pl

from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.interest import discount

from .book import Book
from .terms import IS_CONTINUOUS, time_of, unclipped_amount

# Rows in one schedule, which bounds its memory.
BATCH_ROWS = 300_000

# Continuous payment is the limit of ever finer instalments. With each at the middle of its cell the
# error goes as the width squared, so this blend of two widths cancels it (Richardson).
REFINEMENTS = ((1, -1 / 3), (2, 4 / 3))


def batches(book: Book) -> Iterator[Book]:
    """The policies in groups of one kind, regular or continuous, that each fit a schedule."""
    rows = (pl.col("end") - pl.col("first")) * pl.when(IS_CONTINUOUS).then(0.4).otherwise(1) + 1
    for kind in book.split(IS_CONTINUOUS):
        numbered = kind.policies.with_columns(batch=rows.cum_sum() // BATCH_ROWS)
        for policies in numbered.partition_by("batch", include_key=False):
            yield book.holding(policies)


def is_continuous(book: Book) -> bool:
    return bool(book.policies.select(IS_CONTINUOUS.any()).item())


def refinements(book: Book) -> tuple[tuple[int, float], ...]:
    """The values of `cells` to ask a schedule for, and the weight to give each result."""
    return REFINEMENTS if is_continuous(book) else ((1, 1.0),)


def expected_share(one: pl.Expr, two: pl.Expr) -> pl.Expr:
    """Of a payment that is not guaranteed, from the chance that each life is alive."""
    alone = pl.col("member_share") * one * (1 - two) + pl.col("survivor_share") * two * (1 - one)
    return one * two + alone


def schedule(book: Book, cells: int, *columns: str | pl.Expr, **named: pl.Expr) -> pl.DataFrame:
    """The instalments of policies of one kind, in order, with the columns asked for.

    Those can use the policies' own, and `time`, `payment`, `guaranteed`, `discount`, `worth`,
    `first_alive`, `second_alive` and `expected_share`.

    An instalment stands for the periods from `period` to `period + length`. A continuous annuity
    is cut wherever anything about it changes, and each piece into `cells` instalments.
    """
    if is_continuous(book):
        width = ratio(pl.col("length"), cells)
        rows = (
            _pieces(book)
            .lazy()
            .with_columns(cell=pl.int_ranges(pl.repeat(cells, pl.len())))
            .explode("cell", empty_as_null=False)
            .with_columns(period=pl.col("period") + width * pl.col("cell"), length=width)
        )
        index = pl.col("period") + 0.5 * pl.col("length")
    else:
        periods = pl.int_ranges(pl.col("first").cast(pl.Int64), pl.col("end").cast(pl.Int64))
        rows = (
            book.policies.lazy()
            .with_columns(period=periods, length=1.0)
            .explode("period", empty_as_null=False)
            .cast({"period": pl.Float64})
        )
        index = pl.col("period")
    per_year, time = pl.col("per_year"), pl.col("time")
    yearly = unclipped_amount(index.cast(pl.Int64) // per_year).clip(lower_bound=0)
    one, two, reaches = pl.col("first_alive"), pl.col("second_alive"), pl.col("reaches_start")
    survivor = pl.col("survivor_share") * two
    any_second = book.policies["alive_2"].any()
    return (
        rows.with_columns(
            time=time_of(index),
            payment=ratio(yearly, per_year) * pl.col("length"),
            guaranteed=index < pl.col("guarantee_end"),
        )
        .with_columns(
            discount=discount(book.curve, time),
            first_alive=book.survival.probability(time),
            second_alive=book.survival.probability(time, "_2") if any_second else 0.0,
        )
        .with_columns(
            worth=pl.col("payment") * pl.col("discount"),
            expected_share=pl.when("guaranteed")
            .then(reaches + (1 - reaches) * survivor)
            .otherwise(expected_share(one, two)),
        )
        .select(*columns, **named)
        .collect(engine="in-memory")
    )


def _pieces(book: Book) -> pl.DataFrame:
    """Cuts at month ends, anniversaries, birthdays and the curve's terms, as periods."""
    first, end, start = pl.col("first"), pl.col("end"), pl.col("start")

    def every(days: int, through: pl.Expr) -> pl.DataFrame:
        turns = pl.int_ranges(
            *(((edge - through) // days).cast(pl.Int64) + 1 for edge in (first, end))
        )
        return (
            book.policies.select("position", through=through, turn=turns)
            .explode("turn", empty_as_null=False)
            .select("position", period=pl.col("through") + pl.col("turn") * float(days))
        )

    knots = pl.DataFrame({"term": book.curve.terms[:-1]}, {"term": pl.Float64})
    cuts = [
        every(MONTH, -start - book.today % MONTH),
        every(YEAR, 0 * start),
        every(YEAR, -start - pl.col("into")),
        every(YEAR, -start - pl.col("into_2")),
        *(
            book.policies.select("position", period=name)
            for name in ("first", "guarantee_end", "end")
        ),
        book.policies.join(knots, how="cross").select(
            "position", period=pl.col("term") * YEAR - start
        ),
    ]
    return (
        pl.concat(cuts)
        .join(book.policies, on="position")
        .filter(pl.col("period").is_between(first, end))
        .sort("position", "period")
        .with_columns(length=pl.col("period").shift(-1) - pl.col("period"))
        .filter((pl.col("period") < end) & (pl.col("length") > 0))
    )
