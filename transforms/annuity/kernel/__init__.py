"""Two lives, sums on death, and every policy's detail, in loops compiled by Numba.

This module packs a book into the kernel's arrays. Importing it loads Numba, which takes a while.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from dewitt.transforms.annuity.book import HORIZON, Book, smooth_pieces
from dewitt.transforms.assumptions.calendar import MONTH
from dewitt.transforms.assumptions.interest import daily_discounts
from dewitt.transforms.assumptions.survival import PLACE, WIDOWED, Survival
from dewitt.transforms.benefits.payments import (
    IS_CONTINUOUS,
    NEVER,
    SUM_FIELDS,
    Payments,
    fields_of,
    time_of,
)
from dewitt.transforms.threads import WORKERS, in_threads

from . import loops
from .compiled import SPARE, Batch, Floats, Record, Scratch

# How closely a quantile is bracketed, as a share of the EPV. It is exact where the present value
# depends on one time of death: a single life's, or the first or last of two.
PRECISION, EXACT, NEARLY_EXACT = 8e-4, 1e-12, 1e-7
# The longest cell, in days, for those two precisions where payment is continuous.
CELL, FINE_CELL = 30.0, 4.0
# A month is too large a part of a short term, which has finer cells.
FEWEST_CELLS = 400
BATCH, CONTINUOUS_BATCH, SMALLEST_BATCH = 50_000, 2000, 250

_WHOLE = {"start", "step", "gap", "first_moment", "count", "early", "first_refund", "offset"}
_WHOLE |= {"first_change", "every", "index", "index_day", "outstanding"}
_YEAR_OF_AGE = {"linear": 1.0, "force": 0.0, "force_before": 0.0, "bend": 0.0, "growth": 1.0}


@dataclass(frozen=True)
class Packed:
    """Some of a book's policies, and room to lay out the longest."""

    book: Book
    batch: Batch
    scratch: Scratch

    def expected(self) -> Floats:
        return np.zeros((2, len(self.scratch.refunds)))

    def totals(self) -> Floats:
        """Each policy's row, as `loops.add_by_policy` gives it."""
        found = np.zeros((len(self.batch.policies), 3))
        loops.add_by_policy(self.batch, self.scratch, self.expected(), found)
        return found

    def pairs(self) -> Floats:
        """Room for the longest enumeration."""
        policies = self.batch.policies
        return np.empty(
            (2, (policies["count"][policies["enumerated"] > 0].max(initial=0) + 1) ** 2)
        )

    def on_other_mortality(self, prefix: str, life_table: Record) -> Batch:
        """The same policies, from the lives' places that have this prefix."""
        return self.batch._replace(lives=_lives(self.book.frame, prefix), life_table=life_table)


