"""The description of what policies pay. It is all that the engine knows of them.

Times are days from the valuation date on the 30E/360 count. A policy's pay date number k falls
`start + k × step` days from now, and its monthly date k falls `start + 30 × k` days from now.
Continuous payment has a step of one day, and its numbers need not be whole.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import polars as pl

from dewitt.transforms.assumptions.arithmetic import look_up, power
from dewitt.transforms.assumptions.calendar import MONTH

# The number of a pay date that never comes.
NEVER = 1e9
IS_CONTINUOUS = pl.col("step") == 1
# The days that each row of `Payments.indices` covers. Beyond them an index stays as it is.
INDEX_DAYS = 320 * 360

ZERO, ONE, NO = pl.lit(0.0), pl.lit(1.0), pl.lit(False)
_NOUGHT = pl.lit(0, pl.Int64)


@dataclass(frozen=True)
class Amounts:
    """The instalment changes on pay date `first_change`, and then after `every` so many.

    Until then it is `opening`. After n changes it is, though never below 0,
    amount × growth^n × index(index_day + the days that n changes take) + n × increase.
    """

    opening: pl.Expr
    amount: pl.Expr
    first_change: pl.Expr
    every: pl.Expr
    growth: pl.Expr = ONE
    increase: pl.Expr = ZERO
    index: pl.Expr = _NOUGHT
    index_day: pl.Expr = _NOUGHT


@dataclass(frozen=True)
class Stream:
    """Instalments on the pay dates from `first` up to `end`, and their share by who is alive.

    If the first life died before the start, the second has `second_after_early_death` instead,
    and nothing is paid to `neither`. A policy's streams follow one another in time.
    """

    first: pl.Expr
    end: pl.Expr
    amounts: Amounts
    both: pl.Expr = ZERO
    first_only: pl.Expr = ZERO
    second_only: pl.Expr = ZERO
    neither: pl.Expr = ZERO
    second_after_early_death: pl.Expr = ZERO


@dataclass(frozen=True)
class SumOnDeath:
    """Paid on the first monthly date on which the first life is not alive, from `first` up to
    `end`.

    It is `amount`; or the next instalment, times the pay dates `remaining` before `end` or times
    the part of its period that has `accrued`. Its share depends on whether the second life lives.
    """

    first: pl.Expr
    end: pl.Expr
    amount: pl.Expr = ZERO
    remaining: pl.Expr = NO
    accrued: pl.Expr = NO
    second_alive: pl.Expr = ONE
    second_dead: pl.Expr = ONE


@dataclass(frozen=True)
class Minimum:
    """A least total for the instalments to come. Any shortfall is made up after the last death,
    or `on_first_life`'s; at once, or `by_instalments` in full."""

    total: pl.Expr = ZERO
    on_first_life: pl.Expr = NO
    by_instalments: pl.Expr = NO


def columns_of(part: object, prefix: str) -> dict[str, pl.Expr]:
    """The expressions of a stream, a sum or a minimum, under the names they have in a frame."""
    columns: dict[str, pl.Expr] = {}
    for name, value in vars(part).items():
        columns |= columns_of(value, prefix) if name == "amounts" else {prefix + name: value}
    return columns


STREAM_FIELDS = tuple(f.name for f in (*fields(Stream), *fields(Amounts)) if f.name != "amounts")
SUM_FIELDS = tuple(field.name for field in fields(SumOnDeath))


