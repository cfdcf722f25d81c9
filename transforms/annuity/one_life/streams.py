"""The sums of one stream, in a frame with its fields and one life's place.

With w an instalment's present value and p the chance of living to it, `certain` is Σ w, `mean` is
Σ p·w, and `square` is the second moment, Σ p·w·(2·(Σ w up to it) − w).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np
import polars as pl

from dewitt.transforms.annuity.book import ROMBERG, Book, smooth_pieces
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.interest import discount
from dewitt.transforms.benefits.payments import (
    IS_CONTINUOUS,
    changes_by,
    instalment_after,
    level_stretches,
    time_of,
)

from . import commutation, policy_year

Route = Callable[[Book, pl.DataFrame, tuple[str, ...]], pl.DataFrame]

# Rows that a stream may be spread over at once, which bounds the memory.
MOST_ROWS = 400_000
_FIRST, _END, _EVERY = pl.col("first"), pl.col("end"), pl.col("every")
_YEARLY = (_EVERY * pl.col("step") == YEAR) & ~IS_CONTINUOUS


def certain_value(book: Book, rows: pl.DataFrame) -> pl.Series:
    return _by_route(book, rows, ("certain",), commutation.is_geometric(book), _YEARLY)["certain"]


def moments(book: Book, rows: pl.DataFrame, variance: bool) -> pl.DataFrame:
    tabulated = _YEARLY & book.survival.uniform
    for_life = commutation.is_geometric(book) & (time_of(_END) >= pl.col("horizon"))
    wanted = ("certain", "mean", "square") if variance else ("mean",)
    return _by_route(book, rows, wanted, for_life, tabulated)


def _by_route(
    book: Book, rows: pl.DataFrame, wanted: tuple[str, ...], closed: pl.Expr, tabulated: pl.Expr
) -> pl.DataFrame:
    """The quickest that applies: in closed form, by policy years, or instalment by instalment."""
    routes: tuple[tuple[pl.Expr, Route, pl.Expr], ...] = (
        (tabulated & closed, partial(_by_years, closed=True), pl.lit(0)),
        (tabulated & ~closed, _by_years, (_END - _FIRST) / _EVERY),
        (~tabulated & ~IS_CONTINUOUS, _by_instalments, _END - _FIRST),
        (IS_CONTINUOUS, _continuously, (_END - _FIRST) / 40),
    )
    rows, parts = rows.with_row_index("index_in_stream"), []
    for applies, route, size in routes:
        own = rows.filter(applies)
        batches = own.select(batch=(size + pl.repeat(0, pl.len())).cum_sum() // MOST_ROWS)
        begin = 0
        for length in batches.to_series().rle().struct["len"] if own.height else ():
            batch, begin = own.slice(begin, length), begin + length
            parts.append(route(book, batch, wanted).select(*wanted, batch["index_in_stream"]))
    return pl.concat(parts).sort("index_in_stream") if parts[1:] else parts[0]


def _by_years(
    book: Book, rows: pl.DataFrame, wanted: tuple[str, ...], closed: bool = False
) -> pl.DataFrame:
    """The rest of this policy year, then the whole years, then any part of a last one."""
    changes, years = pl.col("changes"), pl.col("years")
    next_change = pl.col("first_change") + changes * _EVERY
    rows = (
        rows.with_row_index("policy")
        .cast({"first": pl.Int64, "end": pl.Int64})
        .with_columns(changes=changes_by(_FIRST))
        .with_columns(whole_from=pl.min_horizontal(next_change, _END))
        .with_columns(years=(_END - pl.col("whole_from")) // _EVERY)
    )
    whole_from, instalment = pl.col("whole_from"), instalment_after(changes, book.payments.indices)
    whole_until = whole_from + years * _EVERY

    def part(first: pl.Expr, end: pl.Expr, years_on: pl.Expr | int) -> pl.LazyFrame:
        own = rows.lazy().with_columns(first=first, count=end - first, changes=changes + years_on)
        return policy_year.placed(book, own)

    def summed(stretches: pl.LazyFrame) -> pl.LazyFrame:
        return policy_year.with_sums(book, stretches.with_columns(instalment=instalment)).select(
            "policy", *wanted
        )

    whole = part(whole_from, whole_from + _EVERY, 1)
    parts = [summed(part(_FIRST, whole_from, 0)).collect(engine="in-memory")]
    if closed and "mean" in wanted:
        first_years = whole.with_columns(instalment=instalment * (whole_from < _END))
        parts.append(commutation.rest_of_life(book, first_years, "square" in wanted))
    else:
        if closed:
            parts.append(
                commutation.whole_years_certain(book, whole.with_columns(instalment=instalment))
            )
        else:
            each = whole.with_columns(ahead=pl.int_ranges(years)).explode(
                "ahead", empty_as_null=False
            )
            each = policy_year.later(each, pl.col("ahead")).with_columns(changes + pl.col("ahead"))
            parts.append(_added_up(summed(each), rows.height, wanted))
        parts.append(summed(part(whole_until, _END, years + 1)).collect(engine="in-memory"))
    found = reduce(_followed_by, (own.select(wanted) for own in parts))
    return found.with_columns(ratio(pl.exclude("certain"), pl.lit(rows["survivors"])))


def _followed_by(earlier: pl.DataFrame, later: pl.DataFrame) -> pl.DataFrame:
    if "square" in later.columns:
        later = later.with_columns(
            pl.col("square") + 2 * pl.lit(earlier["certain"]) * pl.col("mean")
        )
    return earlier + later


def _by_instalments(book: Book, rows: pl.DataFrame, wanted: tuple[str, ...]) -> pl.DataFrame:
    instalments = (
        level_stretches(rows, book.payments.indices)
        .with_columns(pay_date=pl.int_ranges(_FIRST, _FIRST + pl.col("count")))
        .explode("pay_date", empty_as_null=False)
        .with_columns(time=time_of(pl.col("pay_date")))
    )
    return _added_up(_with_sums(book, instalments), rows.height, wanted)


def _continuously(book: Book, rows: pl.DataFrame, wanted: tuple[str, ...]) -> pl.DataFrame:
    alone = rows.with_columns(since_birthday_2="since_birthday", horizon_2=0.0)
    one_stream = replace(book, payments=replace(book.payments, frame=alone, streams=()))
    cuts = smooth_pieces(one_stream, time_of(_FIRST), time_of(_END))
    policy, piece = np.nonzero(np.diff(cuts) > 0)
    opens, length = pl.col("opens"), pl.col("length")
    pieces = (
        rows[policy]
        .with_columns(policy=policy, opens=cuts[policy, piece], length=np.diff(cuts)[policy, piece])
        .with_columns(
            daily=instalment_after(
                changes_by(opens + 0.5 * length - pl.col("start")), book.payments.indices
            )
        )
    )

    def in_cell(cell: int, cells: int) -> pl.DataFrame:
        middle = opens + length * ((cell + 0.5) / cells)
        own = pieces.lazy().with_columns(
            time=middle, instalment=pl.col("daily") * length * (1 / cells)
        )
        return _with_sums(book, own).select(wanted).collect(engine="in-memory")

    refined = (
        reduce(_followed_by, (in_cell(at, cells) for at in range(cells))) * weight
        for cells, weight in ROMBERG
    )
    return _added_up(reduce(add, refined).with_columns(policy=policy).lazy(), rows.height, wanted)


def _with_sums(book: Book, instalments: pl.LazyFrame) -> pl.LazyFrame:
    """Of single instalments."""
    certain, time = pl.col("certain"), pl.col("time")
    return (
        instalments.with_columns(certain=pl.col("instalment") * discount(book.curve, time))
        .with_columns(mean=certain * book.survival.probability(time))
        .with_columns(square=certain * pl.col("mean"))
    )


def _added_up(parts: pl.LazyFrame, policies: int, wanted: tuple[str, ...]) -> pl.DataFrame:
    """Each policy's sums from those of its parts, added in order so that threads cannot matter."""
    found = parts.select("policy", *wanted).collect(engine="in-memory")
    if "square" in wanted:
        earlier = pl.col("certain").cum_sum().over("policy") - pl.col("certain")
        found = found.with_columns(pl.col("square") + 2 * earlier * pl.col("mean"))
    policy = found["policy"].to_numpy()
    return pl.DataFrame(
        {name: np.bincount(policy, found[name].to_numpy(), policies) for name in wanted},
        dict.fromkeys(wanted, pl.Float64),
    )
