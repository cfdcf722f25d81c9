"""The description of what policies pay. It is all that the engine knows of them.

Times are days from the valuation date on the 30E/360 count. A policy's pay date number k falls
`start + k × step` days from now, and its monthly date k falls `start + 30 × k` days from now.
Continuous payment has a step of one day, and its numbers need not be whole.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.transforms.assumptions import pay
from dewitt.transforms.assumptions.arithmetic import Floats, look_up, power, ratio
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.indices import PER_DAY, YEARS_IN_ROW, Indices

# The number of a pay date that never comes.
NEVER = 1e9
IS_CONTINUOUS, PER_YEAR = pl.col("step") == 1, YEAR // pl.col("step")
ZERO, ONE, NO = pl.lit(0.0), pl.lit(1.0), pl.lit(False)
_NOUGHT = pl.lit(0, pl.Int64)


@dataclass(frozen=True)
class Instalment:
    """What is due on each pay date at a share of 1. It is `amount`, times the factor at the place
    `revaluation` among the indices; before the start, times that of its own day. The factor is held
    between the two after it, times `floor_so_far` and `cap_so_far`.

    It changes on pay date `first_change`, and yearly from then. `amount` has had `changes_made` of
    these. Each multiplies it by `growth`, or adds `increase`, or follows the indices from the place
    `index` on; the first by `first_part` of its rate. It never falls below 0.
    """

    amount: pl.Expr
    first_change: pl.Expr
    changes_made: pl.Expr = _NOUGHT
    growth: pl.Expr = ONE
    increase: pl.Expr = ZERO
    index: pl.Expr = _NOUGHT
    first_part: pl.Expr = ONE
    revaluation: pl.Expr = _NOUGHT
    floor_so_far: pl.Expr = ONE
    cap_so_far: pl.Expr = ONE


@dataclass(frozen=True)
class Stream:
    """Shares of the instalment, by who is alive, on the pay dates from `first` up to `end`.

    Streams add up, so they may overlap and a share may be negative. If the first life died before
    the start, the second has `second_after_early_death` instead, and nothing is paid to `neither`.
    """

    first: pl.Expr
    end: pl.Expr
    both: pl.Expr = ZERO
    first_only: pl.Expr = ZERO
    second_only: pl.Expr = ZERO
    second_after_early_death: pl.Expr = ZERO
    neither: pl.Expr = ZERO


@dataclass(frozen=True)
class LumpSum:
    """Paid on the first monthly date on which the first life is not alive, from `first` up to
    `end`; or if `on_survival`, on each of them on which it is alive.

    It is `amount`; plus the instalment at the start times `at_start`; plus the next instalment
    times the pay dates `remaining` before `end` and times the part of its period that has
    `accrued`. A sum on death has a share by whether the second life is alive.
    """

    first: pl.Expr
    end: pl.Expr
    amount: pl.Expr = ZERO
    at_start: pl.Expr = ZERO
    remaining: pl.Expr = ZERO
    accrued: pl.Expr = ZERO
    second_alive: pl.Expr = ONE
    second_dead: pl.Expr = ONE
    on_survival: pl.Expr = NO


@dataclass(frozen=True)
class Minimum:
    """A least total for the instalments to come. Any shortfall is made up after the last death,
    or `on_first_life`'s; at once, or `by_instalments` in full. One that holds only `from_start`
    lapses if the first life dies before that."""

    total: pl.Expr = ZERO
    on_first_life: pl.Expr = NO
    by_instalments: pl.Expr = NO
    from_start: pl.Expr = NO


def names_of(part: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(part))


def columns_of(part: object, name: str = "") -> dict[str, pl.Expr]:
    """The expressions of any of the above, under the names that they have in a frame."""
    return {f"{name}_{field}" if name else field: value for field, value in vars(part).items()}


def fields_of(name: str, part: type = Stream) -> Mapping[str, pl.Expr]:
    return {field: pl.col(f"{name}_{field}") for field in names_of(part)}


@dataclass(frozen=True)
class Payments:
    """A policy is a mixture of one or more choices, and `frame` has a row for each, in order.

    A row has its `policy`'s number and its `weight`; the columns of its `Instalment`, its `minimum`
    and each named stream and sum; the lives' terms; and:

    - `start`, with its `start_date`, and `step`;
    - `first_pay_date`, the number of the policy's very first, and `outstanding` and `first_month`,
      those of the first pay date and monthly date still to come;
    - `died_before_start`, of a first life that is dead, and `as_if_started`, by which no death
      counts as one before the start;
    - `exists_2`, the chance that the second life exists;
    - `own_force`, a force of interest that discounts it on top of the basis's curve, and
      `own_place`, today's time among the `own_curves` if it has one that does so too, or else 0;
    - `expense_entry`, `monthly_expense`, and the streams of `expenses`, on the monthly dates.

    Ways out of service that share a start are one choice, whose `amount` is the mean of theirs.
    They are the rows of `ways` from its `first_way` up to its `end_way`, each with its `share` of
    the choice, and its `size` as `pay.sizes` gives it, times its `factor`.
    """

    frame: pl.DataFrame
    streams: tuple[str, ...]
    sums: tuple[str, ...]
    expenses: tuple[str, ...]
    indices: Indices
    own_curves: Floats
    today: int
    ways: pl.DataFrame | None = None

    def __len__(self) -> int:
        """The number of policies."""
        return int(self.frame["policy"][-1]) + 1 if self.frame.height else 0

    @property
    def first_choices(self) -> pl.DataFrame:
        """A row for each policy, in which every life that may exist does."""
        return self.frame.filter(pl.col("policy").diff().fill_null(1) > 0)

    def holding(self, frame: pl.DataFrame) -> "Payments":
        return replace(self, frame=frame)

    def with_columns(self, *columns: pl.Expr | pl.Series, **named: Any) -> "Payments":
        return self.holding(self.frame.with_columns(*columns, **named))

    def by_choice(self, values: pl.Series) -> pl.Series:
        """From a value for each policy to one for each row."""
        return values.gather(self.frame["policy"])

    def mean(self, values: Iterable[float]) -> pl.Series:
        """From a value for each row to each policy's mean."""
        weighted = self.frame["weight"].to_numpy() * np.asarray(values)
        return pl.Series(np.bincount(self.frame["policy"].to_numpy(), weighted), dtype=pl.Float64)

    def take(self, policies: pl.Series) -> "Payments":
        """These policies, which may repeat, numbered afresh."""
        ends = self.frame["policy"].search_sorted(
            pl.concat([policies, policies + 1]).cast(pl.Int64)
        )
        rows = pl.select(
            policy=pl.int_range(len(policies)),
            row=pl.int_ranges(ends[: len(policies)], ends[len(policies) :]),
        ).explode("row", empty_as_null=False)
        return self.holding(self.frame[rows["row"]].with_columns(rows["policy"]))

    def split(self, probability: pl.Series, **otherwise: pl.Expr) -> "Payments":
        """Each row holds with its probability. Otherwise it has these changes."""
        copies = 1 + (probability < 1).to_numpy()
        if len(copies) == copies.sum():
            return self
        rows = np.arange(len(copies)).repeat(copies)
        other, chance = pl.lit(pl.Series(np.diff(rows, prepend=-1) == 0)), pl.lit(probability[rows])
        otherwise |= {"weight": pl.col("weight") * (1 - chance)}
        usual = {name: pl.col(name) for name in otherwise} | {"weight": pl.col("weight") * chance}
        changes = {n: pl.when(other).then(e).otherwise(usual[n]) for n, e in otherwise.items()}
        return self.holding(self.frame[rows].with_columns(**changes))

    def each_spouse(self) -> "Payments":
        """Of payments with life tables: a choice with and one without any spouse who may not
        exist."""
        exists = self.frame["exists_2"]
        return self.with_columns(exists_2=ONE).split(
            exists, exists_2=ZERO, cohort_2=_NOUGHT, alive_2=NO
        )

    def mean_of_ways(self, figure: pl.Expr) -> pl.Series:
        """For each row. It is 0 where there are no ways."""
        assert self.ways is not None
        choice, weighted = self.ways.select("choice", figure * pl.col("share"))
        means = np.append(np.bincount(choice, weighted)[choice], 0.0)
        first, end = (self.frame[name].to_numpy() for name in ("first_way", "end_way"))
        return pl.Series(means[np.where(end > first, first, -1)])

    def each_way(self, chosen: pl.Expr | bool = True) -> "Payments":
        """With a choice for each way, in place of the rows that are chosen."""
        if self.ways is None:
            return self
        first, end, way = pl.col("first_way"), pl.col("end_way"), pl.col("way")
        share, size = (look_up(self.ways[name], way) for name in ("share", "size"))
        rows = self.frame.with_columns(
            way=pl.when(chosen, end > first).then(pl.int_ranges(first, end)),
            mean_size=self.mean_of_ways(pl.col("size")),
        ).explode("way", empty_as_null=True)
        return self.holding(
            rows.with_columns(
                pl.col("weight") * share.fill_null(1.0),
                pl.col("amount") * ratio(size, pl.col("mean_size")).fill_null(1.0),
                pl.when(way.is_null()).then(end).otherwise(first),
            )
        )

    def on(self, basis: Basis) -> "Payments":
        """With other inflation or growth of pay."""
        payments = replace(self, indices=self.indices.on(basis))
        if self.ways is None:
            return payments
        resized = pl.lit(pl.Series(pay.sizes(self.ways, basis))) * pl.col("factor")
        change = self.mean_of_ways(resized) / self.mean_of_ways(pl.col("size"))
        return payments.with_columns(pl.col("amount") * change.fill_nan(1.0))

    def between(self, first: pl.Expr | None = None, end: pl.Expr | None = None) -> "Payments":
        """With only the instalments on these pay dates, and the sums on survival among them."""
        months = [e if e is None else e * (pl.col("step") // MONTH) for e in (first, end)]
        limits = ("first", "end")
        return self.with_columns(
            *(pl.col(f"{name}_{at}").clip(first, end) for name in self.streams for at in limits),
            *(
                pl.when(f"{name}_on_survival")
                .then(pl.col(f"{name}_{at}").clip(*months))
                .otherwise(f"{name}_{at}")
                for name in self.sums
                for at in limits
            ),
        )

    def without_past_deaths(self) -> "Payments":
        """A sum that a death has already set off is taken as paid."""
        alive = pl.col("alive")
        waiting = alive | (pl.col("alive_2") & ~pl.col("minimum_on_first_life"))
        lapsed = pl.col("minimum_from_start") & pl.col("died_before_start")
        return self.with_columns(
            *(pl.when(alive).then(f"{due}_end").otherwise(f"{due}_first") for due in self.sums),
            pl.col("minimum_total") * ((waiting | pl.col("minimum_by_instalments")) & ~lapsed),
        )

    def of_expenses(self) -> "Payments":
        """The monthly expenses, at today's prices, in place of the benefits."""
        level = Instalment(pl.col("monthly_expense"), pl.lit(int(NEVER), pl.Int64))
        monthly = {"step": pl.lit(MONTH, pl.Int64), "first_pay_date": _NOUGHT}
        return replace(self, streams=self.expenses, sums=(), expenses=()).with_columns(
            **columns_of(level),
            **columns_of(Minimum(), "minimum"),
            **monthly,
            outstanding=pl.col("first_month").cast(pl.Float64),
        )

    def has_any(self, parts: Iterable[str]) -> pl.Expr:
        """Whether any of these streams or sums has dates."""
        return pl.any_horizontal(False, *(pl.col(f"{n}_end") > pl.col(f"{n}_first") for n in parts))


def time_of(pay_date: pl.Expr) -> pl.Expr:
    return pl.col("start") + pay_date * pl.col("step")


def changes_by(pay_date: pl.Expr) -> pl.Expr:
    """How often the instalment has changed by a pay date."""
    since = pay_date.floor().cast(pl.Int64) - pl.col("first_change")
    return (since // PER_YEAR + 1).clip(lower_bound=0)


def revalued(place: pl.Expr, indices: Indices) -> pl.Expr:
    index, floor, cap = (look_up(indices.values, place + at) for at in range(PER_DAY))
    return index.clip(floor * pl.col("floor_so_far"), cap * pl.col("cap_so_far"))


def instalment_after(changes: pl.Expr, indices: Indices, least: float | None = 0.0) -> pl.Expr:
    """The formula of `Instalment`, from the start on."""
    amount, made, place = pl.col("amount"), pl.col("changes_made"), pl.col("index")

    def index(after: pl.Expr) -> pl.Expr:
        last = place // YEARS_IN_ROW * YEARS_IN_ROW + YEARS_IN_ROW - 1
        first, before = (look_up(indices.values, (place - back).clip(0)) for back in (0, 1))
        # As it would have stood at the start, had the first increase been in full.
        opening = ratio(first, 1 + (ratio(first, before) - 1) * pl.col("first_part"))
        later = look_up(indices.values, (place + after - 1).clip(0, last))
        return pl.when(after > 0).then(later).otherwise(opening)

    if indices.revaluation:
        amount *= revalued(pl.col("revaluation"), indices)
    if indices.increases.height:
        amount *= ratio(index(changes), index(made))
    grown = amount * power(pl.col("growth"), changes - made)
    return (grown + (changes - made) * pl.col("increase")).clip(lower_bound=least)


def level_stretches(rows: pl.DataFrame, indices: Indices) -> pl.LazyFrame:
    """For the pay dates from each row's `first` up to its `end`, a row for each stretch of level
    instalments, with its own `first` pay date, `count` and `instalment`."""
    first, end, changes = map(pl.col, ("first", "end", "changes"))
    next_change = pl.col("first_change") + changes * PER_YEAR
    return (
        rows.lazy()
        .cast({"first": pl.Int64, "end": pl.Int64})
        .with_columns(changes=pl.int_ranges(changes_by(first), changes_by(end - 1) + 1))
        .explode("changes", empty_as_null=False)
        .with_columns(
            first=pl.when(changes > 0).then((next_change - PER_YEAR).clip(first)).otherwise(first),
            instalment=instalment_after(changes, indices),
        )
        .with_columns(count=pl.min_horizontal(end, next_change) - first)
    )