@dataclass(frozen=True)
class Payments:
    """`frame` has a row for each policy. Its streams and sums are the columns with these prefixes.

    The other columns are those of `minimum_`, the lives' terms, and:

    - `start` and `step`;
    - `first_pay_date`, the number of the policy's very first, and `outstanding` and `first_month`,
      those of the first pay date and monthly date still to come;
    - `died_before_start`, of a first life that is dead;
    - `probability_2`, the chance that the second life exists;
    - `own_force`, a force of interest that discounts this policy on top of the basis's curve;
    - `expense_entry`, and the streams of `expenses`, whose pay dates are the monthly dates.

    `indices` holds price indices by day, end to end, beginning with one that is always 1. `today`
    is the day number of the valuation date.
    """

    frame: pl.DataFrame
    streams: tuple[str, ...]
    sums: tuple[str, ...]
    expenses: tuple[str, ...]
    indices: pl.Series
    today: int

    def __len__(self) -> int:
        return self.frame.height

    def holding(self, frame: pl.DataFrame) -> "Payments":
        return replace(self, frame=frame)

    def where(self, condition: pl.Expr | pl.Series) -> "Payments":
        return self.holding(self.frame.filter(condition))

    def with_columns(self, *columns: pl.Expr | pl.Series, **named: Any) -> "Payments":
        return self.holding(self.frame.with_columns(*columns, **named))

    def between(self, first: pl.Expr | None = None, end: pl.Expr | None = None) -> "Payments":
        """With only the instalments on these pay dates."""
        limits = [stream + limit for stream in self.streams for limit in ("first", "end")]
        return self.with_columns(*(pl.col(name).clip(first, end) for name in limits))

    def without_past_deaths(self) -> "Payments":
        """A sum that a death has already set off is taken as paid."""
        alive = pl.col("alive")
        waiting = alive | (pl.col("alive_2") & ~pl.col("minimum_on_first_life"))
        return self.with_columns(
            *(pl.when(alive).then(f"{due}end").otherwise(f"{due}first") for due in self.sums),
            pl.col("minimum_total") * (waiting | pl.col("minimum_by_instalments")),
        )

    def of_expenses(self) -> "Payments":
        """The monthly expenses in place of the benefits."""
        monthly = replace(self, streams=self.expenses, sums=(), expenses=())
        whole = {"step": pl.lit(MONTH, pl.Int64), "first_pay_date": _NOUGHT}
        return monthly.with_columns(**columns_of(Minimum(), "minimum_"), **whole)

    def differs_from(self, other: "Payments") -> pl.Series:
        """Whether each policy may pay otherwise there, by more than rounding."""
        if (self.streams, self.sums) != (other.streams, other.sums):
            return pl.repeat(True, len(self), eager=True)
        # Indices begin on different days.
        tests = [pl.col(stream + "index") > 0 for stream in self.streams]
        for theirs in other.frame.select(pl.exclude("^.*index_day$")):
            ours = pl.col(theirs.name)
            differs = ours.ne_missing(theirs)
            if theirs.dtype.is_float():
                differs &= ((ours - theirs).abs() > 1e-14 * ours.abs()).fill_null(True)
            tests.append(differs)
        return self.frame.select(pl.any_horizontal(tests)).to_series()

    def any_of(self, parts: tuple[str, ...], **least: float) -> pl.Expr:
        """Whether any of these streams or sums has dates, and each named field above a value."""
        tests = (
            pl.all_horizontal(
                pl.col(part + "end") > pl.col(part + "first"),
                *(pl.col(part + name) > value for name, value in least.items()),
            )
            for part in parts
        )
        return pl.any_horizontal(False, *tests)


def fields_of(part: str, names: tuple[str, ...] = STREAM_FIELDS) -> Mapping[str, pl.Expr]:
    return {name: pl.col(part + name) for name in names}


def time_of(pay_date: pl.Expr) -> pl.Expr:
    return pl.col("start") + pay_date * pl.col("step")


def changes_by(pay_date: pl.Expr) -> pl.Expr:
    """In a frame with a stream's fields: how often its instalment has changed by a pay date."""
    since = pay_date.floor().cast(pl.Int64) - pl.col("first_change")
    return (since // pl.col("every") + 1).clip(lower_bound=0)


def instalment_after(changes: pl.Expr, indices: pl.Series) -> pl.Expr:
    """The formula of `Amounts`, in a frame with a stream's fields."""
    grown = pl.col("amount") * power(pl.col("growth"), changes)
    if len(indices) > INDEX_DAYS:
        day = pl.col("index_day") + changes * pl.col("every") * pl.col("step")
        grown *= look_up(indices, pl.col("index") * INDEX_DAYS + day.clip(0, INDEX_DAYS - 1))
    later = (grown + changes * pl.col("increase")).clip(lower_bound=0)
    return pl.when(changes > 0).then(later).otherwise("opening")


def level_stretches(rows: pl.DataFrame, indices: pl.Series) -> pl.LazyFrame:
    """From a stream's fields, a row for each stretch of level instalments: its `policy`, `first`
    pay date, `count` and `instalment`."""
    first, end, every, changes = map(pl.col, ("first", "end", "every", "changes"))
    next_change = pl.col("first_change") + changes * every
    return (
        rows.lazy()
        .with_row_index("policy")
        .cast({"first": pl.Int64, "end": pl.Int64})
        .with_columns(changes=pl.int_ranges(changes_by(first), changes_by(end - 1) + 1))
        .explode("changes", empty_as_null=False)
        .with_columns(
            first=pl.when(changes > 0).then((next_change - every).clip(first)).otherwise(first),
            instalment=instalment_after(changes, indices),
        )
        .with_columns(count=pl.min_horizontal(end, next_change) - first)
    )
