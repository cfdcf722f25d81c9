"""How a later extract differs from what was expected of it, and what each difference means.

The frames have the same policies, row for row. A row of `new` is null if the policy has gone.
"""

import math
from datetime import date, timedelta
from itertools import product

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES
from dewitt.schemas.benefit_settings import IncreaseRule
from dewitt.schemas.columns import NUMBER
from dewitt.schemas.policies import (
    RULE_COLUMNS,
    SECOND_LIFE_ONLY,
    TERM_NAMES,
    has_life,
)
from dewitt.transforms.assumptions.arithmetic import look_up
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.benefits.amount_date import ROUNDING
from dewitt.transforms.benefits.increases import increase_years

from .roll_forward import Period, RollForward

# A year's change in an amount is put down to its index within these limits, or its rule's own.
USUAL_INFLATION = (-0.1, 0.25)
# An increase may be booked so long before its date, or after it.
BOOKING = timedelta(35)
_AMOUNTS = ("annual_amount", "survivor_amount", "paid_to_date")

# For each column, the rows in which the new value is taken.
Changes = dict[str, pl.Series]


def changed_fields(expected: pl.DataFrame, new: pl.DataFrame, period: Period) -> pl.DataFrame:
    """For each column that affects a value, whether it is not as expected."""
    deaths = [f"death_date{life}" for life in LIVES]
    new = new.with_columns(
        *(pl.when(pl.col(name) <= period.end).then(name) for name in deaths),
        pl.col("start_date").fill_null(period.end),
    )
    flags = {}
    for name in dict.fromkeys((*TERM_NAMES, *period.basis.columns_read)):
        was, now = expected.get_column(name, default=new[name]), new[name]
        differs = was.ne_missing(now)
        if was.dtype == NUMBER:
            differs &= ((was - now).abs() > 1e-12 * was.abs()).fill_null(True)
        flags[name] = differs
    return pl.DataFrame(flags)


def stages(
    roll: RollForward, old: pl.DataFrame, new: pl.DataFrame
) -> list[tuple[str, pl.DataFrame]]:
    """The expected policies, with more and more of what really happened and is no change of data;
    and the step of the movements that accounts for each addition."""
    found, policies, stays = [], roll.policies, new["policy_id"].is_not_null()
    for step, changes in (
        ("inflation", _actual_increases(roll, old, new)),
        ("interest", _roundings(roll, new)),
        ("mortality", _spouses_settled(roll, old, new)),
    ):
        taken = [
            new[name].zip_with((rows & stays).fill_null(False), policies[name])
            for name, rows in changes.items()
            if rows.any()
        ]
        revalued = step == "inflation" and policies.select(roll.period.follows_history.any()).item()
        if revalued or any(not column.equals(policies[column.name]) for column in taken):
            found.append((step, policies := policies.with_columns(taken)))
    return found


def _actual_increases(roll: RollForward, old: pl.DataFrame, new: pl.DataFrame) -> Changes:
    """The other amounts count only if they are out by no more than the increase explains."""
    rows, expected, actual = follows_rule(roll, old, new), roll.policies, new
    same = (expected[name] == actual[name] for name in ("amount_at_leaving", "leaving_date"))
    rows = pl.select(pl.when(*same).then(True).otherwise(rows)).to_series()
    excess = (actual["annual_amount"] / expected["annual_amount"] - 1).abs()
    explained = {
        "survivor_amount": expected["survivor_amount"] * excess + 2 * ROUNDING,
        "paid_to_date": roll.paid["instalments"] / roll.counts * excess + ROUNDING,
    }
    return {"annual_amount": rows} | {
        name: rows & ((actual[name] - expected[name]).abs() <= most)
        for name, most in explained.items()
    }


