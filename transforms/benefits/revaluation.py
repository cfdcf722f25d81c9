"""How a deferred pension grows between two dates, by its rule of revaluation."""

from datetime import date
from typing import NamedTuple

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.transforms.assumptions.arithmetic import power, ratio
from dewitt.transforms.assumptions.calendar import year_last_passed, years_between
from dewitt.transforms.assumptions.inflation import expected_level

_RULE = pl.col("revaluation")


class Growth(NamedTuple):
    """That of the rule's index, of its floor and of its cap. A limit may be null."""

    prices: pl.Expr
    floor: pl.Expr
    cap: pl.Expr

    @property
    def held(self) -> pl.Expr:
        return self.prices.clip(self.floor.fill_null(0.0), self.cap.fill_null(float("inf")))


def revalued_by(basis: Basis, index: str) -> pl.Expr:
    return _RULE.is_in([name for name, rule in basis.increases.items() if rule.index == index])


def common_date(basis: Basis, rule: pl.Expr) -> pl.Expr:
    dates = {name: each.common_date for name, each in basis.increases.items()}
    return rule.replace_strict(dates, default=None, return_dtype=pl.Date)


def _dates_passed(basis: Basis, first: pl.Expr, last: pl.Expr) -> pl.Expr:
    """For a rule that counts whole years. It is null for any other."""
    on = pl.when(_RULE.is_in(basis.whole_year_rules)).then(common_date(basis, _RULE))
    return year_last_passed(on, last) - year_last_passed(on, first)


def between(basis: Basis, first: pl.Expr, last: pl.Expr, day: date) -> Growth:
    years = pl.coalesce(_dates_passed(basis, first, last), years_between(first, last))
    return _growth(basis, first, last, years, day)


def since_leaving(basis: Basis, day: date, *, so_far: bool = False) -> Growth:
    """The part of a year in which the member left is no whole one. Until it has ended, it is taken
    off in advance, unless only what has been added `so_far` is wanted."""
    left, today = pl.col("leaving_date").fill_null(day), pl.lit(day)
    part_year = _dates_passed(basis, left, today if so_far else pl.col("start_date")).clip(0, 1)
    whole_years = _dates_passed(basis, left, today) - part_year
    return _growth(basis, left, today, pl.coalesce(whole_years, years_between(left, today)), day)


def _growth(basis: Basis, first: pl.Expr, last: pl.Expr, years: pl.Expr, day: date) -> Growth:
    def compounded(key: str) -> pl.Expr:
        rates = {name: getattr(rule, key) for name, rule in basis.increases.items()}
        return power(1 + _RULE.replace_strict(rates, default=None, return_dtype=pl.Float64), years)

    by_index = (
        pl.when(revalued_by(basis, name)).then(
            ratio(expected_level(index, last, day), expected_level(index, first, day))
        )
        for name, index in basis.inflation.items()
    )
    return Growth(
        pl.coalesce(*by_index, compounded("rate"), 1.0), compounded("floor"), compounded("cap")
    )
