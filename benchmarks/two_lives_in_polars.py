"""The two-life inner loop in polars alone, which the Numba kernel must beat by three times.

Both versions give the mean and variance only, for monthly policies with no guarantee left. The
kernel is timed with the median too.
"""

import polars as pl

from dewitt.transforms.annuity.book import Book
from dewitt.transforms.annuity.schedule import batches, schedule
from dewitt.transforms.annuity.terms import time_of, unclipped_amount
from dewitt.transforms.assumptions.interest import daily_discounts

ONE, TWO, WORTH = pl.col("first_alive"), pl.col("second_alive"), pl.col("worth")
SHARE = pl.col("survivor_share")
# With a member's share of 1, which is all that the mixed book has.
WIDOWED = SHARE * TWO
MEAN = WORTH * (ONE + WIDOWED * (1 - ONE))


def _half_square(certain: pl.Expr, on_first: pl.Expr) -> pl.Expr:
    return WORTH * (certain * (ONE + WIDOWED * (SHARE - ONE)) + WIDOWED * (1 - SHARE) * on_first)


def _figures(sums: pl.DataFrame) -> pl.DataFrame:
    return sums.sort("position").select(
        epv="mean", variance=2 * pl.col("half") - pl.col("mean") ** 2
    )


def by_rows(book: Book) -> pl.DataFrame:
    """A row for every instalment, and running sums within each policy."""
    half = _half_square(WORTH.cum_sum() - WORTH / 2, (WORTH * ONE).cum_sum() - WORTH * ONE / 2)
    sums = (
        schedule(batch, 1, "position", ONE, TWO, WORTH, SHARE)
        .group_by("position")
        .agg(mean=MEAN.sum(), half=half.sum())
        for batch in batches(book)
    )
    return _figures(pl.concat(sums))


def by_months(book: Book) -> pl.DataFrame:
    """One step for each month, over the policies that have not ended."""
    survival, period = book.survival, pl.col("period")
    discounts = pl.lit(daily_discounts(book.curve, book.days_needed()))
    # Survival at each day of age, so that a step needs one look-up for each life.
    days = pl.int_range(survival.table.height * 360)
    by_day = pl.lit(
        pl.select(
            survival.column("alive", days // 360)
            - survival.column("dying", days // 360) * (days % 360) / 360
        ).to_series()
    )
    time, day = (
        pl.col("time"),
        {life: pl.col(f"offset{life}") * 360 + pl.col(f"into{life}") for life in ("", "_2")},
    )
    active = book.policies.select(
        "position",
        "growth",
        "survivor_share",
        *(day[life].cast(pl.UInt32).alias(f"day{life}") for life in day),
        *(pl.col(f"horizon{life}").cast(pl.UInt32) for life in day),
        scale=1 / pl.col("survivors"),
        scale_2=1 / pl.col("survivors_2"),
        period=(pl.col("first") % 12).cast(pl.UInt32),
        time=time_of(pl.col("first")).cast(pl.UInt32),
        instalment=unclipped_amount(pl.col("first") // 12) / 12,
        count=pl.col("end") - pl.col("first"),
        **dict.fromkeys(("mean", "half", "certain", "on_first"), 0.0),
    ).sort("count")
    alive = (
        by_day.gather(pl.col(f"day{life}") + pl.min_horizontal(time, f"horizon{life}"))
        * pl.col(f"scale{life}")
        for life in day
    )
    look_ups = dict(
        zip(("first_alive", "second_alive"), alive, strict=True),
        worth=pl.col("instalment") * discounts.gather(time),
    )
    updates = {
        "mean": pl.col("mean") + MEAN,
        "half": pl.col("half")
        + _half_square(pl.col("certain") + WORTH / 2, pl.col("on_first") + WORTH * ONE / 2),
        "certain": pl.col("certain") + WORTH,
        "on_first": pl.col("on_first") + WORTH * ONE,
        "instalment": pl.when(period == 11)
        .then(pl.col("instalment") * pl.col("growth"))
        .otherwise("instalment"),
        "period": (period + 1) % 12,
        "time": time + 30,
    }
    finished, month = [], 0
    while active.height:
        ended = active["count"].search_sorted(month, "right")
        finished.append(active.select("position", "mean", "half")[list(range(ended))])
        step = active.slice(ended).lazy().with_columns(**look_ups).with_columns(**updates)
        active, month = step.collect(engine="in-memory"), month + 1
    return _figures(pl.concat(finished))