def follows_rule(roll: RollForward, old: pl.DataFrame, new: pl.DataFrame) -> pl.Series:
    """An amount that has had an increase, or some revaluation, of a size that its rule can give."""
    period, amount = roll.period, pl.col("annual_amount")
    rules = {**period.basis.increases, **period.next_basis.increases}
    found = pl.repeat(False, old.height, eager=True)
    indexed = [name for name, rule in rules.items() if rule.index or rule.declared]
    gap = (new["annual_amount"] - roll.policies["annual_amount"]).abs()
    is_uncertain = old.select(pl.any_horizontal(pl.col(RULE_COLUMNS).is_in(indexed))).to_series()
    rows = ((gap > ROUNDING) | (is_uncertain & (gap > 0))).arg_true()
    if rows.is_empty() or not rules:
        return found

    # For each rule, the logarithms of the least and the most that it can have given by each year.
    years = range(period.start.year - 2, period.end.year + 2)
    limits = np.log1p([[_limits(rule, year) for year in years] for rule in rules.values()])
    numbers = dict(zip(rules, range(len(rules)), strict=True))
    rule = pl.col("increases").replace_strict(numbers, default=None, return_dtype=pl.Int64)
    basis = period.rolled_basis

    def given_by(day: date, end: int) -> pl.Expr:
        year = increase_years(basis, pl.lit(day), period.start)[1].clip(years[0], years[-1])
        so_far = pl.Series(limits[:, :, end].cumsum(axis=1).ravel())
        return look_up(so_far, rule * len(years) + year - years[0]).fill_null(0.0)

    def revalued(end: int) -> pl.Expr:
        # An extract may bring in a whole year's revaluation at once, or none.
        extreme = np.max if end else np.min
        yearly = {n: float(extreme([0, *limits[numbers[n], :, end]])) for n in indexed}
        known = {name: math.log1p(rule.rate or 0) for name, rule in rules.items()}
        passed, rate = pl.lit(roll.passed["revaluation"][rows]), pl.col("revaluation")
        return pl.coalesce(
            rate.replace_strict(yearly, default=None, return_dtype=NUMBER) * passed.ceil(),
            rate.replace_strict(known, default=0.0, return_dtype=NUMBER) * passed,
        )

    fits = []
    for opening, closing in product((-BOOKING, BOOKING), repeat=2):
        first, last = period.start + opening, max(period.start + opening, period.end + closing)
        least, most = (
            amount * (given_by(last, end) - given_by(first, end) + revalued(end)).exp()
            for end in (0, 1)
        )
        fits.append(
            pl.lit(new["annual_amount"][rows]).is_between(least - ROUNDING, most + ROUNDING)
        )
    has_rule = pl.coalesce(RULE_COLUMNS).is_not_null()
    return found.scatter(rows, old[rows].select(pl.any_horizontal(fits) & has_rule).to_series())


def _limits(rule: IncreaseRule, year: int) -> tuple[float, float]:
    """A year's least and greatest increase."""
    least = most = rule.declared.get(year, rule.rate)
    if least is None or most is None:
        least = USUAL_INFLATION[0] if rule.floor is None else rule.floor
        most = USUAL_INFLATION[1] if rule.cap is None else rule.cap
    return (min(least, 0.0), max(most, 0.0)) if rule.first == "proportionate" else (least, most)


def _roundings(roll: RollForward, new: pl.DataFrame) -> Changes:
    expected, actual = roll.policies, new
    gaps = {name: (actual[name] - expected[name].clip(lower_bound=0)).abs() for name in _AMOUNTS}
    grown = roll.passed.select(pl.any_horizontal(pl.all() > 0)).to_series()
    grown |= expected["annual_amount"] <= 0
    years = 1 + roll.period.days / YEAR
    return {
        "annual_amount": grown & (gaps["annual_amount"] <= ROUNDING),
        "survivor_amount": grown & (gaps["survivor_amount"] <= 2 * ROUNDING),
        # Where it is empty, it is left to the schedule or has no use.
        "paid_to_date": (gaps["paid_to_date"] <= ROUNDING * years).fill_null(True),
    }


def _spouses_settled(roll: RollForward, old: pl.DataFrame, new: pl.DataFrame) -> Changes:
    """Where a second life was uncertain: what the row now says of it, and after a death, all."""
    opening, recorded = roll.lives, old.select(has_life("_2")).to_series()
    uncertain = opening["alive_2"] & (
        ~recorded | (opening["spouse_probability"] < 1).fill_null(False)
    )
    chosen_by = {name for when in roll.period.basis.conditions["spouses"] for name in when}
    of_spouse = [
        *SECOND_LIFE_ONLY,
        "overlap",
        "death_in_deferment",
        *sorted(chosen_by - set(TERM_NAMES)),
    ]
    return dict.fromkeys(TERM_NAMES, uncertain & roll.died[""]) | dict.fromkeys(
        of_spouse, uncertain
    )
