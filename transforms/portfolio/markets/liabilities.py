"""The reserve on each path, from a projection in which a path's effect is a few factors.

Choices fall into classes that a path moves alike. A class's present values are gathered by year.
A path then scales each by its discount factor and by its increases so far, over the basis's. The
amount at the start moves with revaluation and pay, which are followed in finer pools.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.transforms import annuity
from dewitt.transforms.assumptions import inflation, pay
from dewitt.transforms.assumptions.arithmetic import Floats, Integers, look_up, ratio
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.markets import (
    YEARS,
    Paths,
    at_times,
    key_term_shifts,
    log_growth,
)
from dewitt.transforms.benefits.payments import Payments
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.projection.cash_flows import key_term_tents
from dewitt.transforms.portfolio.projection.projection import Component
from dewitt.transforms.portfolio.sql.queries import numbered, sums_by

# Classes or pools, times paths, that are in memory at once.
AT_ONCE = 2_000_000
# A pool's floors and caps so far are within this of each other.
LIMITS_WITHIN = 0.02
_MEANS = ("start", "leaves", "age", "floor_so_far", "cap_so_far")


class YearlyValues:
    """Of one part of the reserve."""

    def __init__(self, part: Component, basis: Basis) -> None:
        batch, payments = part.batch.on(curve=part.curve(basis)), part.batch.payments
        self.basis, self.today = basis, payments.today
        # The index of any expenses.
        self.index = part.monthly and part.monthly.inflation
        keys = _keys(payments, basis).with_columns(payments.by_choice(part.policies["group"]))
        self.classes, numbers = numbered(keys, keys.height)
        sizes = payments.by_choice(part.policies["size"] * (1 + part.policies["share"]))
        self.years = min(batch.days // YEAR + 1, len(YEARS))
        self.values, worth = annuity.yearly_values(
            batch, numbers, sizes * batch.frame["weight"], keys["next_increase"], self.years
        )
        self.pools = _pools(
            payments.with_columns(number=numbers, worth=worth, rule=keys["revaluation"])
        )

    def on(self, paths: Paths) -> Iterator[tuple[int, Floats]]:
        """Each group with its value on each path."""
        size = max(AT_ONCE // max(self.classes.height, self.pools.height, 10 * self.years), 1)
        groups = self.classes["group"].to_numpy()
        parts = (self._by_class(paths[at : at + size]) for at in range(0, len(paths), size))
        sums = [
            [values[groups == group].sum(axis=0) for group in np.unique(groups)] for values in parts
        ]
        return zip(np.unique(groups).tolist(), np.hstack(sums), strict=True)

    def _by_class(self, paths: Paths) -> Floats:
        index = self.index if isinstance(self.index, str) else None
        factors = (np.exp(paths.discounts) * paths.price_ratios(self.basis, index))[: self.years]
        fixed, early, level = (self.values[:, at] for at in range(3))
        with_pay, at_start = self._sizes(paths)
        found = at_start * (_product(level, factors) + self._increased(paths))
        found += _product(fixed, factors) if fixed.any() else 0.0
        for (name,), rows in (
            self.classes.with_row_index()
            .filter(pl.Series(np.abs(early).sum(axis=1) > 0))
            .group_by("revaluation")
        ):
            days, at = YEARS[: self.years] * YEAR, rows["index"].to_numpy()
            found[at] += with_pay[at] * _product(
                early[at], factors * self._revalued(paths, name, days).T
            )
        return np.asarray(found)

    def _increased(self, paths: Paths) -> Floats:
        """The value of what is paid after an increase by an index, for an unchanged start."""
        found, due = np.zeros((self.classes.height, len(paths))), pl.col("next_increase")
        linked = self.classes.with_row_index().drop_nulls("increases")
        for (name, day), rows in linked.group_by("increases", due % YEAR):
            rule, times = self.basis.increases[name], day + (YEARS[: self.years] - 1) * YEAR
            usual = rates = inflation.increases(rule, self.basis, times, self.today)[:, None]
            if rule.index and rule.index in paths.prices:
                logs, index = paths.prices[rule.index], self.basis.inflation[rule.index]
                year = inflation.price_years(index, times, self.today)
                to_come = np.exp(at_times(logs, year.closes) - at_times(logs, year.opens))
                volatility = index.volatility * year.share_of_volatility * paths.is_volatile
                rates = inflation.expected_increase(
                    rule, year.known[:, None] * to_come, volatility[:, None]
                )
                rates = inflation.as_declared(rule, rates, times + self.today)
            so_far = ((1 + rates) / (1 + usual)).cumprod(axis=0)
            later = (np.exp(at_times(paths.discounts, times + n * YEAR)) for n in range(3))
            at, first, part = (
                c.to_numpy() for c in rows.select("index", due // YEAR + 1, "first_part")
            )
            first, part = first.clip(max=self.years - 1), part[:, None]
            found[at] = _product(
                self.values[at, 3:].reshape(len(at), -1), np.vstack([so_far * v for v in later])
            )
            found[at] *= (1 + part * rates[first]) / (1 + part * usual[first]) / so_far[first]
        return found

    def _revalued(
        self,
        paths: Paths,
        name: str | None,
        days: Integers,
        floor: Floats | float = 1.0,
        cap: Floats | float = 1.0,
    ) -> Floats:
        """Revaluation to some times, over the basis's, with a row for each path."""
        if name is None:
            return np.ones((len(paths), len(days)))
        rule = self.basis.increases[name]
        low, high = inflation.limits(rule, days)
        grown = (
            paths.index_growth(self.basis, rule, days),
            inflation.index_growth(self.basis, rule, days),
        )
        return np.asarray(np.divide(*(each.clip(low * floor, high * cap) for each in grown)))

    def _sizes(self, paths: Paths) -> tuple[Floats, Floats]:
        """For each class and path: the change in the amount today, and in that at the start."""
        pools, found = self.pools, np.ones((2, self.classes.height, len(paths)))
        changes = np.ones((2, len(paths), pools.height))
        if pools.is_empty() or not paths.prices:
            return found[0], found[1]
        serves = pools["entry"].is_not_null()
        ways, growth = pools.filter(serves), partial(paths.index_growth, self.basis)
        changes[:, :, serves.to_numpy()] = pay.sizes(ways, self.basis, growth) / pay.sizes(
            ways, self.basis
        )
        for (name,), rows in pools.with_row_index().group_by("revaluation"):
            at, days, floor, cap = (rows[n].to_numpy() for n in ("index", "start", *_MEANS[3:]))
            changes[1][:, at] *= self._revalued(paths, name, days, floor, cap)
        numbers, firsts = np.unique(pools["number"].to_numpy(), return_index=True)
        worth = pools["worth"].to_numpy()
        means = np.add.reduceat(changes * worth, firsts, axis=2) / np.add.reduceat(worth, firsts)
        found[:, numbers] = means.swapaxes(1, 2)
        return found[0], found[1]


