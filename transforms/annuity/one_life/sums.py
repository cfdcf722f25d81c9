"""The sums of the instalments on the pay dates from each row's `first` up to its `end`.

With w an instalment's present value and p the chance of living to it, `certain` is Σ w, `mean` is
Σ p·w, and `square` is the second moment, Σ p·w·(2·(Σ w up to it) − w).
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from operator import add

import numpy as np
import polars as pl

from dewitt.transforms.annuity.batch import Batch
from dewitt.transforms.annuity.romberg import ROMBERG
from dewitt.transforms.assumptions.arithmetic import Floats, ratio
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.interest import discount
from dewitt.transforms.benefits.payments import (
    IS_CONTINUOUS,
    PER_YEAR,
    changes_by,
    instalment_after,
    time_of,
)

from . import commutation, policy_year

Sums = Callable[[Batch, pl.DataFrame], pl.DataFrame]
Route = Callable[[Batch, pl.DataFrame, tuple[str, ...]], pl.DataFrame]
# Rows that policies may be spread over at once, which bounds the memory.
MOST_ROWS = 200_000
_FIRST, _END, _EVERY = pl.col("first"), pl.col("end"), pl.col("every")


def certain_value(batch: Batch, rows: pl.DataFrame) -> pl.DataFrame:
    return _by_route(batch, rows, ("certain",), commutation.is_geometric(batch)).select("certain")


def moments(batch: Batch, rows: pl.DataFrame) -> pl.DataFrame:
    for_life = commutation.is_geometric(batch) & (time_of(_END) >= pl.col("horizon"))
    return _by_route(batch, rows, ("certain", "mean", "square"), for_life)


def in_parts(rows: pl.DataFrame, size: pl.Expr, whole: str) -> Iterator[pl.DataFrame]:
    """Of about `MOST_ROWS` in size. Rows with the same number in `whole` stay together."""
    part = (size + pl.repeat(0, pl.len())).cum_sum() // MOST_ROWS
    part = pl.when(pl.col(whole).diff().fill_null(1) != 0).then(part).forward_fill()
    begin = 0
    for length in rows.select(part).to_series().rle().struct["len"] if rows.height else ():
        yield rows.slice(begin, length)
        begin += length


def _by_route(
    batch: Batch, rows: pl.DataFrame, wanted: tuple[str, ...], closed: pl.Expr
) -> pl.DataFrame:
    routes: tuple[tuple[pl.Expr, Route, pl.Expr], ...] = (
        (~IS_CONTINUOUS & closed, partial(_by_years, closed=True), pl.lit(0)),
        (~IS_CONTINUOUS & ~closed, _by_years, (_END - _FIRST) / _EVERY),
        (IS_CONTINUOUS, _continuously, (_END - _FIRST) / 40),
    )
    rows = rows.with_row_index("position").with_columns(every=PER_YEAR)
    found = {name: pl.zeros(rows.height, eager=True) for name in wanted}
    for applies, route, size in routes:
        for part in in_parts(rows.filter(applies), size, "position"):
            for sums in route(batch, part, wanted).select(wanted):
                found[sums.name].scatter(part["position"], sums)
    return pl.DataFrame(found)


def _by_years(
    batch: Batch, rows: pl.DataFrame, wanted: tuple[str, ...], closed: bool = False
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
    whole_from, instalment = pl.col("whole_from"), instalment_after(changes, batch.payments.indices)
    whole_until = whole_from + years * _EVERY

    def part(
        rows: pl.LazyFrame, first: pl.Expr, end: pl.Expr, years_on: pl.Expr | int
    ) -> pl.LazyFrame:
        level = rows.with_columns(first=first, count=end - first, changes=changes + years_on)
        return policy_year.placed(
            batch, level.with_columns(instalment=instalment), for_a_life="mean" in wanted
        )

    def summed(stretches: pl.LazyFrame) -> pl.LazyFrame:
        if "mean" in wanted:
            return policy_year.with_sums(batch, stretches).select("policy", *wanted)
        return stretches.select("policy", certain=pl.col("instalment") * pl.col("annuity"))

    parts = [summed(part(rows.lazy(), _FIRST, whole_from, 0)).collect(engine="in-memory")]
    first_years = part(rows.lazy(), whole_from, whole_from + _EVERY, 1)
    if closed and "mean" in wanted:
        paying = first_years.with_columns(pl.col("instalment") * (whole_from < _END))
        parts.append(commutation.rest_of_life(batch, paying))
    else:
        if closed:
            parts.append(commutation.whole_years_certain(batch, first_years))
        else:
            each = (
                rows.lazy()
                .with_columns(ahead=pl.int_ranges(years))
                .explode("ahead", empty_as_null=False)
            )
            opens = whole_from + pl.col("ahead") * _EVERY
            parts.append(
                _added_up(
                    summed(part(each, opens, opens + _EVERY, pl.col("ahead") + 1)),
                    rows.height,
                    wanted,
                )
            )
        parts.append(
            summed(part(rows.lazy(), whole_until, _END, years + 1)).collect(engine="in-memory")
        )
    found = reduce(_followed_by, (part.select(wanted) for part in parts))
    return found.with_columns(ratio(pl.exclude("certain"), pl.lit(rows["survivors"])))


def _followed_by(earlier: pl.DataFrame, later: pl.DataFrame) -> pl.DataFrame:
    if "square" in later.columns:
        later = later.with_columns(
            pl.col("square") + 2 * pl.lit(earlier["certain"]) * pl.col("mean")
        )
    return earlier + later


def _smooth_pieces(batch: Batch, rows: pl.DataFrame) -> Floats:
    """The times that cut each row's payment into smooth pieces: its anniversaries, its birthdays
    and the curve's terms. A row is in order, and repeats a time until it is full."""
    times = (
        time_of(_FIRST).alias("low"),
        time_of(_END).alias("high"),
        "start",
        -pl.col("since_birthday"),
    )
    low, high, phases = np.hsplit(rows.select(*times).cast(pl.Float64).to_numpy(), [1, 2])
    yearly = phases[:, :, None] % YEAR + np.arange(high.max() // YEAR + 1) * YEAR
    terms = np.tile([YEAR * term for term in batch.curve.terms[:-1]], (len(low), 1))
    return np.sort(
        np.hstack([low, high, yearly.reshape(len(low), -1), terms]).clip(low, high), axis=1
    )


def _continuously(batch: Batch, rows: pl.DataFrame, wanted: tuple[str, ...]) -> pl.DataFrame:
    cuts = _smooth_pieces(batch, rows)
    policy, piece = np.nonzero(np.diff(cuts) > 0)
    opens, length = pl.col("opens"), pl.col("length")
    pieces = (
        rows[policy]
        .with_columns(policy=policy, opens=cuts[policy, piece], length=np.diff(cuts)[policy, piece])
        .with_columns(
            daily=instalment_after(
                changes_by(opens + 0.5 * length - pl.col("start")), batch.payments.indices
            )
        )
    )

    def in_cell(cell: int, cells: int) -> pl.DataFrame:
        middle = opens + length * ((cell + 0.5) / cells)
        lazy = pieces.lazy().with_columns(
            time=middle, instalment=pl.col("daily") * length * (1 / cells)
        )
        return _with_sums(batch, lazy).select(wanted).collect(engine="in-memory")

    refined = (
        reduce(_followed_by, (in_cell(at, cells) for at in range(cells))) * weight
        for cells, weight in ROMBERG
    )
    return _added_up(reduce(add, refined).with_columns(policy=policy).lazy(), rows.height, wanted)


def _with_sums(batch: Batch, instalments: pl.LazyFrame) -> pl.LazyFrame:
    """Of single instalments."""
    certain, time = pl.col("certain"), pl.col("time")
    return (
        instalments.with_columns(
            certain=pl.col("instalment")
            * discount(batch.curve, time)
            * (time * pl.col("own_force") * (-1 / YEAR)).exp()
        )
        .with_columns(mean=certain * batch.survival.probability(time))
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
