"""How a later extract differs from what was expected of it, and what each difference means.

The frames have the same policies, row for row. A row of `new` is null if the policy has gone.
"""

import polars as pl

from dewitt.schemas.basis import LIVES
from dewitt.schemas.benefit_settings import IncreaseRule
from dewitt.schemas.columns import NUMBER
from dewitt.schemas.policies import (
    IS_SPOUSE_KEPT,
    SECOND_LIFE_ONLY,
    TERM_NAMES,
    has_life,
)
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.benefits.amount_date import ROUNDING

from .roll_forward import Period, RollForward

# A year's change in an amount is put down to its index within these limits, or its rule's own.
USUAL_INFLATION = (-0.1, 0.25)
_AMOUNTS = ("annual_amount", "survivor_amount", "paid_to_date")

# For each column, the rows in which the new value is taken.
Changes = dict[str, pl.Series]


def spouses_found(old: pl.DataFrame, new: pl.DataFrame) -> pl.Series:
    """The chance that each old second life exists, given the new row. One that was only assumed
    does if it is now recorded, or has the row for itself. It is null while the row cannot say."""
    was, now = (rows["spouse_probability"] for rows in (old, new))
    known = old.select(has_life("_2")).to_series() & (was.fill_null(1.0) == 1)
    succeeded = (old["sex"] != new["sex"]).fill_null(False)
    recorded = new.select(has_life("_2")).to_series()
    still_assumed = new.select(IS_SPOUSE_KEPT).to_series() & ~recorded
    chance = (now.fill_null(1.0) * recorded).scatter(still_assumed.arg_true(), None)
    return chance.scatter((known | succeeded).arg_true(), 1.0)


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
        ("payments", _roundings(roll, new)),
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
    rows, expected, actual = _follows_index(roll, old, new), roll.policies, new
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


def _follows_index(roll: RollForward, old: pl.DataFrame, new: pl.DataFrame) -> pl.Series:
    """An amount that has had an increase, or some revaluation, of a size that its rule can give."""
    rules = {name: [rule] for name, rule in roll.period.basis.increases.items()}
    for name, rule in roll.period.next_basis.increases.items():
        rules.setdefault(name, []).append(rule)
    limits = {name: limit for name in rules if (limit := _limits(rules[name]))}
    bounds = []
    for end in range(2):
        bound = pl.ones(old.height, eager=True)
        for column in roll.passed:
            rates = {name: 1 + bounds[end] for name, bounds in limits.items()}
            yearly = old[column.name].replace_strict(rates, default=1.0, return_dtype=NUMBER)
            # An extract may bring in a whole year's revaluation at once.
            bound *= yearly ** column.cast(NUMBER).ceil()
        bounds.append(old["annual_amount"] * bound)
    expected = roll.policies["annual_amount"]
    low = pl.min_horizontal(bounds[0], expected) - ROUNDING
    high = pl.max_horizontal(bounds[1], expected) + ROUNDING
    uncertain = pl.lit(bounds[0] != bounds[1])
    return new.select(pl.col("annual_amount").is_between(low, high) & uncertain).to_series()


def _limits(versions: list[IncreaseRule]) -> tuple[float, float] | None:
    """The least and greatest increase, unless it is known beforehand."""
    rates = [0.0]
    for rule in versions:
        rates += rule.declared.values()
        if rule.index:
            bounds = zip((rule.floor, rule.cap), USUAL_INFLATION, strict=True)
            rates += [usual if limit is None else limit for limit, usual in bounds]
    return (min(rates), max(rates)) if rates[1:] else None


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