def _product(by_year: Floats, factors: Floats) -> Floats:
    """Unlike a product of matrices, its last digit does not depend on threads."""
    return np.asarray(np.einsum("cy,yp->cp", by_year, factors))


def _keys(payments: Payments, basis: Basis) -> pl.DataFrame:
    """Each choice's class. A rule's increases in one month are all taken on their mean day."""
    made, indices, waits = pl.col("changes_made"), payments.indices, pl.col("start") > 0
    rule, first = indices.increase_at(pl.col("index"))
    due, linked = first + made * YEAR, rule.is_in(basis.indexed_rules)
    day, month = (due + payments.today) % MONTH, (due + payments.today) % YEAR // MONTH
    mean_day = (day.sum() // day.count()).over(rule, month)
    return payments.frame.select(
        increases=pl.when(linked).then(rule),
        next_increase=pl.when(linked).then(due - day + mean_day),
        first_part=pl.when(linked, made == 0).then("first_part").otherwise(1.0),
        revaluation=pl.when(waits).then(indices.revaluation_at(pl.col("revaluation"))),
        start_year=pl.when(waits).then(pl.col("start") // YEAR),
    )


def _pools(payments: Payments) -> pl.DataFrame:
    """Of the ways out and the choices that have yet to start: each pool's class `number`, `worth`,
    `revaluation` and `entry` of `[[actives]]`, and the `_MEANS`."""
    unit = ratio(pl.col("worth"), pl.col("weight") * pl.col("amount"))
    rows = payments.with_columns(worth=unit).each_way().frame
    blank = {"entry": pl.lit(None, pl.Int64), "leaves": pl.lit(0), "age": pl.lit(0.0)}
    ways = {
        n: e if payments.ways is None else look_up(payments.ways[n], pl.col("way"))
        for n, e in blank.items()
    }
    rows = rows.with_columns(pl.col("worth") * pl.col("weight") * pl.col("amount"), **ways)
    rows = rows.filter(pl.col("start") > 0, pl.col("worth").fill_nan(0.0) > 0)
    keys = {
        "revaluation": pl.col("rule"),
        "year": pl.col("leaves") // YEAR,
        **{n: (pl.col(f"{n}_so_far").log() / LIMITS_WITHIN).round() for n in ("floor", "cap")},
    }
    weighted = rows.select(
        "number", "entry", "worth", pl.col(_MEANS).fill_null(0) * pl.col("worth"), **keys
    )
    pools = sums_by(weighted, ["number", "entry", *keys]).sort("number", maintain_order=True)
    return pools.with_columns(pl.col(_MEANS) / pl.col("worth")).with_columns(
        pl.col("start", "leaves").round().cast(pl.Int64)
    )


def values_on(
    parts: Iterable[Component], basis: Basis, each: Mapping[str, Paths]
) -> dict[str, pl.DataFrame]:
    """For each set of paths, partial sums of the `reserve` by `group` and `path`."""
    projections = [YearlyValues(part, basis) for part in parts]
    return {
        name: pl.concat(
            pl.DataFrame({"group": group, "path": paths.numbers, "reserve": values})
            for projection in projections
            for group, values in projection.on(paths)
        )
        for name, paths in each.items()
    }


def paths_wanted(valuation: Valuation) -> dict[str, Paths]:
    """Those that the book is valued on, with discount factors over those of the basis."""
    basis, config, found = valuation.basis(), valuation.config, {}
    if config.assets and basis.inflation:
        found["inflation_terms"] = key_term_shifts(basis, key_term_tents(YEARS))
    if config.markets:
        paths, spread = valuation.paths(), log_growth(basis.curve) - log_growth(basis.risk_free)
        found["market_paths"] = replace(paths, discounts=paths.discounts + spread)
    return found
