"""Price indices, and the increases and revaluation that follow them. Times are in days."""

import math
from bisect import bisect_right
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dewitt.schemas.basis import Basis, Curve, Index
from dewitt.schemas.benefit_settings import IncreaseRule
from dewitt.schemas.settings import in_percent

from .arithmetic import Floats, Integers, look_up, ratio
from .calendar import MONTH, YEAR, day_number, day_number_of
from .interest import discount

_erfc = np.vectorize(math.erfc, otypes=[float])


def prices(curve: Curve, times: NDArray[np.int64]) -> Floats:
    """I(t). Before time 0 it is carried back at its first rate."""
    factors = pl.DataFrame({"time": times}).select(discount(curve, pl.col("time")))
    return np.asarray(1 / factors.to_series().to_numpy())


class PriceYear(NamedTuple):
    """The year of prices that sets each increase. Its rise is the one that is `known` already,
    times the one still to come, which is from the time at which it `opens` until it `closes`."""

    known: Floats
    opens: Integers
    closes: Integers

    @property
    def share_of_volatility(self) -> Floats:
        return np.sqrt((self.closes - self.opens) / YEAR)


def price_years(index: Index, times: Integers, today: int) -> PriceYear:
    """For increases at these times. `today` is the day number of time 0."""
    then, history = 0, index.history
    if index.expected_days_ago is not None:
        then, history = -index.expected_days_ago, history[:-1]
    # A basis that is built in Python is not of any one date.
    history = history[: bisect_right(history, today, key=lambda level: day_number_of(level[0]))]
    if not history:
        return PriceYear(np.ones(times.shape), times - YEAR, times)

    months = np.array([day.year * 12 + day.month for day, _ in history])
    levels = np.array([level for _, level in history])
    months_ahead = ((times - then) // MONTH).clip(0)
    months_ago = ((then - times) // MONTH).clip(0)
    last_month = months[-1] - months_ago
    first_month = last_month - 12 + months_ahead
    first, last = (
        levels[np.searchsorted(months, month, "right") - 1] for month in (first_month, last_month)
    )
    is_partly_known = (months_ahead < 12) & (first_month >= months[0])
    return PriceYear(
        np.where(is_partly_known, last / first, 1.0),
        np.where(is_partly_known, then, times - YEAR),
        np.where(is_partly_known, then + months_ahead * MONTH, times),
    )


def increases(rule: IncreaseRule, basis: Basis, times: Integers, today: int) -> Floats:
    """The increase on a date at each time. `today` is the day number of time 0."""
    rates = np.full(times.shape, rule.rate or 0.0)
    if rule.index:
        index = basis.inflation[rule.index]
        forward, place = _forward_inflation(index)
        expected = expected_increase(rule, forward, index.volatility)
        rates = expected[place[(times + index.age).clip(0, len(place) - 1)]]
        if index.history:
            soon = times < YEAR
            rates[soon] = _partly_known_increases(rule, index, times[soon], today)
    return as_declared(rule, rates, times + today)


def _partly_known_increases(
    rule: IncreaseRule, index: Index, times: Integers, today: int
) -> Floats:
    year = price_years(index, times, today)
    opening, closing = (prices(index.curve, time + index.age) for time in (year.opens, year.closes))
    volatility = index.volatility * year.share_of_volatility
    return expected_increase(rule, year.known * closing / opening, volatility)


def expected_increase(rule: IncreaseRule, forward: Floats, volatility: Floats | float) -> Floats:
    """The year's forward inflation, plus an option at the floor, less one at the cap."""
    floor, cap = rule.floor, rule.cap
    raised = forward if floor is None else 1 + floor + _call(forward, 1 + floor, volatility)
    return raised - 1 - (0.0 if cap is None else _call(forward, 1 + cap, volatility))


def as_declared(rule: IncreaseRule, rates: Floats, day_numbers: Integers) -> Floats:
    for year, rate in rule.declared.items():
        rates[day_numbers // YEAR == year] = rate
    return rates


@lru_cache(maxsize=32)
def _forward_inflation(index: Index) -> tuple[Floats, Integers]:
    """The distinct values of I(t)/I(t − 1), and which applies on each day from the curve's date
    until it has ceased to change."""
    days = np.arange(round(index.curve.terms[-1] + 2) * YEAR)
    forward = prices(index.curve, days) / prices(index.curve, days - YEAR)
    return np.unique(forward.round(15), return_inverse=True)


def _call(forward: Floats, strike: float, volatility: Floats | float) -> Floats:
    """Black's formula for one year: F·N(d) − K·N(d − σ), with d = ln(F/K)/σ + σ/2."""
    value, sigma = np.maximum(forward - strike, 0.0), np.broadcast_to(volatility, forward.shape)
    uncertain = sigma > 0
    forward, sigma = forward[uncertain], sigma[uncertain]
    d = np.log(forward / strike) / sigma + sigma / 2
    above, paid = (_erfc(-x / math.sqrt(2)) / 2 for x in (d, d - sigma))
    value[uncertain] = forward * above - strike * paid
    return value


def revaluation(rule: IncreaseRule, basis: Basis, times: Integers, today: int) -> Floats:
    """For each time: what 1 now grows to by the index, by the floor and by the cap. It is revalued
    to the first, held between the others, so they apply to the whole period."""
    index = index_of(rule, basis)
    days = np.append(times.clip(0), 0) + index.age
    if rule.revalues == "whole_years" and rule.common_date:
        since_last = (today - day_number_of(rule.common_date)) % YEAR
        days = (days + since_last) // YEAR * YEAR
    factors = np.column_stack([prices(index.curve, days), *limits(rule, days)])
    return np.asarray(factors[:-1] / np.clip(*factors[-1]))


def index_growth(basis: Basis, rule: IncreaseRule, times: Integers) -> Floats:
    """Of a rule's index, from now to each time."""
    index = index_of(rule, basis)
    by_day = prices(index.curve, np.arange(times.max(initial=0) + 1) + index.age)
    return np.asarray(by_day[times] / by_day[0])


def held(rule: IncreaseRule, growth: Floats, days: Integers) -> Floats:
    """Growth over so many days, between the rule's floor and cap compounded over them."""
    return np.clip(growth, *limits(rule, days))


def limits(rule: IncreaseRule, days: Integers) -> tuple[Floats, Floats]:
    low, high = (
        np.full(days.shape, none) if rate is None else (1 + rate) ** (days / YEAR)
        for rate, none in ((rule.floor, 0.0), (rule.cap, np.inf))
    )
    return low, high


def index_of(rule: IncreaseRule, basis: Basis) -> Index:
    return basis.inflation[rule.index] if rule.index else Index(Curve.flat(rule.rate or 0.0))


def expected_level(index: Index, when: pl.Expr, day: date) -> pl.Expr:
    """By its history up to the valuation date, and then by its curve."""
    ahead = (day_number(when) - day_number_of(day)).clip(lower_bound=0)
    return ratio(_level_on(index, when.clip(upper_bound=day)), discount(index.curve, ahead))


def _level_on(index: Index, day: pl.Expr) -> pl.Expr:
    """The last in its history that is dated on or before a day."""
    dates, levels = map(pl.Series, zip(*index.history or [(date.min, 1.0)], strict=True))
    place = pl.lit(dates).search_sorted(day, "right").cast(pl.Int64) - 1
    return look_up(levels, place.clip(lower_bound=0))


def with_indices_shifted(basis: Basis, shift: float) -> Basis:
    shifted = {n: replace(i, curve=i.curve.shifted(shift)) for n, i in basis.inflation.items()}
    return replace(basis, inflation=shifted)


def net_of(interest: Curve, inflation: Curve) -> Curve:
    """The curve on which a level payment is worth what one that follows the index is."""
    if interest.before_start:
        later = net_of(replace(interest, before_start=None), inflation)
        return replace(later, before_start=net_of(interest.before_start, inflation))
    if len(interest.terms) == len(inflation.terms) == 1:
        return Curve.flat((1 + interest.rates[0]) / (1 + inflation.rates[0]) - 1)
    terms = np.unique([*interest.terms, *inflation.terms])
    growth = prices(interest, terms * YEAR) / prices(inflation, terms * YEAR)
    return Curve(tuple(terms.tolist()), tuple((growth ** (1 / terms) - 1).tolist()))


def rule_in_words(rule: IncreaseRule, basis: Basis) -> str:
    parts = [f"{in_percent(rule.rate or 0)} a year"]
    if rule.index:
        index = basis.inflation[rule.index]
        parts = [f"{rule.index} ({index.curve.description})"]
        limits = {"at least": rule.floor, "at most": rule.cap}
        parts += [
            f"{words} {in_percent(rate)}" for words, rate in limits.items() if rate is not None
        ]
        if index.volatility and parts[1:]:
            parts.append(f"volatility {in_percent(index.volatility)}")
    if day := rule.common_date:
        parts.append(f"on {day.day} {day:%B}")
    if rule.revalues == "whole_years":
        parts.append("revaluing for whole years only")
    if rule.first == "proportionate":
        parts.append("the first in proportion")
    parts += [f"{in_percent(rate)} declared for {year}" for year, rate in rule.declared.items()]
    return ", ".join(parts)
