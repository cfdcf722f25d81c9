"""Annuities that depend on one life at most, in polars alone.

The present value is Y = G·1[alive at the start] + Z. G is what is paid to `neither`, and Z is a
life annuity of the rest, whose streams follow one another. With r the chance of reaching the start:

    E[Y] = r·G + E[Z]        Var[Y] = (1 − r)·G·(r·G + 2·E[Z]) + Var[Z]

Y rises with the lifetime, so its quantile is its value at that quantile of the lifetime.
"""

from collections.abc import Sequence

import polars as pl

from dewitt.transforms.annuity.book import Book, pay_dates_within
from dewitt.transforms.assumptions.survival import PLACE, TIE
from dewitt.transforms.benefits.payments import IS_CONTINUOUS, fields_of, time_of

from .streams import certain_value, moments

_FIRST, _END = pl.col("first"), pl.col("end")


def figures(book: Book, levels: Sequence[float], variance: bool) -> pl.DataFrame:
    book = _on_the_living_life(book)
    lived = {str(level): _pay_dates_lived(book, level) for level in levels}
    names = ("guaranteed", "mean", "square", "earlier", *lived)
    sums = {name: pl.zeros(book.frame.height, eager=True) for name in names}

    def add(name: str, rows: pl.DataFrame, values: pl.Series) -> None:
        sums[name].scatter(rows["row"], sums[name].gather(rows["row"]) + values)

    for stream in book.payments.streams:
        rows = _stream(book, stream, lived)
        if (certain := rows.filter(pl.col("if_dead") > 0)).height:
            add("guaranteed", certain, certain["if_dead"] * certain_value(book, certain))
        rows = rows.with_columns(end=pl.min_horizontal(_END, pay_dates_within(pl.col("horizon"))))
        if not (rows := rows.filter(pl.col("share") != 0, _END > _FIRST)).height:
            continue
        share, own = rows["share"], moments(book, rows, variance)
        if variance:
            # To be paid in this stream, the life has had all of the earlier ones.
            earlier = sums["earlier"].gather(rows["row"])
            add("square", rows, share * (share * own["square"] + 2 * earlier * own["mean"]))
            add("earlier", rows, share * own["certain"])
        add("mean", rows, share * own["mean"])
        for level in lived:
            until = rows.with_columns(end=pl.min_horizontal(_END, level)).filter(_END > _FIRST)
            if until.height:
                add(level, until, until["share"] * certain_value(book, until))

    guarantee, mean, reaches = pl.col("guaranteed"), pl.col("mean"), pl.col("survives_to_start")
    of_guarantee = (1 - reaches) * guarantee * (reaches * guarantee + 2 * mean)
    return (
        book.frame.select("position", "survives_to_start")
        .with_columns(**sums)
        .select(
            "position",
            *(
                pl.when(reaches > 1 - level + TIE)
                .then(guarantee + pl.col(str(level)))
                .otherwise(0.0)
                .alias(str(level))
                for level in levels
            ),
            epv=reaches * guarantee + mean,
            variance=of_guarantee + (pl.col("square") - mean * mean),
        )
    )


def _on_the_living_life(book: Book) -> Book:
    """A second life that is the only one left takes the first's place."""
    first = pl.col("alive")
    to_start = book.survival.probability(pl.col("start").clip(lower_bound=0))
    return book.holding(
        book.frame.with_columns(
            *(pl.when(first).then(name).otherwise(f"{name}_2") for name in PLACE),
            survives_to_start=pl.when(first & (pl.col("start") > 0)).then(to_start).otherwise(1.0),
        )
    )


def _stream(book: Book, stream: str, lived: dict[str, pl.Series]) -> pl.DataFrame:
    """The policies that have it: each one's `row`, its share `if_dead`, and the `share` added by
    life."""
    own, early = dict(fields_of(stream)), pl.col("died_before_start")
    second = (
        pl.when(early).then(own.pop("second_after_early_death")).otherwise(own.pop("second_only"))
    )
    if_alive = pl.when("alive").then(own.pop("first_only")).otherwise(second)
    if_dead = own.pop("neither") * ~early
    del own["both"]
    return book.frame.select(
        "start",
        "step",
        *PLACE,
        **own,
        **lived,
        row=pl.int_range(pl.len(), dtype=pl.UInt32),
        if_dead=if_dead,
        share=if_alive - if_dead,
    ).filter(_END > _FIRST)


def _pay_dates_lived(book: Book, level: float) -> pl.Series:
    days = pl.lit(book.survival.lifetime_quantile(book.frame, level))
    periods = (days - pl.col("start")) * (1.0 / pl.col("step"))
    # Whether the nearest pay date is reached is settled by its probability, not by rounding.
    nearest = periods.round()
    chance = book.survival.probability(time_of(nearest).clip(lower_bound=0))
    count = pl.when(IS_CONTINUOUS).then(periods).otherwise(nearest + (chance > 1 - level + TIE))
    return book.frame.select(count).to_series()
