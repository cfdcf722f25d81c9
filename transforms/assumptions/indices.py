"""What the `[increases]` rules make of 1, as one array in which each policy has its places."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from dewitt.schemas.basis import MAX_YEARS, Basis

from . import inflation
from .arithmetic import look_up
from .calendar import YEAR

# A row of increases runs from before the earliest start. After its end, there are no more.
YEARS_PAST, YEARS_IN_ROW = MAX_YEARS + 2, 320
# The factors of revaluation.
PER_DAY = 3


@dataclass(frozen=True)
class Indices:
    """`values` begins with a row of ones. Then comes a row of compounded yearly increases for each
    `rule` and `day` of the year in `increases`. Last, for each rule in `revaluation`, are the three
    factors of `inflation.revaluation` for each day, from a year ago to the `last_start`.

    Where a policy is in it depends on no rate, so a scenario of inflation describes nothing again.
    """

    basis: Basis
    today: int
    increases: pl.DataFrame
    revaluation: list[str]
    last_start: int

    def on(self, basis: Basis) -> "Indices":
        return replace(self, basis=basis)

    @cached_property
    def values(self) -> pl.Series:
        rules, parts = self.basis.increases, [np.ones(YEARS_IN_ROW)]
        years = (np.arange(YEARS_IN_ROW) - YEARS_PAST) * YEAR
        for (name,), rows in self.increases.group_by("rule", maintain_order=True):
            times = rows["day"].to_numpy()[:, None] + years
            yearly = 1 + inflation.increases(rules[name], self.basis, times, self.today)
            parts.append(yearly.cumprod(axis=1).ravel())
        days = np.arange(-YEAR, self.last_start + 1)
        parts += [
            inflation.revaluation(rules[name], self.basis, days, self.today).ravel()
            for name in self.revaluation
        ]
        return pl.Series(np.concatenate(parts))

    def place_of_increase(self, rules: pl.Series, times: pl.Series) -> pl.Series:
        """Of each rule's increase at a time. 0 where there is no rule."""
        wanted = pl.DataFrame({"rule": rules, "day": times % YEAR})
        rows = self.increases.with_row_index("row", 1)
        row = wanted.join(rows, ["rule", "day"], "left", maintain_order="left")["row"].cast(
            pl.Int64
        )
        return (row * YEARS_IN_ROW + times // YEAR + YEARS_PAST).fill_null(0)

    def place_of_revaluation(self, rule: pl.Expr, time: pl.Expr) -> pl.Expr:
        """Of each rule's factors at a time. 0 where there is no rule."""
        first, days = (self.increases.height + 1) * YEARS_IN_ROW, self.last_start + 1 + YEAR
        today = {
            name: first + PER_DAY * (at * days + YEAR) for at, name in enumerate(self.revaluation)
        }
        place = rule.replace_strict(today, default=None, return_dtype=pl.Int64)
        return (place + PER_DAY * time.clip(lower_bound=0)).fill_null(0)

    def increase_at(self, place: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
        """The rule and the time of the increase at a place. Both are null for place 0."""
        rows, row = pl.concat([self.increases.clear(1), self.increases]), place // YEARS_IN_ROW
        rule, day = (look_up(column, row) for column in rows)
        return rule, (place % YEARS_IN_ROW - YEARS_PAST) * YEAR + day

    def revaluation_at(self, place: pl.Expr) -> pl.Expr:
        """The rule at a place, which is null for place 0."""
        first, days = (self.increases.height + 1) * YEARS_IN_ROW, self.last_start + 1 + YEAR
        number = pl.when(place > 0).then((place - first) // (PER_DAY * days) + 1).otherwise(0)
        return look_up(pl.Series([None, *self.revaluation], dtype=pl.String), number)
