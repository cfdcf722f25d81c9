"""Regular instalments taken a policy year at a time.

Within a policy year the instalments are level and evenly spaced: a run. The discounted sums of
every possible run are tabulated once for a curve, so a year of a policy costs a few look-ups
whatever its frequency, pay day or escalation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce

import polars as pl

from dewitt.schemas.basis import Curve
from dewitt.transforms.assumptions.arithmetic import look_up, ratio
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.interest import daily_discounts

from .terms import time_of, unclipped_amount

PER_YEAR = (1, 2, 4, 12)
# The table has a block of days for each frequency and each length of run, from 0 to a full year.
BLOCKS = tuple((per_year, count) for per_year in PER_YEAR for count in range(per_year + 1))


@dataclass(frozen=True)
class Runs:
    """With v the discount factor of an instalment and u its days after the run's first:

    `worth` is Σ v, `moment` is Σ v·u, and `square_moment` is Σ (R² − R'²)·u, where R is Σ v from
    that instalment on and R' from the next.
    """

    table: pl.DataFrame
    days: int

    def row(self, time: pl.Expr, count: pl.Expr) -> pl.Expr:
        blocks = [BLOCKS.index((m, 0)) if m in PER_YEAR else 0 for m in range(13)]
        block = look_up(pl.Series(blocks), pl.col("per_year")) + count
        return (block * self.days + time).cast(pl.UInt32)

    def column(self, name: str, row: str) -> pl.Expr:
        return look_up(self.table[name], pl.col(row))


def runs_for(curve: Curve, days_needed: int) -> Runs:
    # Rounding up lets the batches of a book share one table.
    span = 50 * YEAR
    return _tabulate(curve, (days_needed + YEAR) // span * span + span)


@lru_cache(maxsize=4)
def _tabulate(curve: Curve, days: int) -> Runs:
    discounts = daily_discounts(curve, days)
    zeros = pl.zeros(days, eager=True)
    blocks: list[pl.DataFrame] = []
    for per_year, count in BLOCKS:
        if count == 0:
            blocks.append(pl.DataFrame({"worth": zeros, "moment": zeros, "square_moment": zeros}))
            continue
        step, rest = YEAR // per_year, pl.col("worth")
        blocks.append(
            blocks[-1]
            .shift(-step, fill_value=0.0)
            .select(
                worth=rest + discounts,
                moment=pl.col("moment") + step * rest,
                square_moment=pl.col("square_moment") + step * rest * rest,
            )
        )
    return Runs(pl.concat(blocks, rechunk=True), days)


Columns = dict[str, pl.Expr]


@dataclass(frozen=True)
class Fold:
    """What to do with each year's run, whose row is `run` and whose amount is `instalment`.

    `opening` gives any other state from the time and length of a first run. Each year, the
    columns of `look_ups` are added, `visit` sees the result, and `totals` and `moves` are applied.
    """

    totals: Columns
    opening: Callable[[pl.Expr, pl.Expr], Columns] = lambda time, count: {}
    look_ups: Sequence[Columns] = ()
    moves: Columns = field(default_factory=dict)
    visit: Callable[[pl.DataFrame], None] | None = None


def with_limits(policies: pl.DataFrame, begin: pl.Expr, end: pl.Expr) -> pl.DataFrame:
    """With the columns that `STAGES` need, for the instalments between two limits."""
    return (
        policies.with_columns(begin=begin.cast(pl.Int64), stop=end.cast(pl.Int64))
        .with_columns(first_whole=next_anniversary(_BEGIN).clip(None, _STOP))
        .with_columns(whole_years=(_STOP - _FIRST_WHOLE) // _PER_YEAR)
    )


def next_anniversary(instalment: pl.Expr) -> pl.Expr:
    """The first instalment from this one on that opens a policy year."""
    return (instalment + _PER_YEAR - 1) // _PER_YEAR * _PER_YEAR


def instalment_at(index: pl.Expr) -> pl.Expr:
    return ratio(unclipped_amount(index // _PER_YEAR), _PER_YEAR)


_BEGIN, _FIRST_WHOLE, _STOP, _PER_YEAR = map(pl.col, ("begin", "first_whole", "stop", "per_year"))
_AFTER_WHOLE = _FIRST_WHOLE + pl.col("whole_years") * _PER_YEAR
# The rest of the current policy year, whole years, and part of a last year: for each, its first
# instalment, the length of its runs, and how many there are.
STAGES = (
    (_BEGIN, _FIRST_WHOLE - _BEGIN, (_FIRST_WHOLE > _BEGIN).cast(pl.Int64)),
    (_FIRST_WHOLE, _PER_YEAR, pl.col("whole_years")),
    (_AFTER_WHOLE, _STOP - _AFTER_WHOLE, (_STOP > _AFTER_WHOLE).cast(pl.Int64)),
)


def fold_years(
    policies: pl.DataFrame, runs: Runs, limits: tuple[pl.Expr, pl.Expr], fold: Fold
) -> pl.DataFrame:
    """Take each policy through its instalments between two limits, and return its totals."""
    policies = with_limits(policies.with_row_index("index"), *limits)
    moves = {**fold.moves, **_next_year(bool((policies["increase"] != 0).any()))}
    sums = {name: pl.zeros(policies.height, eager=True) for name in fold.totals}
    for start, count, repeats in STAGES:
        if not policies.select(repeats.max()).item():
            continue
        time, length = pl.col("run_time"), pl.col("run_length")
        unclipped = instalment_at(start)
        active = _collect(
            policies.lazy()
            .with_columns(**sums, repeats=repeats)
            .filter(pl.col("repeats") > 0)
            .with_columns(run_time=time_of(start), run_length=count, unclipped=unclipped)
            .select(
                *sums,
                "index",
                "repeats",
                "growth",
                "unclipped",
                **fold.opening(time, length),
                run=runs.row(time, length),
                instalment=pl.col("unclipped").clip(lower_bound=0),
                increase=ratio(pl.col("increase"), _PER_YEAR),
            ),
            optimise=True,
        )
        if not active["repeats"].is_sorted():
            active = active.sort("repeats", maintain_order=True)
        results = _repeat(active, fold, moves)
        sums = {name: sums[name].scatter(results["index"], results[name]) for name in sums}
    return pl.DataFrame(sums)


def _next_year(any_increase: bool) -> Columns:
    moves = {"run": pl.col("run") + YEAR, "instalment": pl.col("instalment") * pl.col("growth")}
    if any_increase:
        moves["unclipped"] = pl.col("unclipped") * pl.col("growth") + pl.col("increase")
        moves["instalment"] = moves["unclipped"].clip(lower_bound=0)
    return moves


def _repeat(active: pl.DataFrame, fold: Fold, moves: Columns) -> pl.DataFrame:
    """Policies come shortest first, so those that have ended can be sliced off the top."""
    index, repeats = active["index"], active["repeats"]
    ends = repeats.search_sorted(pl.int_range(1, repeats[-1] + 1, eager=True), "right")
    *look_ups, updates = (
        [expression.alias(name) for name, expression in columns.items()]
        for columns in (*fold.look_ups, {**fold.totals, **moves})
    )
    finished, done = [], 0
    for reached in ends:
        year = reduce(pl.LazyFrame.with_columns, look_ups, active.lazy())
        if fold.visit:
            seen = _collect(year)
            fold.visit(seen)
            year = seen.lazy()
        active = _collect(year.with_columns(updates))
        if reached == len(index):
            finished.append(active.select(list(fold.totals)))
        elif reached > done:
            # A slice alone would keep the whole of this year's columns in memory.
            ended = pl.int_range(reached - done, dtype=pl.UInt32, eager=True)
            finished.append(pl.DataFrame([active[name].gather(ended) for name in fold.totals]))
            active, done = active.slice(reached - done), reached
    return pl.concat(finished).with_columns(index) if fold.totals else index.to_frame()


def _collect(query: pl.LazyFrame, optimise: bool = False) -> pl.DataFrame:
    flags = pl.QueryOptFlags() if optimise else pl.QueryOptFlags.none()
    return query.collect(engine="in-memory", optimizations=flags)
