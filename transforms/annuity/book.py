"""Payments with their lives' life tables, in batches that bound the memory needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dewitt.schemas.basis import LIVES, MAX_YEARS, Basis, Curve
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.survival import Survival, with_survival
from dewitt.transforms.benefits.payments import IS_CONTINUOUS, Payments, fields_of, time_of

Floats = NDArray[np.float64]

# Policies valued together, and fewer where their rates differ and each needs its own life table.
BATCH = 250_000
VARIED_BATCH = 50_000

# Continuous payment is the limit of ever finer instalments. Where it is smooth, paying at the
# middle of each of n cells errs by a/n² + b/n⁴ + …, and this blend of 1, 2 and 4 cells cancels both
# (Romberg).
ROMBERG = ((1, 1 / 45), (2, -20 / 45), (4, 64 / 45))

# When the last life that is ever to die has done so.
HORIZON = pl.col("last_death")


@dataclass(frozen=True)
class Book:
    """`payments` also has each life's place in `survival`, and each policy's `position`.

    Its streams stop where nothing more can be paid.
    """

    payments: Payments
    survival: Survival
    curve: Curve

    @property
    def frame(self) -> pl.DataFrame:
        return self.payments.frame

    def holding(self, frame: pl.DataFrame) -> "Book":
        return replace(self, payments=self.payments.holding(frame))

    def where(self, condition: pl.Expr) -> "Book":
        return self.holding(self.frame.filter(condition))

    @cached_property
    def days_needed(self) -> int:
        """A bound on every time that is discounted."""
        ends = (time_of(pl.col(stream + "end")) for stream in self.payments.streams)
        last = pl.max_horizontal(*ends, "start", HORIZON).max()
        return int(self.frame.select(last).item() or 0) + 3 * YEAR


def books(payments: Payments, basis: Basis) -> Iterator[Book]:
    """The policies in order."""
    rates = pl.col("^(multiplier.*|stream.*growth)$").approx_n_unique()
    varied = (
        len(payments) > VARIED_BATCH and payments.frame.select(pl.max_horizontal(rates)).item() > 50
    )
    numbered = payments.frame.with_row_index("position")
    for frame in numbered.iter_slices(VARIED_BATCH if varied else BATCH):
        frame, survival = with_survival(frame, basis)
        yield Book(_to_the_last_payment(payments.holding(frame)), survival, basis.curve)


def pay_dates_within(days: pl.Expr) -> pl.Expr:
    """The number of the first pay date that falls at a time or after it."""
    periods = ratio(days - pl.col("start"), pl.col("step")).round(9)
    return pl.when(IS_CONTINUOUS).then(periods).otherwise(periods.ceil())


def _to_the_last_payment(payments: Payments) -> Payments:
    last = pay_dates_within(HORIZON)
    if payments.sums:
        # A sum on death may be measured by the instalment that comes next.
        last += payments.any_of(payments.sums)
    ends = []
    for stream in map(fields_of, payments.streams):
        falls = (stream["growth"] < 1) | (stream["increase"] < 0) | (stream["index"] > 0)
        run_off = (
            pl.when(falls)
            .then(MAX_YEARS * stream["every"])
            .otherwise(ratio(pl.col("minimum_total"), stream["opening"]).ceil().fill_nan(0.0) + 1)
            .clip(upper_bound=MAX_YEARS * stream["every"])
        )
        reach = (
            pl.when("minimum_by_instalments")
            .then(pl.max_horizontal(last, stream["first"]) + run_off)
            .otherwise(last)
        )
        end = stream["end"].clip(stream["first"], pl.max_horizontal(reach, stream["first"]))
        ends.append(pl.when(stream["neither"] > 0).then(stream["end"]).otherwise(end).name.keep())
    return payments.with_columns(*ends)


def smooth_pieces(book: Book, first: pl.Expr, end: pl.Expr, *, by_month: bool = False) -> Floats:
    """For each continuous policy, the times between two limits that cut it into smooth pieces.

    They are its anniversaries, birthdays, streams' ends and the curve's terms. A row is in order,
    and repeats a time as often as is needed to fill it.
    """
    limits = (time_of(pl.col(s + name)) for s in book.payments.streams for name in ("first", "end"))
    yearly = (pl.col("start"), *(-pl.col(f"since_birthday{life}") for life in LIVES))
    columns = (first, end, *yearly, *limits, pl.col("horizon"), pl.col("horizon_2"))
    table = book.frame.select(
        e.cast(pl.Float64).alias(str(at)) for at, e in enumerate(columns)
    ).to_numpy()
    low, high, phases, once = table[:, :1], table[:, 1:2], table[:, 2:5], table[:, 5:]
    years = np.arange(high.max(initial=0) // YEAR + 1) * YEAR
    common = [YEAR * term for term in book.curve.terms[:-1]]
    if by_month:
        common += range(-book.payments.today % MONTH, int(high.max(initial=0)) + 1, MONTH)
    repeating = (phases[:, :, None] % YEAR + years).reshape(len(table), -1)
    cuts = np.hstack([low, high, once, repeating, np.tile(common, (len(table), 1))])
    return np.sort(np.minimum(np.maximum(cuts, low), np.maximum(low, high)), axis=1)
