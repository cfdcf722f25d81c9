"""Paths of interest, inflation and growth assets: from a file, or from Hull and White's model.

A path is known at whole years from the valuation date, and is read between them as a curve is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import polars as pl

from dewitt.schemas.basis import MAX_YEARS, Basis, Curve
from dewitt.schemas.benefit_settings import IncreaseRule
from dewitt.schemas.market_settings import Markets, ShortRate

from .arithmetic import Floats, Integers
from .calendar import YEAR
from .inflation import index_growth, prices

YEARS = np.arange(MAX_YEARS + 3)
STEPS_A_YEAR = 4
# The years at which the model's departures serve to summarise a path.
TELLING_YEARS = (2, 5, 10, 20, 40)
# Fewer could not be given the model's own moments.
FEWEST_PATHS = 100
# Under a cap, the effects of whole basis points at each term would not add up.
SMALL_SHIFT = 1e-7


@dataclass(frozen=True)
class Paths:
    """Each array has a column for each path, and all but `growth` a row for each of the `YEARS`.

    `discounts` are the logarithms of its discount factors over those of the risk-free curve, and
    `prices` those of each index that departs from the basis. `growth` is the present value of 1 in
    growth assets. A model's paths have `scores`: normal variables of a known `covariance`, on which
    most of any value depends.
    """

    numbers: Integers
    discounts: Floats
    prices: Mapping[str, Floats]
    growth: Floats
    scores: Floats | None = None
    covariance: Floats | None = None
    # Whether the year's inflation is still uncertain on a path, as it is on the basis.
    is_volatile: bool = False

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, some: slice) -> "Paths":
        levels = {name: logs[:, some] for name, logs in self.prices.items()}
        return Paths(
            self.numbers[some],
            self.discounts[:, some],
            levels,
            self.growth[some],
            is_volatile=self.is_volatile,
        )

    def index_growth(self, basis: Basis, rule: IncreaseRule, times: Integers) -> Floats:
        """Of a rule's index from now to each time, with a row for each path."""
        if rule.index and rule.index in self.prices:
            return np.exp(at_times(self.prices[rule.index], times)).T
        return np.broadcast_to(index_growth(basis, rule, times), (len(self), len(times)))

    def price_ratios(self, basis: Basis, index: str | None) -> Floats:
        """An index over the basis's, by year and path."""
        if not index or index not in self.prices:
            return np.ones_like(self.discounts)
        return np.asarray(np.exp(self.prices[index] - log_growth(basis.inflation[index].curve)))


def at_times(logs: Floats, times: Integers | Floats) -> Floats:
    """Linear between the years, and beyond the first and the last."""
    year = (times // YEAR).clip(0, len(logs) - 2).astype(int)
    return np.asarray(logs[year] + (logs[year + 1] - logs[year]) * (times / YEAR - year)[:, None])


def log_growth(curve: Curve) -> Floats:
    """Of 1 at a curve's rates, as a column by year."""
    return np.log(prices(curve, YEARS * YEAR))[:, None]


def paths_from(rows: pl.DataFrame, basis: Basis, holding_years: int) -> Paths:
    """From the rows of `market_paths`."""
    numbers = rows["path"].unique(maintain_order=True).to_numpy()

    def grown(name: str, curve: Curve) -> Floats:
        yearly = np.diff(log_growth(curve), axis=0, prepend=0).repeat(len(numbers), axis=1)
        if name in rows.columns:
            given = rows[name].log1p().to_numpy().reshape(len(numbers), -1).T[: YEARS[-1]]
            yearly[1 : len(given) + 1] = given
        return np.asarray(yearly.cumsum(axis=0))

    cash = grown("interest", basis.risk_free)
    levels = {n: grown(n, index.curve) for n, index in basis.inflation.items() if n in rows.columns}
    growth = np.exp(grown("growth", basis.risk_free)[holding_years] - cash[holding_years])
    return Paths(numbers, log_growth(basis.risk_free) - cash, levels, growth)


def simulated(settings: Markets, basis: Basis) -> Paths:
    paths = _departures(settings.model_dump_json())
    levels = (log_growth(index.curve) for index in basis.inflation.values())
    shared = [logs + departure for departure in paths.prices.values() for logs in levels]
    return replace(paths, prices=dict(zip(basis.inflation, shared, strict=False)))


@lru_cache(maxsize=1)
def _departures(written: str) -> Paths:
    """`prices` has inflation's departure, if there is one. Each path has a mirror image."""
    settings = Markets.model_validate_json(written)
    half, steps = (max(settings.count, FEWEST_PATHS) + 1) // 2, STEPS_A_YEAR * YEARS[-1]
    # NumPy promises never to change this generator's numbers.
    random, rho = np.random.RandomState(0), settings.correlation
    first, other = random.standard_normal((2, steps, half))
    interest, of_interest = _integrated(settings.interest, first)
    inflation, of_inflation = _integrated(
        settings.inflation, rho * first + (1 - rho**2) ** 0.5 * other
    )
    shares = random.standard_normal((1, half))
    interest, inflation, shares = (np.hstack([x, -x]) for x in (interest, inflation, shares))
    telling = list(TELLING_YEARS)
    loadings = np.vstack([of_interest[telling], of_inflation[telling]])
    covariance = np.eye(len(loadings) + 1)
    covariance[:-1, :-1] = np.einsum("as,bs->ab", loadings, loadings)
    covariance[:-1, :-1] *= np.kron([[1, rho], [rho, 1]], np.ones((len(telling),) * 2))
    # In place of the variances and the covariance, these give each mean exactly in the sample.
    discounts = _with_mean_of_one(-interest)
    real = _with_mean_of_one(inflation - interest)
    growth, years = np.ones(2 * half), settings.holding_years or 0
    if model := settings.growth:
        growth = np.exp(
            _with_mean_of_one(model.volatility * years**0.5 * shares)[0] + model.premium * years
        )
    return Paths(
        np.arange(1, 2 * half + 1),
        discounts,
        {"": real - discounts} if inflation.any() else {},
        growth,
        np.vstack([interest[telling], inflation[telling], shares]),
        covariance,
    )


def _integrated(model: ShortRate | None, shocks: Floats) -> tuple[Floats, Floats]:
    """The integral X of the departure x, by year and path; and each shock's weight in each year's.
    A shock comes at the middle of its step."""
    model, step = model or ShortRate(volatility=0, reversion=0), 1 / STEPS_A_YEAR
    rate, size = max(model.reversion, 1e-9), model.volatility * step**0.5
    since = (YEARS[:, None] - step * (np.arange(len(shocks)) + 0.5)).clip(0)
    weights = -size * np.expm1(-rate * since) / rate
    return np.einsum("ys,sp->yp", weights, shocks), weights


def _with_mean_of_one(logs: Floats) -> Floats:
    return np.asarray(logs - np.log(np.exp(logs).mean(axis=1, keepdims=True)))


def key_term_shifts(basis: Basis, tents: Floats) -> Paths:
    """The basis itself, and then every index's spot rates `SMALL_SHIFT` higher by each tent."""
    years, shifts = YEARS[:, None], SMALL_SHIFT * np.column_stack([np.zeros(len(YEARS)), tents])
    levels = {
        name: years * np.log(np.exp(log_growth(index.curve) / years.clip(1)) + shifts)
        for name, index in basis.inflation.items()
    }
    count = shifts.shape[1]
    return Paths(np.arange(count), 0 * shifts, levels, np.ones(count), is_volatile=True)