def figures(book: Book, levels: Sequence[float], variance: bool) -> pl.DataFrame:
    size = min(BATCH, max(SMALLEST_BATCH, -(-book.frame.height // WORKERS)))
    work = partial(_figures, levels) if variance or levels else _epv
    return pl.concat(in_threads(work, packed(book, size=size)))


def _epv(part: Packed) -> pl.DataFrame:
    """The value of the expected payments, which takes half as long as the moments do."""
    return part.book.frame.select("position", epv=part.totals()[:, 2])


def _figures(levels: Sequence[float], part: Packed) -> pl.DataFrame:
    out = np.empty((len(part.batch.policies), 2 + len(levels)))
    loops.figures(part.batch, np.array(levels, float), part.scratch, part.pairs(), out)
    found = pl.DataFrame(out, ["epv", "variance", *map(str, levels)], orient="row")
    return found.with_columns(part.book.frame["position"])


def packed(
    book: Book, *, by_month: bool = False, monthly: bool = False, size: int = BATCH
) -> Iterator[Packed]:
    """The regular policies in order, and then the continuous, whose pieces may end with each
    month. `monthly` lays out every monthly date from now, whether or not anything is due."""
    months = book.days_needed // MONTH + 1
    discounts = (
        daily_discounts(book.curve, months * MONTH).to_numpy().reshape(months, MONTH).T.copy()
    )
    tables = (life_table(book.survival), discounts, book.payments.indices.to_numpy().copy())
    for kind, most in ((~IS_CONTINUOUS, size), (IS_CONTINUOUS, min(size, CONTINUOUS_BATCH))):
        for frame in book.frame.filter(kind).iter_slices(most):
            yield _pack(book.holding(frame), by_month, monthly, *tables)


def _pack(
    book: Book,
    by_month: bool,
    monthly: bool,
    life_table: Record,
    discounts: Floats,
    indices: Floats,
) -> Packed:
    payments, frame = book.payments, book.frame
    first, end = _span(payments)
    policies = records(frame, [_policy_fields(payments, first, end, monthly)])[:, 0]
    cuts, moments = np.zeros((0, 0)), policies["count"].max()
    if policies["continuous"][0]:
        cuts = smooth_pieces(book, time_of(first), time_of(end), by_month=by_month)
        moments = 4 * cuts.shape[1] + int(np.ptp(cuts) / FINE_CELL)
    streams = [fields_of(stream) for stream in payments.streams]
    sums = [fields_of(part, SUM_FIELDS) for part in payments.sums] or [
        dict.fromkeys(SUM_FIELDS, pl.lit(0))
    ]
    batch = Batch(
        policies,
        _lives(frame),
        records(frame, streams),
        records(frame, sums, ("first", "end")),
        cuts,
        life_table,
        discounts,
        indices,
    )
    return Packed(book, batch, Scratch.of_length(moments + 2 + SPARE, len(streams)))


def _lives(frame: pl.DataFrame, prefix: str = "") -> Record:
    """The first, the second, and where there are any, the two on their tables for the widowed."""
    chances = {"": pl.lit(1.0), "_2": pl.col("probability_2")}
    chances |= {place: pl.lit(1.0) for place in WIDOWED.values() if f"offset{place}" in frame}
    lives = [
        {name: pl.col(prefix + name + place) for name in PLACE} | {"probability": chance}
        for place, chance in chances.items()
    ]
    return records(frame, lives)


def life_table(survival: Survival) -> Record:
    known = {
        name: pl.col(name) if name in survival.table.columns else pl.lit(_YEAR_OF_AGE[name])
        for name in ("alive", "dying", *_YEAR_OF_AGE)
    }
    return records(survival.table, [known])[:, 0]


def records(
    frame: pl.DataFrame, parts: Sequence[Mapping[str, pl.Expr]], whole: Sequence[str] = ()
) -> Record:
    """A structured array, with a row for each policy and a column for each part."""
    types = {name: np.int64 if name in _WHOLE or name in whole else np.float64 for name in parts[0]}
    records = np.empty((frame.height, len(parts)), list(types.items()))
    for at, part in enumerate(parts):
        for column in frame.lazy().select(**part).collect(engine="in-memory"):
            records[column.name][:, at] = column.to_numpy()
    return records


def _span(payments: Payments) -> tuple[pl.Expr, pl.Expr]:
    """The pay dates within which instalments fall. A start that is still to come is among them."""
    firsts, ends = (
        [pl.when(payments.any_of((stream,))).then(stream + limit) for stream in payments.streams]
        for limit in ("first", "end")
    )
    start = pl.when(pl.col("start") > 0).then(0.0)
    end = pl.max_horizontal(ends)
    return pl.min_horizontal(*firsts, start).fill_null(
        -pl.col("start") // pl.col("step") + 1
    ), end.fill_null(-NEVER)


def _policy_fields(
    payments: Payments, first: pl.Expr, end: pl.Expr, monthly: bool
) -> dict[str, pl.Expr]:
    """Its moments are `count` dates, `gap` days apart, from number `first_moment`. If the first
    life sees fewer than `early` of them, it dies before the start."""
    refunds, start, step = pl.col("minimum_total") > 0, pl.col("start"), pl.col("step")
    on_death = payments.any_of(payments.sums) | (refunds & ~pl.col("minimum_by_instalments"))
    by_months = on_death | pl.col("dependent") | monthly
    gap = pl.when(by_months).then(MONTH).otherwise(step)
    first_moment = pl.when(by_months).then("first_month").otherwise(first)
    last_death = ((HORIZON - start) / MONTH).ceil() + 1
    end_moment = (
        pl.when(by_months).then(pl.max_horizontal(end * (step // MONTH), last_death)).otherwise(end)
    )
    to_start = pl.when(IS_CONTINUOUS).then(1).otherwise(1 - first_moment)

    def in_every_stream(holds: Callable[[Mapping[str, pl.Expr]], pl.Expr]) -> pl.Expr:
        return pl.all_horizontal(
            ~payments.any_of((s,)) | holds(fields_of(s)) for s in payments.streams
        )

    rises = in_every_stream(
        lambda s: (s["both"] >= s["first_only"]) & (s["second_only"] >= s["neither"])
    )
    on_a_status = in_every_stream(
        lambda s: (
            (s["first_only"] == s["second_only"])
            & ((s["first_only"] == s["both"]) | (s["first_only"] == s["neither"]))
        )
    )
    same_if_second_dies = in_every_stream(lambda s: s["both"] == s["first_only"])
    one_life = ~(pl.col("alive") & pl.col("alive_2"))
    exact = one_life | (on_a_status & ~on_death & ~refunds & (pl.col("probability_2") == 1))
    cell = ((end - first) * (1 / FEWEST_CELLS)).clip(FINE_CELL, CELL)
    names = ("minimum_total", "minimum_on_first_life", "minimum_by_instalments")
    return {
        name: pl.col(name)
        for name in (
            "start",
            "step",
            "outstanding",
            "own_force",
            "dependent",
            "probability_2",
            *names,
        )
    } | {
        "continuous": IS_CONTINUOUS,
        "on_death": on_death,
        "same_if_second_dies": same_if_second_dies,
        "falls_on_a_death": ~on_death
        & ~pl.col("dependent")
        & in_every_stream(
            lambda s: (s["both"] >= s["second_only"]) | ((start > 0) & (s["end"] <= 1))
        ),
        "gap": gap,
        "first_refund": pl.when("minimum_by_instalments")
        .then(pl.col("first_pay_date") * step // gap - first_moment)
        .otherwise(0),
        "first_moment": first_moment,
        "count": pl.when(IS_CONTINUOUS)
        .then(0)
        .otherwise((end_moment - first_moment).clip(lower_bound=0)),
        "early": pl.when(pl.col("alive") & (start > 0))
        .then(to_start)
        .otherwise("died_before_start"),
        "enumerated": ~IS_CONTINUOUS
        & (
            one_life | ~rises | (refunds & ~(pl.col("minimum_on_first_life") & same_if_second_dies))
        ),
        "precision": pl.when(~exact)
        .then(PRECISION)
        .when(IS_CONTINUOUS)
        .then(NEARLY_EXACT)
        .otherwise(EXACT),
        "longest_cell": pl.when(exact).then(FINE_CELL).otherwise(cell),
        "until": pl.col("until") if "until" in payments.frame.columns else pl.lit(np.inf),
    }
