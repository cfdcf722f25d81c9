"""The level instalments of a policy year, valued by a few look-ups under uniform deaths.

Through a policy year, survival is a straight line whose slope changes at one birthday. So for an
instalment u days after the year's first, with b the days to the birthday and d, d' the daily deaths
either side,

    p(u) = p(0) − d·u + (d − d')·max(0, u − b)

and the sums need only Σ v and Σ v·u over the instalments: all of them, and those after the
birthday. Those are tabulated once for a curve, for every frequency, count and first day.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import polars as pl

from dewitt.schemas.basis import Curve
from dewitt.transforms.annuity.batch import Batch
from dewitt.transforms.assumptions.arithmetic import look_up
from dewitt.transforms.assumptions.calendar import YEAR, whole_years
from dewitt.transforms.assumptions.interest import daily_discounts
from dewitt.transforms.benefits.payments import time_of

_PER_YEAR = (1, 2, 4, 12)
_BLOCKS = tuple((per_year, count) for per_year in _PER_YEAR for count in range(per_year + 1))
_FIRST_BLOCK = pl.Series([_BLOCKS.index((m, 0)) if m in _PER_YEAR else 0 for m in range(13)])


@dataclass(frozen=True)
class AnnuitiesCertain:
    """`level` is Σ v and `increasing` is Σ v·u. For the second moment, `increasing_square` is
    Σ (R² − R'²)·u, where R is Σ v from an instalment on and R' from the next."""

    table: pl.DataFrame
    # On a curve, the first days that each block has. At flat rates it has a row for each force of
    # interest instead, for a first instalment today.
    days: int
    forces: pl.Series | None = None
    common: float = 0.0

    def place(self, name: str, time: pl.Expr, count: pl.Expr) -> dict[str, pl.Expr]:
        """The row for so many instalments from a time, and the `discount` that it then lacks."""
        block = (look_up(_FIRST_BLOCK, pl.col("every")) + count) * self.days
        if self.forces is None:
            return {name: (block + time).cast(pl.UInt32), f"{name}_discount": pl.lit(1.0)}
        force = pl.lit(self.forces).search_sorted(pl.col("own_force"))
        factor = (time * (pl.col("own_force") + self.common) * (-1 / YEAR)).exp()
        return {name: (block + force).cast(pl.UInt32), f"{name}_discount": factor}

    def column(self, name: str, row: str) -> pl.Expr:
        factor = pl.col(f"{row}_discount")
        factor *= factor if name == "increasing_square" else 1.0
        return look_up(self.table[name], pl.col(row)) * factor


def annuities_certain(batch: Batch) -> AnnuitiesCertain:
    if len(batch.curve.terms) == 1:
        return _at_flat_rates(
            tuple(batch.frame["own_force"].unique().sort()), math.log1p(batch.curve.rates[0])
        )
    # Rounding up lets the batches of a book share one table.
    span = 50 * YEAR
    return _on_curve(batch.curve, batch.days // span * span + span)


def _tabulate(first: pl.Series, later: Callable[[pl.DataFrame, int], pl.DataFrame]) -> pl.DataFrame:
    """From the value of a `first` instalment, and the sums for an annuity that begins `later`."""
    blocks, rest = list[pl.DataFrame](), pl.col("level")
    for per_year, count in _BLOCKS:
        if count == 0:
            blocks.append(
                pl.DataFrame(dict.fromkeys(("level", "increasing", "increasing_square"), first * 0))
            )
            continue
        # An annuity is its first instalment, and then an annuity that is one shorter.
        step = YEAR // per_year
        blocks.append(
            later(blocks[-1], step).select(
                level=rest + first,
                increasing=pl.col("increasing") + step * rest,
                increasing_square=pl.col("increasing_square") + step * rest * rest,
            )
        )
    return pl.concat(blocks, rechunk=True)


@lru_cache(maxsize=4)
def _on_curve(curve: Curve, days: int) -> AnnuitiesCertain:
    table = _tabulate(
        daily_discounts(curve, days), lambda sums, step: sums.shift(-step, fill_value=0.0)
    )
    return AnnuitiesCertain(table, days)


@lru_cache(maxsize=4)
def _at_flat_rates(own: tuple[float, ...], common: float) -> AnnuitiesCertain:
    forces = pl.Series(own, dtype=pl.Float64)

    def later(sums: pl.DataFrame, step: int) -> pl.DataFrame:
        factor = ((forces + common) * (-step / YEAR)).exp()
        return (sums * factor).with_columns(pl.col("increasing_square") * factor)

    return AnnuitiesCertain(_tabulate(forces * 0 + 1, later), len(forces), forces, common)


def placed(batch: Batch, rows: pl.LazyFrame, *, for_a_life: bool) -> pl.LazyFrame:
    """For `count` instalments from pay date `first`: the table's row for the `whole` of them; and
    for a life, that for those `after` the birthday, and the `year` of age in which they begin."""
    table, step, count = annuities_certain(batch), pl.col("step"), pl.col("count")
    time, into_year, before = pl.col("time"), pl.col("into_year"), pl.col("before_birthday")
    to_birthday = (YEAR - into_year.cast(pl.Int64) + step - 1) // step
    rows = rows.with_columns(time=time_of(pl.col("first"))).with_columns(
        **table.place("whole", time, count)
    )
    rows = rows.with_columns(annuity=table.column("level", "whole"))
    if not for_a_life:
        return rows
    return (
        rows.with_columns(year=whole_years(pl.col("since_birthday") + time))
        .with_columns(into_year=pl.col("since_birthday") + time - pl.col("year") * YEAR)
        .with_columns(before_birthday=to_birthday.clip(upper_bound=count))
        .with_columns(
            **table.place("after", time + before * step, count - before),
            past_birthday=into_year + before * step - YEAR,
        )
        .with_columns(annuity_after=table.column("level", "after"))
    )


def with_line(rows: pl.LazyFrame, alive: pl.Series, dying: pl.Series, row: pl.Expr) -> pl.LazyFrame:
    """p(0), d and d − d', from a life table's row. They lack the division by l at the life's
    age."""
    daily, place, deaths = dying * (1 / YEAR), pl.col("table_row"), pl.col("deaths")
    return (
        rows.with_columns(table_row=row.cast(pl.UInt32))
        .with_columns(
            deaths=look_up(daily, place),
            fewer_deaths=look_up(daily - daily.shift(-1, fill_value=0.0), place),
        )
        .with_columns(alive=look_up(alive, place) - deaths * pl.col("into_year"))
    )


def expected(batch: Batch, *, squares: bool = False) -> pl.Expr:
    """After `with_line`: Σ p·v, or Σ p·(R² − R'²)."""
    table, whole, after = annuities_certain(batch), pl.col("annuity"), pl.col("annuity_after")
    increasing = "increasing_square" if squares else "increasing"
    if squares:
        whole, after = whole * whole, after * after
    past = table.column(increasing, "after") + pl.col("past_birthday") * after
    return (
        pl.col("alive") * whole
        - pl.col("deaths") * table.column(increasing, "whole")
        + pl.col("fewer_deaths") * past
    )


def with_sums(batch: Batch, rows: pl.LazyFrame) -> pl.LazyFrame:
    """Of the equal instalments in each row that is `placed`."""
    instalment, table = pl.col("instalment"), batch.survival.table
    rows = with_line(rows, table["alive"], table["dying"], pl.col("offset") + pl.col("year"))
    return rows.with_columns(
        certain=instalment * pl.col("annuity"), mean=instalment * expected(batch)
    ).with_columns(
        square=2 * pl.col("certain") * pl.col("mean")
        - instalment * instalment * expected(batch, squares=True)
    )
